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
from .._model.loop import Loop
from .._model.system import System
from .._numerics.balancing import balanced_realisation
from .._numerics.bfgs import Inverse
from .._numerics.lyapunov import TRUSTED, Lyapunov
from .h2 import H2
from .objective import Objective, symmetric_inverse
from .sampled import adjoint, factors, gauss_newton, quadrature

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


class Reference:
    """The nominal loop's response, for one order of the low-pass filter."""

    def __init__(self, nominal: Feedback, poles: Array, order: int) -> None:
        timebase = nominal.plant.timebase
        rates = abs(timebase.equivalent(poles)[0])
        self.cutoff, self.order = _ROLL_OFF * float(rates.max()), order
        self.degree = float(timebase.degree(poles).min())
        self.system = self.channel(nominal).closed(nominal.F)
        B, C, D = self.system.B, self.system.C, self.system.D
        P = Lyapunov(self.system.A, timebase).solve(C.T @ C)
        self.square = float(np.vdot(B, P @ B) + np.vdot(D, D))
        self.points, self.weights = quadrature(poles, timebase)
        self.samples = self.system.responses(self.points)

    def channel(self, feedback: Feedback) -> GeneralisedPlant:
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


def filter_order(old: Feedback, new: Feedback) -> int:
    """Return the order of the low-pass filter that keeps the distance finite."""
    if old.plant.timebase.discrete:
        return 0
    derivatives = max(old.controller.derivatives, default=0)
    return derivatives + bool(derivatives or old.plant.D.any() or new.plant.D.any())


class ResponseDistance(Objective):
    """The objective of "match". The cost is the logarithm of the relative distance."""

    smooth = True
    effort = 600

    def __init__(self, reference: Reference, feedback: Feedback) -> None:
        self.reference, self.channel = reference, reference.channel(feedback)
        super().__init__(self.channel.controlled)
        new, old, (z, _, w, _) = (
            self.channel.whole,
            reference.system,
            self.channel.channels,
        )
        n = new.states
        B, C = (
            np.pad(new.B, ((0, old.states), (0, 0))),
            np.pad(new.C, ((0, 0), (0, old.states))),
        )
        D = new.D.copy()
        B[n:, w], C[z, n:] = old.B, -old.C
        D[z, w] -= old.D
        error = System(la.block_diag(new.A, old.A), B, C, D, new.timebase)
        self._error = H2(replace(self.channel, whole=error))
        self._scale = reference.square or 1.0

    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        square, gradient, error = self._error.square(loop.F)
        if not error < TRUSTED * max(square, self._scale) < math.inf:
            return math.inf, loop.F
        square /= self._scale
        if square <= _MATCHED + error / self._scale:
            return -math.inf, loop.F
        return math.log(square) / 2, gradient / (2 * square * self._scale)

    def value(self, cost: float) -> float:
        return math.exp(cost) * math.sqrt(self._scale)

    def inverse_hessian(self, loop: Loop, free: Array) -> Inverse | None:
        square = self._error.square(loop.F)[0]
        if free.sum() > _FORMED or not 0 < square < math.inf:
            return None
        _, left, right = factors(self.channel, loop.F, self.reference.points)
        return square * symmetric_inverse(
            gauss_newton(left, right, self.reference.weights, free)
        )

    def fits(self, F: Array, free: Array) -> list[Array]:
        """Return gains with nearly the nominal loop gain L: F scaled, and refitted.

        With S = I + T, the error is T - T0 = S (L - L0) S0. Taking S0 for S makes it
        linear in L, and needs no stable loop. An exact match is found in one step.
        """
        if free.sum() > _FORMED:
            return []
        gains, reference = [], self.reference
        # Take the low-pass out of S, and leave it in the error as a weight.
        low_pass = (1 + reference.points / reference.cutoff)[
            :, None, None
        ] ** -reference.order
        S0 = np.eye(reference.samples.shape[1]) + reference.samples / low_pass
        for whole in (False, True):
            T, left, right = factors(self.channel, F, reference.points)
            inverse = np.linalg.inv(np.eye(T.shape[1]) + T / low_pass)
            error = S0 @ inverse @ (T - reference.samples)
            left, right = S0 @ inverse @ left, right @ inverse @ S0
            slope = np.tensordot(
                reference.weights, adjoint(left) @ error @ adjoint(right), 1
            )
            hessian, slope, own = (
                gauss_newton(left, right, self.reference.weights, free),
                slope.real[free],
                F[free],
            )
            if whole:
                step = symmetric_inverse(hessian) @ slope
            else:
                step = own * (own @ slope) / max(own @ hessian @ own, TINY)
            F = F - scatter(step, free)
            gains.append(F)
        return gains
