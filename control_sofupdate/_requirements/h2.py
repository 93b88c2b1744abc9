"""The H2 norm of a generalised plant's loop: the objective "h2"."""

import math

import numpy as np

from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant
from .._model.requirement import Requirement
from .._numerics.lyapunov import TRUSTED, Lyapunov, cost_error
from ._gauss_newton import response_metric


class ChannelNorm(Requirement):
    """A norm of the loop from w to z, by default on the user's generalised plant."""

    needs_channel = sees_instability = True

    def channel(self, feedback: Feedback) -> GeneralisedPlant:
        assert feedback.goal.ports
        return GeneralisedPlant(feedback.whole, *feedback.goal.ports)

    def _around(self, feedback: Feedback) -> GeneralisedPlant:
        return feedback.controller.around(self.channel(feedback))

    def augmented(self, feedback: Feedback) -> GeneralisedPlant:
        """Return the channel with the controller's fixed part."""
        return feedback.per_plant(self._around)


def squared_norm(plant: GeneralisedPlant, F: Array) -> tuple[float, Array, float]:
    """Return the squared H2 norm under F, its gradient, and its estimated error."""
    closed, timebase = plant.all_channels(F), plant.whole.timebase
    lyapunov = Lyapunov(closed.A, timebase)
    z, y, w, u = plant.channels
    M, Bw, Cz, D = closed.A, closed.B[:, w], closed.C[z], closed.D
    if not lyapunov.stable or (D[z, w].any() and not timebase.discrete):
        return math.inf, F, 0.0
    direct, weight = timebase.discrete * D[z, w], Cz.T @ Cz
    P, X = lyapunov.solve(weight), lyapunov.solve(Bw @ Bw.T, dual=True)
    BP = closed.B[:, u].T @ P
    states = (BP @ timebase.lyapunov_factor(M) + D[z, u].T @ Cz) @ X @ closed.C[y].T
    noise = (BP @ Bw + D[z, u].T @ direct) @ D[y, w].T
    value = np.vdot(Bw, P @ Bw) + np.vdot(direct, direct)
    return float(value), 2 * (states + noise), cost_error(M, P, X, weight, timebase)


class H2(ChannelNorm):
    """The H2 norm from w to z."""

    name, quantity, label = "h2", "H2 norm", "H2 norm"
    smooth = True
    effort = 1500

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        square, gradient, error = squared_norm(self.augmented(feedback), feedback.F)
        if square == error == 0:
            return -math.inf, feedback.F
        if not error < TRUSTED * square < math.inf:
            return math.inf, feedback.F
        return math.log(square / self.bound**2) / 2, gradient / (2 * square)

    def metric(self, feedback: Feedback, free: Array) -> Array:
        return response_metric(self.augmented(feedback), feedback.loop, free, False)

    def usable(self, feedback: Feedback, free: Array) -> Array:
        generalised = self.augmented(feedback)
        if generalised.whole.timebase.discrete:
            return free
        (z, y, w, u), D = generalised.channels, generalised.whole.D
        if D[z, w].any():
            raise ValueError(
                "The H2 norm is infinite: w reaches z directly. Filter w or z, or use "
                "objective='hinf'."
            )
        weighed, noisy = D[z, u].any(axis=0), D[y, w].any(axis=1)
        # Through the plant's own feedthrough, noise on one output can reach another.
        for _ in range(len(free.T)):
            clean = free & ~np.outer(weighed, noisy)
            noisy = noisy | ((D[y, u] != 0) @ (clean @ noisy))
        if not clean.any():
            raise ValueError(
                "The H2 norm is infinite for any gain: it passes the noise on y "
                "straight to a weighted u. Use a controller with states, such as "
                "controllers.fixed_order or controllers.filtered."
            )
        return np.asarray(clean)
