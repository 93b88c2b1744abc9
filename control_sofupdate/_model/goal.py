"""What a gain is tuned for: an objective, and hard limits."""

from dataclasses import dataclass, field

import numpy as np

from .._base.arrays import Array
from .._numerics.timebase import Timebase
from .generalised import GeneralisedPlant
from .system import System

#: The objectives, and what a summary calls their values.
OBJECTIVES = {
    "lq": "LQ cost",
    "abscissa": "abscissa",
    "damping": "minus damping",
    "h2": "H2 norm",
    "hinf": "H-infinity norm",
}
#: Those that are a norm of a generalised plant.
NORMS = ("h2", "hinf")


@dataclass(frozen=True, eq=False)
class HardLimits:
    """What a loop must meet, beside stability."""

    degree: float = 0.0
    damping: float = 0.0
    #: The least and the greatest value of each entry of F.
    bounds: tuple[Array, Array] | None = None

    def __bool__(self) -> bool:
        return bool(self.degree or self.damping or self.bounds)

    def within_bounds(self, F: Array) -> bool:
        return not self.bounds or bool(np.array_equal(F, np.clip(F, *self.bounds)))

    def met_by(self, poles: Array, timebase: Timebase) -> bool:
        """Tell whether these poles have the degree and the damping."""
        return bool(
            timebase.degree(poles).min() >= self.degree
            and (not self.damping or timebase.damping(poles).min() >= self.damping)
        )

    def __str__(self) -> str:
        parts = {
            f"a stability degree of {self.degree:g}": self.degree,
            f"a damping of {self.damping:g}": self.damping,
            "gains within the bounds": self.bounds,
        }
        return " and ".join(text for text, value in parts.items() if value)


@dataclass(frozen=True, eq=False)
class Goal:
    """The aims of a design, apart from any plant."""

    #: One of `OBJECTIVES`, or None for a gain that was tuned elsewhere.
    objective: str | None = None
    #: The weights of "lq"; None is the identity.
    Q: Array | None = None
    R: Array | None = None
    #: The numbers of measurements and controls, if the plant is a generalised one.
    ports: tuple[int, int] | None = None
    limits: HardLimits = field(default_factory=HardLimits)
    #: A stability degree to keep where that is possible; unlike a limit, it gives way.
    floor: float = 0.0

    def weights(self, plant: System) -> tuple[Array, Array]:
        """Return Q and R for this plant."""
        Q = np.eye(plant.states) if self.Q is None else self.Q
        return Q, np.eye(plant.gain_shape[0]) if self.R is None else self.R

    def controlled(self, whole: System) -> System:
        """Return the part of a user's plant that the controller sees."""
        return GeneralisedPlant(whole, *self.ports).controlled if self.ports else whole
