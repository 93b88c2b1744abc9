"""A lower bound for X = diag(p_k I), with real p, from multipliers at each frequency.

Inequality
    A pole on the boundary means z = G w with w_k = p_k z_k, block by block. Take any
    Hermitian W > 0 with the diagonal blocks D, and any Hermitian block-diagonal g. By
    Cauchy and Schwarz w*Ww <= ||p||^2 z*Dz, and as p is real, Im(w*gz) = 0. So if

        r^2 G*DG + i (gG - G*g) < W,

    no p of length r or less puts a pole at this frequency. As in `level_sets`, one
    choice of (W, g) then settles whole intervals of frequency.

Rounding
    The largest eigenvalue of the left side over W must stay under 1 by
    `_Multipliers.error`, which takes in the error of G, at the ends and the middle of
    each interval. The crossings are sought at `_THRESHOLD`, a little under 1, and in
    the middle the eigenvalue must stay under that by the same error.

Reference
    The (D, G) scalings of Fan, Tits and Doyle, "Robustness in the presence of mixed
    parametric uncertainty and unmodeled dynamics", IEEE Trans. Automat. Control 36
    (1991), with a full W for the Euclidean norm of p.
"""

import math

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, Array
from ..._numerics.bfgs import minimise
from ..._numerics.rounding import backward_error
from ..channel import Channel
from .level_sets import (
    DOUBLE_SAFETY,
    Interval,
    balancing_factor,
    next_frequency,
    not_covered,
    on_the_axis,
    whole_boundary,
)
from .method_of_centres import central_multipliers

#: Effort only: the most inputs. The search for W has twice their square in unknowns.
LARGEST = 24
#: Effort only: the most inputs for the method of centres, whose steps cost their sixth
#: power.
LARGEST_CENTRAL = 10
#: Effort only: the most times that one bound uses that method.
_MOST_CENTRES = 20
#: Effort only: with that method, the least factor on a length is this to the number of
#: failures in a row.
_CENTRAL_BACKTRACK = 0.97
#: Effort only: the most eigenvalue problems.
_STEPS = 150
#: Effort only: the most for their sum of n^3.
_WORK = 2e9
#: Effort only: left under 1 where multipliers are chosen, so they cover an interval.
_MARGIN = 1e-3
#: Soundness: the crossings are sought at this ratio, to leave a margin for their error.
#: Smaller is safer; under 1. Below 1 - `_MARGIN` nothing need be covered.
_THRESHOLD = 0.99975
#: Effort only: a floor under W's eigenvalues, over their sum, which keeps W definite.
_FLOOR = 1e-6
#: Effort only: the evaluations of one search for multipliers.
_EVALUATIONS = 200
#: Effort only: the least gain of that search.
_TOLERANCE = 1e-5
#: Effort only: a search ends at this ratio.
_TARGET = 0.5
#: Effort only: under this ratio, no other search is begun.
_GOOD = 0.9
#: Effort only: the length is kept for the steps divided by this.
_PATIENT = 3
#: Effort only: each later step shortens it by this factor, so that the work ends.
_RELAXATION = 0.98
#: Effort only: the least factor on a length for which no multipliers were found.
_BACKTRACK = 0.7
#: Effort only: the next length is this fraction of the one at which the ratio would be
#: 1, so that it clears `_MARGIN`.
_RETRY = 1 - 2 * _MARGIN


class _Multipliers:
    """W and g, from a vector of real unknowns."""

    def __init__(self, unknowns: Array, blocks: Array) -> None:
        self.blocks = blocks
        self.root, g = unknowns.view(complex).reshape(2, *blocks.shape)
        W = self.root @ self.root.conj().T
        W = (W + W.conj().T) / 2
        self.W = W + _FLOOR * np.trace(W).real * np.eye(len(W))
        self.g = blocks * (g + g.conj().T) / 2

    def ratio(self, G: Array) -> tuple[float, Array]:
        """Return the inequality's left side over its right, and the gradient of that.

        The length r is already in G, and in g.
        """
        cross = 1j * self.g @ G
        left = G.conj().T @ (self.blocks * self.W) @ G + cross + cross.conj().T
        values, vectors = la.eigh(left, self.W, check_finite=False)
        w = vectors[:, -1]
        z = G @ w
        in_W = self.blocks * np.outer(z, z.conj()) - values[-1] * np.outer(w, w.conj())
        in_W += _FLOOR * np.trace(in_W) * np.eye(len(w))
        in_g = self.blocks * 1j * np.outer(z, w.conj())
        gradient = np.array([2 * in_W @ self.root, in_g + in_g.conj().T])
        return float(values[-1]), gradient.ravel().view(float)

    def error(self, G: Array, error: float) -> float:
        """Bound the change of `ratio` from rounding, and from an error in G."""
        values, size = la.eigvalsh(self.W), la.norm(G, 2) + error
        error += backward_error(len(G)) * size
        spread = 2 * error * (values[-1] * size + la.norm(self.g))
        return float((spread + backward_error(len(G)) * values[-1]) / values[0])


def _choose(G: Array, blocks: Array, previous: Array) -> tuple[Array, float]:
    """Search for multipliers, afresh and then from the previous ones."""

    def objective(unknowns: Array) -> tuple[float, Array]:
        try:
            return _Multipliers(unknowns, blocks).ratio(G)
        except np.linalg.LinAlgError:
            return math.inf, unknowns

    found = []
    for start in (_identity(blocks), previous):
        found.append(
            minimise(
                objective, start, _EVALUATIONS, tolerance=_TOLERANCE, target=_TARGET
            )
        )
        if found[-1][1] < _GOOD:
            break
    return min(found, key=lambda pair: pair[1])


def _central(G: Array, blocks: Array) -> tuple[Array, float]:
    """Return what `_choose` does, by the method of centres."""
    V, g = central_multipliers(G, blocks, _FLOOR, _TARGET)
    values, vectors = np.linalg.eigh(V)
    unknowns = np.array([vectors * np.sqrt(values.clip(0)), g]).ravel().view(float)
    return unknowns, _Multipliers(unknowns, blocks).ratio(G)[0]


def _identity(blocks: Array) -> Array:
    return np.array([np.eye(len(blocks)), 0 * blocks], complex).ravel().view(float)


def _uncovered(
    channel: Channel,
    remaining: list[Interval],
    length: float,
    multipliers: _Multipliers,
) -> list[Interval]:
    """Return the parts of `remaining` on which these multipliers fail."""
    # Completing the square in w makes the inequality that of a gain under 1.
    E, H, g = length * channel.E, channel.H, multipliers.g
    inverse = np.linalg.inv(_THRESHOLD * multipliers.W)
    A = channel.A + 1j * E @ inverse @ g @ H
    inner = E @ inverse @ E.T
    outer = H.T @ (multipliers.blocks * multipliers.W + g @ inverse @ g) @ H
    balance = balancing_factor(inner, outer)
    spectrum = channel.timebase.level_spectrum(A, balance * inner, outer / balance)
    size = la.norm(A) + channel.timebase.discrete + balance * la.norm(inner)

    def condition(omega: float) -> tuple[bool, bool]:
        G, error = channel.response(omega)
        ratio = multipliers.ratio(length * G)[0]
        ratio += multipliers.error(length * G, length * error)
        return ratio < 1, ratio < _THRESHOLD

    found = on_the_axis(channel, spectrum, DOUBLE_SAFETY * math.sqrt(EPS) * size, 1.0)
    return not_covered(remaining, found, condition)


def multiplier_bound(
    channel: Channel,
    owners: Array,
    upper: float,
    omega: float,
    known: float,
    central: bool = False,
) -> float:
    """Return a lower bound on ||p||, or 0 if it would not pass `known`.

    `owners` gives the parameter that each input of the channel belongs to. With
    `central` the multipliers come from the method of centres, which is slower
    and does not stall.
    """
    blocks, length = owners[:, None] == owners, upper * (1 - _MARGIN)
    remaining, unknowns = [whole_boundary(channel, length)], _identity(blocks)
    steps = min(_STEPS, int(_WORK / len(channel.A) ** 3))
    centres = _MOST_CENTRES
    for step in range(steps):
        G = channel.response(omega)[0]
        if step > steps // _PATIENT:
            length *= _RELAXATION
        least = 1.0 if central else 0.0
        while length > known and centres:
            if central:
                unknowns, ratio = _central(length * G, blocks)
                centres, least = centres - 1, least * _CENTRAL_BACKTRACK
            else:
                unknowns, ratio = _choose(length * G, blocks, unknowns)
            if ratio < 1 - _MARGIN:
                break
            length *= max(_BACKTRACK, least, _RETRY / math.sqrt(ratio))
        else:
            break
        remaining = _uncovered(
            channel, remaining, length, _Multipliers(unknowns, blocks)
        )
        if not remaining:
            return float(length)
        omega = next_frequency(remaining)
    return 0.0
