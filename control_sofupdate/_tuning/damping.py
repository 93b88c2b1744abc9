"""The least damping ratio of a loop, with its gradient in the gain."""

import math

import numpy as np

from .._base.arrays import TINY, Array
from .._model.loop import Loop
from .._numerics.timebase import Timebase
from .objective import Objective, soft_maximum


def damping_slopes(poles: Array, timebase: Timebase) -> Array:
    """Return w such that each pole's damping changes by ``real(w * d(pole))``."""
    s, ds = timebase.equivalent(poles)
    size = np.maximum(abs(s), TINY)
    return np.asarray(s.imag / size * (-s.imag - 1j * s.real) / size / size * ds)


class Damping(Objective):
    """The objective "damping". The cost is minus the logarithm of the least ratio."""

    effort = 800

    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        poles, timebase = loop.modes[0], self.plant.timebase
        ratios = timebase.damping(poles)
        if not ratios.min() > 0:
            return math.inf, loop.F
        value, weights = soft_maximum(-np.log(ratios), softness)
        slopes = damping_slopes(poles, timebase)
        return value, loop.pole_gradient(-weights / ratios * slopes)

    def value(self, cost: float) -> float:
        return -math.exp(-cost)
