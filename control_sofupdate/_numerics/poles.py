"""The sizes of a matrix's poles, and the derivatives of the least stable ones."""

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array
from .timebase import Timebase

#: Effort only: stands for a vanishing product of the left and right eigenvectors.
_LEAST_OVERLAP = 1e-100
#: Effort only: a singular value under this share of the largest is an integrator's, and
#: so is a pole under the second share of the fastest.
_SINGULAR, _STILL = 1e3 * EPS, 1e-9


def pole_sizes(A: Array, timebase: Timebase) -> Array:
    """Return the poles' distances from s = 0, or from z = 1, without the integrators.

    Rounding scatters a chain of integrators widely, so they are counted by rank.
    """
    if not len(A):
        return np.empty(0)
    A = la.matrix_balance(A - timebase.discrete * np.eye(len(A)), permute=False)[0]
    sizes, least = np.sort(abs(np.linalg.eigvals(A))), None
    while len(A):
        _, values, Vt = np.linalg.svd(A)
        least = least or _SINGULAR * max(values[0], timebase.discrete)
        if values[-1] > least:
            break
        kept = Vt[values > least]
        A = kept @ A @ kept.T
    moving = sizes[len(sizes) - len(A) :]
    return np.asarray(moving[moving > _STILL * sizes[-1]])


def pole_gradients(
    M: Array, timebase: Timebase, count: int = 1
) -> list[tuple[float, tuple[Array, Array], complex]]:
    """Return (minus the degree, its gradient in M, the pole) of the worst poles.

    Each gradient comes as vectors (u, v), and is the real part of ``outer(u, v)``.
    """
    poles, left, right = la.eig(M, left=True, check_finite=False)
    upper = np.flatnonzero(poles.imag >= 0)
    worst = []
    for k in upper[np.argsort(timebase.degree(poles[upper]))[:count]]:
        u, v = left[:, k].conj(), right[:, k]
        overlap = timebase.outward(poles[k]) * (u @ v)
        # A defective pole has no gradient; the direction is still of use.
        u = u / (overlap if abs(overlap) > _LEAST_OVERLAP else _LEAST_OVERLAP)
        worst.append((-float(timebase.degree(poles[k])), (u, v), complex(poles[k])))
    return worst
