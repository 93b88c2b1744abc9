"""The least damping ratio: the limit ``damping=``, and the objective "damping"."""

import math

import numpy as np

from .._base.arrays import TINY, Array
from .._model.feedback import Feedback
from .._model.requirement import BARRIER_WIDTH, PoleRegion, Requirement, log_barrier
from .._numerics.poles import soft_maximum
from .._stability.verdict import verdict_of


def _ratios(feedback: Feedback) -> tuple[Array, Array]:
    """Return each pole's damping, and w: it changes by ``real(w * d(pole))``."""
    s, ds = feedback.given.timebase.equivalent(feedback.loop.modes[0])
    size = np.maximum(abs(s), TINY)
    return -s.real / size, s.imag / size * (-s.imag - 1j * s.real) / size / size * ds


class Damping(Requirement):
    """The least damping ratio of the poles."""

    name, quantity, label = "damping", "damping", "minus damping"
    at_least = smoothed = sees_instability = ignores_speed = True
    effort = 800

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        ratios, slopes = feedback.once(_ratios)
        if not ratios.min() > 0:
            return math.inf, feedback.F
        value, weights = soft_maximum(np.log(self.bound / ratios), smoothing)
        return value, feedback.loop.pole_gradient(-weights / ratios * slopes)

    def value(self, cost: float, feedback: Feedback) -> float:
        return -self.bound * math.exp(-cost)

    def attained(self, feedback: Feedback) -> float:
        return float(feedback.given.timebase.damping(verdict_of(feedback).poles).min())

    def barrier(self, feedback: Feedback) -> tuple[float, Array]:
        """Sum over the poles, so that the gradient stays bounded where two meet."""
        (ratios, slopes), width = feedback.once(_ratios), BARRIER_WIDTH * self.bound
        value, weights = log_barrier((ratios - self.bound) / width)
        return value, feedback.loop.pole_gradient(weights * slopes / width)

    @property
    def region(self) -> PoleRegion:
        return PoleRegion(damping=self.bound)
