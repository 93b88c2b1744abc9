"""Brackets on the real radius under a structure."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._base import limits
from .._base.arrays import EPS, Array
from .bracket import Bracket
from .channel import NOTHING, Attained, Channel, LoopMatrix, Norm, Sides, best_of
from .directions import NORM_SAFETY, Directions, factor
from .proof import cells, multipliers
from .proof.guardian import guardian_bound
from .search.directions import search_directions

#: Effort only: the more expensive proofs are tried while lower is under this fraction
#: of upper.
_NEAR = 0.998
#: Effort only: under this fraction of upper, the search for multipliers may have
#: stalled, and the method of centres is tried.
_STALLED = 0.9
#: Effort only: the cells aim at this fraction of upper. No box that touches the
#: boundary can be proved.
_CELLS_AIM = 0.9995
#: Effort only: `_NEAR` for a single row or column, where the proof is exact.
_EXACT = 1 - 1e-5
#: Effort only: `_NEAR` for a block in the Frobenius norm, where the proof gives 1 /
#: sqrt(2).
_FROBENIUS = 0.7
#: Effort only: `_NEAR` for trying the radius with no structure.
_UNSTRUCTURED = 1 - 1e-4
#: Effort only: the search may be repeated while lower is under this fraction of upper.
_OPEN = 0.99
#: Effort only: it is, if the proofs have raised its starting size by this factor.
_RAISED = 1.1
#: Effort only: with no lower bound, scans start at this fraction of the complex radius.
_START = 0.5
#: Effort only: where nothing destabilises, proofs end at this many times what is known.
_FURTHEST = 1e4
#: Effort only: the factors of dense directions may have this many inputs per state.
_INPUTS_PER_STATE = 2
#: Soundness: a direction of X that changes no row of E by more than this fraction is
#: dropped, as within that row's rounding.
_NEGLIGIBLE = 2 * EPS


class Bounds(NamedTuple):
    """A bracket, and the (E, H) that its complex radius belongs to."""

    lower: float
    proof: str
    best: Attained
    complex_radius: float
    sides: Sides | None = None

    def raised(self, lower: float, proof: str) -> "Bounds":
        return self._replace(lower=lower, proof=proof) if lower > self.lower else self

    def wider_than(self, fraction: float) -> bool:
        return self.lower < fraction * self.best.size


def make_channel(loop: LoopMatrix, sides: Sides | None = None) -> Channel:
    """Return the loop's channel. With a structure, the states are balanced first."""
    if sides is None:
        return Channel(loop.M, loop.timebase, float(la.norm(loop.rounding)))
    A, (scale, _) = la.matrix_balance(loop.M, permute=False, separate=True)
    rounding = float(la.norm(loop.rounding * scale / scale[:, None]))
    sides = sides[0] / scale[:, None], sides[1] * scale
    return Channel(A, loop.timebase, rounding, sides)


def _row_space(E: Array) -> Array:
    """Return an orthonormal basis that holds each row of E to its own rounding."""
    lengths = la.norm(E, axis=1)
    _, values, Vt = np.linalg.svd(E[lengths > 0] / lengths[lengths > 0, None], False)
    V = Vt[values > _NEGLIGIBLE].T
    return np.eye(len(V)) if V.shape[1] == len(V) else V


class _Block:
    """The bracket on the least X of a channel, without X's idle rows and columns."""

    def __init__(self, channel: Channel, norm: Norm) -> None:
        self._inward, self._outward = _row_space(channel.E), _row_space(channel.H.T)
        A, E, H = channel.A, channel.E @ self._inward, self._outward.T @ channel.H
        # The search maps two independent outputs to two inputs, so a single output
        # has to become the input, by transposing.
        self._transposed = len(H) == 1
        A, sides = (A.T, (H.T, E.T)) if self._transposed else (A, (E, H))
        reduced = Channel(A, channel.timebase, channel.rounding, sides)
        self.bracket = Bracket(reduced, norm)
        self.bracket.search_upper()

    def frobenius(self, known: float, tighten: bool) -> bool:
        """Try the Frobenius bounds if they could pass `known`; tell if they ran."""
        if self.bracket.best.size * _EXACT <= known:
            return False
        self.bracket.cover_frobenius(tighten)
        return True

    def bounds(self) -> Bounds:
        """Return the bracket so far, with X in the caller's shape."""
        bracket, best = self.bracket, self.bracket.best
        if best is not NOTHING:
            X = best.X.T if self._transposed else best.X
            best = best._replace(X=self._inward @ X @ self._outward.T)
        return Bounds(bracket.lower, bracket.proof, best, bracket.complex.size)


def _is_identity(channel: Channel) -> bool:
    """Tell whether the structure is none, so that the unstructured proofs do."""
    E, H = channel.E, channel.H
    diagonal = E.shape == H.shape == channel.A.shape and np.count_nonzero(E) == len(E)
    return bool(diagonal and np.array_equal(E @ H, np.eye(len(E))))


def _unstructured(
    loop: LoopMatrix, bounds: Bounds, norm: Norm, stretch: float, tighten: bool
) -> Bounds:
    """Use that a perturbation changes A by at most `stretch` times its size."""
    if not bounds.wider_than(_UNSTRUCTURED):
        return bounds
    stretch *= NORM_SAFETY
    free = Bracket(make_channel(loop), norm)
    free.search_upper()
    if free.best.size / stretch > bounds.lower:
        free.close(tighten)
    return bounds.raised(free.lower / stretch, free.proof)


def _search(
    channel: Channel, directions: Directions, bounds: Bounds, hints: list[Array]
) -> Attained:
    # The scans start from a size that is not destabilising, or is near the least.
    start = bounds.lower or _START * bounds.complex_radius
    if not 0 < start < math.inf:
        return NOTHING
    return search_directions(channel, directions, start, hints)


def block_bounds(
    loop: LoopMatrix, E: Array, H: Array, norm: Norm, prove: bool, tighten: bool
) -> Bounds:
    """Bracket the least real X that destabilises M + E X H."""
    channel = make_channel(loop, (E, H))
    block = _Block(channel, norm)
    if prove:
        block.bracket.cover_spectral()
    bounds = block.bounds()._replace(sides=(E, H))
    # On a single row or column the two norms agree, and the proof is exact.
    single_column = block.bracket.channel.E.shape[1] == 1
    expected = _NEAR if single_column or norm == 2 else _FROBENIUS
    entries = Directions(sp.identity(E.shape[1] * len(H)).tocsr(), channel.E, channel.H)
    if len(E) <= limits.DIRECTIONS.states and bounds.wider_than(
        _EXACT if single_column else expected
    ):
        # Where G is real at isolated frequencies, as for one input and one output,
        # the least X lies on no smooth path of the search over frequency.
        found = _search(channel, entries, bounds, [])
        if found is not NOTHING:
            X = entries.core(found.X)
            found = Attained(float(la.norm(X, norm)), X, found.omega)
            bounds = bounds._replace(best=best_of(bounds.best, found))
        if prove and (single_column or norm == "fro") and bounds.wider_than(expected):
            bounds = bounds.raised(guardian_bound(channel, entries), "guardian")
            bounds = _diagonal(channel, entries, bounds)
    if prove:
        if block.frobenius(bounds.lower, tighten):
            bounds = bounds.raised(block.bracket.lower, block.bracket.proof)
        stretch = la.norm(E, 2) * la.norm(H, 2)
        bounds = _unstructured(loop, bounds, norm, stretch, tighten)
        if single_column or norm == "fro":
            bounds = _cells(loop, Directions(entries.basis, E, H), bounds, tighten)
    return bounds


def _ceiling(bounds: Bounds) -> float:
    """Return the largest lower bound worth proving."""
    return min(bounds.best.size, _FURTHEST * max(bounds.lower, bounds.complex_radius))


def _diagonal_spectral(channel: Channel, bounds: Bounds, ceiling: float) -> Bounds:
    """Use the radius in the spectral norm, and that ||diag(p_k I)||_2 <= ||p||."""
    bracket = Bracket(channel, "fro")
    bracket.cover_spectral()
    return bounds.raised(min(bracket.lower, ceiling), bracket.proof)


def _diagonal(
    channel: Channel, directions: Directions, bounds: Bounds, central: bool = False
) -> Bounds:
    """Try the proofs that write the sum of p_k A_k as E diag(p_k I) H.

    With `central` it is a second try, of multipliers from the method of centres alone.
    """
    count, ceiling = directions.basis.shape[0], _ceiling(bounds)
    # A long pattern gains nothing from these factors over its own rows and columns.
    dense = not sp.issparse(directions.basis)
    widest = max(_INPUTS_PER_STATE * len(channel.A) * dense, multipliers.LARGEST)
    widest = multipliers.LARGEST_CENTRAL if central else widest
    if count > widest or not (bounds.wider_than(_NEAR) and math.isfinite(ceiling)):
        return bounds
    lefts, rights, lost = zip(*map(factor, directions.matrices()), strict=True)
    owners = np.repeat(np.arange(count), list(map(len, rights)))
    if not 0 < len(owners) <= widest:
        return bounds
    # The factors miss `lost` for each unit of p, which counts as rounding of A.
    rounding = channel.rounding + float(la.norm(lost)) * ceiling
    sides = np.hstack(lefts), np.vstack(rights)
    channel = Channel(channel.A, channel.timebase, rounding, sides)
    if not central:
        bounds = _diagonal_spectral(channel, bounds, ceiling)
    if bounds.wider_than(_NEAR) and len(owners) <= multipliers.LARGEST and bounds.lower:
        omega = bounds.best.omega if bounds.best is not NOTHING else 0.0
        lower = multipliers.multiplier_bound(
            channel, owners, ceiling, omega, bounds.lower, central
        )
        bounds = bounds.raised(lower, "multipliers")
    return bounds


def _cells(
    loop: LoopMatrix, directions: Directions, bounds: Bounds, tighten: bool
) -> Bounds:
    """Try a cover of the ball of parameters by boxes."""
    work = cells.TIGHT_WORK if tighten else cells.DEFAULT_WORK
    boxes = cells.most_boxes(loop, directions.basis.shape[0], work)
    ceiling = _CELLS_AIM * bounds.best.size
    # With no destabilising p there is no bracket to close, and no size for the cube.
    if not (boxes and bounds.wider_than(_NEAR) and 0 < ceiling < math.inf):
        return bounds
    changes = np.array(list(directions.matrices()))
    # The cells build on the bound so far, and must not hide that it is an estimate.
    known = 0.0 if bounds.proof == "compound (iterative)" else bounds.lower
    towards = bounds.best.X.ravel()
    lower = cells.cell_bound(loop, changes, ceiling, known, towards, boxes)
    return bounds.raised(lower, "cells")


def direction_bounds(
    loop: LoopMatrix, directions: Directions, prove: bool, tighten: bool
) -> Bounds:
    """Bracket the least ||p|| that destabilises M plus the sum of p_k A_k."""
    channel = make_channel(loop, (directions.E, directions.H))
    balanced = Directions(directions.basis, channel.E, channel.H)
    # The smallest block that holds every direction gives a start.
    hull, lost = balanced.hull()
    stretch = hull.stretch
    inside = Channel(channel.A, channel.timebase, channel.rounding, (hull.E, hull.H))
    enclosing = _Block(inside, "fro")
    block = enclosing.bounds()
    bounds = Bounds(
        block.lower / stretch, block.proof, NOTHING, block.complex_radius / stretch
    )
    hints = [] if block.best is NOTHING else [hull.basis @ block.best.X.ravel()]
    bounds = bounds._replace(best=_search(channel, balanced, bounds, hints))
    searched_from = bounds.lower
    # For the plot, in the user's coordinates; balancing only scales the states.
    scale = la.matrix_balance(loop.M, permute=False, separate=True)[1][0]
    bounds = bounds._replace(sides=(stretch * scale[:, None] * hull.E, hull.H / scale))
    ceiling = _ceiling(bounds)
    ceiling = ceiling if math.isfinite(ceiling) else bounds.lower
    if lost:
        enclosing.bracket.allow_for(lost * ceiling)
    if prove and not _is_identity(inside):
        enclosing.bracket.cover_spectral()
    lower = min(enclosing.bracket.lower / stretch, ceiling)
    bounds = bounds._replace(lower=lower, proof=enclosing.bracket.proof)
    if prove:
        bounds = bounds.raised(guardian_bound(channel, balanced), "guardian")
        bounds = _diagonal(channel, balanced, bounds)
        if bounds.wider_than(_OPEN) and bounds.lower > _RAISED * searched_from:
            # A window of instability just above the new bound may have been skipped.
            found = _search(channel, balanced, bounds, hints)
            bounds = bounds._replace(best=best_of(bounds.best, found))
        worth = bounds.wider_than(_NEAR) and not _is_identity(inside)
        if worth and enclosing.frobenius(bounds.lower * stretch, tighten):
            block = enclosing.bounds()
            bounds = bounds.raised(min(block.lower / stretch, ceiling), block.proof)
        bounds = _unstructured(loop, bounds, "fro", directions.stretch, tighten)
        bounds = _cells(loop, directions, bounds, tighten)
        if bounds.wider_than(_STALLED) and bounds.best is not NOTHING:
            bounds = _diagonal(channel, balanced, bounds, central=True)
    return bounds
