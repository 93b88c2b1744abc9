"""The paper's own upper bounds: its cheap formula, and its heuristic search."""

import math

import numpy as np
import scipy.linalg as la

from ..._base.arrays import Array
from ..._numerics.bfgs import minimise
from ..._numerics.poles import pole_gradients
from ..channel import Attained, Channel, best_of
from .directions import first_crossing

#: Effort only: the relative width at which the bisection ends.
_PRECISION = 1e-6
#: Effort only: random starts at each size, beside the best direction so far.
_RANDOM_STARTS = 3
#: Effort only: the evaluations of one ascent.
_EVALUATIONS = 150
#: Effort only: its least gain, over the size.
_TOLERANCE = 1e-10


def cheap_bound(channel: Channel) -> Attained:
    """Return the smaller of two perturbations that need no search.

    One makes A singular. The other moves all the poles alike until the worst is on
    the boundary: in continuous time it is -alpha I.
    """
    timebase = channel.timebase
    worst = channel.poles[np.argmin(timebase.degree(channel.poles))]
    degree = float(timebase.degree(worst))
    if timebase.discrete and degree == 1:
        return channel.real_pole_crossing()
    X = timebase.shifted(channel.A, degree)[0] - channel.A
    shifted = Attained(float(la.norm(X)), X, float(timebase.frequency(worst)))
    return best_of(channel.real_pole_crossing(), shifted)


def heuristic(channel: Channel, lower: float, rng: np.random.Generator) -> Attained:
    """Bisect on the size, maximising the abscissa over all n^2 entries at each."""
    A, timebase = channel.A, channel.timebase
    best = cheap_bound(channel)

    def objective(v: Array) -> tuple[float, Array]:
        length = np.linalg.norm(v)
        unit = v / length
        value, (left, right), _ = pole_gradients(
            A + size * unit.reshape(A.shape), timebase
        )[0]
        gradient = np.outer(left, right).real.ravel()
        return -value / size, (unit * (unit @ gradient) - gradient) / length

    low, high = lower, best.size
    while high - low > _PRECISION * high:
        size = (low + high) / 2
        for start in [best.X.ravel(), *rng.standard_normal((_RANDOM_STARTS, A.size))]:
            v, value = minimise(
                objective,
                start / la.norm(start),
                _EVALUATIONS,
                tolerance=_TOLERANCE,
                target=0,
            )
            if value <= 0:
                direction = v.reshape(A.shape) / la.norm(v)
                t, omega = first_crossing(A, direction, timebase, [size])
                if math.isfinite(t):
                    best = best_of(best, Attained(t, t * direction, omega))
                high = size
                break
        else:
            low = size
    return best
