"""The upper bound for a large sparse loop, by searching in a growing subspace.

The loop is projected on a subspace, and the dense search runs on the projection.
Sparse solves at the frequency it finds give a true perturbation, and the vectors
that make the next projection exact there, to first order.
"""

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from ..._base.arrays import Array
from ..._numerics.lowrank import LowRank, SparsePlusLowRank
from ..._numerics.timebase import Timebase
from ..channel import NOTHING, AttainedFactors, Channel
from .planes import PlaneSearch, plane_perturbation

#: Effort only: how many of the least stable complex poles seed the subspace.
_POLE_FREQUENCIES = 4
#: Effort only: the most times the subspace grows.
_ROUNDS = 12
#: Effort only: the fraction that a round must gain.
_PROGRESS = 1e-8
#: Effort only: up to this many states the subspace is the whole space.
_WHOLE = 60
#: Effort only: Lanczos tolerances, tried in turn.
_TOLERANCES = (1e-10, 1e-4, 1e-1)
#: Effort only: the restarts at each tolerance.
_RESTARTS = 10
#: Effort only: a unit vector with less than this outside the subspace is in it.
_DEPENDENT = 1e-10
#: Effort only: random power iterations at each real point of the boundary.
_REAL_SEEDS = 3
#: Effort only: the solves for each of those.
_REAL_SOLVES = 4
#: Effort only: the solves at a pole's frequency.
_POLE_SOLVES = 6
#: Effort only: how many of the first vectors are left out as still mostly random.
_SKIPPED = 3


def _real_pole_crossing(
    M: SparsePlusLowRank, solve: Callable[..., Array], z: float, omega: float
) -> AttainedFactors:
    """Return the least perturbation that puts a pole at the real point z."""
    x = np.random.default_rng(0).standard_normal(M.shape[0])
    if len(x) > 1:
        gram = LinearOperator(M.shape, lambda v: solve(solve(v, True)), dtype=float)
        # Any vector gives an attained bound, so a cluster may settle for less.
        for tolerance in _TOLERANCES:
            with contextlib.suppress(ArpackNoConvergence):
                x = eigsh(gram, 1, v0=x, tol=tolerance, maxiter=_RESTARTS)[1][:, 0]
                break
    x = x / la.norm(x)
    residual = z * x - M @ x
    return AttainedFactors(float(la.norm(residual)), LowRank(residual, x), omega)


def _grown(basis: Array, vectors: list[Array]) -> Array:
    for vector in (part for v in vectors for part in (v.real, v.imag) if part.any()):
        vector = vector / la.norm(vector)
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if la.norm(vector) > _DEPENDENT:
            basis = np.c_[basis, vector / la.norm(vector)]
    return basis


def _power_vectors(solve: Callable[..., Array], y: Array, length: int) -> list[Array]:
    """Return y, G y, G* G y and so on."""
    vectors = [y]
    for k in range(length):
        vectors.append(solve(vectors[-1] / la.norm(vectors[-1]), bool(k % 2)))
    return vectors


def sparse_upper_bound(
    M: SparsePlusLowRank, timebase: Timebase, poles: Array
) -> AttainedFactors:
    """Return the least perturbation found, as factors. `poles` are the least stable."""
    n, rng = M.shape[0], np.random.default_rng(0)
    basis = np.eye(n) if n <= _WHOLE else np.empty((n, 0))
    crossings = []
    for omega in timebase.real_frequencies:
        z = timebase.point(omega)
        solve = M.resolvent(z)
        crossings.append(_real_pole_crossing(M, solve, z.real, omega))
        vectors = [*crossings[-1].X.left.T, *crossings[-1].X.right.T]
        for _ in range(_REAL_SEEDS):
            vectors += _power_vectors(solve, rng.standard_normal(n), _REAL_SOLVES)[
                _SKIPPED:
            ]
        basis = _grown(basis, vectors)
    best = min(crossings, key=lambda found: found.size)
    for omega in timebase.frequency(poles[poles.imag > 0])[:_POLE_FREQUENCIES]:
        solve = M.resolvent(timebase.point(omega))
        basis = _grown(
            basis,
            _power_vectors(solve, rng.standard_normal(n) + 0j, _POLE_SOLVES)[_SKIPPED:],
        )
    for _ in range(_ROUNDS):
        search = PlaneSearch(Channel(basis.T @ (M @ basis), timebase), "fro")
        search.best = NOTHING._replace(size=best.size)  # Only its size prunes.
        search.from_poles()
        if search.y is None or search.pair.size >= best.size * (1 - _PROGRESS):
            break
        omega = search.pair.omega
        solve = M.resolvent(timebase.point(omega))
        y = basis @ search.y
        x = solve(y)
        R, V = plane_perturbation(M.dot, timebase, omega, x)
        if la.norm(R) < best.size:
            best = AttainedFactors(float(la.norm(R)), LowRank(R, V), omega)
        # The cost's gradient is made of these solves.
        basis = _grown(
            basis, [x, *_power_vectors(solve, solve(x, True), 1), solve(x.conj(), True)]
        )
    return best
