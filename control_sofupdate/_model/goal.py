"""What a controller is tuned for: an objective, and hard limits."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .generalised import GeneralisedPlant
from .plant import Plant
from .requirement import PoleRegion, Requirement
from .system import System


@dataclass(frozen=True, eq=False)
class Limits:
    """What a loop must meet, beside stability."""

    requirements: tuple[Requirement, ...] = ()
    #: The least and the greatest value of each of the controller's numbers.
    bounds: tuple[Array, Array] | None = None
    #: The share of its cost that a search gives up to stay clear of each requirement.
    reserve: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.requirements or self.bounds)

    def including(self, *added: Requirement) -> "Limits":
        """Return the limits with these in place of any of their keys; 0 is none."""
        keys = {one.key for one in added}
        every = *(one for one in self.requirements if one.key not in keys), *added
        return replace(self, requirements=tuple(one for one in every if one.bound))

    @cached_property
    def region(self) -> PoleRegion:
        """What the requirements together ask of the poles."""
        regions = [PoleRegion(), *(one.region for one in self.requirements)]
        return PoleRegion(
            max(one.degree for one in regions), max(one.damping for one in regions)
        )

    def clipped(self, numbers: Array) -> Array:
        """Return the nearest numbers within the bounds."""
        return np.clip(numbers, *self.bounds) if self.bounds else numbers

    def within_bounds(self, numbers: Array) -> bool:
        return not self.bounds or bool(np.array_equal(numbers, self.clipped(numbers)))

    def __str__(self) -> str:
        bounded = ["gains within the bounds"] if self.bounds else []
        return " and ".join([*map(str, self.requirements), *bounded])


@dataclass(frozen=True, eq=False)
class Goal:
    """The aims of a design, apart from any plant."""

    #: None for a controller that was tuned elsewhere.
    objective: Requirement | None = None
    #: The weights of the LQ cost; None is the identity.
    Q: Array | None = None
    R: Array | None = None
    #: The numbers of measurements and controls, if the plant is a generalised one.
    ports: tuple[int, int] | None = None
    limits: Limits = field(default_factory=Limits)
    #: A stability degree to keep where that is possible; unlike a limit, it gives way.
    floor: float = 0.0

    @property
    def soft_goals(self) -> tuple[Requirement, ...]:
        """The specs that make up the objective, if it is of that kind."""
        return self.objective.parts if self.objective else ()

    def weights(self, plant: System) -> tuple[Array, Array]:
        """Return Q and R for this plant."""
        Q = np.eye(plant.states) if self.Q is None else self.Q
        return Q, np.eye(plant.gain_shape[0]) if self.R is None else self.R

    def controlled(self, whole: Plant) -> Plant:
        """Return the part of a user's plant that the controller sees."""
        if self.ports is None:
            return whole
        return GeneralisedPlant(whole.matrices(), *self.ports).controlled
