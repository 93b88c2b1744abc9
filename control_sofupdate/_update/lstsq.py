"""The paper's update: the correction G that minimises ||delta + B G C||."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsmr

from .._base.arrays import EPS, Array, Sparse, scatter
from .._numerics.lowrank import LowRank, SparsePlusLowRank
from .._numerics.matrices import Matrix

# A masked problem is solved once and stored if its matrix has at most this many
# entries and columns; otherwise it is solved by iteration at each call.
_STORED_ENTRIES, _STORED_COLUMNS = 4_000_000, 1000

# Past this many columns a matrix is inverted by QR, if its reciprocal condition is
# above the second value.
_SMALL, _FULL_RANK = 30, 1e-8
# The loop's rounding is eps times the product of the conditions of B and C, with their
# signals scaled alike. Past the first value that would undo 0.01% of the change or
# more, so a signal that is within the second share of the others' span counts as
# redundant. That is a few roundings in single precision.
_ILL_CONDITIONED, _REDUNDANT = 1e-4 / EPS, 1e-6
# The iteration under a large mask: its tolerance, and its most steps.
_LSMR_TOLERANCE, _LSMR_STEPS = 1e-14, 5000


def picks(matrix: Array) -> tuple[Array, Array] | None:
    """Return the index and value of each column's only entry, if in distinct rows."""
    if not (np.count_nonzero(matrix, axis=0) == 1).all():
        return None
    rows = np.argmax(matrix != 0, axis=0)
    values = matrix[rows, np.arange(len(rows))]
    full_rank = abs(values).min() > max(matrix.shape) * EPS * abs(values).max()
    return (rows, values) if full_rank and len(set(rows)) == len(rows) else None


def as_index(rows: Array) -> slice | Array:
    """Return a slice where one will do: NumPy takes it without a copy."""
    consecutive = (np.diff(rows) == 1).all()
    return slice(int(rows[0]), int(rows[-1]) + 1) if consecutive else rows


def pseudo_inverse(matrix: Array) -> Array:
    """Return the pseudo-inverse, with the rank of `numpy.linalg.matrix_rank`."""
    picked = picks(matrix)
    if picked is None:
        if min(matrix.shape) > _SMALL:
            # Where the rank is clearly full, QR gives the same at a third of the cost.
            tall = len(matrix) >= matrix.shape[1]
            Q, R = np.linalg.qr(matrix if tall else matrix.T)
            sizes = np.abs(np.diag(R))
            if sizes.min() > _FULL_RANK * sizes.max():
                inverse: Array = np.linalg.inv(R) @ Q.T
                if np.linalg.norm(inverse) * np.linalg.norm(R) < 1 / _FULL_RANK:
                    return inverse if tall else inverse.T
        return np.linalg.pinv(matrix, max(matrix.shape) * EPS)
    inverse = np.zeros(matrix.shape[::-1])
    inverse[np.arange(len(inverse)), picked[0]] = 1 / picked[1]
    return inverse


def amplification(matrix: Array, inverse: Array) -> float:
    """Bound the norm of ``|matrix| |inverse|``, a condition that ignores units."""
    return float(np.linalg.norm(matrix, axis=0) @ np.linalg.norm(inverse, axis=1))


def _without_redundancy(matrix: Array, cut: float) -> Array:
    """Return a pseudo-inverse that does not use nearly dependent columns."""
    lengths = np.linalg.norm(matrix, axis=0)
    lengths = np.where(lengths > max(matrix.shape) * EPS * lengths.max(), lengths, 0.0)
    unit = matrix / np.where(lengths > 0, lengths, np.inf)
    _, values, Vt = np.linalg.svd(unit, full_matrices=False)
    used = np.linalg.qr(lengths[:, None] * Vt[values > cut * values[0]].T)[0]
    return np.asarray(used @ pseudo_inverse(matrix @ used))


def inverses(B: Array, C: Array) -> tuple[Array, Array]:
    """Return the pseudo-inverses of B and C', as far as rounding lets both be used."""
    left, right = pseudo_inverse(B), pseudo_inverse(C.T)
    if amplification(B, left) * amplification(C.T, right) > _ILL_CONDITIONED:
        return _without_redundancy(B, _REDUNDANT), _without_redundancy(C.T, _REDUNDANT)
    return left, right


def masked_design(Rb: Array, Rc: Array, mask: Array) -> tuple[Array, Array] | None:
    """Return the map from the free entries to Rb G Rc', and its inverse, if small."""
    i, j = np.nonzero(mask)
    entries = len(Rb) * len(Rc)
    if len(i) > _STORED_COLUMNS or entries * len(i) > _STORED_ENTRIES:
        return None
    design = (Rb[:, None, i] * Rc[None, :, j]).reshape(entries, len(i))
    inverse = np.linalg.pinv(design, max(design.shape) * EPS)
    if amplification(design, inverse) > _ILL_CONDITIONED:
        inverse = _without_redundancy(design, _REDUNDANT)
    return design, inverse


def iterate(left: Array, right: Array | Sparse, target: Array, free: Array) -> Array:
    """Solve ``left G right = target`` in least squares over the free entries of G."""
    operator = LinearOperator(
        (target.size, int(free.sum())),
        lambda entries: (left @ scatter(entries, free) @ right).ravel(),
        lambda residual: (left.T @ residual.reshape(target.shape) @ right.T)[free],
        dtype=float,
    )
    stop = _LSMR_TOLERANCE, _LSMR_TOLERANCE, math.inf, _LSMR_STEPS
    return scatter(lsmr(operator, target.ravel(), 0.0, *stop)[0], free)


class LeastSquares:
    """The least-norm minimiser, over the entries in `mask`, for fixed B and C."""

    def __init__(self, B: Array, C: Array, mask: Array | None = None) -> None:
        self._mask = mask
        rows, columns = picks(B), picks(C.T)
        self._picked = None
        if rows and columns:
            factors = -1 / np.outer(rows[1], columns[1])
            self._picked = (
                as_index(rows[0]),
                as_index(columns[0]),
                factors if mask is None else factors * mask,
            )
        # Picked entries do not interact, so there a mask only zeroes some of them.
        self._coupled = mask is not None and self._picked is None
        if self._coupled:
            (Qb, self._Rb), (Qc, self._Rc) = np.linalg.qr(B), np.linalg.qr(C.T)
            left, right = -Qb.T, Qc
        else:
            left, right = inverses(B, C)
            left, right = -left, right.T
        self._left, self._right = map(np.ascontiguousarray, (left, right))
        self._left_first = len(left) <= right.shape[1]

    def one(self, delta: Array) -> Array:
        """Return the correction for one dense delta, as a new array."""
        core: Array
        if self._picked:
            rows, columns, factors = self._picked
            core = delta[rows][:, columns] * factors
        elif self._left_first:
            core = self._left.dot(delta).dot(self._right)
        else:
            core = self._left.dot(delta.dot(self._right))
        return self._masked(core) if self._coupled else core

    def stack(self, deltas: Array) -> Array:
        """Return the corrections for an array of shape (k, n, n)."""
        if self._picked:
            rows, columns, factors = self._picked
            return np.asarray(deltas[:, rows][:, :, columns] * factors)
        (k, n, _), (m, p) = deltas.shape, (len(self._left), self._right.shape[1])
        if self._coupled:
            return np.array([self.one(delta) for delta in deltas]).reshape(k, m, p)
        # Folding the stack makes the product on the right a single call.
        if self._left_first:
            gains = (self._left @ deltas).reshape(-1, n).dot(self._right)
        else:
            gains = self._left @ deltas.reshape(-1, n).dot(self._right).reshape(k, n, p)
        return np.reshape(gains, (k, m, p))

    def correction(self, delta: Matrix | Sparse | LowRank) -> Array:
        """Return the correction for a dense, sparse or factored delta."""
        if isinstance(delta, np.ndarray):
            return self.one(delta)
        if isinstance(delta, LowRank):
            core = self._factored(*delta)
        elif isinstance(delta, SparsePlusLowRank):
            core = self._sparse(delta.sparse) + self._factored(delta.left, delta.right)
        else:
            core = self._sparse(delta)
        if self._mask is None:
            return core
        return self._masked(core) if self._coupled else np.asarray(core * self._mask)

    def _factored(self, left: Array, right: Array) -> Array:
        return np.asarray((self._left @ left) @ (right.T @ self._right))

    def _sparse(self, delta: Sparse) -> Array:
        """Return ``left @ delta @ right`` for a CSR matrix."""
        if delta.nnz > delta.shape[0] // 2:
            return np.asarray(self._left @ (delta @ self._right))
        rows = np.searchsorted(delta.indptr, np.arange(delta.nnz), "right") - 1
        return np.asarray(
            (self._left[:, rows] * delta.data) @ self._right[delta.indices]
        )

    @cached_property
    def _stored(self) -> Array | None:
        assert self._mask is not None
        found = masked_design(self._Rb, self._Rc, self._mask)
        return found[1] if found else None

    def _masked(self, core: Array) -> Array:
        """Solve ``Rb G Rc' = core`` in least squares over the free entries."""
        assert self._mask is not None
        if self._stored is None:
            return iterate(self._Rb, self._Rc.T, core, self._mask)
        return scatter(self._stored @ core.ravel(), self._mask)
