"""Large matrices kept as factors, or as a sparse matrix plus factors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, splu

from .._base.arrays import EPS, Array, Sparse, as_matrix, as_real

# Entries in a block of a large matrix that is formed piece by piece (32 MB).
_BLOCK = 4_000_000


@dataclass(frozen=True, eq=False, repr=False)
class LowRank:
    """The matrix ``left @ right.T``, kept as its two factors.

    It is accepted as a change of A, and it is the form in which the radius of a
    sparse plant returns its perturbation. It unpacks as ``left, right``.

    Parameters
    ----------
    left, right : (n, r) or (n,) array_like
        The factors.

    Examples
    --------
    >>> sof.LowRank([1, 2], [0, 1]).toarray()
    array([[0., 1.],
           [0., 2.]])
    """

    left: Array
    right: Array

    def __post_init__(self) -> None:
        rank = None
        for name in ("left", "right"):
            factor = as_real(getattr(self, name), name)
            factor = as_matrix(factor, name, (None, 1 if factor.ndim < 2 else rank))
            rank = rank or factor.shape[1]
            object.__setattr__(self, name, factor)
        as_matrix(self.right, "right", (None, rank))

    @property
    def shape(self) -> tuple[int, int]:
        """Shape of the whole matrix."""
        return len(self.left), len(self.right)

    def toarray(self) -> Array:
        """Form the whole matrix."""
        return np.asarray(self.left @ self.right.T)

    def __iter__(self) -> Iterator[Array]:
        return iter((self.left, self.right))

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<LowRank: {rows} x {columns}, as factors of rank {self.left.shape[1]}>"


def product_norm(left: Array, right: Array) -> float:
    """Return the Frobenius norm of ``left @ right.T`` without cancellation."""
    if not (left.size and right.size):
        return 0.0
    return float(np.linalg.norm(left @ np.linalg.qr(right)[1].T))


class SparsePlusLowRank(LinearOperator):  # type: ignore[misc]
    """The square matrix ``sparse + left @ right.T``, never formed."""

    def __init__(
        self, sparse: Sparse, left: Array | None = None, right: Array | None = None
    ) -> None:
        super().__init__(float, sparse.shape)
        none = np.empty((sparse.shape[0], 0))
        self.sparse = sparse
        self.left = none if left is None else left
        self.right = none if right is None else right

    def _matmat(self, block: Array) -> Any:
        return self.sparse @ block + self.left @ (self.right.T @ block)

    _matvec = _matmat

    def _adjoint(self) -> "SparsePlusLowRank":
        return SparsePlusLowRank(self.sparse.T, self.right, self.left)

    _transpose = _adjoint

    def __add__(self, other: LinearOperator) -> LinearOperator:
        if not isinstance(other, SparsePlusLowRank):
            return super().__add__(other)
        return SparsePlusLowRank(
            self.sparse + other.sparse,
            np.hstack([self.left, other.left]),
            np.hstack([self.right, other.right]),
        )

    def __neg__(self) -> "SparsePlusLowRank":
        # LinearOperator subtracts by adding the negative.
        return SparsePlusLowRank(-self.sparse, -self.left, self.right)

    def toarray(self) -> Array:
        """Form the whole matrix."""
        return np.asarray(self.sparse.toarray() + self.left @ self.right.T)

    def size_bound(self) -> float:
        """Return an upper bound on the spectral norm."""
        size = abs(self.sparse)
        sparse = np.sqrt(size.sum(axis=0).max() * size.sum(axis=1).max())
        return float(sparse) + product_norm(self.left, self.right)

    def norm(self) -> float:
        """Return the Frobenius norm, accurate even where the two parts cancel."""
        left, right = self.left, self.right
        parts = np.sum(self.sparse.data**2) + product_norm(left, right) ** 2
        square = parts + 2 * np.sum(left * (self.sparse @ right))
        if square > 1e-4 * parts:  # No more than four digits were lost.
            return float(np.sqrt(square))
        # Form the entries where the sparse part has a row and a column.
        rows, columns = (np.unique(index) for index in self.sparse.nonzero())
        square = product_norm(np.delete(left, rows, axis=0), right) ** 2
        square += product_norm(left[rows], np.delete(right, columns, axis=0)) ** 2
        core, inner = self.sparse[rows][:, columns], right[columns].T
        step = max(1, _BLOCK // max(1, len(columns)))
        for start in range(0, len(rows), step):
            some = slice(start, start + step)
            square += np.sum((core[some].toarray() + left[rows[some]] @ inner) ** 2)
        return float(np.sqrt(square))

    def resolvent(self, point: complex) -> Callable[..., Array]:
        """Factor ``point * I - self``, and return ``solve(rhs, adjoint=False)``."""
        shift = point if point.imag else point.real
        identity = sp.identity(self.shape[0], format="csc")
        # The Woodbury formula needs the sparse part alone to be regular. An
        # open-loop integrator makes it singular at 0, so the factors are taken
        # a little aside, and refinement against the true matrix makes up for it.
        for nudge in (0.0, 1e-12, 1e-9):
            moved = shift + nudge * (abs(shift) + self.size_bound() + EPS)
            try:
                factors = splu(sp.csc_matrix(moved * identity - self.sparse))
                break
            except RuntimeError:
                continue

        def sparse_solve(rhs: Array, trans: str) -> Any:
            if np.iscomplexobj(rhs) and not point.imag:
                real, imag = (
                    factors.solve(part, trans) for part in (rhs.real, rhs.imag)
                )
                return real + 1j * imag
            return factors.solve(
                np.asarray(rhs, complex if point.imag else float), trans
            )

        solved = sparse_solve(self.left, "N"), sparse_solve(self.right, "H")
        rank = self.left.shape[1]
        small = lu_factor(np.eye(rank) - self.right.T @ solved[0]) if rank else None

        def woodbury(rhs: Array, adjoint: bool) -> Any:
            x = sparse_solve(rhs, "H" if adjoint else "N")
            if small is None:
                return x
            inner = (self.left if adjoint else self.right).T @ x
            weights = lu_solve(small, inner, 2 * adjoint, check_finite=False)
            return x + solved[adjoint] @ weights

        def solve(rhs: Array, adjoint: bool = False) -> Array:
            matrix, z = (self.T, shift.conjugate()) if adjoint else (self, shift)
            x: Array = woodbury(rhs, adjoint)
            for _ in range(3):
                residual = rhs - (z * x - matrix @ x)
                if np.linalg.norm(residual) <= 1e-9 * np.linalg.norm(rhs):
                    break
                x = x + woodbury(residual, adjoint)
            return x

        return solve
