"""The stability degree: ``stability_degree=``, and the objective "abscissa"."""

import math

import numpy as np

from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.requirement import PoleRegion, Requirement, log_barrier
from .._stability.verdict import verdict_of


class Degree(Requirement):
    """The distance of the slowest pole from the boundary."""

    name, quantity, label = "abscissa", "stability degree", "abscissa"
    at_least = smoothed = sees_instability = True

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        slowness, gradient = feedback.loop.slowness(smoothing)
        return slowness + math.log(self.bound), gradient

    def value(self, cost: float, feedback: Feedback) -> float:
        return feedback.given.timebase.discrete - self.bound * math.exp(-cost)

    def attained(self, feedback: Feedback) -> float:
        return verdict_of(feedback).degree

    def barrier(self, feedback: Feedback) -> tuple[float, Array]:
        """Sum over the poles, so that the gradient stays bounded where two meet."""
        poles, timebase = feedback.loop.modes[0], feedback.given.timebase
        value, slopes = log_barrier(timebase.degree(poles) / self.bound - 1)
        inward = -np.conj([timebase.outward(pole) for pole in poles])
        return value, feedback.loop.pole_gradient(slopes * inward / self.bound)

    @property
    def region(self) -> PoleRegion:
        return PoleRegion(degree=self.bound)
