"""A loop at fixed frequencies, for searches whose steps cost nothing in the order.

The plant and the controller's fixed part are evaluated once. Samples only steer a
search: no verdict and no reported value is taken from them. Every constant here affects
effort only. The four responses are those of `ports`.
"""

import math
from functools import cached_property

import numpy as np

from .._base.arrays import TINY, Array
from .._numerics.matrices import stack_inverse, stack_product
from .._numerics.timebase import Timebase
from .feedback import Feedback
from .ports import Side
from .response import offsets

# A grid runs to this factor beyond the poles, with at most this many points. Past its
# ends, single points at these factors stand for 0 and for infinity.
_BEYOND, _MOST_POINTS, _TAILS = 30.0, 1000, np.array([3, 30, 1e3])
# Up to this many poles, with less than this damping, get points of their own: a third
# as many as a decade, spread evenly over this much of the pole's turn either side.
_MOST_RESONANCES, _RESONANT, _TURN = 40, 0.15, 1.15


def frequency_grid(poles: Array, timebase: Timebase, per_decade: int) -> Array:
    """Return rising frequencies, per sample, that resolve these poles."""
    s = timebase.equivalent(poles)[0]
    rates = np.maximum(abs(s), TINY)
    high = min(_BEYOND * rates.max(), timebase.top)
    low = min(rates.min(), high) / _BEYOND
    count = min(int(per_decade * math.log10(high / low)), _MOST_POINTS)
    grid = np.exp(np.linspace(math.log(low), math.log(high), count))
    sharp = s[(s.imag > 0) & (abs(s.real) < _RESONANT * rates)]
    sharp = sharp[np.argsort(abs(sharp.real / sharp.imag))[:_MOST_RESONANCES], None]
    turns = np.linspace(-_TURN, _TURN, 2 * (per_decade // 6))
    around = (sharp.imag + sharp.real * np.tan(turns)).ravel()
    omega = np.concatenate([low / _TAILS, grid, high * _TAILS, around])
    return np.unique(np.minimum(omega, timebase.top))


class Samples:
    """One plant and one controller's structure, at positive frequencies."""

    def __init__(self, feedback: Feedback, omega: Array) -> None:
        self.omega, self.timebase = omega, feedback.given.timebase
        #: s, or z - 1.
        self.offsets = offsets(omega, self.timebase)
        points, (m, p) = (
            self.offsets + self.timebase.discrete,
            feedback.controlled.gain_shape,
        )
        #: The plant as it was passed, and its part from u to y.
        self.whole = feedback.given.responses(points)
        self.G = np.ascontiguousarray(self.whole[:, -p:, -m:])
        self.controller = feedback.controller_response(points)


class SampledLoop:
    """The closed loop at those frequencies, under one gain."""

    def __init__(self, samples: Samples, F: Array) -> None:
        self.samples, G = samples, samples.G
        self.K, self.left, self.right, self._own = samples.controller.under(F)
        self._difference = np.eye(G.shape[1]) - stack_product(G, self.K)
        self._So = stack_inverse(self._difference)

    @cached_property
    def _SG(self) -> Array:
        return stack_product(self._So, self.samples.G)

    @cached_property
    def _Si(self) -> Array:
        if self.K[0].size == 1:
            return self._So
        return np.asarray(np.eye(self.K.shape[1]) + stack_product(self.K, self._SG))

    def between(self, source: Side, target: Side) -> Array:
        """Return the responses of `ports.closed_between`."""
        if source == "inputs":
            return self._Si if target == "inputs" else self._SG
        return self._So if target == "outputs" else stack_product(self.K, self._So)

    def factors(self, source: Side, target: Side, k: Array) -> tuple[Array, Array]:
        """Return the factors around dF in the change of `between`, at the samples k."""
        before, after = self.between("inputs", target), self.between(source, "outputs")
        return (
            stack_product(before[k], self.left[k]),
            stack_product(self.right[k], after[k]),
        )

    def input_slopes(self, k: Array, channel: Array) -> Array:
        """Return the derivative in F of S at one input, for each sample and input."""
        (before, after), each = self.factors("inputs", "inputs", k), np.arange(len(k))
        rows, columns = before[each, channel], after[each, :, channel]
        return np.asarray(rows[:, :, None] * columns[:, None])

    @property
    def characteristic(self) -> Array:
        """The closed loop's characteristic polynomial, over one that no gain moves."""
        difference = self._difference
        one = difference.shape[1] == 1
        return np.asarray(
            self._own * (difference[:, 0, 0] if one else np.linalg.det(difference))
        )


def reference_samples(feedback: Feedback, samples: Samples) -> Array:
    """Return the responses of `ports.reference_loop`."""
    loop = SampledLoop(samples, feedback.F)
    T = np.eye(samples.G.shape[1]) - loop.between("outputs", "outputs")
    if added := feedback.controller.feedforward(feedback.numbers):
        points = samples.offsets + samples.timebase.discrete
        T += stack_product(loop.between("inputs", "outputs"), added.responses(points))
    return np.asarray(T)
