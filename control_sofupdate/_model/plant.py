"""What every kind of plant answers. Its matrices are optional.

A kind without matrices also registers its test of a loop with `verdict.verdict_on`.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from .._base.arrays import Array
from .._numerics.timebase import Timebase

if TYPE_CHECKING:
    from .system import System

#: The kinds of signal, and the letters of the names that python-control makes up.
SIGNALS = {"states": "x", "inputs": "u", "outputs": "y"}


class Plant(ABC):
    """A linear plant, known at least by its response."""

    timebase: Timebase
    #: Signal names by kind, for the kinds that do not have the default ones.
    names: dict[str, list[str]]

    @property
    @abstractmethod
    def gain_shape(self) -> tuple[int, int]:
        """The numbers of inputs and of outputs."""

    @property
    def states(self) -> int:
        """The order of the matrices, or 0 if there are none."""
        return 0

    @property
    @abstractmethod
    def corner_frequencies(self) -> Array:
        """Where the response bends; per sample in discrete time. They set scales."""

    @abstractmethod
    def responses(self, points: Array) -> Array:
        """Return the transfer matrices at points s or z that are not poles, stacked."""

    def matrices(self) -> "System":
        """Return the plant in state space, or raise if it has no such form."""
        raise TypeError(
            f"This needs the plant's matrices or poles, and a {type(self).__name__} "
            "has only a response. Pass a control.StateSpace."
        )

    def labels(self, kind: str) -> list[str]:
        """Return the names of the "states", "inputs" or "outputs"."""
        count = dict(zip(SIGNALS, (self.states, *self.gain_shape), strict=True))[kind]
        return self.names.get(kind) or [f"{SIGNALS[kind]}[{i}]" for i in range(count)]
