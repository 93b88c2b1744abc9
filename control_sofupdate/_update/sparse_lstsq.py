"""The paper's update for a sparse and wide B or C, whose inverse is not formed."""

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array, Sparse
from .._numerics.lowrank import LowRank, SparsePlusLowRank
from .._numerics.matrices import Matrix
from .lstsq import LeastSquares, iterate, pseudo_inverse


class WideLeastSquares(LeastSquares):
    """`LeastSquares` for one sparse side. A wide B is solved as its transpose."""

    def __init__(
        self, B: Array | Sparse, C: Array | Sparse, mask: Array | None
    ) -> None:
        self._transposed = sp.issparse(B)
        thin, self._wide = (C.T, B.T) if self._transposed else (B, C)
        self._Q, self._R = np.linalg.qr(thin)
        self._free = mask.T if self._transposed and mask is not None else mask
        gram = sp.csr_array(self._wide @ self._wide.T)
        #: The squared lengths of the rows, if they are orthogonal.
        self._squares = (
            gram.diagonal() if gram.nnz == np.count_nonzero(gram.diagonal()) else None
        )

    def one(self, delta: Array) -> Array:
        return self.correction(delta)

    def stack(self, deltas: Array) -> Array:
        return np.array([self.correction(delta) for delta in deltas])

    def correction(self, delta: Matrix | Sparse | LowRank) -> Array:
        """Minimise ||R G C + Q' delta||, where Q R is the thin side."""
        R, C = self._R, self._wide
        if isinstance(delta, LowRank):
            delta = SparsePlusLowRank(sp.csr_array(delta.shape), *delta)
        target = -((delta if self._transposed else delta.T) @ self._Q).T
        if self._free is None and self._squares is not None:
            G = (
                pseudo_inverse(R)
                @ (target @ C.T)
                / np.where(self._squares, self._squares, 1)
            )
        else:
            free = (
                np.ones((R.shape[1], C.shape[0]), bool)
                if self._free is None
                else self._free
            )
            G = iterate(R, C, target, free)
        return np.ascontiguousarray(G.T if self._transposed else G)
