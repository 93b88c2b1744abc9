"""One interface to a dense matrix and to a sparse one with a low-rank term.

Both kinds have ``shape``, ``+``, ``-`` and ``@``. These functions supply the rest, so
that callers need not ask which kind they hold.
"""

from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._base.arrays import Array, Sparse
from .lowrank import LowRank, SparsePlusLowRank

Matrix: TypeAlias = Array | SparsePlusLowRank


def plus_product(matrix: Matrix, left: Array, right: Array) -> Matrix:
    """Return ``matrix + left @ right``, stored as `matrix` is."""
    if isinstance(matrix, SparsePlusLowRank):
        product = SparsePlusLowRank(sp.csr_array(matrix.shape), left, right.T)
        return cast(SparsePlusLowRank, matrix + product)
    return np.asarray(matrix + left @ right)


def frobenius_norm(matrix: Matrix) -> float:
    """Return the Frobenius norm."""
    if isinstance(matrix, SparsePlusLowRank):
        return matrix.norm()
    return float(np.linalg.norm(matrix))


def dense(matrix: Matrix | Sparse | LowRank) -> Array:
    """Return the matrix as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def stored_like(matrix: Matrix | Sparse | LowRank, model: Matrix) -> Matrix:
    """Return `matrix` as dense or as sparse, as `model` is."""
    if isinstance(model, np.ndarray):
        return dense(matrix)
    if isinstance(matrix, SparsePlusLowRank):
        return matrix
    if isinstance(matrix, LowRank):
        return SparsePlusLowRank(sp.csr_array(matrix.shape), *matrix)
    return SparsePlusLowRank(sp.csr_array(matrix))


def resolvent(matrix: Matrix, point: complex) -> Callable[[Array], Array]:
    """Factor ``point * I - matrix``, and return the function that solves with it."""
    if isinstance(matrix, SparsePlusLowRank):
        return matrix.resolvent(point)
    shifted = -matrix.astype(complex if point.imag else float, order="F")
    shifted.ravel("K")[:: len(matrix) + 1] += point if point.imag else point.real
    getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (shifted,))
    factors = getrf(shifted, overwrite_a=True)[:2]
    return lambda rhs: getrs(*factors, rhs)[0]


def thin_factors(B: Array | Sparse, K: Array, C: Array | Sparse) -> tuple[Array, Array]:
    """Return dense factors of B K C. One of B and C may be sparse, and wide."""
    return (B, K @ C) if sp.issparse(C) else (B @ K, C)


def equal(one: Array | Sparse, other: Array | Sparse) -> bool:
    """Tell whether two matrices of one shape are stored alike, and equal."""
    if sp.issparse(one) or sp.issparse(other):
        return (
            sp.issparse(one)
            and sp.issparse(other)
            and not sp.csr_array(one != other).nnz
        )
    return np.array_equal(one, other)


def stack_product(left: Array, right: Array) -> Array:
    """Multiply stacks of matrices. Those of a single loop need no sums."""
    return np.asarray(left * right if left.shape[-1] == 1 else left @ right)


def stack_inverse(stack: Array) -> Array:
    """Invert a stack of matrices."""
    return np.asarray(1 / stack if stack.shape[-1] == 1 else np.linalg.inv(stack))
