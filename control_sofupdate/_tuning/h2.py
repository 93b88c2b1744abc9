"""The H2 norm of a generalised plant's loop, with its gradient in the gain."""

import math

import numpy as np

from .._base.arrays import Array
from .._model.controller import Controller
from .._model.generalised import GeneralisedPlant, with_channel
from .._model.loop import Loop
from .._model.system import System
from .._numerics.lyapunov import TRUSTED, Lyapunov, cost_error, gramian_root
from .objective import Objective
from .sampled import response_metric


class H2(Objective):
    """The objective "h2". The cost is the logarithm of the norm from w to z."""

    smooth = True
    effort = 1500

    def __init__(self, generalised: GeneralisedPlant) -> None:
        super().__init__(generalised.controlled)
        self.generalised = generalised

    def square(self, F: Array) -> tuple[float, Array, float]:
        """Return the squared norm, its gradient, and an estimate of its error."""
        closed, timebase = self.generalised.all_channels(F), self.plant.timebase
        lyapunov = Lyapunov(closed.A, timebase)
        z, y, w, u = self.generalised.channels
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

    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        square, gradient, error = self.square(loop.F)
        if square == error == 0:
            return -math.inf, loop.F
        if not error < TRUSTED * square < math.inf:
            return math.inf, loop.F
        return math.log(square) / 2, gradient / (2 * square)

    def metric(self, loop: Loop, free: Array) -> Array:
        return response_metric(self.generalised, loop, free, peak=False)


class WeightedH2(H2):
    """The objective "lq" for a controller with states, as a squared H2 norm."""

    def __init__(
        self, plant: System, controller: Controller, Q: Array, R: Array
    ) -> None:
        n, (m, p), noise = plant.states, plant.gain_shape, controller.details
        B, sensors = np.eye(n), np.zeros((p, n))
        if "RN" in noise:
            B = np.pad(gramian_root(noise["QN"]), ((0, 0), (0, p)))
            sensors = np.hstack([sensors, gramian_root(noise["RN"])])
        C = np.vstack([gramian_root(Q).T, np.zeros((m, n))])
        effort = np.vstack([np.zeros((n, m)), gramian_root(R).T])
        super().__init__(
            controller.around(with_channel(plant, B, C, (effort, sensors)))
        )

    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        value, gradient = super().cost(loop)
        return 2 * value, 2 * gradient


def without_feedthrough(generalised: GeneralisedPlant, free: Array) -> Array:
    """Return the part of the `free` entries that cannot make the norm infinite."""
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
            "The H2 norm is infinite for any gain: it passes the noise on y straight "
            "to a weighted u. Use a controller with states, such as "
            "controllers.fixed_order or controllers.filtered."
        )
    return np.asarray(clean)
