"""Large matrices kept as factors, or as a sparse matrix plus factors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, SuperLU, spilu, splu

from .._base.arrays import Array, Sparse, as_matrix, as_real

#: Effort only: entries in a block of a matrix that is formed piece by piece (32 MB).
_BLOCK = 4_000_000
#: Soundness: a sum of squares that falls below this share of its terms has lost too
#: many digits, and is formed entry by entry.
_CANCELLED = 1e-4
#: Effort only: steps of the power iteration. Each brings a norm's estimate nearer.
_POWER_STEPS = 2
# Whatever rests on a solve checks its residual, so the rest bear on effort alone.
#: Effort only: steps of iterative refinement, and the relative residual that ends them.
_REFINEMENTS, _SOLVED = 3, 1e-9
#: Effort only: a row with more than this many times sqrt(n) entries counts as full.
_FULL_ROW = 10
#: Effort only: a diagonal entry of this share of its column's largest is the pivot.
_PIVOT = 0.1
#: Effort only: a diagonal of this share of each column's rest is tried for the pivots.
_LEAST_DIAGONAL = 1e-4
#: Effort only: sizes of the border's rows, relative to the columns above them. A full
#: row that becomes a pivot row early fills the factors, so the smallest is tried first.
_BORDER_WEIGHTS = 2.0**-30, 2.0**-12, 1.0
#: Effort only: a larger backward error than this calls for a safer factorisation.
_BACKWARD_ERROR = 1e-13
#: Effort only: relative moves of a point at which the matrix is exactly singular.
_NUDGES = 0.0, 1e-14, 1e-11, 1e-8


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

    def _matmat(self, block: Array) -> Array:
        product: Array = self.sparse @ block
        if self.left.size:
            product = product + self.left @ (self.right.T @ block)
        return product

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

    @np.errstate(all="ignore")  # An overflow gives inf or nan.
    def size_estimate(self) -> float:
        """Estimate the spectral norm from below, also where the two parts cancel."""
        x, size = np.random.default_rng(0).standard_normal(self.shape[0]), 0.0
        for matrix in (self, self.T) * _POWER_STEPS:
            x = matrix @ (x / np.linalg.norm(x))
            if not (size := float(np.linalg.norm(x))):
                break
        return size

    def norm(self) -> float:
        """Return the Frobenius norm, accurate even where the two parts cancel."""
        left, right = self.left, self.right
        parts = np.sum(self.sparse.data**2) + product_norm(left, right) ** 2
        square = parts + 2 * np.sum(left * (self.sparse @ right))
        if square > _CANCELLED * parts:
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

    def absolute(self) -> "SparsePlusLowRank":
        """Return the sizes of the terms that make up each entry."""
        return SparsePlusLowRank(abs(self.sparse), abs(self.left), abs(self.right))

    def block(self, states: Array | slice) -> "SparsePlusLowRank":
        """Return the rows and the columns of these states."""
        sparse = self.sparse[states][:, states]
        return SparsePlusLowRank(sparse, self.left[states], self.right[states])

    def in_units(self, units: Array) -> "SparsePlusLowRank":
        """Return the similar matrix whose states are ``x / units``."""
        sparse = sp.csr_array(sp.diags(1 / units) @ self.sparse @ sp.diags(units))
        column = units[:, None]
        return SparsePlusLowRank(sparse, self.left / column, self.right * column)

    def without_zero_columns(self) -> "SparsePlusLowRank":
        """Return the same matrix without the factors' terms that are zero."""
        used = self.left.any(axis=0) & self.right.any(axis=0)
        if used.all():
            return self
        return SparsePlusLowRank(self.sparse, self.left[:, used], self.right[:, used])

    def resolvent(self, point: complex) -> Callable[..., Array]:
        """Factor ``point * I - self``, and return ``solve(rhs, adjoint=False)``."""
        shift = point if point.imag else point.real
        factors = Resolvents(self).at(shift)

        def solve(rhs: Array, adjoint: bool = False) -> Array:
            matrix, z = (self.T, shift.conjugate()) if adjoint else (self, shift)
            x = factors.solve(rhs, adjoint)
            for _ in range(_REFINEMENTS):
                residual = rhs - (z * x - matrix @ x)
                if np.linalg.norm(residual) <= _SOLVED * np.linalg.norm(rhs):
                    break
                x = x + factors.solve(residual, adjoint)
            return x

        return solve


def elimination_order(sparse: Sparse, symmetric: bool) -> Array:
    """Return an order of the columns that keeps the LU factors sparse.

    With `symmetric` it counts on diagonal pivots; otherwise it suits any pivots.
    """
    n = sparse.shape[0]
    pattern = sp.csr_array(sparse != 0, dtype=float)
    # Ordering a full row takes quadratic time, and it belongs at the end anyway.
    counts = np.maximum(pattern.sum(axis=0), pattern.sum(axis=1))
    full = counts > _FULL_ROW * np.sqrt(n)
    rest = np.flatnonzero(~full)
    if rest.size:
        # SciPy orders only as part of a factorisation. This one drops every entry.
        dominant = pattern[rest][:, rest] + 4.0 * n * sp.identity(len(rest))
        places = spilu(
            sp.csc_matrix(dominant),
            drop_tol=1.0,
            fill_factor=1,
            permc_spec="MMD_AT_PLUS_A" if symmetric else "COLAMD",
            options={"SymmetricMode": symmetric},
        ).perm_c
        rest = rest[np.argsort(places)]
    return np.concatenate([rest, np.flatnonzero(full)])


class Factorisation:
    """The LU factors of a bordered matrix, as a solver for ``point * I - M``."""

    def __init__(self, factors: SuperLU, order: Array, real: bool) -> None:
        self._factors, self._order, self._real = factors, order, real
        self._places = np.argsort(order)
        #: Stored numbers, with a complex one counted twice.
        self.size = int(factors.nnz) * (1 if real else 2)

    def solve(self, rhs: Array, adjoint: bool = False) -> Array:
        """Solve for one or several right-hand sides, with no refinement."""
        if self._real and np.iscomplexobj(rhs):
            return self.solve(rhs.real, adjoint) + 1j * self.solve(rhs.imag, adjoint)
        shape = self._factors.shape[0], *rhs.shape[1:]
        padded = np.zeros(shape, float if self._real else complex, order="F")
        padded[: len(rhs)] = rhs.take(self._order, axis=0)
        solution = self._factors.solve(padded, "H" if adjoint else "N")
        return np.asarray(solution.T.take(self._places, axis=-1).T)


class Resolvents:
    """Factorisations of ``point * I - M`` at many points, which share one ordering.

    For M = S + LR' the matrix factored is ``[[point * I - S, L], [R', I]]``. It is
    regular whenever ``point * I - M`` is. Woodbury's formula would also need
    ``point * I - S`` regular, which an integrator in the open loop prevents.
    """

    def __init__(self, M: SparsePlusLowRank) -> None:
        M = M.without_zero_columns()
        sparse = sp.csr_array(M.sparse)
        self._scale = M.size_bound()
        self._diagonal = sparse.diagonal()
        self._off_diagonal = abs(sparse).sum(axis=0) - abs(self._diagonal)
        self._matrix, self._orders = M, dict[bool, Array]()

    def at(self, point: complex) -> Factorisation:
        """Factor at a point; if that is exactly a pole, at one just beside it."""
        shift = point if point.imag else point.real
        # Pivots on the diagonal fill the factors least, and mostly they are accurate.
        if (abs(shift - self._diagonal) > _LEAST_DIAGONAL * self._off_diagonal).all():
            factors = self._factor(shift, True, _BORDER_WEIGHTS[0])
            if factors and self._is_accurate(factors, shift, True):
                return factors
        bordered = bool(self._matrix.left.size)
        for nudge in _NUDGES:
            moved, last = shift + nudge * (abs(shift) + self._scale or 1.0), None
            for weight in _BORDER_WEIGHTS if bordered else (1.0,):
                if factors := self._factor(moved, False, weight):
                    last = factors
                    if not bordered or self._is_accurate(factors, moved, False):
                        break
            if last:
                return last
        raise ValueError("The sparse loop cannot be factored; rescale the plant.")

    def _factor(
        self, point: complex, diagonal: bool, weight: float
    ) -> Factorisation | None:
        """Factor with pivots on the diagonal or by size; None if it is singular."""
        sparse = self._matrix.sparse
        if diagonal not in self._orders:
            self._orders[diagonal] = elimination_order(sparse, diagonal)
        order = self._orders[diagonal]
        matrix = sp.csr_array(point * sp.identity(len(order)) - sparse)
        try:
            factors = splu(
                self._bordered(matrix, order, weight),
                "NATURAL",
                diag_pivot_thresh=0.0 if diagonal else _PIVOT,
                options={"SymmetricMode": diagonal},
            )
        except RuntimeError:
            return None
        return Factorisation(factors, order, not point.imag)

    def _bordered(self, matrix: Sparse, order: Array, weight: float) -> Sparse:
        M, core = self._matrix, matrix[order][:, order]
        if not M.left.size:
            return sp.csc_matrix(core)
        columns = abs(matrix).sum(axis=0) + abs(M.right) @ abs(M.left).max(axis=0)
        columns[columns == 0] = 1
        weights = weight / abs(M.right / columns[:, None]).max(axis=0)
        below = sp.csr_array((M.right[order] * weights).T)
        beside = sp.csr_array(M.left[order])
        return sp.csc_matrix(sp.bmat([[core, beside], [below, sp.diags(weights)]]))

    @np.errstate(all="ignore")  # An overflow fails the test.
    def _is_accurate(
        self, factors: Factorisation, point: complex, strict: bool
    ) -> bool:
        """Tell whether a trial solve has a small backward error, both ways round.

        That is relative to the terms of the product if `strict`, else to the norm.
        """
        M = self._matrix
        terms, rhs = M.absolute(), np.random.default_rng(0).standard_normal(M.shape[0])
        for adjoint, (matrix, sizes) in enumerate([(M, terms), (M.T, terms.T)]):
            x = factors.solve(rhs, bool(adjoint))
            residual = rhs - (point.conjugate() if adjoint else point) * x + matrix @ x
            size = (sizes @ abs(x)).max() if strict else self._scale * abs(x).max()
            size += abs(point) * abs(x).max()
            if not abs(residual).max() <= _BACKWARD_ERROR * size < np.inf:
                return False
        return True
