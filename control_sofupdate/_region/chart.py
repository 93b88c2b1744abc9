"""From a change of A to the paper's coordinates (tau, theta), and back."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.special import betainc

from .._base.arrays import Array
from .._model.plant import Plant
from .geometry import boundary, to_length


@dataclass(frozen=True, eq=False)
class Chart:
    """Splits the n x n matrices into those of the form B G C, and the rest."""

    left: Array  #: An orthonormal basis of the range of B.
    right: Array  #: And of C'.

    @classmethod
    def of(cls, plant: Plant) -> "Chart":
        return cls(la.orth(plant.B), la.orth(plant.C.T))

    @property
    def dimensions(self) -> tuple[int, int]:
        """The dimension that a gain reaches, and that of the rest."""
        reached = self.left.shape[1] * self.right.shape[1]
        return reached, len(self.left) ** 2 - reached

    @property
    def only_theta(self) -> float | None:
        """The theta of every change, if one of the two parts is empty."""
        reached, rest = self.dimensions
        return None if reached and rest else float(not reached)

    def probability(self, ratio: float, tau: Array) -> Array:
        """Return the chance that a random direction leaves a residual below `ratio`.

        The change has the size `tau`, and `ratio` is in units of rho.
        """
        if self.only_theta is not None:
            return 1.0 * (self.only_theta * to_length(tau) < ratio)
        reached, rest = self.dimensions
        share: Array = betainc(
            rest / 2, reached / 2, to_length(boundary(ratio, tau)) ** 2
        )
        return share

    def _reached(self, delta: Array) -> Array:
        return np.asarray(self.left @ (self.left.T @ delta @ self.right) @ self.right.T)

    def theta(self, delta: Array) -> float:
        if self.only_theta is not None:
            return self.only_theta
        reached = self._reached(delta)
        return 2 / math.pi * math.atan2(la.norm(delta - reached), la.norm(reached))

    def direction(self, theta: float, rng: np.random.Generator) -> Array:
        """Return a change of unit norm, uniformly random among those at this theta."""
        noise = rng.standard_normal((len(self.left),) * 2)
        if self.only_theta is not None:
            return np.asarray(noise / la.norm(noise))
        reached = self._reached(noise)
        rest = noise - reached
        rest -= self._reached(rest)
        return np.asarray(
            to_length(1 - theta) * reached / la.norm(reached)
            + to_length(theta) * rest / la.norm(rest)
        )
