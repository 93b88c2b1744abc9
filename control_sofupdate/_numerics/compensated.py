"""Sums and products to about twice the working precision, in float64 alone.

Each product is returned as terms whose exact sum it is, and `total` adds terms with
their rounding errors carried along (Ogita, Rump and Oishi, SIAM J. Sci. Comput. 26,
2005; Ozaki, Ogita, Oishi and Rump, Numer. Algorithms 59, 2012).
"""

import math
from collections.abc import Iterable

import numpy as np

from .._base.arrays import Array

#: Soundness: the bits of a float64, and Dekker's factor that cuts them in half.
_BITS, _HALVING = 53, 2.0**27 + 1


def total(terms: Iterable[Array]) -> Array:
    """Add the terms, and round once."""
    terms = iter(terms)
    running = next(terms)
    lost = 0 * running
    for term in terms:
        new = running + term
        taken = new - running
        lost = lost + ((running - (new - taken)) + (term - taken))
        running = new
    return np.asarray(running + lost)


def product_terms(a: Array, x: Array) -> list[Array]:
    """Return ``a * x`` for a real `a`, and its rounding error."""
    a_high, x_high = (_HALVING * v - (_HALVING * v - v) for v in (a, x))
    a_low, x_low, product = a - a_high, x - x_high, a * x
    error = (
        (a_high * x_high - product) + a_high * x_low + a_low * x_high
    ) + a_low * x_low
    return [product, error]


@np.errstate(over="ignore", invalid="ignore")  # An overflow gives inf or nan.
def plus_outer_products(A: Array, left: Array, right: Array) -> Array:
    """Return ``A + left @ right.T`` to its last bits, however far its terms cancel."""
    rank = left.shape[1]
    result = total([A, *_real_matmul_terms(left, right.T)])
    # Only the last term is rounded. Each of its 3 * rank products is at most
    # 4^(spare + 2 - bits) times the largest entries of the two rows. Its error is under
    # eps times `doubt` with 4.5 for the 8; the rest covers what `total` loses.
    share = 8 * rank**2 * 4.0 ** (_spare(rank) + 2 - _BITS)
    doubt = np.outer(*(abs(X).max(axis=1, initial=0) for X in (left, right))) * share
    unsure = doubt > abs(result)
    if unsure.any():
        unsure &= abs(left) @ abs(right.T) > 0
    for row in np.flatnonzero(unsure.any(axis=1)):
        columns = unsure[row]
        products = product_terms(left[row], right[columns])
        terms = np.column_stack([A[row, columns], *products])
        result[row, columns] = list(map(math.fsum, terms.tolist()))
    return result


def matmul_terms(A: Array, X: Array) -> list[Array]:
    """Return terms of ``A @ X``, for a real A and a complex X of any dimension."""
    flat = np.ascontiguousarray(X).reshape(len(X), -1).view(float)
    terms = _real_matmul_terms(A, flat)
    return [term.view(complex).reshape(len(A), *X.shape[1:]) for term in terms]


def _real_matmul_terms(A: Array, X: Array) -> list[Array]:
    A1, A2, A3 = _slices(A, 1, _spare(len(X)))
    X1, X2, X3 = _slices(X, 0, _spare(len(X)))
    return [A1 @ X1, A1 @ X2, A2 @ X1, A1 @ X3 + A2 @ (X - X1) + A3 @ X]


def _spare(products: int) -> int:
    """Return the bits that a slice leaves empty, so that BLAS multiplies it exactly."""
    return (_BITS + products.bit_length()) // 2 + 2


def _slices(matrix: Array, axis: int, spare: int) -> list[Array]:
    slices = []
    for _ in range(2):
        exponents = np.frexp(abs(matrix).max(axis, keepdims=True, initial=0))[1]
        large = np.ldexp(1.0, exponents + spare)
        slices.append((matrix + large) - large)
        matrix = matrix - slices[-1]
    return [*slices, matrix]
