"""A kind of plant with no matrices: a lag with an exact delay."""

import numpy as np

from control_sofupdate._model.plant import Plant
from control_sofupdate._numerics.timebase import as_timebase
from control_sofupdate._stability.verdict import Verdict, verdict_on


class DeadTime(Plant):
    gain_shape = 1, 1

    def __init__(self, lag, delay):
        self.lag, self.delay, self.timebase, self.names = lag, delay, as_timebase(0), {}

    @property
    def corner_frequencies(self):
        return 1 / np.array([self.lag, self.delay])

    def responses(self, points):
        return (np.exp(-self.delay * points) / (self.lag * points + 1))[:, None, None]


@verdict_on.register
def count_turns(plant: DeadTime, feedback):
    """Count turns on a grid, for a controller with no unstable pole. It is no proof."""
    s = (1e-9 + 1j * np.r_[0, np.geomspace(1e-11, 1e3, 2000)]) / plant.delay
    loop = plant.responses(s) * feedback.controller_responses(s)[0]
    turned = np.unwrap(np.angle(1 - loop.ravel()))
    stable = bool(abs(turned[-1] - turned[0]) < 2)
    return Verdict(stable, np.nan, np.empty(0, complex), "iterative")
