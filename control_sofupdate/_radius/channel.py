"""The resolvent G(z) = H (z - A)^-1 E, through which a perturbation E X H acts."""

import math
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.linalg as la
from scipy.linalg.blas import ztrsv

from .._base.arrays import Array
from .._numerics.lowrank import LowRank
from .._numerics.rounding import backward_error
from .._numerics.scalar import local_minimum
from .._numerics.timebase import Timebase

#: How a perturbation is measured.
Norm: TypeAlias = Literal["fro", 2]
#: The matrices (E, H) of a structure.
Sides: TypeAlias = tuple[Array, Array]

#: Soundness: the error of G is bounded only while a change of A, times the norm of the
#: resolvent, is under this. Smaller is safer; below 1, for the Neumann series to
#: converge.
_CONTRACTION = 0.5
#: Soundness: `Channel.noise` counts this many backward errors. Larger is safer; at
#: least 2, for forming a matrix from A and for the decomposition that follows. It does
#: not cover a change of basis, whose error `proof.change_of_basis` measures.
_DECOMPOSITIONS = 2
#: Effort only: the power iteration has converged when it gains less than this fraction.
_CONVERGED = 1e-13
#: Effort only: power steps before a search for a peak.
_FIRST_STEPS = 10
#: Effort only: power steps at each frequency of that search.
_LATER_STEPS = 20
#: Effort only: the peak's precision, over the length of the interval.
_PEAK_PRECISION = 1e-7


class LoopMatrix(NamedTuple):
    """A dense closed-loop matrix, with a bound on the rounding of each entry."""

    M: Array
    rounding: Array
    timebase: Timebase


class Attained(NamedTuple):
    """A perturbation that puts a pole on the boundary, at this frequency."""

    size: float
    X: Array
    omega: float


class AttainedFactors(NamedTuple):
    """The same for a sparse loop, whose perturbation is never formed."""

    size: float
    X: LowRank
    omega: float


#: No destabilising perturbation is known.
NOTHING = Attained(math.inf, np.empty(0), math.nan)


def best_of(*found: Attained) -> Attained:
    """Return the smallest; of equals, the first."""
    return min(found, key=lambda attained: attained.size)


def real_form(matrix: Array, gamma: float) -> Array:
    """Return [[Re, -gamma Im], [Im / gamma, Re]] of a complex matrix."""
    rows, columns = matrix.shape
    P = np.empty((2 * rows, 2 * columns))
    P[:rows, :columns] = P[rows:, columns:] = matrix.real
    P[:rows, columns:] = -gamma * matrix.imag
    P[rows:, :columns] = matrix.imag / gamma
    return P


class Channel:
    """A stable matrix and a structure; E and H are both None for the identity.

    `rounding` bounds, in the Frobenius norm, how far A is from the true matrix.
    """

    def __init__(
        self,
        A: Array,
        timebase: Timebase,
        rounding: float = 0.0,
        sides: Sides | None = None,
    ) -> None:
        self.A, self.timebase, self.rounding = A, timebase, rounding
        self.structured = sides is not None
        self.E: Array = sides[0] if sides else np.eye(len(A))
        self.H: Array = sides[1] if sides else self.E
        #: The frequency whose point is on the diagonal of the triangular matrix.
        self._shift = math.nan

    @cached_property
    def norm(self) -> float:
        """The spectral norm of A."""
        return float(la.svdvals(self.A)[0])

    @property
    def noise(self) -> float:
        """The size of a change of A that rounding alone could stand for."""
        size = self.norm + self.timebase.discrete
        return _DECOMPOSITIONS * backward_error(len(self.A)) * size + self.rounding

    @cached_property
    def schur(self) -> tuple[Array, Array]:
        """The real Schur form (T, U) of A. Its error can exceed `noise`."""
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
        if omega != self._shift:
            shifted.T.reshape(-1)[:: len(poles) + 1] = (
                self.timebase.point(omega) - poles
            )
            self._shift = omega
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
        """Return the matrix G, and a bound on its rounding error.

        The bound is infinite where rounding alone could make z - A singular.
        """
        G, error, ratio = self._first_order_response(omega)
        return G, error / (1 - ratio) if ratio < _CONTRACTION else math.inf

    def _first_order_response(self, omega: float) -> tuple[Array, float, float]:
        """Return G, the first term of its error, and the ratio of the later terms."""
        inverse = np.linalg.inv(self.characteristic(omega))
        left, right = self.H @ inverse, inverse @ self.E
        E, H, HR, RE = map(la.norm, (self.E, self.H, left, right))
        # A is off by its own rounding and by the solve's, z by `point_error`, which the
        # term in abs(z) holds, and E and H by their own rounding.
        roundoff = backward_error(len(self.A))
        size = self.norm + abs(self.timebase.point(omega))
        change = roundoff * size + self.rounding
        error = change * HR * RE + roundoff * (H * RE + HR * E)
        return self.H @ right, float(error), float(change * la.norm(inverse))

    def power_iteration(
        self, omega: float, steps: int, y: Array | None = None
    ) -> tuple[float, Array]:
        """Estimate 1 / ||G|| from above, and the input that G amplifies most."""
        if y is None:
            # A chirp: repeatable, and unlikely to be orthogonal to a model's modes.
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
                if gain - before <= _CONVERGED * gain:
                    break
        return 1 / gain, y

    def local_peak(self, omega: float, low: float, high: float) -> float:
        """Return a frequency near `omega`, within bounds, at which ||G|| peaks."""
        y = self.power_iteration(omega, _FIRST_STEPS)[1]

        def distance(offset: float) -> float:
            nonlocal y
            value, y = self.power_iteration(omega + offset, _LATER_STEPS, y)
            return value

        return omega + local_minimum(
            distance, low - omega, high - omega, _PEAK_PRECISION
        )

    def rank_one(self, omega: float) -> Attained:
        """Return the least X, real only if the boundary is, for this frequency."""
        if not self.structured:
            U, values, Vh = np.linalg.svd(self.characteristic(omega))
            X = values[-1] * np.outer(U[:, -1], Vh[-1])
            return Attained(float(values[-1]), X, omega)
        G, error, _ = self._first_order_response(omega)
        U, values, Vh = np.linalg.svd(G)
        if not values[0] > error:
            return NOTHING
        X = np.outer(Vh[0], U[:, 0]).conj() / values[0]
        return Attained(float(1 / values[0]), X, omega)

    def real_pole_crossing(self) -> Attained:
        """Return the least real X that makes a real pole leave."""
        return best_of(*map(self.rank_one, self.timebase.real_frequencies))
