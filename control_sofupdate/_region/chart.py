"""From a change of A to the paper's coordinates (tau, theta), and back."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from scipy.special import betainc

from .._base.arrays import EPS, Array
from .._update.lstsq import amplification, inverses, masked_design
from .geometry import boundary, to_length


@dataclass(frozen=True, eq=False)
class Chart:
    """Splits the n x n matrices into those of the form B G C, and the rest."""

    left: Array  #: An orthonormal basis of what the update uses of the range of B.
    right: Array  #: And of C'.
    #: Under a mask, an orthonormal basis of the flattened ``left' B G C right``.
    inner: Array | None
    #: How far the computed update's residual can be from the chart's, for a unit
    #: change.
    error: float

    @classmethod
    def of(cls, B: Array, C: Array, mask: Array | None) -> "Chart":
        """Return the chart of the very inverses that the update uses."""
        # The update's two products and the loop's two each round by this much.
        roundings = 2 * (len(B) + B.shape[1] + len(C)) * EPS
        if mask is None:
            (left, a, b), (right, c, d) = map(_range, (B, C.T), inverses(B, C))
            return cls(left, right, None, a + c + a * c + roundings * b * d)
        (left, Rb), (right, Rc) = np.linalg.qr(B), np.linalg.qr(C.T)
        design = masked_design(Rb, Rc, mask)
        if design is None:
            raise ValueError(
                "The design's mask is too large for a region. Pass its .gain, for the "
                "region of the update without a mask."
            )
        inner, gap, size = _range(*design)
        return cls(left, right, inner, gap + roundings * size)

    @property
    def dimensions(self) -> tuple[int, int]:
        """The dimension that a gain reaches, and that of the rest."""
        reached = self.left.shape[1] * self.right.shape[1]
        reached = reached if self.inner is None else self.inner.shape[1]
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
        core = self.left.T @ delta @ self.right
        if self.inner is not None:
            core = (self.inner @ (core.ravel() @ self.inner)).reshape(core.shape)
        return np.asarray(self.left @ core @ self.right.T)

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


def _range(matrix: Array, inverse: Array) -> tuple[Array, float, float]:
    """Return a basis of what an inverse cancels, its gap to that, and its condition."""
    # The product is a projector, but for rounding: its singular values are 0 or 1.
    projector = matrix @ inverse
    U, values, _ = np.linalg.svd(projector)
    basis = U[:, values > 0.5]
    gap = float(np.linalg.norm(projector - basis @ basis.T))
    return basis, gap, amplification(matrix, inverse)
