"""Solves with ``z I - T`` at many points z at once, for a triangular T."""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array

#: Effort only: above this order, halving moves most of the work into matrix products.
_LEAF = 16


class BalancedSchur(NamedTuple):
    """The real Schur form U T U' of a matrix, in the states x / units."""

    units: Array
    T: Array
    U: Array

    def transposed(self) -> "BalancedSchur":
        """Return that of the transpose. Reversing the states makes T' upper again."""
        return BalancedSchur(1 / self.units, self.T.T[::-1, ::-1], self.U[:, ::-1])


def solve_shifted(
    T: Array, points: Array, rhs: Array, transpose: bool = False
) -> Array:
    """Solve ``(points[k] I - T) x[:, k] = rhs[:, k]`` for an upper triangular T."""
    if transpose:  # Reversing the order of the states makes T' upper triangular.
        reverse = np.ascontiguousarray(T.T[::-1, ::-1])
        return solve_shifted(reverse, points, rhs[::-1])[::-1]
    x = np.array(rhs, dtype=complex, order="C")
    _substitute(T, points, x)
    return x


def _substitute(T: Array, points: Array, x: Array) -> None:
    if len(T) <= _LEAF:
        for i in reversed(range(len(T))):
            x[i] = (x[i] + T[i, i + 1 :] @ x[i + 1 :]) / (points - T[i, i])
        return
    k = len(T) // 2
    _substitute(T[k:, k:], points, x[k:])
    x[:k] += T[:k, k:] @ x[k:]
    _substitute(T[:k, :k], points, x[:k])


def complex_schur(T: Array, U: Array | None = None) -> tuple[Array, Array | None]:
    """Make a real Schur form from LAPACK triangular, and update its vectors."""
    T = T.astype(complex)
    top = np.flatnonzero(T.diagonal(-1))
    low = top + 1
    # LAPACK's blocks are [[a, b], [c, a]] with bc < 0; (cos, sin) is an eigenvector.
    b, c = T[top, low].real, T[low, top].real
    cos = np.sign(b) * np.sqrt(abs(b) / (abs(b) + abs(c)))
    sin = 1j * np.sqrt(abs(c) / (abs(b) + abs(c)))
    U = None if U is None else U.astype(complex)
    for matrix, turn in ((T, sin), (T.T, -sin), (U, sin)):
        if matrix is not None:
            first, second = matrix[:, top], matrix[:, low]
            matrix[:, top] = first * cos + second * turn
            matrix[:, low] = first * turn + second * cos
    T[low, top] = 0
    return T, U
