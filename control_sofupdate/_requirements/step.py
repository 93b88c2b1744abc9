"""The overshoot and the settling time of each output, after a step in its reference.

Both are measured from the output's own final value, on the simulation of `transient`.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.samples import SampledLoop
from .._stability.verdict import verdict_of
from .spec import Spec, largest
from .transient import jumps, transient_of

#: The response has settled within this share of its final value.
_SETTLED = 0.02
#: Soundness: values count as this much larger, for a peak between two steps.
_BETWEEN = 1.001
# Effort only: each maximum is that of this many spans of time; and the relative step of
# the differences that give their gradients.
_SPANS, _DIFFERENCE = 5, 1e-7


def _simulated(feedback: Feedback) -> tuple[Array, Array]:
    return feedback.once(transient_of).simulate()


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
            at_end = feedback.once(transient_of).at(np.full(len(outputs), end), outputs)
            late = np.r_[[end] * _SPANS, times[times > end]]
            errors = np.vstack([*[at_end] * _SPANS, values[times > end]])
            for span in [np.arange(1), *np.array_split(np.arange(len(late)), _SPANS)]:
                k = span[abs(errors[span]).argmax(axis=0)]
                found.append((late[k], outputs, np.sign(errors[k, outputs]) / _SETTLED))
        times, outputs, factors = map(np.concatenate, zip(*found, strict=True))
        return times, outputs, factors * _BETWEEN / self.bound

    def _ratios(self, feedback: Feedback) -> Array:
        times, outputs, factors = feedback.once(self._worst)
        return np.asarray(factors * feedback.once(transient_of).at(times, outputs))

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
            after = (
                feedback.once(transient_of)
                .nearby(feedback.with_numbers(moved))
                .at(times, outputs)
            )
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
        if feedback.guided is None:
            raise TypeError(
                f"A step spec needs a model, and {feedback.given.noun} does not give a "
                "step response. Use specs.crossover for the speed, and "
                "specs.complementary for the overshoot."
            )
        if jumps(feedback):
            raise ValueError(
                f"On {feedback.given.noun}, a step spec needs a loop gain that falls "
                "off, and feedthrough or an unfiltered derivative keeps this one up. "
                "Filter the derivative, add the sensor's lag, or sample the plant."
            )
        inputs, outputs = feedback.in_use
        if len(inputs) < len(outputs):
            raise ValueError(
                "A step spec needs an input for each output, so that each can follow "
                "its own reference. Use specs.crossover for the speed of this loop."
            )

    def report(self, feedback: Feedback) -> str:
        try:
            times, values = feedback.once(_simulated)
        except np.linalg.LinAlgError as error:
            return str(error)
        outside = np.flatnonzero(abs(values).max(axis=1) > _SETTLED)
        last = times[min(outside[-1] + 1, len(times) - 1)] if outside.size else 0.0
        settled = last * feedback.given.timebase.period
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
