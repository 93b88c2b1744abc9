"""The distance between two loops' responses from a reference to the output.

The reference r is added to the measurement, so the response is T = G K (I - G K)^-1.
The distance is the H2 norm of the difference. It depends on the plants' transfer
functions alone, not on their states.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._base.arrays import TINY, Array, scatter
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant, with_channel
from .._model.requirement import Requirement
from .._model.system import System
from .._numerics.balancing import balanced_realisation
from .._numerics.bfgs import Inverse, symmetric_inverse
from .._numerics.lyapunov import TRUSTED, Lyapunov
from ._gauss_newton import adjoint, factors, gauss_newton, quadrature
from .h2 import squared_norm

# Where a response has feedthrough, its H2 norm is infinite in continuous time. The
# reference then passes a low-pass filter, this factor faster than the nominal poles.
_ROLL_OFF = 10.0
# The squared distance is a difference of Gramians, so below this share of the nominal
# response's squared norm it is rounding.
_MATCHED = 1e-14
# The Gauss-Newton matrix is formed for at most this many unknowns.
_FORMED = 1000


def reference_channel(plant: System, cutoff: float, order: int) -> GeneralisedPlant:
    """Return the plant with w = r and z = y, and r added to its measurement.

    The reference first passes `order` lags at the `cutoff`.
    """
    p, n = len(plant.C), plant.states
    lags = cutoff * np.kron(np.eye(order, k=-1) - np.eye(order), np.eye(p))
    A = np.block(
        [[plant.A, np.zeros((n, len(lags)))], [np.zeros((len(lags), n)), lags]]
    )
    C = np.pad(plant.C, ((0, 0), (0, len(lags))))
    measured, B = C.copy(), np.pad(plant.B, ((0, len(lags)), (0, 0)))
    if order:
        measured[:, -p:] = np.eye(p)
    filtered = System(A, B, measured, plant.D, plant.timebase)
    entry = cutoff * np.eye(len(A), p, -n)
    return with_channel(filtered, entry, C, (plant.D, 0 if order else np.eye(p)))


def filter_order(old: Feedback, new: Feedback) -> int:
    """Return the order of the low-pass filter that keeps the distance finite."""
    if old.plant.timebase.discrete:
        return 0
    derivatives = max(old.controller.derivatives, default=0)
    return derivatives + bool(derivatives or old.plant.D.any() or new.plant.D.any())


class Distance(Requirement):
    """The objective of "match": the distance from a nominal response, over its size."""

    name, quantity, label = "match", "distance", "distance"
    smooth = sees_instability = True

    def __init__(self, nominal: Feedback, poles: Array, order: int) -> None:
        """`order` is that of the low-pass filter, from `filter_order`."""
        timebase = nominal.plant.timebase
        rates = abs(timebase.equivalent(poles)[0])
        self.cutoff, self.order = _ROLL_OFF * float(rates.max()), order
        self.degree = float(timebase.degree(poles).min())
        self.system = self._balanced(nominal).closed(nominal.F)
        B, C, D = self.system.B, self.system.C, self.system.D
        P = Lyapunov(self.system.A, timebase).solve(C.T @ C)
        self.square = float(np.vdot(B, P @ B) + np.vdot(D, D)) or 1.0
        self.points, self.weights = quadrature(poles, timebase)
        self.samples = self.system.responses(self.points)

    def _balanced(self, feedback: Feedback) -> GeneralisedPlant:
        """Return a feedback's augmented plant, with the channel from r to y.

        It is in balanced coordinates. So the search's path, and its rounding, do not
        depend on the user's.
        """
        channel = reference_channel(feedback.plant, self.cutoff, self.order)
        channel = feedback.controller.around(channel)
        whole = channel.whole
        A, B, C = whole.A, whole.B, whole.C
        # The first pass brings very poor coordinates within reach of the second.
        for _ in range(2):
            with contextlib.suppress(np.linalg.LinAlgError):
                A, B, C = balanced_realisation(A, B, C, whole.timebase, self.degree)
        return replace(channel, whole=replace(whole, A=A, B=B, C=C))

    def _error(self, feedback: Feedback) -> GeneralisedPlant:
        """Return the channel, less the nominal response."""
        channel, old = feedback.per_plant(self._balanced), self.system
        new, (z, _, w, _) = channel.whole, channel.channels
        B = np.pad(new.B, ((0, old.states), (0, 0)))
        C, D, n = np.pad(new.C, ((0, 0), (0, old.states))), new.D.copy(), new.states
        B[n:, w], C[z, n:] = old.B, -old.C
        D[z, w] -= old.D
        error = System(la.block_diag(new.A, old.A), B, C, D, new.timebase)
        return replace(channel, whole=error)

    def _square(self, feedback: Feedback) -> tuple[float, Array, float]:
        return squared_norm(feedback.per_plant(self._error), feedback.F)

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        square, gradient, error = feedback.once(self._square)
        if not error < TRUSTED * max(square, self.square) < math.inf:
            return math.inf, feedback.F
        if square <= _MATCHED * self.square + error:
            return -math.inf, feedback.F
        return math.log(square / self.square) / 2, gradient / (2 * square)

    def value(self, cost: float, feedback: Feedback) -> float:
        return math.exp(cost) * math.sqrt(self.square)

    def inverse_hessian(self, feedback: Feedback, free: Array) -> Inverse | None:
        square = feedback.once(self._square)[0]
        if free.sum() > _FORMED or not 0 < square < math.inf:
            return None
        channel = feedback.per_plant(self._balanced)
        _, left, right = factors(channel, feedback.F, self.points)
        return square * symmetric_inverse(gauss_newton(left, right, self.weights, free))

    def fits(self, feedback: Feedback, free: Array) -> list[Array]:
        """Return gains with nearly the nominal loop gain L: F scaled, and refitted.

        With S = I + T, the error is T - T0 = S (L - L0) S0. Taking S0 for S makes it
        linear in L, and needs no stable loop. An exact match is found in one step.
        """
        if free.sum() > _FORMED or not feedback.controller.linear:
            return []
        gains, F, channel = [], feedback.F, feedback.per_plant(self._balanced)
        # Take the low-pass out of S, and leave it in the error as a weight.
        low_pass = (1 + self.points[:, None, None] / self.cutoff) ** -self.order
        S0 = np.eye(self.samples.shape[1]) + self.samples / low_pass
        for whole in (False, True):
            T, left, right = factors(channel, F, self.points)
            inverse = np.linalg.inv(np.eye(T.shape[1]) + T / low_pass)
            error = S0 @ inverse @ (T - self.samples)
            left, right = S0 @ inverse @ left, right @ inverse @ S0
            slope = np.tensordot(
                self.weights, adjoint(left) @ error @ adjoint(right), 1
            )
            hessian = gauss_newton(left, right, self.weights, free)
            slope, own = slope.real[free], F[free]
            if whole:
                step = symmetric_inverse(hessian) @ slope
            else:
                step = own * (own @ slope) / max(own @ hessian @ own, TINY)
            F = F - scatter(step, free)
            gains.append(F)
        return gains
