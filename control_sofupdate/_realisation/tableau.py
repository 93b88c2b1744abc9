"""Gaussian elimination that can tell a small entry from the remains of rounding.

Each entry carries the size of the terms that it was formed from, so that its error is
about eps times that size. Errors are added as independent ones, in squares: bounds for
the worst case grow so fast that they would take true entries for zeros.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array

#: Soundness: an entry below this share of its terms is zero.
ZERO = 500 * EPS
#: Soundness: pivots that a relative change this small makes singular are neither zero
#: nor safe to divide by.
DOUBTFUL = 100 * ZERO
#: Effort only: the pivots that are taken in one step span at most this ratio.
_SPAN = 1e-3


class UndecidedRankError(ValueError):
    """A block is too near to singular to tell whether it is."""


@dataclass(frozen=True)
class Tableau:
    """A matrix, and the size of the terms of each entry."""

    value: Array
    size: Array

    @classmethod
    def exact(cls, value: Array) -> "Tableau":
        """Return a matrix that is known to its last digit."""
        return cls(value, abs(value))

    def __getitem__(self, index: tuple[Array | slice, Array | slice]) -> "Tableau":
        rows, columns = index
        return Tableau(self.value[rows][:, columns], self.size[rows][:, columns])

    def put(self, rows: Array, columns: Array, part: "Tableau") -> None:
        """Overwrite a block."""
        self.value[np.ix_(rows, columns)] = part.value
        self.size[np.ix_(rows, columns)] = part.size

    def __add__(self, other: "Tableau") -> "Tableau":
        return Tableau(self.value + other.value, np.hypot(self.size, other.size))

    def __sub__(self, other: "Tableau") -> "Tableau":
        return self + Tableau(-other.value, other.size)

    def __matmul__(self, other: "Tableau") -> "Tableau":
        squares = self.size**2 @ other.value**2 + self.value**2 @ other.size**2
        return Tableau(self.value @ other.value, np.sqrt(squares))

    def cleaned(self, share: float = ZERO) -> "Tableau":
        """Return the matrix with zeros for the remains of rounding."""
        real = abs(self.value) > share * self.size
        return Tableau(self.value * real, self.size * real)

    def solve(self, right: "Tableau") -> "Tableau":
        """Return ``inverse(self) @ right``."""
        rows = powers_of_two(self.size.max(axis=1))[:, None]
        columns = powers_of_two((self.size / rows).max(axis=0))
        factors = la.lu_factor(self.value / rows / columns, check_finite=False)
        size = self.size / rows / columns
        inverse = la.lu_solve(factors, np.eye(len(rows)), check_finite=False)
        # This is the relative change of the determinant for one in the entries.
        if not la.norm(inverse.T * size) < 1 / DOUBTFUL:
            raise UndecidedRankError
        X = la.lu_solve(factors, right.value / rows, check_finite=False)
        # The factors fill in, so they have errors where the matrix has zeros.
        size = np.hypot(size, _fill(*factors))
        squares = inverse**2 @ ((right.size / rows) ** 2 + size**2 @ X**2)
        return Tableau(X / columns[:, None], np.sqrt(squares) / columns[:, None])

    def eliminate(
        self, rows: Array, columns: Array, preference: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """Pivot in place within a block, until the rest of that block is zero.

        Return the rows and the columns of the pivots, which become the identity. Each
        column's claim to be a pivot is weighted by its `preference`.
        """
        every_row, every_column = (np.arange(k) for k in self.value.shape)
        weights = np.broadcast_to(preference, columns.shape)
        done_rows, done_columns = rows[:0], columns[:0]
        while True:
            block = self[rows, columns].cleaned()
            self.put(rows, columns, block)
            if not block.value.any():
                return done_rows, done_columns
            i, j = _pivots(block, weights)
            solved = block[i, j].solve(self[rows[i], :])
            others = np.setdiff1d(every_row, rows[i])
            update = self[others, columns[j]] @ solved
            self.put(others, every_column, self[others, :] - update)
            self.put(rows[i], every_column, solved)
            identity = (every_row[:, None] == rows[i]).astype(float)
            self.put(every_row, columns[j], Tableau.exact(identity))
            done_rows = np.r_[done_rows, rows[i]]
            done_columns = np.r_[done_columns, columns[j]]
            rows, columns = np.delete(rows, i), np.delete(columns, j)
            weights = np.delete(weights, j)


def powers_of_two(sizes: Array) -> Array:
    """Return scales near these sizes, by which a division is exact. Zero gets 1."""
    return np.asarray(np.ldexp(1.0, np.frexp(sizes)[1]))


def _fill(lu: Array, swaps: Array) -> Array:
    """Return the size of the terms of L U, in the rows' first order."""
    lower, order = np.tril(lu, -1) + np.eye(len(lu)), np.arange(len(lu))
    for k, other in enumerate(swaps):
        order[[k, other]] = order[[other, k]]
    return np.asarray(np.sqrt(lower**2 @ np.triu(lu) ** 2)[np.argsort(order)])


def _pivots(block: Tableau, weights: Array) -> tuple[Array, Array]:
    """Return the rows and columns of a well-conditioned part of a nonzero block."""
    scaled = block.value / powers_of_two(block.size.max(axis=1))[:, None]
    R, order = la.qr(scaled * weights, mode="r", pivoting=True, check_finite=False)
    diagonal = abs(np.diag(R))
    columns = order[: np.count_nonzero(diagonal >= _SPAN * diagonal[0])]
    basis = la.qr(scaled[:, columns], mode="economic", check_finite=False)[0]
    return la.qr(basis.T, mode="r", pivoting=True)[1][: len(columns)], columns
