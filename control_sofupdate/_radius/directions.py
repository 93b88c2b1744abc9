"""The perturbations sum of p_k A_k, which both the searches and the proofs read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._base.arrays import EPS, Array, Sparse

#: Soundness: a computed spectral norm is multiplied by this before a bound is divided
#: by it.
NORM_SAFETY = 1 + 1e-14
#: Effort only: singular values under this fraction of the largest, for each row, are
#: dropped from a factor. What that loses is measured, and the proofs allow for it.
_NEGLIGIBLE = 4 * EPS
#: Soundness: the rounding in measuring that loss, over the matrix's norm.
_LOSS_ROUNDING = 2 * EPS


@dataclass(frozen=True, eq=False)
class Directions:
    """The directions A_k = E X_k H; each row of `basis` is one X_k, flattened."""

    basis: Array | Sparse
    E: Array
    H: Array

    def core(self, p: Array) -> Array:
        """Return the sum of p_k X_k."""
        return np.asarray(self.basis.T @ p).reshape(self.E.shape[1], len(self.H))

    def matrix(self, p: Array) -> Array:
        """Return the sum of p_k A_k."""
        return np.asarray(self.E @ self.core(p) @ self.H)

    def matrices(self) -> Iterator[Array]:
        """Yield each A_k."""
        count = self.basis.shape[0]
        return (self.matrix(np.eye(1, count, k)[0]) for k in range(count))

    @property
    def stretch(self) -> float:
        """The most that the Frobenius norm of `core` can be, for a unit p."""
        # Sparse bases are those of patterns, and orthonormal.
        return 1.0 if sp.issparse(self.basis) else la.norm(self.basis, 2) * NORM_SAFETY

    def hull(self) -> tuple["Directions", float]:
        """Return the same directions in the smallest E and H.

        The second value bounds what that loses of their sum, for a unit p.
        """
        if sp.issparse(self.basis):
            return self, 0.0
        matrices = np.array(list(self.matrices()))
        # Scaled alike, so that a small direction is not taken for rounding.
        alike = [matrix / (la.norm(matrix) or 1.0) for matrix in matrices]
        E, Ht = (factor(side)[0] for side in (np.hstack(alike), np.vstack(alike).T))
        E, Ht = E / la.norm(E, axis=0), Ht / la.norm(Ht, axis=0)
        cores = E.T @ matrices @ Ht
        lost = la.norm(matrices - E @ cores @ Ht.T) + _LOSS_ROUNDING * la.norm(matrices)
        return Directions(cores.reshape(len(cores), -1), E, Ht.T), float(lost)

    def gradient(self, u: Array, v: Array) -> Array:
        """Return the real part of u' A_k v for each k."""
        return np.asarray(self.basis @ np.outer(u @ self.E, self.H @ v).real.ravel())


def factor(matrix: Array) -> tuple[Array, Array, float]:
    """Return factors of the least rank, and a bound on what their product misses."""
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    rank = int((values > len(matrix) * _NEGLIGIBLE * values[0]).sum())
    left, right = (
        U[:, :rank] * values[:rank] ** 0.5,
        values[:rank, None] ** 0.5 * Vt[:rank],
    )
    return (
        left,
        right,
        float(la.norm(matrix - left @ right) + _LOSS_ROUNDING * la.norm(values)),
    )
