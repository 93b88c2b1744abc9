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
from ..channel import Attained, Channel, best_of
from .planes import PlaneSearch, plane_perturbation

_POLE_FREQUENCIES = 4  # Of the least stable complex poles, to seed the subspace.
_ROUNDS = 12
_WHOLE = 60  # Up to this many states the subspace is the whole space.


def _real_exit(
    M: SparsePlusLowRank, solve: Callable[..., Array], z: float, omega: float
) -> Attained:
    """Return the least perturbation that puts a pole at the real point z."""
    x = np.random.default_rng(0).standard_normal(M.shape[0])
    if len(x) > 1:
        gram = LinearOperator(M.shape, lambda v: solve(solve(v, True)), dtype=float)
        # Any vector gives an attained bound, so a cluster may settle for less.
        for tolerance in (1e-10, 1e-4, 1e-1):
            with contextlib.suppress(ArpackNoConvergence):
                x = eigsh(gram, 1, v0=x, tol=tolerance, maxiter=10)[1][:, 0]
                break
    x = x / la.norm(x)
    residual = z * x - M @ x
    return Attained(float(la.norm(residual)), LowRank(residual, x), omega)


def _grown(basis: Array, vectors: list[Array]) -> Array:
    for vector in (part for v in vectors for part in (v.real, v.imag) if part.any()):
        vector = vector / la.norm(vector)
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if la.norm(vector) > 1e-10:
            basis = np.c_[basis, vector / la.norm(vector)]
    return basis


def _chain(solve: Callable[..., Array], y: Array, length: int) -> list[Array]:
    """Return y, G y, G* G y and so on."""
    vectors = [y]
    for k in range(length):
        vectors.append(solve(vectors[-1] / la.norm(vectors[-1]), bool(k % 2)))
    return vectors


def sparse_upper_bound(
    M: SparsePlusLowRank, timebase: Timebase, poles: Array
) -> Attained:
    """Return the least perturbation found, as factors. `poles` are the least stable."""
    n, rng = M.shape[0], np.random.default_rng(0)
    basis = np.eye(n) if n <= _WHOLE else np.empty((n, 0))
    exits = []
    for omega in timebase.real_frequencies:
        z = timebase.point(omega)
        solve = M.resolvent(z)
        exits.append(_real_exit(M, solve, z.real, omega))
        vectors = [*exits[-1].X.left.T, *exits[-1].X.right.T]
        for _ in range(3):
            vectors += _chain(solve, rng.standard_normal(n), 4)[3:]
        basis = _grown(basis, vectors)
    best = best_of(*exits)
    for omega in timebase.frequency(poles[poles.imag > 0])[:_POLE_FREQUENCIES]:
        solve = M.resolvent(timebase.point(omega))
        basis = _grown(basis, _chain(solve, rng.standard_normal(n) + 0j, 6)[3:])
    for _ in range(_ROUNDS):
        search = PlaneSearch(Channel(basis.T @ (M @ basis), timebase), "fro")
        search.best = best
        search.from_poles()
        if search.y is None or search.pair.size >= best.size * (1 - 1e-8):
            break
        omega = search.pair.omega
        solve = M.resolvent(timebase.point(omega))
        y = basis @ search.y
        x = solve(y)
        R, V = plane_perturbation(M.dot, timebase, omega, x)
        best = best_of(best, Attained(float(la.norm(R)), LowRank(R, V), omega))
        # The cost's gradient is made of these solves.
        basis = _grown(
            basis, [x, *_chain(solve, solve(x, True), 1), solve(x.conj(), True)]
        )
    return best
