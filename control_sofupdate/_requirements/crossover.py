"""The gain crossover at each input, with the other loops closed."""

import math
from dataclasses import dataclass

import numpy as np

from .._base import limits
from .._base.arrays import TINY, Array
from .._frequency.response_plant import closed_of
from .._model.feedback import Feedback
from .._model.plant import Plant
from .._model.samples import SampledLoop, Samples
from .._stability.verdict import verdict_of
from .spec import Spec, band_maxima, largest

# A relative limit is at most this share of the Nyquist frequency.
_OF_NYQUIST = 1 / 3


def _crossovers(feedback: Feedback) -> list[Array]:
    """Return each input's gain crossovers, per sample."""
    S, count = (
        closed_of(feedback, "inputs", "inputs"),
        feedback.controlled.gain_shape[0],
    )
    return [S.part([k], [k]).phase_margins()[0] for k in range(count)]


def _log_gains(loop: SampledLoop, k: Array, channel: Array) -> tuple[Array, Array]:
    """Return log |L| at some samples and inputs, with its gradients."""
    S = loop.between("inputs", "inputs")[k, channel, channel]
    T = 1 - S + TINY
    slopes = -loop.input_slopes(k, channel) / (S * T)[:, None, None]
    return np.log(abs(T / S)), slopes.real


@dataclass(frozen=True, eq=False, repr=False)
class Crossover(Spec):
    """|L| is at least 1 at `low`, unless that is 0, and at most 1 from `high` on."""

    low: float = 0.0
    high: float = math.inf
    #: Whether `high` is a multiple of each plant's fastest pole, and not a frequency.
    relative: bool = False

    name, size_limit = "crossover", limits.PEAKS
    quantity = label = "crossover"

    def top(self, plant: Plant) -> float:
        """Return the top of the band, per sample."""
        corners, timebase = plant.corner_frequencies, plant.timebase
        if not self.relative:
            return self.high * timebase.period
        fastest = corners.max() if corners.size else timebase.period
        return float(min(self.high * fastest, _OF_NYQUIST * timebase.top))

    def _ends(self, feedback: Feedback) -> Samples:
        top, period = self.top(feedback.controlled), feedback.given.timebase.period
        return Samples(feedback, np.array([self.low * period or top, top]))

    def pieces(self, feedback: Feedback, loop: SampledLoop) -> tuple[Array, Array]:
        ends = SampledLoop(feedback.per_plant(self._ends), feedback.F)
        used, _ = feedback.in_use
        found = [_log_gains(ends, np.ones_like(used), used)]
        if self.low:
            values, slopes = _log_gains(ends, np.zeros_like(used), used)
            found.append((-values, -slopes))
        above = np.flatnonzero(loop.samples.omega > ends.samples.omega[1])
        if above.size:
            S = loop.between("inputs", "inputs")[above[:, None], used, used]
            k = above[band_maxima(abs(1 / S - 1))]
            found.append(_log_gains(loop, k.ravel(), np.tile(used, len(k))))
        values, slopes = map(np.concatenate, zip(*found, strict=True))
        return values - math.log(self.bound), slopes

    def _tested(self, feedback: Feedback) -> SampledLoop:
        """Sample each interval between crossovers above the band: that settles it."""
        timebase = feedback.given.timebase
        high = self.top(feedback.controlled)
        edges = np.unique(np.concatenate([[high], *feedback.once(_crossovers)]))
        edges = edges[(edges >= high) & (edges < math.inf)]
        edges = np.r_[edges, min(4 * edges[-1], timebase.top)]
        return SampledLoop(Samples(feedback, (edges[1:] + edges[:-1]) / 2), feedback.F)

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        if not verdict_of(feedback).stable:
            return math.inf, feedback.F
        return largest(self.pieces(feedback, feedback.once(self._tested)))

    def worst_frequency(self, feedback: Feedback) -> float:
        loop = feedback.once(self._tested)
        gains = abs(1 / loop.between("inputs", "inputs").diagonal(0, 1, 2) - 1)
        return float(loop.samples.omega[gains.max(axis=1).argmax()])

    def check(self, feedback: Feedback) -> None:
        super().check(feedback)
        timebase = feedback.given.timebase
        if self.top(feedback.controlled) >= timebase.top:
            raise ValueError(
                f"The crossover's band reaches {self.high:.4g} {timebase.unit}, and "
                f"the Nyquist frequency is only {math.pi / timebase.period:.4g}."
            )

    def report(self, feedback: Feedback) -> str:
        timebase = feedback.given.timebase
        last = [
            one[-1] / timebase.period for one in feedback.once(_crossovers) if one.size
        ]
        ends = dict.fromkeys(f"{end(last):.4g}" for end in (min, max) if last)
        return f"{' to '.join(ends)} {timebase.unit}" if last else "no crossover"

    def __str__(self) -> str:
        if self.relative:
            return f"a crossover up to {self.high:g} times the plant's fastest pole"
        start = f"from {self.low:.4g} to" if self.low else "up to"
        return f"a crossover {start} {self.high:.4g}"
