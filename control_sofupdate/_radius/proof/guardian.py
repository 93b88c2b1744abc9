"""A lower bound for A + sum of p_k A_k that knows p is real and short.

Stability is first lost where z - A(p) is singular at a real point z of the boundary,
or where `Timebase.pair_operator` of A(p) is. Each is a matrix L + sum of p_k L_k. If it
maps x to 0, then for any regular S, by Cauchy and Schwarz,

    ||S L x|| <= ||p|| sqrt(sum of ||S L_k x||^2),

so ||p|| is at least 1 / ||[S L_k inv(S L)]||, stacked over k. A power iteration finds
the best S.
"""

import math

import numpy as np
import scipy.linalg as la

from ..._base.arrays import Array
from ..._numerics.rounding import unit_roundoff
from ..channel import Channel
from ..search.directions import Directions

_WORK = 4e9  # Operations for one step of the iteration, beyond which it is not tried.
_STEPS = 40


def guardian_bound(channel: Channel, directions: Directions) -> float:
    """Return a lower bound on ||p||, or 0 if the problem is too large for it."""
    A, timebase = channel.A, channel.timebase
    count = directions.basis.shape[0]
    if 4 * count * max(len(A), timebase.pair_size(len(A))) ** 3 > _WORK:
        return 0.0
    changes = np.array(list(directions.matrices()))
    pencils = [(channel.characteristic(w), changes) for w in timebase.real_frequencies]
    if len(A) > 1:
        constant = timebase.pair_operator(np.zeros_like(A))
        terms = np.array([timebase.pair_operator(c) - constant for c in changes])
        pencils.append((timebase.pair_operator(A), terms))
    return min(_regular_within(L, terms, 2 * channel.noise) for L, terms in pencils)


def _regular_within(L: Array, terms: Array, noise: float) -> float:
    """Return a length of p below which L + sum of p_k terms[k] is regular."""
    size, roundoff = len(L), unit_roundoff(len(L))
    inverse = np.linalg.inv(L)
    inverse_norm = la.norm(inverse, 2)
    N = terms @ inverse
    # How far the stack of the N_k can be from its computed value.
    error = roundoff * la.norm(terms) * inverse_norm
    doubt = (noise + roundoff * la.norm(L, 2)) * inverse_norm
    weight, best = np.eye(size), 0.0
    for step in range(min(_STEPS, int(10 * _WORK / (4 * len(N) * size**3)))):
        values, vectors = np.linalg.eigh(weight)
        # A floor keeps S regular, at a price that shrinks from step to step.
        roots = np.sqrt(values.clip(0) / values[-1] + max(0.3**step, 1e-10))
        S, condition = roots[:, None] * vectors.T, roots[-1] / roots[0]
        stack = (S @ N @ (vectors / roots)).reshape(-1, size)
        gram = stack.T @ stack
        gain = math.sqrt(max(la.eigvalsh(gram)[-1], 0)) * (1 + roundoff)
        gain += condition * (error + roundoff * la.norm(N))
        if not gain:
            return math.inf
        best = max(best, (1 - condition * doubt) / gain)
        # Averaging with the last weight damps the cycles of the plain iteration.
        weight = S.T @ (gram / gain**2 + 0.2 * np.eye(size)) @ S
    return float(best)
