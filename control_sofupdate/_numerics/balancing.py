"""Gramian-balanced state coordinates, which depend on the transfer function alone."""

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .lyapunov import Lyapunov, gramian_root
from .timebase import Timebase

# Added to each Gramian, as a share of its size, so that hidden states keep finite
# units.
_REGULAR = 1e-13


def balanced_realisation(
    A: Array, B: Array, C: Array, timebase: Timebase, spare: float
) -> tuple[Array, Array, Array]:
    """Return the same system with its states in falling order of importance.

    The Gramians are those of A shifted until its stability degree is at least `spare`.
    """
    A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    B, C = B / scale[:, None], C * scale
    shift = min(0.0, 2 * float(timebase.degree(np.linalg.eigvals(A)).min())) - spare
    lyapunov = Lyapunov(timebase.shifted(A, shift)[0], timebase)
    left, right = (
        gramian_root(G + _REGULAR * (la.norm(G) or 1.0) * np.eye(len(A)))
        for G in (lyapunov.solve(C.T @ C), lyapunov.solve(B @ B.T, dual=True))
    )
    _, values, Vt = np.linalg.svd(left.T @ right)
    T = right @ Vt.T / np.sqrt(np.maximum(values, _REGULAR * values[0]))
    A, B = np.hsplit(np.linalg.solve(T, np.hstack([A @ T, B])), [len(A)])
    return A, B, C @ T
