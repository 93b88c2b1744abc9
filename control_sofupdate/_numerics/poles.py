"""The derivatives of a matrix's least stable poles."""

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .timebase import Timebase

#: Effort only: stands for a vanishing product of the left and right eigenvectors.
_LEAST_OVERLAP = 1e-100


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
