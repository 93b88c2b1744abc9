"""The repair: a bounded search near the old gain for one that stabilises."""

import numpy as np

from .._base.arrays import Array
from .._base.limits import affordable
from .._base.threads import one_blas_thread
from .._stability.verdict import stabilises
from .search import GainSearch

# Random restarts move the gain by these shares of the size of the plant's poles.
_RESTARTS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
# Unless a degree is asked for, aim at the first share of the nominal degree. A
# loop with less than the second is stable in name only, and is refused.
AIM, LEAST = 0.5, 1e-3
#: Searches go this far past a limit, so that the final test agrees in spite of
#: rounding.
PAST_THE_AIM = 1.01
# One search's evaluations on a small plant, and how many of them earn one restart.
_EVALUATIONS, _FOR_A_RESTART = 600, 40
# The way back to the old gain is halved this often. Short of the aim, it may cost a
# tenth of the degree that was reached.
_BISECTIONS, _KEPT = 12, 0.9


def repair(
    search: GainSearch,
    F: Array,
    starts: list[Array],
    aim: float,
    least: float,
    rng: np.random.Generator,
) -> Array | None:
    """Return a gain near F of degree `aim`, or else the best one above `least`."""

    def holds(gain: Array, degree: float) -> bool:
        return all(stabilises(plant, gain, degree) for plant in search.plants)

    F, plant, degree = search.clipped(F), search.plant, search.degree
    if holds(F, aim):
        return F
    evaluations = affordable(plant.states, _EVALUATIONS)
    with one_blas_thread():
        rate = search.rate
        restarts = _RESTARTS[: 1 + evaluations // _FOR_A_RESTART]
        nearest = max([F, *map(search.clipped, starts)], key=degree)
        starts = [F] if nearest is F else [F, nearest]
        best, reached = None, least
        for start in starts + [search.jitter(F, r * rate, rng) for r in restarts]:
            gain = search.stabilise(start, PAST_THE_AIM * aim, evaluations)
            if holds(gain, reached):
                best, reached = gain, degree(gain)
            # Any usable gain ends the random restarts, which lead away from F.
            if reached >= aim or (best is not None and start is not F):
                break
        if best is None:
            return None
        # Go back towards F for as long as the margin holds.
        margin = aim if reached >= aim else max(least, _KEPT * reached)
        low, high, step = 0.0, 1.0, best - F
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if holds(F + middle * step, margin):
                high, best = middle, F + middle * step
            else:
                low = middle
    return best
