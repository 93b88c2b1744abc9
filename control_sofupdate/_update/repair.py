"""The repair: a bounded search near the old gain for one that stabilises."""

import numpy as np

from .._base.arrays import Array
from .._base.limits import affordable
from .._base.threads import one_blas_thread
from .._model.loop import IllPosedError, Loop
from .._stability.verdict import stabilises
from .._tuning.abscissa import abscissa
from .._tuning.search import GainSearch

# Random restarts move the gain by these shares of the size of the plant's poles.
_RESTARTS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
# Unless a degree is asked for, aim at the first share of the nominal degree. A
# loop with less than the second is stable in name only, and is refused.
AIM, LEAST = 0.5, 1e-3


def repair(
    search: GainSearch,
    F: Array,
    starts: list[Array],
    aim: float,
    least: float,
    rng: np.random.Generator,
) -> Array | None:
    """Return a gain near F of degree `aim`, or else the best one above `least`."""
    plant = search.plant
    if stabilises(plant, F, aim):
        return F

    def degree(gain: Array) -> float:
        try:
            return -abscissa(Loop(plant, gain))[0]
        except IllPosedError:
            return -np.inf

    evaluations = affordable(plant.states, 600)
    with one_blas_thread():
        rate = search.rate
        restarts = _RESTARTS[: 1 + evaluations // 40]
        nearest = max([F, *starts], key=degree)
        starts = [F] if nearest is F else [F, nearest]
        best, reached = None, least
        for start in starts + [search.jitter(F, r * rate, rng) for r in restarts]:
            # A little past the aim, so that the final test agrees in spite of rounding.
            gain = search.stabilise(start, 1.01 * aim, evaluations)
            if stabilises(plant, gain, reached):
                best, reached = gain, degree(gain)
            # Any usable gain ends the random restarts, which lead away from F.
            if reached >= aim or (best is not None and start is not F):
                break
        if best is None:
            return None
        # Go back towards F for as long as the margin holds.
        margin = aim if reached >= aim else max(least, 0.9 * reached)
        low, high, step = 0.0, 1.0, best - F
        for _ in range(12):
            middle = (low + high) / 2
            if stabilises(plant, F + middle * step, margin):
                high, best = middle, F + middle * step
            else:
                low = middle
    return best
