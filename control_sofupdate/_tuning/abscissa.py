"""The spectral abscissa of a loop, with its gradient in the gain."""

import numpy as np

from .._base.arrays import Array
from .._model.loop import Loop, to_gain_gradient
from .._model.system import System
from .._numerics.poles import pole_gradients
from .objective import Objective


def abscissa(loop: Loop) -> tuple[float, Array]:
    """Return minus the stability degree, and its gradient."""
    plant = loop.plant
    value, (u, v), _ = pole_gradients(loop.M, plant.timebase)[0]
    return value, to_gain_gradient(loop, np.outer(u @ plant.B, plant.C @ v).real)


class Abscissa(Objective):
    """The objective "abscissa": the slowest pole, in units of a typical one."""

    effort = 600

    def __init__(self, plant: System, rate: float) -> None:
        super().__init__(plant)
        self.rate = rate

    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        value, gradient = abscissa(loop)
        return value / self.rate, gradient / self.rate

    def value(self, cost: float) -> float:
        return cost * self.rate + self.plant.timebase.discrete
