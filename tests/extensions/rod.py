"""A kind of plant with no matrices: heat that diffuses along a rod with no end."""

from dataclasses import dataclass, field

import numpy as np

from control_sofupdate._frequency.response_plant import ResponsePlant
from control_sofupdate._numerics.timebase import Continuous, Timebase
from control_sofupdate._stability.verdict import Verdict


@dataclass(frozen=True, eq=False)
class Rod(ResponsePlant):
    """exp(-sqrt(s))."""

    timebase: Timebase = field(default_factory=lambda: Continuous(0))
    names: dict = field(default_factory=dict)

    kind, gain_shape, corner_frequencies = "rod", (1, 1), np.array([1.0, 20.0])

    def responses(self, points):
        return np.exp(-np.sqrt(points + 0j))[:, None, None]

    def grid(self, feedback, per_decade):
        return np.geomspace(1e-6, 1e4, 10 * per_decade)

    def verdict(self, feedback):
        """Count turns, for a controller with no unstable pole. It is no proof."""
        s = 1e-9 + 1j * np.r_[0, np.geomspace(1e-11, 1e4, 2000)]
        loop = self.responses(s) * feedback.controller_responses(s)[0]
        turned = np.unwrap(np.angle(1 - loop.ravel()))
        stable = bool(abs(turned[-1] - turned[0]) < 2)
        return Verdict(stable, np.nan, np.empty(0, complex), "data", "on a grid")
