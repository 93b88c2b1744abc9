"""The upper bound for A + sum of p_k A_k: a search over the direction of p."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import brentq

from ..._base.arrays import EPS, Array
from ..._base.limits import affordable
from ..._numerics.bfgs import minimise
from ..._numerics.poles import pole_gradients
from ..._numerics.timebase import Timebase
from ..channel import NOTHING, Attained, Channel, best_of

# Sizes tried along a direction, over the lower bound. The first steps are small, to
# catch a narrow window of instability where that bound is tight.
_SIZES = np.r_[
    1 + np.array([1e-6, 1e-4, 3e-3, 1e-2, 3e-2, 0.1]),
    1.2 ** np.arange(1, 13),
    2 ** np.arange(4.0, 40),
]


@dataclass(frozen=True, eq=False)
class Directions:
    """The directions A_k = E X_k H; each row of `basis` is one X_k, flattened."""

    basis: Any
    E: Array
    H: Array

    def core(self, p: Array) -> Array:
        """Return the sum of p_k X_k."""
        return np.asarray(self.basis.T @ p).reshape(self.E.shape[1], len(self.H))

    def matrix(self, p: Array) -> Array:
        """Return the sum of p_k A_k."""
        return np.asarray(self.E @ self.core(p) @ self.H)

    def matrices(self) -> Iterator[Array]:
        """Yield each A_k."""
        count = self.basis.shape[0]
        return (self.matrix(np.eye(1, count, k)[0]) for k in range(count))

    @property
    def stretch(self) -> float:
        """The most that the Frobenius norm of `core` can be, for a unit p."""
        # Sparse bases are those of patterns, and orthonormal.
        return 1.0 if sp.issparse(self.basis) else la.norm(self.basis, 2) * (1 + 1e-14)

    def hull(self) -> tuple["Directions", float]:
        """Return the same directions in the smallest E and H.

        The second value bounds what that loses of their sum, for a unit p.
        """
        if sp.issparse(self.basis):
            return self, 0.0
        matrices = np.array(list(self.matrices()))
        # Scaled alike, so that a small direction is not taken for rounding.
        alike = [matrix / (la.norm(matrix) or 1.0) for matrix in matrices]
        E, Ht = (factor(side)[0] for side in (np.hstack(alike), np.vstack(alike).T))
        E, Ht = E / la.norm(E, axis=0), Ht / la.norm(Ht, axis=0)
        cores = E.T @ matrices @ Ht
        lost = la.norm(matrices - E @ cores @ Ht.T) + 2 * EPS * la.norm(matrices)
        return Directions(cores.reshape(len(cores), -1), E, Ht.T), float(lost)

    def gradient(self, u: Array, v: Array) -> Array:
        """Return the real part of u' A_k v for each k."""
        return np.asarray(self.basis @ np.outer(u @ self.E, self.H @ v).real.ravel())


def factor(matrix: Array) -> tuple[Array, Array, float]:
    """Return factors of the least rank, and a bound on what their product misses."""
    U, values, Vt = np.linalg.svd(matrix, full_matrices=False)
    rank = int((values > 4 * len(matrix) * EPS * values[0]).sum())
    left, right = (
        U[:, :rank] * values[:rank] ** 0.5,
        values[:rank, None] ** 0.5 * Vt[:rank],
    )
    return (
        left,
        right,
        float(la.norm(matrix - left @ right) + 2 * EPS * la.norm(values)),
    )


def first_crossing(
    A: Array, direction: Array, timebase: Timebase, sizes: Iterable[float]
) -> tuple[float, float]:
    """Return a t that puts the worst pole of A + t direction on the boundary.

    It lies before the first of `sizes` that is unstable. The pole's frequency comes
    with it; both are inf if no size is unstable.
    """

    def worst(t: float) -> complex:
        poles = np.linalg.eigvals(A + t * direction)
        return complex(poles[np.argmin(timebase.degree(poles))])

    def degree(t: float) -> float:
        return float(timebase.degree(worst(t)))

    low, size, step = 0.0, la.norm(A), la.norm(direction)
    for high in sizes:
        if high * step > (size + timebase.discrete) / math.sqrt(EPS):
            break  # A itself is lost in the rounding of the sum.
        if degree(high) <= 0 < degree(low):
            t = brentq(degree, low, high, xtol=1e-15 * high, disp=False)
            return float(t), float(timebase.frequency(worst(t)))
        low = high
    return math.inf, math.inf


def search_directions(
    channel: Channel, directions: Directions, lower: float, hints: list[Array]
) -> Attained:
    """Return the shortest destabilising p found; `lower` is a proved bound on it."""
    A, timebase = channel.A, channel.timebase
    count, effort = directions.basis.shape[0], affordable(len(A), 60)
    starts = [
        directions.gradient(*vectors)
        for _, vectors, _ in pole_gradients(A, timebase, effort // 10)
    ]
    if count <= effort // 4:
        starts += list(np.eye(count))
    starts += list(np.random.default_rng(0).standard_normal((effort // 10, count)))
    units = [p / la.norm(p) for p in hints + starts if la.norm(p) > 0]
    best, recent = NOTHING, lower

    def along(unit: Array, sizes: Iterable[float]) -> Attained:
        t, omega = first_crossing(A, directions.matrix(unit), timebase, sizes)
        return Attained(t, t * unit, omega) if math.isfinite(t) else NOTHING

    def objective(p: Array) -> tuple[float, Array]:
        """Return the logarithm of the distance to instability along p."""
        nonlocal best, recent
        length = la.norm(p)
        found = along(p / length, recent * np.array([0.8, 1.001, 1.3, 2]))
        if found is NOTHING:
            return math.inf, p
        best, recent = best_of(best, found), min(recent, found.size)
        _, vectors, _ = pole_gradients(A + directions.matrix(found.X), timebase)[0]
        normal = directions.gradient(*vectors)
        return math.log(found.size), p / length**2 - normal / (normal @ p)

    scanned = []
    for unit in [sign * unit for unit in units for sign in (1, -1)][
        : 2 if count == 1 else None
    ]:
        scanned.append(along(unit, (t for t in lower * _SIZES if t < 4 * best.size)))
        best = best_of(best, scanned[-1])
        if best.size <= lower * (1 + 1e-5):
            return best
    for found in sorted(scanned, key=lambda found: found.size)[: effort // 10]:
        if found is not NOTHING and count > 1:
            recent = found.size
            minimise(
                objective, found.X / recent, effort, tolerance=1e-10, first_step=0.2
            )
    return best
