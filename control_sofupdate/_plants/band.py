"""What a loop must do at the ends of a measured band, for the data to speak for it."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.arrays import TINY, Array
from .._frequency.response_plant import grid_of
from .._model.feedback import Feedback
from .._model.samples import SampledLoop, Samples
from .._requirements.crossover import Crossover
from .._requirements.spec import Spec, band_maxima, largest
from .._stability.verdict import verdict_of

#: Soundness, and larger is safer: a search keeps the loop gain this factor from 1.
CLEAR = 2.0
# Wording only: a report names an end whose loop gain is within this factor of 1.
_TOLD = 1.1 * CLEAR
# Effort only: the pieces at each end.
_PIECES = 3


@dataclass(frozen=True)
class Band:
    """The frequencies of a measurement, per sample."""

    low: float
    high: float
    #: The loop gain must be high up to the first of these, and low from the second on.
    high_until: float
    low_from: float
    #: Why no loop can be judged, if so.
    flaw: str
    #: The band, as users read it.
    text: str


class Banded:
    """A plant that is known only within a band."""

    @property
    def band(self) -> Band:
        raise NotImplementedError


def _loop_on_grid(feedback: Feedback) -> SampledLoop:
    return SampledLoop(Samples(feedback, grid_of(feedback, 0)), feedback.F)


def loop_on_grid(feedback: Feedback) -> SampledLoop:
    """Return the loop at all the frequencies from which it is judged."""
    return feedback.once(_loop_on_grid)


def end_gains(
    feedback: Feedback, loop: SampledLoop, band: Band
) -> dict[int, tuple[Array, Array]]:
    """Return log |L|, with its gradients, where it is worst at each end that counts.

    The key -1 has the least singular value at the bottom, and 1 the largest at the top.
    L is taken between the signals in use, on the side that has fewer.
    """
    inputs, outputs = feedback.in_use
    omega, found = loop.samples.omega, {}
    for end, at in ((-1, omega <= band.high_until), (1, omega >= band.low_from)):
        if not (at.any() and inputs.size):
            continue
        G, K, left, right = (
            X[at] for X in (loop.samples.G, loop.K, loop.left, loop.right)
        )
        if len(inputs) <= len(outputs):
            L, right, used = K @ G, right @ G, inputs
        else:
            L, left, used = G @ K, G @ left, outputs
        U, gains, Vh = np.linalg.svd(L[:, used][:, :, used])
        which = min(end, 0)
        gains = gains[:, which, None] + TINY
        rows = np.einsum("ka,kai->ki", U[:, :, which].conj(), left[:, used]) / gains
        columns = np.einsum("kjb,kb->kj", right[:, :, used], Vh[:, which].conj())
        k = band_maxima(end * gains, _PIECES)[:, 0]
        found[end] = np.log(gains[k, 0]), (rows[k, :, None] * columns[k, None]).real
    return found


def misses(feedback: Feedback, band: Band, factor: float) -> str:
    """Say at which ends the loop gain is not this factor from 1, if any."""
    return " and ".join(
        f"a loop gain of {math.exp(end * worst):.3g} at or "
        f"{'above the top' if end > 0 else 'below the bottom'} of the band"
        for end, (logs, _) in end_gains(feedback, loop_on_grid(feedback), band).items()
        if not (worst := (end * logs).max()) <= -math.log(factor)
    )


@dataclass(frozen=True, eq=False, repr=False)
class InBand(Spec):
    """The loop gain is `CLEAR` of 1 at the ends. A plant with no band meets it."""

    name = "band"
    quantity = label = "crossover inside the measured band"

    def pieces(self, feedback: Feedback, loop: SampledLoop) -> tuple[Array, Array]:
        plant = feedback.given
        ends = (
            end_gains(feedback, loop, plant.band) if isinstance(plant, Banded) else {}
        )
        if not ends:
            return np.array([math.log(TINY)]), np.zeros((1, *feedback.F.shape))
        values, slopes = (
            np.concatenate([end * pair[part] for end, pair in ends.items()])
            for part in (0, 1)
        )
        return values + math.log(CLEAR), slopes

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        if not verdict_of(feedback).stable:
            return math.inf, feedback.F
        if not isinstance(feedback.given, Banded):
            return math.log(TINY), 0 * feedback.F
        return largest(self.pieces(feedback, loop_on_grid(feedback)))

    def check(self, feedback: Feedback) -> None:
        if not isinstance(plant := feedback.given, Banded):
            return
        band, period = plant.band, feedback.given.timebase.period
        if band.flaw:
            raise ValueError(f"No loop can be judged from this data: {band.flaw}.")
        for one in feedback.goal.limits.requirements:
            if isinstance(one, Crossover) and not (
                one.low * period < band.high and one.high * period > band.low
            ):
                raise ValueError(f"The measured band, {band.text}, misses {one}.")

    def report(self, feedback: Feedback) -> str:
        plant = feedback.given
        missed = isinstance(plant, Banded) and misses(feedback, plant.band, _TOLD)
        return missed or "room at both ends"

    def __str__(self) -> str:
        return f"a {self.quantity}"
