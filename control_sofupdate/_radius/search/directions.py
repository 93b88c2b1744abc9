"""The upper bound for A + sum of p_k A_k: a search over the direction of p."""

import math
from collections.abc import Iterable

import numpy as np
import scipy.linalg as la
from scipy.optimize import brentq

from ..._base.arrays import EPS, Array
from ..._base.limits import affordable
from ..._numerics.bfgs import minimise
from ..._numerics.poles import pole_gradients
from ..._numerics.timebase import Timebase
from ..channel import NOTHING, Attained, Channel, best_of
from ..directions import Directions

#: Effort only: sizes tried along a direction, over the lower bound. The first steps are
#: small, to catch a narrow window of instability where that bound is tight.
_SIZES = np.r_[
    1 + np.array([1e-6, 1e-4, 3e-3, 1e-2, 3e-2, 0.1]),
    1.2 ** np.arange(1, 13),
    2 ** np.arange(4.0, 40),
]
#: Effort only: sizes tried during a descent, over the least that it has met.
_NEARBY = np.array([0.8, 1.001, 1.3, 2])
#: Effort only: a scan ends at this many times the best size; no descent gains more.
_FURTHEST = 4
#: Effort only: a size within this fraction of the lower bound ends the search.
_CLOSED = 1e-5
#: Effort only: the evaluations of one descent in a small plant.
_EVALUATIONS = 60
#: Effort only: there is a start of each kind for every so many evaluations.
_PER_START = 10
#: Effort only: the axes are starts too, if there are this many evaluations for each.
_PER_AXIS = 4
#: Effort only: a descent's least gain in log size.
_TOLERANCE = 1e-10
#: Effort only: its first step on the sphere.
_FIRST_STEP = 0.2
#: Soundness of `upper`: the relative precision of a size that reaches the boundary.
_ROOT_PRECISION = 1e-15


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
            t = brentq(degree, low, high, xtol=_ROOT_PRECISION * high, disp=False)
            return float(t), float(timebase.frequency(worst(t)))
        low = high
    return math.inf, math.inf


def search_directions(
    channel: Channel, directions: Directions, lower: float, hints: list[Array]
) -> Attained:
    """Return the shortest destabilising p found; `lower` is a proved bound on it."""
    A, timebase = channel.A, channel.timebase
    count, effort = directions.basis.shape[0], affordable(len(A), _EVALUATIONS)
    few = effort // _PER_START
    starts = [
        directions.gradient(*vectors)
        for _, vectors, _ in pole_gradients(A, timebase, few)
    ]
    if count <= effort // _PER_AXIS:
        starts += list(np.eye(count))
    starts += list(np.random.default_rng(0).standard_normal((few, count)))
    units = [p / la.norm(p) for p in hints + starts if la.norm(p) > 0]
    best, recent = NOTHING, lower

    def along(unit: Array, sizes: Iterable[float]) -> Attained:
        t, omega = first_crossing(A, directions.matrix(unit), timebase, sizes)
        return Attained(t, t * unit, omega) if math.isfinite(t) else NOTHING

    def objective(p: Array) -> tuple[float, Array]:
        """Return the logarithm of the distance to instability along p."""
        nonlocal best, recent
        length = la.norm(p)
        found = along(p / length, recent * _NEARBY)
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
        scanned.append(
            along(unit, (t for t in lower * _SIZES if t < _FURTHEST * best.size))
        )
        best = best_of(best, scanned[-1])
        if best.size <= lower * (1 + _CLOSED):
            return best
    for found in sorted(scanned, key=lambda found: found.size)[:few]:
        if found is not NOTHING and count > 1:
            recent = found.size
            minimise(
                objective,
                found.X / recent,
                effort,
                tolerance=_TOLERANCE,
                first_step=_FIRST_STEP,
            )
    return best
