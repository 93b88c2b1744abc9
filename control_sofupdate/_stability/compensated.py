"""Sums and products to about twice the working precision, in float64 alone.

Each product is returned as terms whose exact sum it is, and `total` adds terms with
their rounding errors carried along (Ogita, Rump and Oishi, SIAM J. Sci. Comput. 26,
2005; Ozaki, Ogita, Oishi and Rump, Numer. Algorithms 59, 2012).
"""

from collections.abc import Iterable
from itertools import chain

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


def plus_outer_products(A: Array, left: Array, right: Array) -> Array:
    """Return ``A + left @ right.T``, rounded once even where its terms cancel."""
    products = map(product_terms, left.T[:, :, None], right.T)
    return total(chain([A], chain.from_iterable(products)))


def matmul_terms(A: Array, X: Array) -> list[Array]:
    """Return terms of ``A @ X``, for a real A and a complex X of any dimension."""
    flat = np.ascontiguousarray(X).reshape(len(X), -1).view(float)
    # The leading slices have so few bits that BLAS multiplies them exactly.
    spare = (_BITS + len(X).bit_length()) // 2 + 2
    A1, A2, A3 = _slices(A, 1, spare)
    X1, X2, X3 = _slices(flat, 0, spare)
    terms = A1 @ X1, A1 @ X2, A2 @ X1, A1 @ X3 + A2 @ (flat - X1) + A3 @ flat
    return [term.view(complex).reshape(len(A), *X.shape[1:]) for term in terms]


def _slices(matrix: Array, axis: int, spare: int) -> list[Array]:
    slices = []
    for _ in range(2):
        exponents = np.frexp(abs(matrix).max(axis, keepdims=True))[1]
        large = np.ldexp(1.0, exponents + spare)
        slices.append((matrix + large) - large)
        matrix = matrix - slices[-1]
    return [*slices, matrix]
