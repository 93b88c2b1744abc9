"""The verdict on a large sparse matrix: which test decides each irreducible block.

A block has all its poles computed while that is cheap. A larger one is stable if it is
dissipative, and unstable if the search confirms such a pole. Otherwise the decay test
runs, for about as long as all the poles would take, and those are the last resort. Each
of these modules states its own inequality and rounding; nothing here adds to them.

Every block goes with its terms: entry by entry, the size of what was summed to give it.
They decide which states are coupled, and how much rounding the tests allow for.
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

#: Effort only: a sparse plant or block of up to this order is treated as a dense one.
SMALL = 100
#: Effort only: up to this order a block has all its poles computed, so that its degree
#: is no mere upper bound. That takes 0.2 s, under half of what the search and the decay
#: test take on an oscillatory loop. From 700 to 1,000 states the two cost the same.
_CHEAP = 500
#: Effort only: small blocks are checked in batches of about this many states.
_BATCH = 24
#: Effort only: all the poles cost as much as this many steps of the decay test for
#: each entry of the dense matrix.
_STEPS_PER_ENTRY = 0.01
#: Effort only: sweeps of balancing, and the imbalance at which they end.
_SWEEPS, _BALANCED = 100, 1.2

_MISSED = (
    "the degree and the damping are upper bounds, from a search in which the least "
    "stable pole can be missed"
)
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
    M: SparsePlusLowRank, terms: SparsePlusLowRank, timebase: Timebase
) -> tuple[bool, Array, str, str]:
    """Return whether M is stable, the poles found, the check and its evidence."""
    M, terms = (
        SparsePlusLowRank(
            sp.csr_array(X.sparse), X.left, X.right
        ).without_zero_columns()
        for X in (M, terms)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(M.size_bound()):
            raise ValueError("The closed-loop matrix overflows; rescale the plant.")
    findings, stable = [], True
    for block, size, small in _diagonal_blocks(M, terms):
        if small:
            finding = _all_poles(block, size, timebase)
        else:
            finding = _decide(block, size, timebase, stable)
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


def _diagonal_blocks(
    M: SparsePlusLowRank, terms: SparsePlusLowRank
) -> Iterator[tuple[SparsePlusLowRank, SparsePlusLowRank, bool]]:
    """Yield batches of small irreducible blocks, then the large ones.

    Each comes with its terms, and whether it is small.
    """
    n = M.shape[0]
    graph = terms.sparse != 0
    if terms.left.size:  # Each term of the low-rank part is one more node.
        edges = sp.csr_array(terms.left != 0), sp.csr_array(terms.right.T != 0)
        graph = sp.bmat([[graph, edges[0]], [edges[1], None]])
    labels = connected_components(graph, connection="strong")[1][:n]
    sizes = np.bincount(labels)[labels]
    if sizes[0] == n:
        yield M, terms, False
        return
    order = np.lexsort((labels, sizes > SMALL))
    M, terms = M.block(order), terms.block(order)
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    large = sizes[order][starts] > SMALL
    starts = starts[large | (np.diff(starts // _BATCH, prepend=-1) > 0)]
    for start, end in zip(starts, [*starts[1:], n], strict=True):
        block, size = (
            X.block(slice(start, end)).without_zero_columns() for X in (M, terms)
        )
        yield block, size, bool(sizes[order[start]] <= SMALL)


def _all_poles(
    M: SparsePlusLowRank, terms: SparsePlusLowRank, timebase: Timebase
) -> _Finding:
    count = 2 + terms.left.shape[1]
    return _Finding(
        *dense_poles(M.toarray(), terms.toarray(), timebase, count), "poles"
    )


def _decide(
    M: SparsePlusLowRank, terms: SparsePlusLowRank, timebase: Timebase, needed: bool
) -> _Finding:
    """Judge a large block; unless its stability is `needed`, only look for poles."""
    n = M.shape[0]
    whole = _all_poles(M, terms, timebase) if n <= _CHEAP else None
    # A very stiff block can be too close a call for its poles, but not for the others.
    if whole and (whole.stable or timebase.degree(whole.poles).min() <= 0):
        return whole
    dissipative = is_dissipative(M, timebase)
    units = np.ones(n) if dissipative else _balancing_units(terms)
    search = PoleSearch(M.in_units(units), timebase, dissipative, terms.in_units(units))
    search.survey()
    ground = "dissipative" if dissipative else "open"
    affordable = n <= limits.POLES.states
    if needed and not (dissipative or search.unstable):
        steps = int(_STEPS_PER_ENTRY * n * n) if affordable else None
        if decays(search, steps):
            ground = "decay"
    poles = search.poles
    if search.unstable:
        return whole or _Finding(False, poles, "unstable")
    if (whole or (needed and affordable)) and (ground == "open" or not poles.size):
        return whole or _all_poles(M, terms, timebase)
    if ground == "open":
        poles = np.r_[poles, search.suspects]
    return _Finding(bool((timebase.degree(poles) > 0).all()), poles, ground)


def _balancing_units(M: SparsePlusLowRank) -> Array:
    """Return powers of two that give an irreducible matrix equal rows and columns.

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
    return np.asarray(np.exp2(np.round(np.log2(units))))
