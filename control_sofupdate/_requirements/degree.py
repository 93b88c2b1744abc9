"""The stability degree: ``stability_degree=``, and the objective "abscissa"."""

import math

import numpy as np

from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.requirement import PoleRegion, Requirement, log_barrier
from .._stability.verdict import verdict_of

# The barrier is smooth where poles meet, over this share of the margin. It affects a
# search's path only.
_BARRIER_SMOOTHING = 0.3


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
        slowness, gradient = feedback.loop.slowness(_BARRIER_SMOOTHING, self.bound)
        margin = math.exp(-slowness) / self.bound
        value, (slope,) = log_barrier(np.array([margin]))
        return value, -slope * margin * gradient

    @property
    def region(self) -> PoleRegion:
        return PoleRegion(degree=self.bound)
