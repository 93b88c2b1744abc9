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
from .._model.plant import Plant
from .._numerics.balancing import balanced_realisation
from .._numerics.bfgs import Inverse
from .._numerics.lyapunov import TRUSTED, Lyapunov
from .h2 import H2
from .objective import Objective, symmetric_inverse

# Sampled responses steer the search, and are no part of the distance. There are this
# many to a decade, to this factor beyond the poles, and at most this many in all.
_PER_DECADE, _BEYOND, _MOST_SAMPLES = 8, 10.0, 150
# Where a response has feedthrough, its H2 norm is infinite in continuous time. The
# reference then passes a low-pass filter, this factor faster than the nominal poles.
_ROLL_OFF = 10.0
# The squared distance is a difference of Gramians, so below this share of the nominal
# response's squared norm it is rounding.
_MATCHED = 1e-14
# The Gauss-Newton matrix is formed for at most this many unknowns.
_FORMED = 1000


def reference_channel(plant: Plant, cutoff: float, order: int) -> GeneralisedPlant:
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
    filtered = Plant(A, B, measured, plant.D, plant.timebase, {})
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
        # Frequencies for a quadrature, with a point on each side of every resonance.
        high = min(self.cutoff, timebase.top)
        low = min(float(rates.min()), high) / _BEYOND
        count = int(_PER_DECADE * math.log10(high / low)) + 2
        sharp = poles[np.argsort(timebase.damping(poles))]
        sharp = sharp[sharp.imag > 0][: _MOST_SAMPLES // 4]
        sides = timebase.frequency(sharp) + np.outer([-1, 1], timebase.degree(sharp))
        grid = np.geomspace(low, high, min(count, _MOST_SAMPLES // 2))
        edges = np.unique(np.clip(np.r_[0, grid, sides.ravel()], 0, high))
        middles = (edges[1:] + edges[:-1]) / 2
        self.points = np.array([timebase.point(omega) for omega in middles])
        self.weights = np.diff(edges) / math.pi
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
        error = Plant(la.block_diag(new.A, old.A), B, C, D, new.timebase, {})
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

    def _sampled(self, F: Array) -> tuple[Array, Array, Array]:
        """Return T, and the factors of its derivative ``left @ dF @ right``."""
        z, y, w, u = self.channel.channels
        T = self.channel.all_channels(F).responses(self.reference.points)
        return T[:, z, w], T[:, z, u], T[:, y, w]

    def _gauss_newton(self, left: Array, right: Array, free: Array) -> Array:
        i, j = np.nonzero(free)
        inputs, outputs = _adjoint(left) @ left, (right @ _adjoint(right)).conj()
        total = np.zeros((len(i),) * 2)
        for weight, a, b in zip(self.reference.weights, inputs, outputs, strict=True):
            total += weight * (a[i][:, i] * b[j][:, j]).real
        return total

    def inverse_hessian(self, loop: Loop, free: Array) -> Inverse | None:
        square = self._error.square(loop.F)[0]
        if free.sum() > _FORMED or not 0 < square < math.inf:
            return None
        _, left, right = self._sampled(loop.F)
        return square * symmetric_inverse(self._gauss_newton(left, right, free))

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
            T, left, right = self._sampled(F)
            inverse = np.linalg.inv(np.eye(T.shape[1]) + T / low_pass)
            error = S0 @ inverse @ (T - reference.samples)
            left, right = S0 @ inverse @ left, right @ inverse @ S0
            slope = np.tensordot(
                reference.weights, _adjoint(left) @ error @ _adjoint(right), 1
            )
            hessian, slope, own = (
                self._gauss_newton(left, right, free),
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


def _adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(1, 2)
