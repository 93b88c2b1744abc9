"""The numbers at one point of a schedule, and their cost.

The constants affect effort and margins only.
"""

import contextlib
import math
from dataclasses import dataclass, replace

from .._base.arrays import Array
from .._base.errors import MarginWarning, StabilizationError, silenced
from .._model.feedback import Feedback
from .._model.goal import Limits
from .._model.system import System
from .._requirements import LQ
from .._tuning.problem import Problem
from .._update.choice import Update
from .._update.nominal import Nominal

#: A gain that sits on a limit at two points can hardly be proved between them. So it
#: gives up the first share of its cost to stay clear, and more where the proof needs it.
RESERVES = (0.005, 0.02, 0.06, 0.2)
# Numbers are worse than others if they cost this share more. For "match" the distance
# must also be larger by this share of the nominal response.
_WORSE, _NOTICEABLE = 0.02, 0.05


@dataclass(frozen=True, eq=False)
class Tuner:
    """Updates one nominal loop by "track" or "match"."""

    nominal: Nominal
    method: str
    limits: Limits
    seed: int

    def _update(self, plant: System, hints: list[Array], level: int) -> Feedback:
        limits = replace(self.limits, reserve=RESERVES[level])
        update = Update.of(self.nominal, plant, self.method, limits, self.seed)
        with silenced(MarginWarning):
            return update.tuned(self.method, hints)._feedback

    def __call__(self, item: tuple[System, list[Array], int]) -> Array:
        """Return the numbers for a plant, given its neighbours' and one of `RESERVES`.

        They go on from the neighbours', unless a single update does better.
        """
        plant, hints, level = item
        found = self._update(plant, hints, level)
        if hints and not level:
            with contextlib.suppress(StabilizationError):
                single = self._update(plant, [], level)
                if self.worse(found, single, _WORSE / 4):
                    return single.numbers
        return found.numbers

    def worse(self, one: Feedback, other: Feedback, share: float = _WORSE) -> bool:
        """Tell whether one loop costs clearly more than another on the same plant."""
        match = self.method == "match"
        aim = self.nominal.distance(one) if match else one.goal.objective or LQ()
        own, best = (
            math.exp(Problem.of([loop], aim).plain_cost(loop.numbers))
            for loop in (one, other)
        )
        return own > (1 + share) * best + match * _NOTICEABLE * share / _WORSE
