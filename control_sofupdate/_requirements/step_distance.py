"""The distance between two loops' responses to a step in the reference.

It is the H2 norm of the difference of the two T, over s + a. The small rate a keeps it
finite where the final values differ. It is a sum over fixed samples, which serves since
it only chooses among controllers that meet the limits.
"""

import math

import numpy as np

from .._base.arrays import TINY, Array
from .._frequency.response_plant import grid_of
from .._model.feedback import Feedback
from .._model.requirement import Requirement
from .._model.samples import SampledLoop, Samples
from .._stability.verdict import verdict_of

# Effort only, all. The samples in a decade; and the rate a, over the nominal degree,
# or where that is not known over this share of the plant's lowest corner.
_PER_DECADE, _FADING = 15, 0.1
# Responses within this share of the nominal transient count as the same.
_SAME = 0.01


class StepDistance(Requirement):
    """The objective of the method "margins"."""

    name, quantity, label = "margins", "step distance", "distance"
    smooth = True

    def __init__(self, nominal: Feedback) -> None:
        self.omega = grid_of(nominal, _PER_DECADE)
        loop = SampledLoop(Samples(nominal, self.omega), nominal.F)
        self.S, degree = loop.between("outputs", "outputs"), verdict_of(nominal).degree
        rate = _FADING * (
            degree if degree > 0 else _FADING * nominal.scale.corners.min()
        )
        weights = np.gradient(self.omega) / abs(loop.samples.offsets + rate) ** 2
        size = weights @ (abs(self.S - self.S[0]) ** 2).sum(axis=(1, 2))
        self.weights = (weights / (size + TINY))[:, None, None]

    def value(self, cost: float, feedback: Feedback) -> float:
        return math.sqrt(max(math.exp(2 * cost) - _SAME**2, 0))

    def _samples(self, feedback: Feedback) -> Samples:
        return Samples(feedback, self.omega)

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        loop = SampledLoop(feedback.per_plant(self._samples), feedback.F)
        error = loop.between("outputs", "outputs") - self.S
        weighted = self.weights * error.conj()
        square = _SAME**2 + float((weighted * error).real.sum())
        before, after = loop.factors("outputs", "outputs", np.arange(len(error)))
        gradient = np.tensordot(
            before, weighted @ after.swapaxes(1, 2), ([0, 1], [0, 1])
        )
        return math.log(square) / 2, gradient.real / square
