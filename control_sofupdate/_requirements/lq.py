"""The LQ cost of a loop, with its derivatives in the gain F: the objective "lq"."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._base.arrays import EPS, Array, scatter
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant, with_channel
from .._model.loop import Loop, to_gain_gradient
from .._numerics.bfgs import Inverse, symmetric_inverse
from .._numerics.lyapunov import TRUSTED, Lyapunov, cost_error, gramian_root
from ._gauss_newton import response_metric
from .h2 import ChannelNorm, squared_norm

# The Hessian's leading term is formed for this many unknowns. Past that its two factors
# are inverted apart, which is exact without a mask.
_FORMED, _FORMED_UNDER_MASK = 16, 400


class QuadraticCost:
    """The LQ cost trace P of a stable loop, for initial states of unit covariance."""

    def __init__(self, loop: Loop, Q: Array, R: Array) -> None:
        self.loop, self.Q, self.R = loop, Q, R
        self.lyapunov = Lyapunov(loop.M, loop.plant.timebase)
        self._KC = loop.K @ loop.plant.C
        self._N = loop.plant.timebase.lyapunov_factor(loop.M)

    @cached_property
    def P(self) -> Array:
        """The cost to go."""
        return self.lyapunov.solve(self.Q + self._KC.T @ self.R @ self._KC)

    @cached_property
    def X(self) -> Array:
        """The state's Gramian."""
        return self.lyapunov.solve(np.eye(len(self.Q)), dual=True)

    @cached_property
    def _W(self) -> Array:
        return np.asarray(self.R @ self._KC + self.loop.plant.B.T @ self.P @ self._N)

    @property
    def value(self) -> float:
        return float(np.trace(self.P))

    @cached_property
    def error(self) -> float:
        """An estimate of the error in `value`."""
        weight = self.Q + self._KC.T @ self.R @ self._KC
        return cost_error(self.loop.M, self.P, self.X, weight, self.loop.plant.timebase)

    def hessian_factors(self) -> tuple[Array, Array]:
        """Return the factors of the Hessian's leading term, 2 inputs (x) outputs."""
        plant, (left, right) = self.loop.plant, self.loop.sides
        B, C = plant.B @ left, right @ plant.C
        inputs = left.T @ self.R @ left + plant.timebase.discrete * B.T @ self.P @ B
        return inputs, C @ self.X @ C.T

    @cached_property
    def gradient(self) -> Array:
        return to_gain_gradient(self.loop, 2 * self._W @ self.X @ self.loop.plant.C.T)

    def gradient_change(
        self, dF: Array, change: Sequence[Array] | None = None
    ) -> Array:
        """Return the derivative of `gradient` along dF and (dA, dB, dC, dD)."""
        plant, K, KC = self.loop.plant, self.loop.K, self._KC
        B, C, D, P, X, N = plant.B, plant.C, plant.D, self.P, self.X, self._N
        change = change or [np.zeros_like(part) for part in (plant.A, B, C, D)]
        dA, dB, dC, dD = change
        left, right = self.loop.sides
        dK = left @ dF @ right + K @ dD @ K
        dKC = dK @ C + K @ dC
        dM = dA + dB @ KC + B @ dKC
        factor = plant.timebase.lyapunov_factor
        dN = factor(dM) - factor(np.zeros_like(dM))
        half = dM.T @ P @ N + dKC.T @ self.R @ KC
        dP = self.lyapunov.solve(half + half.T)
        half = dM @ X @ N.T
        dX = self.lyapunov.solve(half + half.T, dual=True)
        dW = self.R @ dKC + (dB.T @ P + B.T @ dP) @ N + B.T @ P @ dN
        g = 2 * self._W @ X @ C.T
        dg = 2 * ((dW @ X + self._W @ dX) @ C.T + self._W @ X @ dC.T)
        dleft, dright = dK @ D + K @ dD, dD @ K + D @ dK
        return np.asarray((left.T @ dg + dleft.T @ g) @ right.T + left.T @ g @ dright.T)


def static_cost(feedback: Feedback) -> QuadraticCost:
    """Return the cost of a static gain, with the goal's weights."""
    return QuadraticCost(feedback.loop, *feedback.goal.weights(feedback.loop.plant))


class LQ(ChannelNorm):
    """The LQ cost. For a controller with states it is a squared H2 norm."""

    name, quantity, label = "lq", "LQ cost", "LQ cost"
    smooth = needs_states = True
    needs_channel = False
    effort = 1500

    def channel(self, feedback: Feedback) -> GeneralisedPlant:
        plant, noise = feedback.plant, feedback.controller.details
        n, (m, p), (Q, R) = plant.states, plant.gain_shape, feedback.goal.weights(plant)
        B, sensors = np.eye(n), np.zeros((p, n))
        if "RN" in noise:
            B = np.pad(gramian_root(noise["QN"]), ((0, 0), (0, p)))
            sensors = np.hstack([sensors, gramian_root(noise["RN"])])
        C = np.vstack([gramian_root(Q).T, np.zeros((m, n))])
        effort = np.vstack([np.zeros((n, m)), gramian_root(R).T])
        return with_channel(plant, B, C, (effort, sensors))

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        F = feedback.F
        if feedback.controller.fixed:
            value, gradient, error = squared_norm(self.augmented(feedback), F)
        elif (solved := feedback.once(static_cost)).lyapunov.stable:
            value, gradient, error = solved.value, solved.gradient, solved.error
        else:
            return math.inf, F
        if not error < TRUSTED * value < math.inf:
            return math.inf, F
        return math.log(value / self.bound), gradient / value

    def weighs_gain(self, feedback: Feedback) -> bool:
        # The noise of an LQG cost does for an observer's gain what R does for u's.
        R, controller = feedback.goal.R, feedback.controller
        direct = controller.fixed is None or "RN" in controller.details
        return direct and (R is None or bool(np.linalg.eigvalsh(R)[0] > EPS * R.max()))

    def metric(self, feedback: Feedback, free: Array) -> Array | None:
        if feedback.controller.fixed is None:
            return None
        return response_metric(self.augmented(feedback), feedback.loop, free, False)

    def inverse_hessian(self, feedback: Feedback, free: Array) -> Inverse | None:
        if feedback.controller.fixed:
            return None
        solved = feedback.once(static_cost)
        inputs, outputs = solved.hessian_factors()
        if np.linalg.matrix_rank(inputs, hermitian=True) < len(inputs):
            return None
        inputs = 2 * inputs / solved.value
        i, j = np.nonzero(free)
        if len(i) <= (_FORMED if free.all() else _FORMED_UNDER_MASK):
            return symmetric_inverse(inputs[i][:, i] * outputs[j][:, j])
        left, right = symmetric_inverse(inputs), symmetric_inverse(outputs)
        return lambda g: (left @ scatter(g, free) @ right)[free]
