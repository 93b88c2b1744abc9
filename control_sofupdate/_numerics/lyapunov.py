"""Many Lyapunov equations in one matrix, whose Schur form is computed once."""

import math
from typing import cast

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .timebase import Timebase

# LAPACK's trsyl works entry by entry. Above this order, halving the problem moves
# most of the work into matrix products.
_LEAF = 48
# Balancing can itself cost accuracy (Watkins, Electron. Trans. Numer. Anal. 23, 2006),
# so it is used only where it shrinks the matrix by this factor.
_BADLY_SCALED = 1e3
#: A cost whose `cost_error` is above this share of it is not believed.
TRUSTED = 1e-5


class Lyapunov:
    """Solves M'P + PM + Q = 0 (in discrete time M'PM - P + Q = 0), and its dual."""

    def __init__(self, M: Array, timebase: Timebase) -> None:
        if not math.isfinite(np.vdot(M, M)):
            raise np.linalg.LinAlgError("The closed-loop matrix overflows.")
        self._scales = None
        balanced, _, _, scale, _ = la.lapack.dgebal(M, scale=1)
        if np.vdot(M, M) > _BADLY_SCALED**2 * np.vdot(balanced, balanced):
            M, self._scales = balanced, np.outer(scale, scale)
        K, S = timebase.continuous_lyapunov(M)
        self.T, self._U = real_schur(K)
        self._inward = (self._U,) * 2 if S is None else (S @ self._U, S.T @ self._U)

    @property
    def stable(self) -> bool:
        """Whether M is stable, with no allowance for rounding."""
        return bool(np.diag(self.T).max() < 0)

    def solve(self, Q: Array, dual: bool = False) -> Array:
        """Return P; with `dual`, for the equation in M' in place of M."""
        inward, scales = self._inward[dual], self._scales
        if scales is not None:
            scales = 1 / scales if dual else scales
            Q = Q * scales
        solution = solve_triangular_lyapunov(self.T, -inward.T @ Q @ inward, dual)
        P: Array = self._U @ solution @ self._U.T
        return P if scales is None else P / scales


def real_schur(M: Array) -> tuple[Array, Array]:
    """Return `scipy.linalg.schur`; on a small matrix, at half its overhead."""
    if len(M) > _LEAF:
        return cast(tuple[Array, Array], la.schur(M, check_finite=False))
    T, _, _, _, U, _, info = la.lapack.dgees(bool, M)
    if info:
        raise np.linalg.LinAlgError("The Schur form did not converge.")
    return T, U


def solve_triangular_lyapunov(T: Array, C: Array, dual: bool) -> Array:
    """Solve T'X + XT = C, or with `dual` TX + XT' = C, for T in real Schur form."""
    if dual:
        return _sylvester(T, T, C)
    # Reversing the order of the states makes T' upper triangular again.
    reverse = np.ascontiguousarray(T.T[::-1, ::-1])
    return _sylvester(reverse, reverse, C[::-1, ::-1].copy())[::-1, ::-1].copy()


def _sylvester(S: Array, T: Array, C: Array) -> Array:
    """Solve SX + XT' = C."""
    if max(C.shape) <= _LEAF:
        X, scale, _ = la.lapack.dtrsyl(S, T, C, tranb="T")
        return np.asarray(X / scale)
    if len(S) < len(T):
        return _sylvester(T, S, C.T).T
    k = len(S) // 2
    k += bool(S[k, k - 1])  # Keep a 2 x 2 block whole.
    below = _sylvester(S[k:, k:], T, C[k:])
    return np.vstack([_sylvester(S[:k, :k], T, C[:k] - S[:k, k:] @ below), below])


def cost_error(M: Array, P: Array, X: Array, Q: Array, timebase: Timebase) -> float:
    """Estimate the error of a cost that P gives; X solves the dual equation.

    A residual E in P's equation changes the cost by exactly trace(X E).
    """
    half = M.T @ P
    residual = half @ M - P if timebase.discrete else half + half.T
    return abs(float(np.vdot(X, residual + Q)))


def gramian_root(gramian: Array) -> Array:
    """Return L with L L' equal to a semidefinite matrix."""
    values, vectors = np.linalg.eigh(gramian)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))
