"""Specs as the objective: the worst ratio of a value to its bound."""

from dataclasses import dataclass

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.requirement import Requirement
from .._model.samples import SampledLoop


@dataclass(frozen=True, eq=False)
class SoftGoals(Requirement):
    """It is at most 1 where all of its specs are met."""

    specs: tuple[Requirement, ...] = ()

    name, sampled, size_limit = "specs", True, limits.PEAKS
    quantity = label = "worst ratio"

    @property
    def parts(self) -> tuple[Requirement, ...]:
        return self.specs

    def _worst(self, feedback: Feedback) -> Requirement:
        return max(self.specs, key=lambda one: one.excess(feedback))

    def excess(self, feedback: Feedback) -> float:
        return self._worst(feedback).excess(feedback)

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        return self._worst(feedback).cost(feedback)

    def worst_frequency(self, feedback: Feedback) -> float | None:
        return self._worst(feedback).worst_frequency(feedback)

    def pieces(self, feedback: Feedback, loop: SampledLoop) -> tuple[Array, Array]:
        values, slopes = zip(
            *(s.pieces(feedback, loop) for s in self.specs), strict=True
        )
        return np.concatenate(values), np.concatenate(slopes)

    def check(self, feedback: Feedback) -> None:
        for one in self.specs:
            one.check(feedback)
