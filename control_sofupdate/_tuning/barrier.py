"""A barrier that keeps every pole inside the hard limits.

For a pole whose margin over a limit is the share m of the barrier's width, it is
``m - 1 - log(m)``, and nothing from m = 1 on. It is a sum over all the poles, so its
gradient stays bounded where two of them meet, as that of the worst pole does not.
"""

import math

import numpy as np

from .._base.arrays import Array
from .._model.goal import HardLimits
from .._model.loop import Loop
from .damping import damping_slopes

# The widths, which affect the search's path but not its limits: a share of the least
# damping asked for, and of a typical pole where no degree is asked for.
_DAMPING_WIDTH, _STABILITY_WIDTH = 0.2, 0.01


def barrier(loop: Loop, limits: HardLimits, rate: float) -> tuple[float, Array]:
    """Return the barrier and its gradient; `rate` is a typical size of the poles."""
    poles, timebase = loop.modes[0], loop.plant.timebase
    inward = -np.conj([timebase.outward(pole) for pole in poles])
    width = limits.degree or _STABILITY_WIDTH * rate
    terms = [((timebase.degree(poles) - limits.degree) / width, inward / width)]
    if limits.damping:
        width = _DAMPING_WIDTH * limits.damping
        margins = timebase.damping(poles) - limits.damping
        terms.append((margins / width, damping_slopes(poles, timebase) / width))
    value, weights = 0.0, np.zeros_like(poles)
    for margins, slopes in terms:
        if not margins.min() > 0:
            return math.inf, loop.F
        margins = np.minimum(margins, 1)
        value += float(np.sum(margins - 1 - np.log(margins)))
        weights += (1 - 1 / margins) * slopes
    return value, loop.pole_gradient(weights)
