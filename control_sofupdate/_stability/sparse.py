"""The verdict on a large sparse matrix: which test decides each irreducible block.

A small block has all its poles computed. A large one is stable if it is dissipative,
and unstable if the search confirms such a pole. Otherwise the decay test runs, for
about as long as all the poles would take, and those are the last resort. Each of these
modules states its own inequality and rounding; nothing here adds to them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._base import limits
from .._base.arrays import Array
from .._numerics.lowrank import SparsePlusLowRank
from .._numerics.timebase import Timebase
from .decay import CHANCE, decays
from .dense import are_resolved, dense_poles
from .dissipative import is_dissipative
from .search import PoleSearch

#: Effort only: a sparse plant or block of up to this order has all its poles computed.
SMALL = 100
#: Effort only: small blocks are checked in batches of about this many states.
_BATCH = 24
#: Effort only: all the poles cost as much as this many steps of the decay test for
#: each entry of the dense matrix.
_STEPS_PER_ENTRY = 0.01
#: Effort only: sweeps of balancing, and the imbalance at which they end.
_SWEEPS, _BALANCED = 100, 1.2

_MISSED = "the degree is from a search, in which the least stable pole can be missed"
#: Each ground for a verdict, with its `check` and `evidence`. Of those that the blocks
#: give, the last in this order speaks for the whole.
_GROUNDS = {
    "poles": ("eigenvalues", ""),
    "dissipative": ("iterative", f"proved by dissipativity; {_MISSED}"),
    "decay": (
        "iterative",
        f"random vectors decay, which an unstable loop allows with a chance below "
        f"{CHANCE:g}; {_MISSED}",
    ),
    "open": (
        "open",
        "OPEN: no test could decide, so this is only what a search suggests, in which "
        "an unstable pole can be missed",
    ),
    "unstable": (
        "iterative",
        f"a pole was confirmed that is unstable, or within rounding of it; {_MISSED}",
    ),
}


class _Finding(NamedTuple):
    stable: bool
    poles: Array
    ground: str


def sparse_poles(
    M: SparsePlusLowRank, timebase: Timebase
) -> tuple[bool, Array, str, str]:
    """Return whether M is stable, the poles found, the check and its evidence."""
    M = M.without_zero_columns()
    M = SparsePlusLowRank(sp.csr_array(M.sparse), M.left, M.right)
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(M.size_bound()):
            raise ValueError("The closed-loop matrix overflows; rescale the plant.")
    findings, stable = [], True
    for block, small in _diagonal_blocks(M):
        finding = (
            _all_poles(block, timebase) if small else _decide(block, timebase, stable)
        )
        findings.append(finding)
        stable &= finding.stable or finding.ground == "open"
    poles = np.concatenate([finding.poles for finding in findings])
    if not poles.size:
        raise ValueError(
            "The search found no pole of the sparse loop, because its solves overflow. "
            "Rescale the plant, or reduce the model."
        )
    ground = max((finding.ground for finding in findings), key=list(_GROUNDS).index)
    suggested = all(f.stable for f in findings) and are_resolved(poles, timebase)
    # A block that is shown to be unstable settles what the others leave open.
    if ground != "poles" and not (stable if ground == "open" else suggested):
        ground = "unstable"
    return suggested, poles, *_GROUNDS[ground]


def _diagonal_blocks(M: SparsePlusLowRank) -> Iterator[tuple[SparsePlusLowRank, bool]]:
    """Yield batches of small irreducible blocks, then the large ones; and which."""
    n = M.shape[0]
    graph = M.sparse != 0
    if M.left.size:  # Each term of the low-rank part is one more node.
        edges = sp.csr_array(M.left != 0), sp.csr_array(M.right.T != 0)
        graph = sp.bmat([[graph, edges[0]], [edges[1], None]])
    labels = connected_components(graph, connection="strong")[1][:n]
    sizes = np.bincount(labels)[labels]
    if sizes[0] == n:
        yield M, False
        return
    order = np.lexsort((labels, sizes > SMALL))
    sparse, left, right = M.sparse[order][:, order], M.left[order], M.right[order]
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    large = sizes[order][starts] > SMALL
    starts = starts[large | (np.diff(starts // _BATCH, prepend=-1) > 0)]
    for start, end in zip(starts, [*starts[1:], n], strict=True):
        some = slice(start, end)
        block = SparsePlusLowRank(sparse[some, some], left[some], right[some])
        yield block.without_zero_columns(), bool(sizes[order[start]] <= SMALL)


def _all_poles(M: SparsePlusLowRank, timebase: Timebase) -> _Finding:
    sparse = M.sparse.toarray()
    size = abs(sparse) + abs(M.left) @ abs(M.right.T)
    terms = 2 + M.left.shape[1]
    return _Finding(
        *dense_poles(sparse + M.left @ M.right.T, size, timebase, terms), "poles"
    )


def _decide(M: SparsePlusLowRank, timebase: Timebase, needed: bool) -> _Finding:
    """Judge a large block; unless its stability is `needed`, only look for poles."""
    dissipative = is_dissipative(M, timebase)
    search = PoleSearch(M if dissipative else balanced(M), timebase, dissipative)
    search.survey()
    n, ground = M.shape[0], "dissipative" if dissipative else "open"
    affordable = n <= limits.POLES.states
    if needed and not (dissipative or search.unstable):
        steps = int(_STEPS_PER_ENTRY * n * n) if affordable else None
        if decays(search, steps):
            ground = "decay"
    poles = search.poles
    if search.unstable:
        return _Finding(False, poles, "unstable")
    if needed and affordable and (ground == "open" or not poles.size):
        return _all_poles(M, timebase)
    if ground == "open":
        poles = np.r_[poles, search.suspects]
    return _Finding(bool((timebase.degree(poles) > 0).all()), poles, ground)


def balanced(M: SparsePlusLowRank) -> SparsePlusLowRank:
    """Scale an irreducible matrix's states by powers of two, to equal rows and columns.

    It is Osborne's iteration, on all states at once with half of his step.
    """
    off_diagonal = abs(M.sparse - sp.diags(M.sparse.diagonal()))
    terms = SparsePlusLowRank(sp.csr_array(off_diagonal), abs(M.left), abs(M.right))
    transposed, units = terms.T, np.ones(M.shape[0])
    with np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            ratios = (terms @ units / units) / (transposed @ (1 / units) * units)
            imbalance = max(ratios.max(), 1 / ratios.min())
            if not _BALANCED < imbalance < np.inf:
                break
            units *= ratios**0.25
    units = np.exp2(np.round(np.log2(units)))
    sparse = sp.csr_array(sp.diags(1 / units) @ M.sparse @ sp.diags(units))
    return SparsePlusLowRank(sparse, M.left / units[:, None], M.right * units[:, None])
