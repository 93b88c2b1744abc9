"""The resolvent G(z) = H (z - A)^-1 E, through which a perturbation E X H acts."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.linalg.blas import ztrsv

from .._base.arrays import Array
from .._numerics.rounding import unit_roundoff
from .._numerics.scalar import local_minimum
from .._numerics.timebase import Timebase


class Attained(NamedTuple):
    """A perturbation that puts a pole on the boundary, at this frequency."""

    size: float
    X: Any
    omega: float


NOTHING = Attained(math.inf, None, math.nan)


def best_of(*found: Attained) -> Attained:
    """Return the smallest; of equals, the first."""
    return min(found, key=lambda attained: attained.size)


class Channel:
    """A stable matrix and a structure; E and H are both None for the identity.

    `rounding` bounds, in the Frobenius norm, how far A is from the true matrix.
    """

    def __init__(
        self,
        A: Array,
        timebase: Timebase,
        rounding: float = 0.0,
        sides: tuple[Array, Array] | None = None,
    ) -> None:
        self.A, self.timebase, self.rounding = A, timebase, rounding
        self.structured = sides is not None
        self.E: Array = sides[0] if sides else np.eye(len(A))
        self.H: Array = sides[1] if sides else self.E

    @cached_property
    def norm(self) -> float:
        """The spectral norm of A."""
        return float(la.svdvals(self.A)[0])

    @property
    def noise(self) -> float:
        """The size of a change of A that rounding alone could stand for."""
        size = self.norm + self.timebase.discrete
        return 2 * unit_roundoff(len(self.A)) * size + self.rounding

    @cached_property
    def schur(self) -> tuple[Array, Array]:
        """The real Schur form (T, U) of A."""
        T, U = la.schur(self.A, check_finite=False)
        return T, U

    @cached_property
    def _triangular(self) -> tuple[Array, Array, Array, Array]:
        T, U = la.rsf2csf(*self.schur, check_finite=False)
        inward, outward = U.conj().T, U
        if self.structured:
            inward, outward = inward @ self.E, self.H @ U
        return np.asfortranarray(-T), np.diag(T).copy(), inward, outward

    @property
    def poles(self) -> Array:
        return self._triangular[1]

    def pole_frequencies(self) -> Array:
        """Return the distinct frequencies of the poles that are not real."""
        upper = self.poles[self.poles.imag > 0]
        return np.unique(self.timebase.frequency(upper))

    def width(self, omega: float) -> float:
        """Return the distance in frequency over which G changes much."""
        return float(np.abs(self.poles - self.timebase.point(omega)).min())

    def _shifted(self, omega: float) -> Array:
        shifted, poles, _, _ = self._triangular
        np.fill_diagonal(shifted, self.timebase.point(omega) - poles)
        return shifted

    def forward(self, omega: float, y: Array) -> tuple[Array, Array]:
        """Return G y, and the state behind it in Schur coordinates."""
        _, _, inward, outward = self._triangular
        state = ztrsv(self._shifted(omega), inward.dot(y))
        return outward.dot(state), state

    def backward(self, omega: float, x: Array) -> tuple[Array, Array]:
        """Return G* x, and the costate behind it in Schur coordinates."""
        _, _, inward, outward = self._triangular
        state = ztrsv(self._shifted(omega), x.conj().dot(outward).conj(), trans=2)
        return state.conj().dot(inward).conj(), state

    def characteristic(self, omega: float) -> Array:
        """Return z - A, as a real matrix where z is real."""
        z = self.timebase.point(omega)
        return np.asarray((z if z.imag else z.real) * np.eye(len(self.A)) - self.A)

    def response(self, omega: float) -> tuple[Array, float]:
        """Return the matrix G, and a bound on its rounding error."""
        inverse = np.linalg.inv(self.characteristic(omega))
        left, right = self.H @ inverse, inverse @ self.E
        E, H, HR, RE = map(la.norm, (self.E, self.H, left, right))
        # A moves by its own rounding and by the solve's; E and H by theirs.
        roundoff = unit_roundoff(len(self.A))
        moved = roundoff * (self.norm + abs(self.timebase.point(omega))) + self.rounding
        return self.H @ right, float(moved * HR * RE + roundoff * (H * RE + HR * E))

    def strongest(
        self, omega: float, steps: int, y: Array | None = None
    ) -> tuple[float, Array]:
        """Estimate 1 / ||G|| from above, and the input that G amplifies most."""
        if y is None:
            y = np.exp(1j * np.arange(self.E.shape[1]) ** 2.0)
        gain = 0.0
        with np.errstate(all="ignore"):
            for _ in range(steps):
                x = self.forward(omega, y)[0]
                new = self.backward(omega, x / la.norm(x, check_finite=False))[0]
                before, gain = gain, float(la.norm(new, check_finite=False))
                if not 0 < gain < math.inf:
                    return math.inf, y
                y = new / gain
                if gain - before <= 1e-13 * gain:
                    break
        return 1 / gain, y

    def climb(self, omega: float, low: float, high: float) -> float:
        """Return a frequency near `omega`, within bounds, at which ||G|| peaks."""
        y = self.strongest(omega, 10)[1]

        def distance(offset: float) -> float:
            nonlocal y
            value, y = self.strongest(omega + offset, 20, y)
            return value

        return omega + local_minimum(distance, low - omega, high - omega, 1e-7)

    def rank_one(self, omega: float) -> Attained:
        """Return the least X, real only if the boundary is, for this frequency."""
        if not self.structured:
            U, values, Vh = np.linalg.svd(self.characteristic(omega))
            X = values[-1] * np.outer(U[:, -1], Vh[-1])
            return Attained(float(values[-1]), X, omega)
        G, error = self.response(omega)
        U, values, Vh = np.linalg.svd(G)
        if not values[0] > error:
            return NOTHING
        X = np.outer(Vh[0], U[:, 0]).conj() / values[0]
        return Attained(float(1 / values[0]), X, omega)

    def real_exit(self) -> Attained:
        """Return the least real X that makes a real pole leave."""
        return best_of(*map(self.rank_one, self.timebase.real_frequencies))
