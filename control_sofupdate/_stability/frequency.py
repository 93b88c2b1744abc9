"""A dense system's frequency response, at many frequencies at once.

The plain response is backward stable: it is exact for an A that is off by a few eps
times its norm. In discrete time that norm is the one of A - I, and the points are
z - 1, so that quick sampling costs no digits. The refined response is that of the
matrices as given: iterative refinement, with residuals in twice the precision, runs
until the corrections are lost in rounding (Higham, Accuracy and Stability of Numerical
Algorithms, 2002, chapter 12).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._base.arrays import EPS, Array
from .._numerics.compensated import matmul_terms, product_terms, total
from .._numerics.lyapunov import real_schur
from .._numerics.timebase import Timebase
from .._numerics.triangular import BalancedSchur, complex_schur, solve_shifted

#: Effort only: up to this order an LU factorisation at each frequency is quicker than
#: one Schur form.
_LU_ORDER = 12
#: Effort only: up to this many frequencies, LAPACK solves for each on its own.
_FEW = 6
#: Effort only: entries in the states that are solved for at once (16 MB).
_ENTRIES = 1_000_000
#: Effort only: steps of refinement, after which the response counts as unresolved.
_REFINEMENTS = 40
#: Soundness: refinement ends when its correction is this small.
_SETTLED = 64 * EPS


class UnresolvedError(ArithmeticError):
    """The response overflows, or is too ill-conditioned to compute."""


class Matrices(NamedTuple):
    """The matrices of a system."""

    A: Array
    B: Array
    C: Array
    D: Array

    def scaled(self, units: Array) -> "Matrices":
        """Return the system in the states x / units."""
        column = units[:, None]
        return Matrices(
            self.A / column * units, self.B / column, self.C * units, self.D
        )

    def restricted(self, states: Array) -> "Matrices":
        """Return the system with these states alone, in this order."""
        A = self.A.take(states, 0).take(states, 1)
        return Matrices(A, self.B[states], self.C[:, states], self.D)


def offsets(omega: Array, timebase: Timebase) -> Array:
    """Return the boundary's points, less the one at frequency 0."""
    return np.asarray(np.expm1(1j * omega) if timebase.discrete else 1j * omega)


class Response:
    """The response of a system whose A, in discrete time, is given as ``A - I``."""

    def __init__(
        self, system: Matrices, timebase: Timebase, schur: BalancedSchur | None = None
    ) -> None:
        """With `schur`, the system must be in that form's units already."""
        self.system, self.timebase = system, timebase
        self._identity = np.eye(len(system.A))
        self._T: Array | None = None
        if len(system.A) <= _LU_ORDER:
            real, imaginary, _, _, _ = lapack.dgeev(system.A, 0, 0)
            self.poles: Array = real + 1j * imaginary
            self._U, self._B, self._C = self._identity, system.B, system.C
        else:
            form = (schur.T, schur.U) if schur else real_schur(system.A)
            self._T, U = complex_schur(*form)
            assert U is not None
            self._U, self._B, self._C = U, U.conj().T @ system.B, system.C @ U
            self.poles = self._T.diagonal()

    def _solve(self, points: Array, rhs: Array, transpose: bool = False) -> Array:
        """Solve in the Schur basis. The axes are (state, point, column)."""
        n, count, T = len(rhs), len(points), self._T
        if T is None:
            A = self.system.A.T if transpose else self.system.A
            try:
                shifted = points[:, None, None] * self._identity - A
                return np.linalg.solve(shifted, rhs.swapaxes(0, 1)).swapaxes(0, 1)
            except np.linalg.LinAlgError as error:
                raise UnresolvedError from error
        x = np.empty((n, count, rhs.shape[2]), complex)
        x[:] = rhs
        if count > _FEW:
            every = np.repeat(points, rhs.shape[2])
            return solve_shifted(T, every, x.reshape(n, -1), transpose).reshape(x.shape)
        shifted = np.negative(T, order="F")
        for k, point in enumerate(points):
            np.fill_diagonal(shifted, point - self.poles)
            x[:, k], singular = lapack.ztrtrs(shifted, x[:, k], trans=transpose)
            if singular:
                raise UnresolvedError
        return x

    def states(self, omega: Array, u: Array, v: Array) -> tuple[Array, Array]:
        """Return the columns R B u and (v' C R)', for the resolvent R at each point."""
        points = offsets(omega, self.timebase)
        x = self._solve(points, (self._B @ u)[:, None, None])[..., 0]
        y = self._solve(points, (v @ self._C)[:, None, None], True)[..., 0]
        return (x, y) if self._T is None else (self._U @ x, self._U.conj() @ y)

    def gains(self, omega: Array, exact_A: Array | None = None) -> Array:
        """Return the largest singular value at each finite frequency.

        With `exact_A`, the system's own A, the response is refined.
        """
        width = max(1, _ENTRIES // max(self._B.size, self.system.D.size))
        if len(omega) > width:
            pieces = np.array_split(omega, -(-len(omega) // width))
            return np.concatenate([self.gains(piece, exact_A) for piece in pieces])
        points = offsets(omega, self.timebase)
        x = self._solve(points, self._B[:, None])
        if exact_A is None:
            G = _times(self._C, x) + self.system.D[:, None]
        else:
            G = self._refined(points, _times(self._U, x), exact_A)
        if not np.isfinite(G).all():
            raise UnresolvedError
        if self.system.D.size == 1:
            return np.asarray(abs(G.ravel()))
        return np.asarray(np.linalg.svd(G.swapaxes(0, 1), compute_uv=False)[:, 0])

    def _refined(self, points: Array, x: Array, A: Array) -> Array:
        _, B, C, D = self.system
        real, imaginary = points.real[:, None], points.imag[:, None]
        for _ in range(_REFINEMENTS):
            terms = [
                *matmul_terms(A, x),
                B[:, None],
                *product_terms(imaginary, -1j * x),
            ]
            if self.timebase.discrete:
                # The rounded point lies off the circle by half of |z|^2 - 1.
                squares = product_terms(real, real) + product_terms(
                    imaginary, imaginary
                )
                outside = total([2 * real, *squares]) / 2 * (1 + points[:, None])
                terms += [-x, *product_terms(-real, x), outside * x]
            residual = _times(self._U.conj().T, total(terms))
            correction = _times(self._U, self._solve(points, residual))
            change, size = (
                _times(abs(C), abs(v)).max(axis=(0, 2)) for v in (correction, x)
            )
            if (change <= _SETTLED * size).all():
                return total([*matmul_terms(C, x), D[:, None], _times(C, correction)])
            x = x + correction
        raise UnresolvedError


def _times(matrix: Array, x: Array) -> Array:
    return np.asarray(matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])
