"""A plant under static output feedback, and the algebra of its feedthrough."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import EPS, Array
from .._numerics.matrices import plus_product, thin_factors
from .._numerics.poles import soft_degree
from .system import System

#: Soundness, and smaller is safer: the first-order bound on the rounding of (I - DF)^-1
#: is used only while the relative error that it predicts is below this.
_WELL_POSED = 0.1


class IllPosedError(ValueError):
    """The feedthrough closes an algebraic loop that has no solution."""


@dataclass(frozen=True, eq=False)
class Loop:
    """A plant under u = F y; the user's sign is already in F."""

    plant: System
    F: Array

    @cached_property
    def _feedthrough(self) -> tuple[Array, Array]:
        """The effective gain, and the size of each entry's rounding, over eps."""
        if not self.plant.D.any():
            return self.F, abs(self.F)
        inverse, size = invert_feedthrough(self.plant.D, self.F)
        return self.F @ inverse, abs(self.F) @ size

    @property
    def K(self) -> Array:
        """The effective gain F (I - DF)^-1, with which u = K C x."""
        return self._feedthrough[0]

    @cached_property
    def M(self) -> Any:
        """The closed-loop matrix."""
        return plus_product(
            self.plant.A, *thin_factors(self.plant.B, self.K, self.plant.C)
        )

    @property
    def _feedback_factors(self) -> tuple[Array, Array]:
        """The size of the terms that were summed to give each factor of BKC."""
        return thin_factors(abs(self.plant.B), self._feedthrough[1], abs(self.plant.C))

    @cached_property
    def feedback_size(self) -> Array:
        """Entry by entry, the size of the terms that were summed to give BKC."""
        return np.asarray(np.matmul(*self._feedback_factors))

    @cached_property
    def terms(self) -> Any:
        """Entry by entry, the size of all that is summed to give `M`; stored alike."""
        plant = self.plant
        A = plant.A.absolute() if plant.sparse else abs(plant.A)
        return plus_product(A, *self._feedback_factors)

    @property
    def rounding(self) -> Array:
        """Entry by entry, a bound on the rounding error in a dense `M`."""
        summed = sum(self.F.shape) * self.feedback_size + abs(self.M)
        return np.asarray(EPS * summed * (self.feedback_size > 0))

    @cached_property
    def feedback_rounding(self) -> float:
        """A bound on the spectral norm of the rounding error in the factors of BKC."""
        left, right = self._feedback_factors
        with np.errstate(over="ignore", invalid="ignore"):
            size = np.linalg.norm(left, axis=0) @ np.linalg.norm(right, axis=1)
        return float(sum(self.F.shape) * EPS * size)

    @property
    def sides(self) -> tuple[Array, Array]:
        """The matrices around dF in the derivative of the effective gain."""
        D = self.plant.D
        return np.eye(D.shape[1]) + self.K @ D, np.eye(len(D)) + D @ self.K

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """The poles, and the right eigenvectors, of a dense loop."""
        poles, vectors = np.linalg.eig(self.M)
        return poles + 0j, vectors

    @cached_property
    def _residues(self) -> tuple[Array, Array]:
        """The inputs' effect on each mode, and the outputs' view of it."""
        V = self.modes[1]
        return np.linalg.solve(V, self.plant.B), self.plant.C @ V

    def pole_gradient(self, weights: Array) -> Array:
        """Return the gradient in F of the real part of ``weights @ poles``."""
        if not weights.any():
            return np.zeros(self.F.shape)
        driven, seen = self._residues
        return to_gain_gradient(self, ((seen * weights) @ driven).real.T)

    def slowness(self, smoothing: float, origin: float = 0.0) -> tuple[float, Array]:
        """Return minus the logarithm of the `soft_degree`, and its gradient in F.

        The degree is measured from that of `origin`. With none left, the value is inf.
        """
        poles, timebase = self.modes[0], self.plant.timebase
        factor = 1 / (1 - origin) if timebase.discrete else 1.0
        poles = poles * factor if timebase.discrete else poles + origin
        degree, weights = soft_degree(poles, timebase, smoothing)
        if not degree > 0:
            return math.inf, self.F
        return -math.log(degree), self.pole_gradient(-factor / degree * weights)

    def closed(self) -> System:
        """Return the closed loop, from an input added to u to the output y."""
        plant = self.plant
        if not plant.D.any():
            return replace(plant, A=self.M)
        left, right = self.sides
        return replace(
            plant, A=self.M, B=plant.B @ left, C=right @ plant.C, D=plant.D @ left
        )


def invert_feedthrough(D: Array, F: Array) -> tuple[Array, Array]:
    """Return (I - DF)^-1, or raise if the loop is ill-posed.

    The second matrix is the size of each entry's rounding, over eps. Neither it nor
    the test depends on the units of the outputs.
    """
    identity = np.eye(len(D))
    matrix = identity - D @ F
    try:
        inverse = np.linalg.inv(matrix)
        # A step of refinement makes the error small entry by entry.
        inverse += inverse @ (identity - matrix @ inverse)
        spread = abs(inverse) @ (identity + abs(D) @ abs(F))
        condition = np.abs(np.linalg.eigvals(spread)).max()
    except np.linalg.LinAlgError:
        condition = np.float64(np.inf)
    if not condition * sum(D.shape) * EPS < _WELL_POSED:
        raise IllPosedError(
            "The loop is ill-posed: I - sign * D F is singular, so the feedthrough "
            "leaves u undetermined."
        )
    return inverse, spread @ abs(inverse)


def gain_from_effective(K: Array, D: Array) -> Array:
    """Return the F whose effective gain is K."""
    return K @ invert_feedthrough(-D, K)[0] if D.any() else K


def to_gain_gradient(loop: Loop, gradient: Array) -> Array:
    """Turn a gradient in the effective gain into one in F."""
    if not loop.plant.D.any():
        return gradient
    left, right = loop.sides
    return np.asarray(left.T @ gradient @ right.T)
