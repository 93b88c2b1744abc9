"""A lower bound for A + sum of p_k A_k that knows p is real and short.

Inequality
    Stability is first lost where z - A(p) is singular at a real point z of the
    boundary, or where `Timebase.pair_operator` of A(p) is. Each is a matrix
    L + sum of p_k L_k. If it maps x to 0, Cauchy and Schwarz give, for regular S,

        ||S L x|| <= ||p|| sqrt(sum of ||S L_k x||^2),

    so ||p|| is at least 1 / ||[S L_k inv(S L)]||, stacked over k. A power iteration
    finds the best S.

Rounding
    The norm of the stack is raised by the errors of its products, and the bound is
    lowered by the fraction that the error of L and of its inverse could make up. Both
    are multiplied by the condition number of S. L is off by twice `Channel.noise` at
    most. S is inverted by transposing eigenvectors, so their measured departure from
    orthogonality is added to that fraction.

Reference
    ``docs/guarantees.rst``, on patterns and directions.
"""

import math

import numpy as np
import scipy.linalg as la

from ..._base.arrays import Array
from ..._numerics.rounding import backward_error
from ..channel import Channel
from ..directions import Directions

#: Effort only: the most operations in one step of the iteration.
_STEP_WORK = 4e9
#: Effort only: the most operations in all steps.
_TOTAL_WORK = 4e10
#: Effort only: a step takes this many matrix products for each parameter.
_PRODUCTS = 4
#: Effort only: the most steps.
_STEPS = 40
#: Effort only: a floor under the eigenvalues of S'S keeps S regular. It shrinks by this
#: factor at each step.
_FLOOR_DECAY = 0.3
#: Effort only: the least that the floor becomes.
_LEAST_FLOOR = 1e-10
#: Effort only: this fraction of the last weight damps the cycles of the plain
#: iteration.
_DAMPING = 0.2


def guardian_bound(channel: Channel, directions: Directions) -> float:
    """Return a lower bound on ||p||, or 0 if the problem is too large for it."""
    A, timebase = channel.A, channel.timebase
    count = directions.basis.shape[0]
    pair_order = len(A) ** 2 if timebase.discrete else math.comb(len(A), 2)
    if _PRODUCTS * count * max(len(A), pair_order) ** 3 > _STEP_WORK:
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
    size, roundoff = len(L), backward_error(len(L))
    inverse = np.linalg.inv(L)
    inverse_norm = la.norm(inverse, 2)
    N = terms @ inverse
    # How far the stack of the N_k can be from its computed value.
    error = roundoff * la.norm(terms) * inverse_norm
    inverse_error = (noise + roundoff * la.norm(L, 2)) * inverse_norm
    weight, best = np.eye(size), 0.0
    for step in range(min(_STEPS, int(_TOTAL_WORK / (_PRODUCTS * len(N) * size**3)))):
        values, vectors = np.linalg.eigh(weight)
        floor = max(_FLOOR_DECAY**step, _LEAST_FLOOR)
        roots = np.sqrt(values.clip(0) / values[-1] + floor)
        S, condition = roots[:, None] * vectors.T, roots[-1] / roots[0]
        stack = (S @ N @ (vectors / roots)).reshape(-1, size)
        gram = stack.T @ stack
        gain = math.sqrt(max(la.eigvalsh(gram)[-1], 0)) * (1 + roundoff)
        gain += condition * (error + roundoff * la.norm(N))
        if not gain:
            return math.inf
        departure = la.norm(vectors.T @ vectors - np.eye(size)) + roundoff
        best = max(best, (1 - condition * (inverse_error + departure)) / gain)
        weight = S.T @ (gram / gain**2 + _DAMPING * np.eye(size)) @ S
    return float(best)
