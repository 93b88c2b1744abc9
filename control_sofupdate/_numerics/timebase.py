"""Everything in which continuous and discrete time differ.

The stability boundary is a curve ``point(omega)`` for omega from 0 to ``top``:
the imaginary axis, or the unit circle with omega in radians per sample.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, TypeAlias, cast

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, TINY, Array, as_number

#: python-control's `dt`.
SampleTime: TypeAlias = float | bool | None

#: Soundness: eigenvalues of a pencil further than this factor from the unit circle are
#: no crossings. Larger is safer; it must be above 1 by more than their error. Delays
#: put defective ones at 0 and infinity, which rounding scatters with no symmetry.
_ANNULUS = 2


def eigenvalues(matrix: Array) -> Array:
    """Return the eigenvalues, or a NaN if they cannot be computed."""
    try:
        return np.linalg.eigvals(matrix)
    except np.linalg.LinAlgError:  # It refuses entries that are not finite.
        return np.array([math.nan])


def pencil_eigenvalues(left: Array, right: Array) -> tuple[Array, Array]:
    """Return the eigenvalues as (alpha, beta), or NaNs if they cannot be computed."""
    if np.isfinite(left).all() and np.isfinite(right).all():
        with contextlib.suppress(np.linalg.LinAlgError):
            alpha, beta = la.eigvals(
                left, right, homogeneous_eigvals=True, check_finite=False
            )
            return alpha, beta
    return np.array([math.nan]), np.array([math.nan])


def logarithms_near_circle(alpha: Array, beta: Array) -> Array:
    """Return log(alpha / beta) for the ratios that are near the unit circle.

    The result is a NaN if any ratio is undefined, since that one could be anywhere.
    """
    larger = np.maximum(abs(alpha), abs(beta))
    if not (np.isfinite(larger).all() and larger.all()):
        return np.array([complex(math.nan, math.nan)])
    near = larger / _ANNULUS < np.minimum(abs(alpha), abs(beta))
    return np.asarray(np.log(alpha[near] / beta[near]))


@dataclass(frozen=True)
class Timebase(ABC):
    """A timebase, with python-control's `dt`."""

    dt: SampleTime
    discrete: ClassVar[bool]
    top: ClassVar[float]
    #: Frequencies at which the boundary is real.
    real_frequencies: ClassVar[tuple[float, ...]]

    @property
    def period(self) -> float:
        """What a frequency is divided by, to give radians per unit of time."""
        return float(self.dt or 1)

    @property
    def unit(self) -> str:
        """The unit in which frequencies are reported."""
        return "rad/sample" if self.dt is True else "rad/s"

    @abstractmethod
    def point(self, omega: float) -> complex:
        """Return the boundary's point at a frequency."""

    def point_error(self, omega: float) -> float:
        """Bound the distance of `point`, as it is rounded, from the boundary."""
        return EPS if self.discrete and self.point(omega).imag else 0.0

    @abstractmethod
    def tangent(self, omega: float) -> complex:
        """Return the derivative of `point`."""

    @abstractmethod
    def frequency(self, poles: complex | Array) -> Array:
        """Return the frequency of the boundary's nearest point to each pole."""

    @abstractmethod
    def degree(self, poles: complex | Array) -> Array:
        """Return each pole's distance inside the boundary."""

    @abstractmethod
    def equivalent(self, poles: Array) -> tuple[Array, Array]:
        """Return the continuous-time poles s, per sample, and ds / d(pole)."""

    def damping(self, poles: Array) -> Array:
        """Return each pole's damping ratio, as `control.damp` defines it."""
        s = self.equivalent(poles)[0]
        return cast(Array, -s.real / np.maximum(np.abs(s), TINY))

    @abstractmethod
    def outward(self, pole: complex) -> complex:
        """Return the direction in which a pole loses degree fastest."""

    @abstractmethod
    def shifted(self, A: Array, degree: float) -> tuple[Array, float]:
        """Return A, changed so that poles of this degree lie on the boundary.

        The second value is the derivative of the first in A.
        """

    @abstractmethod
    def from_continuous(self, s: complex) -> complex:
        """Map the left half plane onto the stable region."""

    @abstractmethod
    def lyapunov_factor(self, M: Array) -> Array:
        """Return N, affine in M, with which M's Lyapunov operator varies.

        Along dM, the operator at P changes by ``dM' P N + N' P dM``.
        """

    @abstractmethod
    def continuous_lyapunov(self, M: Array) -> tuple[Array, Array | None]:
        """Return (K, S) that restate M's Lyapunov equation as K'P + PK = -S'QS.

        S is None for the identity.
        """

    @abstractmethod
    def pair_operator(self, A: Array) -> Array:
        """Return a matrix, affine in A, that is singular if a pair is on the boundary.

        It is regular for every stable A.
        """

    @abstractmethod
    def level_spectrum(self, A: Array, inner: Array, outer: Array) -> Array:
        """Return numbers s, among which ``s = 1j * omega`` marks each level crossing.

        `inner` and `outer` are ``level * B B'`` and ``level * C'C`` for the
        system ``C (z - A)^-1 B``. If they have twice A's order, the state is
        doubled, and its second half runs at the conjugate of z. The numbers are
        symmetric about the imaginary axis. A NaN among them means that the crossings
        are unknown.
        """


def skew_basis(states: int) -> Array:
    """Return the matrices ``e_i e_j' - e_j e_i'`` for i < j, stacked."""
    i, j = np.triu_indices(states, 1)
    basis = np.zeros((len(i), states, states))
    basis[np.arange(len(i)), i, j] = 1
    basis[np.arange(len(i)), j, i] = -1
    return basis


class Continuous(Timebase):
    discrete = False
    top = math.inf
    real_frequencies = (0.0,)

    def point(self, omega: float) -> complex:
        return complex(0, omega)

    def tangent(self, omega: float) -> complex:
        return 1j

    def frequency(self, poles: complex | Array) -> Array:
        return np.abs(poles.imag)

    def degree(self, poles: complex | Array) -> Array:
        return cast(Array, -poles.real)

    def equivalent(self, poles: Array) -> tuple[Array, Array]:
        return poles, np.ones_like(poles)

    def outward(self, pole: complex) -> complex:
        return 1.0

    def shifted(self, A: Array, degree: float) -> tuple[Array, float]:
        return A + degree * np.eye(len(A)), 1.0

    def from_continuous(self, s: complex) -> complex:
        return s

    def lyapunov_factor(self, M: Array) -> Array:
        return np.eye(len(M))

    def continuous_lyapunov(self, M: Array) -> tuple[Array, Array | None]:
        return M, None

    def pair_operator(self, A: Array) -> Array:
        # Z -> AZ + ZA' on skew matrices; its eigenvalues are sums of two poles.
        i, j = np.triu_indices(len(A), 1)
        product = A @ skew_basis(len(A))
        return np.asarray(product[:, i, j] - product[:, j, i]).T

    def level_spectrum(self, A: Array, inner: Array, outer: Array) -> Array:
        if len(inner) > len(A):
            A = la.block_diag(A, -A)
            flip = np.repeat([1, -1], len(A) // 2)
            inner = inner * np.outer(flip, flip)
        return eigenvalues(np.block([[A, inner], [-outer, -A.conj().T]]))


class Discrete(Timebase):
    discrete = True
    top = math.pi
    real_frequencies = (0.0, math.pi)

    def point(self, omega: float) -> complex:
        return complex(math.cos(omega), 0 if omega == math.pi else math.sin(omega))

    def tangent(self, omega: float) -> complex:
        return 1j * self.point(omega)

    def frequency(self, poles: complex | Array) -> Array:
        return cast(Array, np.abs(np.angle(poles)))

    def degree(self, poles: complex | Array) -> Array:
        return 1 - np.abs(poles)

    def equivalent(self, poles: Array) -> tuple[Array, Array]:
        poles = np.where(abs(poles) > TINY, poles, TINY) + 0j
        return np.log(poles), 1 / poles

    def outward(self, pole: complex) -> complex:
        return pole / abs(pole) if pole else 1.0

    def shifted(self, A: Array, degree: float) -> tuple[Array, float]:
        return A / (1 - degree), 1 / (1 - degree)

    def from_continuous(self, s: complex) -> complex:
        return (1 + s) / (1 - s)

    def lyapunov_factor(self, M: Array) -> Array:
        return M

    def continuous_lyapunov(self, M: Array) -> tuple[Array, Array | None]:
        identity = np.eye(len(M))
        inverse = np.linalg.inv(M + identity)
        return (M - identity) @ inverse, math.sqrt(2) * inverse

    def pair_operator(self, A: Array) -> Array:
        # Z -> AZ + Z', singular just when two poles multiply to 1, or one is -1.
        n = len(A)
        transpose = np.eye(n * n)[np.arange(n * n).reshape(n, n).T.ravel()]
        return np.asarray(np.kron(A, np.eye(n)) + transpose)

    def level_spectrum(self, A: Array, inner: Array, outer: Array) -> Array:
        # In the unknowns (x, w), at the point z or its conjugate 1/z:
        #     point * x = A x + inner w,      w / point = A'w + outer x.
        halves = len(inner) // len(A)
        A = np.kron(np.eye(halves), A)
        coupled = np.block([[A, inner], [outer, A.conj().T]])
        identity = np.eye(len(coupled))
        at_z = np.repeat([True, False, False, True][: 2 * halves], len(A) // halves)
        alpha, beta = pencil_eigenvalues(
            np.where(at_z[:, None], coupled, identity),
            np.where(at_z[:, None], identity, coupled),
        )
        return logarithms_near_circle(alpha, beta)


def as_timebase(dt: SampleTime) -> Timebase:
    """Return the timebase for python-control's `dt`; None is continuous."""
    if dt is None:
        return Continuous(None)
    if isinstance(dt, bool | np.bool_) and dt:
        return Discrete(True)
    period = as_number(dt, "dt")
    if period < 0:
        raise ValueError(f"dt must be 0, None, True or positive; got {period:g}.")
    return Discrete(period) if period else Continuous(0)
