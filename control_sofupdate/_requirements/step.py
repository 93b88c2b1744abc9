"""The overshoot and the settling time of each output, after a step in its reference.

Both are measured from the output's own final value. The response is exact at the times
of a grid that resolves every mode until it has died out. So the values are simulated,
and not proved.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from .._base import limits
from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.ports import reference_loop
from .._model.samples import SampledLoop
from .._stability.verdict import verdict_of
from .spec import Spec, largest

#: The response has settled within this share of its final value.
_SETTLED = 0.02
#: Soundness: a mode has died out after this many time constants; and until then, it
#: turns by at most this many radians in a step. A peak between two steps is then higher
#: by about 0.03%, which the third number allows for.
_LIFETIME, _TURN, _BETWEEN = 16.0, 0.05, 1.001
# Effort only: the steps in one run, as a power of 2; and the runs, after which the loop
# counts as never settling.
_DOUBLINGS, _RUNS = 8, 1000
# Effort only: each maximum is that of this many spans of time; and the relative step of
# the differences that give their gradients.
_SPANS, _DIFFERENCE = 5, 1e-7


class _Transient:
    """The outputs in use, over their final values, less 1."""

    def __init__(self, feedback: Feedback) -> None:
        used = feedback.controller.links(feedback.controlled.gain_shape).any(axis=0)
        self.loop = reference_loop(feedback)
        A, B, C, D = self.loop.centred()
        self.x = np.linalg.solve(A, B[:, used])
        final = D.diagonal()[used] - np.einsum("kn,nk->k", C[used], self.x)
        self.C = C[used] / final[:, None]

    def _transition(self, time: float) -> Array:
        if self.loop.timebase.discrete:
            return np.linalg.matrix_power(self.loop.A, int(time))
        return np.asarray(la.expm(time * self.loop.A))

    def at(self, times: Array, outputs: Array) -> Array:
        pairs = zip(times, outputs, strict=True)
        return np.array(
            [self.C[k] @ self._transition(t) @ self.x[:, k] for t, k in pairs]
        )

    def simulate(self) -> tuple[Array, Array]:
        """Return times, in samples if discrete, and a row of values at each."""
        timebase, times, values = self.loop.timebase, list[Array](), list[Array]()
        s = timebase.equivalent(np.linalg.eigvals(self.loop.A) + 0j)[0]
        x, now = self.x[None], 0.0
        while (alive := s[s.real * now > -_LIFETIME]).size:
            if len(times) == _RUNS or s.real.max() >= 0:
                raise np.linalg.LinAlgError("The response does not die out.")
            step = _TURN / abs(alive).max()
            step = max(1, int(step)) if timebase.discrete else step
            transition = self._transition(step)
            for _ in range(_DOUBLINGS):
                x, transition = (
                    np.concatenate([x, transition @ x]),
                    transition @ transition,
                )
            times.append(now + step * np.arange(len(x)))
            values.append(np.einsum("kn,tnk->tk", self.C, x))
            x, now = transition @ x[:1], now + step * len(x)
        return np.concatenate(times), np.concatenate(values)


def _simulated(feedback: Feedback) -> tuple[Array, Array]:
    return feedback.once(_Transient).simulate()


@dataclass(frozen=True, eq=False, repr=False)
class Step(Spec):
    """The overshoot is in percent. Either limit may be None."""

    overshoot: float | None = None
    settling_time: float | None = None

    name, size_limit = "step", limits.PEAKS
    quantity = label = "step response"

    def _worst(self, feedback: Feedback) -> tuple[Array, Array, Array]:
        """Return times and outputs, and the factors that make their values ratios."""
        (times, values), found = feedback.once(_simulated), []
        outputs, timebase = np.arange(values.shape[1]), feedback.given.timebase
        if self.overshoot:
            for span in np.array_split(np.arange(len(times)), _SPANS):
                k = span[values[span].argmax(axis=0)]
                found.append((times[k], outputs, np.full(len(k), 100 / self.overshoot)))
        if self.settling_time:
            end = self.settling_time / timebase.period
            # A sampled output holds its value until the next sample.
            end = math.floor(round(end, 6)) if timebase.discrete else end
            at_end = feedback.once(_Transient).at(np.full(len(outputs), end), outputs)
            late = np.r_[[end] * _SPANS, times[times > end]]
            errors = np.vstack([*[at_end] * _SPANS, values[times > end]])
            for span in [np.arange(1), *np.array_split(np.arange(len(late)), _SPANS)]:
                k = span[abs(errors[span]).argmax(axis=0)]
                found.append((late[k], outputs, np.sign(errors[k, outputs]) / _SETTLED))
        times, outputs, factors = map(np.concatenate, zip(*found, strict=True))
        return times, outputs, factors * _BETWEEN / self.bound

    def _ratios(self, feedback: Feedback) -> Array:
        times, outputs, factors = feedback.once(self._worst)
        return np.asarray(factors * feedback.once(_Transient).at(times, outputs))

    def excess(self, feedback: Feedback) -> float:
        if not verdict_of(feedback).stable:
            return math.inf
        try:
            return float(_softened(feedback.once(self._ratios))[0].max())
        except np.linalg.LinAlgError:
            return math.inf

    def pieces(
        self, feedback: Feedback, loop: SampledLoop | None = None
    ) -> tuple[Array, Array]:
        times, outputs, factors = feedback.once(self._worst)
        X, controller = feedback.numbers, feedback.controller
        ratios = feedback.once(self._ratios)
        steps = _DIFFERENCE * np.where(X != 0, abs(X), feedback.scale.units).ravel()
        slopes = np.zeros((len(ratios), X.size))
        for i in (
            range(X.size)
            if controller.mask is None
            else np.flatnonzero(controller.mask)
        ):
            moved = X.copy()
            moved.flat[i] += steps[i]
            after = _Transient(feedback.with_numbers(moved)).at(times, outputs)
            slopes[:, i] = (factors * after - ratios) / steps[i]
        if not controller.linear:  # The gradient is asked for in F.
            slopes = slopes @ np.linalg.pinv(controller.jacobian(X))
        values, derivatives = _softened(ratios)
        return values, (derivatives[:, None] * slopes).reshape(-1, *X.shape)

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        if self.excess(feedback) == math.inf:
            return math.inf, feedback.F
        return largest(self.pieces(feedback))

    def check(self, feedback: Feedback) -> None:
        super().check(feedback)
        links = feedback.controller.links(feedback.controlled.gain_shape)
        if links.any(axis=1).sum() < links.any(axis=0).sum():
            raise ValueError(
                "A step spec needs an input for each output, so that each can follow "
                "its own reference. Use specs.crossover for the speed of this loop."
            )

    def report(self, feedback: Feedback) -> str:
        if self.excess(feedback) == math.inf:
            return "no final value"
        (times, values), timebase = feedback.once(_simulated), feedback.given.timebase
        outside = np.flatnonzero(abs(values).max(axis=1) > _SETTLED)
        last = times[outside[-1]] + timebase.discrete if outside.size else 0.0
        settled = last * timebase.period
        return f"{100 * max(values.max(), 0):.3g}% overshoot, settled at {settled:.3g}"

    def __str__(self) -> str:
        parts = [f"an overshoot of {self.overshoot:g}%"] if self.overshoot else []
        if self.settling_time:
            parts.append(f"a settling time of {self.settling_time:g}")
        return " and ".join(parts)


def _softened(ratios: Array) -> tuple[Array, Array]:
    """Return the logarithms and their slopes; below 1 a line, as a ratio may be 0."""
    above = np.maximum(ratios, 1)
    return np.log(above) + np.minimum(ratios - 1, 0), 1 / above
