"""The best 4-form for the compound bound, by a semidefinite program.

Inequality
    That of `compound`, with Psi a combination of the Pluecker relations
    ``z_ij z_km - z_ik z_jm + z_im z_jk = 0``, which hold for every z of rank two.

Rounding
    The solver only proposes the weights. Any weights give a 4-form, to the last bit,
    because each entry of the matrix is plus or minus one weight. Its bound is worked
    out again by `Compound.dense_bound`, so nothing rests on the solver's accuracy.

Reference
    ``docs/guarantees.rst``, on the compound bound.
"""

import itertools

import numpy as np
import scipy.sparse as sp

from ..._base import sdp
from ..._base.arrays import Array, Sparse
from .compound import MOST_POINTS, Compound, over_all_t

#: Effort only: the program has n^4 / 24 unknowns; one solve takes seconds at this size.
SDP_STATES = 12
#: Effort only: the most programs for one bound.
_SOLVES = 4
#: Effort only: a slight penalty on the weights keeps them bounded where the optimum is
#: not unique. If the solver breaks down, a heavier one eases the problem.
_PENALTIES = (1e-9, 1e-7, 1e-5)


def _plucker(n: int) -> Sparse:
    """Return the matrix whose columns are the basic 4-forms, flattened."""
    size = n * (n - 1) // 2
    index = np.zeros((n, n), int)
    index[np.triu_indices(n, 1)] = np.arange(size)
    i, j, k, m = np.array(list(itertools.combinations(range(n), 4))).T
    first = np.r_[index[i, j], index[i, k], index[i, m]]
    second = np.r_[index[k, m], index[j, m], index[j, k]]
    rows = np.r_[first * size + second, second * size + first]
    signs = np.tile(np.repeat([1.0, -1.0, 1.0], len(i)), 2)
    columns = np.tile(np.arange(len(i)), 6)
    return sp.csc_array((signs, (rows, columns)), shape=(size * size, len(i)))


def _best_form(W: Array, basis: Sparse, upper: float) -> Array | None:
    cp = sdp.cvxpy("tighten=True")
    # Maximise c with L'L - c - Phi >= 0, where L = inv(W), in units of `upper`. The
    # rows of the constraint and the unknowns are scaled to like sizes.
    L = np.linalg.inv(W * upper)
    gram = L.T @ L
    scale = np.maximum(np.diag(gram), 1) ** -0.5
    scale = np.outer(scale, scale)
    scaled = sp.diags(scale.ravel()) @ basis
    units = 1 / abs(scaled).max(axis=0).toarray().ravel()
    weights, c = cp.Variable(basis.shape[1]), cp.Variable()
    form = cp.reshape(scaled @ sp.diags(units) @ weights, W.shape, order="C")
    matrix = scale * gram - c * np.diag(np.diag(scale)) - form
    for penalty in _PENALTIES:
        objective = cp.Maximize(c - penalty * cp.norm(weights))
        sdp.solve(cp.Problem(objective, [(matrix + matrix.T) / 2 >> 0]))
        if weights.value is not None and c.value > 0:
            return np.asarray(basis @ (units * weights.value / c.value)).reshape(
                W.shape
            )
    return None


def sdp_bound(compound: Compound, upper: float, known: float) -> float:
    """Return a lower bound on the radius, for 4 to `SDP_STATES` states."""
    basis, solves = _plucker(compound.n), _SOLVES
    forms: list[Array] = []
    goal = np.inf

    def bound(t: float, enough: float) -> float:
        nonlocal solves, goal
        plane = compound.as_matrix(compound.plane_form(t))
        value = compound.dense_bound(t, [plane, *forms])
        if value < min(enough, goal) and solves:
            solves -= 1
            form = _best_form(compound.inverse(t), basis, upper)
            if form is not None:
                forms.append(form)
                value = max(value, compound.dense_bound(t, [form]))
            goal = min(goal, value)
        return value

    level = over_all_t(bound, compound.best_t, upper, known, MOST_POINTS)
    return level - compound.allowance
