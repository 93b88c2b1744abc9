"""The irreducible diagonal blocks of a matrix: its graph's strong components.

A matrix is block triangular in them, so its poles are theirs, and rounding in the
couplings between them moves none. Taken whole, a cascade of k equal subsystems has
k-fold defective poles, which rounding moves by eps^(1/k).
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array

#: Effort only, up to 128: below this order, powers of the pattern are quicker than a
#: graph search. Their entries stay below order^order, which must not overflow.
_POWERS = 64


def block_labels(size: Array) -> Array | None:
    """Label each state of a nonnegative matrix by its block; None if there is one.

    Sorted by label, the matrix is block upper triangular.
    """
    n = len(size)
    if n > _POWERS:
        pattern = sp.csr_array(size > 0)
        count, labels = connected_components(pattern, connection="strong")
        # The search numbers a component after all those that it leads to.
        return None if count == 1 else np.asarray(count - 1 - labels)
    paths = np.sign(size)
    paths.flat[:: n + 1] = 1
    for _ in range((n - 1).bit_length()):
        paths = paths.dot(paths)
        if np.count_nonzero(paths) == n * n:
            return None
    reached = paths > 0
    first = (reached & reached.T).argmax(axis=1)
    return np.asarray(first - n * reached.sum(axis=1)) if n > 1 else None


def members(labels: Array) -> list[Array]:
    """Return the indices that have each label, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
