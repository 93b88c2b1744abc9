"""A plant that is known by its response, and the questions that any loop answers."""

from abc import abstractmethod
from typing import Any, ClassVar

import control as ct

from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.plant import Plant
from .._model.ports import Side, closed_between
from .._model.samples import frequency_grid
from .._numerics.timebase import Timebase
from .._stability.verdict import Verdict, verdict_of, verdict_on
from .closed import ClosedLoop, LoopOnGrid, RationalLoop

#: Each kind of plant under its name, for stored files.
PLANTS: dict[str, type["ResponsePlant"]] = {}
# Effort only: the samples in a decade, for a plant's default `closed`.
_PER_DECADE = 200


class ResponsePlant(Plant):
    """A plant with no matrices, for specs, margins and the goals on its response.

    A subclass is a frozen dataclass, with the fields `timebase` and `names` among its
    own. Its verdicts have no poles and a degree of nan, unless it knows them.
    """

    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        PLANTS[cls.kind] = cls

    @abstractmethod
    def verdict(self, feedback: Feedback) -> Verdict:
        """Test a loop around this plant. Its evidence says what that rests on."""

    @abstractmethod
    def grid(self, feedback: Feedback, per_decade: int) -> Array:
        """Return rising, positive frequencies, per sample, that resolve the loop."""

    def closed(self, feedback: Feedback, source: Side, target: Side) -> ClosedLoop:
        """Return one response of the loop; by default, as a dense `grid` shows it."""
        return LoopOnGrid(feedback, (source, target), grid_of(feedback, _PER_DECADE))

    def to_plain(self) -> dict[str, Any]:
        """Return plain values, for a stored file."""
        raise TypeError(f"An updater cannot be stored with {self.noun}.")

    @classmethod
    def from_plain(
        cls, values: dict[str, Any], timebase: Timebase, names: dict[str, list[str]]
    ) -> "ResponsePlant":
        """Undo `to_plain`."""
        raise NotImplementedError


@verdict_on.register
def _(plant: ResponsePlant, feedback: Feedback) -> Verdict:
    return plant.verdict(feedback)


def _closed(feedback: Feedback, source: Side, target: Side) -> ClosedLoop:
    if isinstance(plant := feedback.given, ResponsePlant):
        return plant.closed(feedback, source, target)
    return RationalLoop(closed_between(feedback, source, target))


def closed_of(feedback: Feedback, source: Side, target: Side) -> ClosedLoop:
    """Return the response of `closed_between`, for any kind of plant."""
    return feedback.once(_closed, source, target)


def _grid(feedback: Feedback, per_decade: int) -> Array:
    if isinstance(plant := feedback.given, ResponsePlant):
        return plant.grid(feedback, per_decade)
    return frequency_grid(verdict_of(feedback).poles, plant.timebase, per_decade)


def grid_of(feedback: Feedback, per_decade: int) -> Array:
    """Return frequencies, per sample, that resolve a loop of any kind."""
    return feedback.once(_grid, per_decade)


def as_data(feedback: Feedback, H: Array, omega: Array, **names: Any) -> ct.FRD:
    """Return a loop's samples as users get them."""
    timebase = feedback.given.timebase
    data, frequencies = H.transpose(1, 2, 0), omega / timebase.period
    return ct.FRD(data, frequencies, dt=timebase.dt, smooth=True, **names)
