"""What a loop is asked for: one type for objectives and for limits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .._base.arrays import Array
from .._base.limits import Limit
from .._numerics.bfgs import Inverse
from .._numerics.timebase import Timebase
from .generalised import GeneralisedPlant

if TYPE_CHECKING:
    from .feedback import Feedback
    from .samples import SampledLoop

#: The barrier of a limit acts within this share of its bound. It affects a search's
#: path only.
BARRIER_WIDTH = 0.2


@dataclass(frozen=True)
class PoleRegion:
    """The poles with a least stability degree and damping: what a cell proves."""

    degree: float = 0.0
    damping: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.degree or self.damping)

    def met_by(self, poles: Array, timebase: Timebase) -> bool:
        """Tell whether all these poles are in the region."""
        return bool(
            timebase.degree(poles).min() >= self.degree
            and (not self.damping or timebase.damping(poles).min() >= self.damping)
        )

    def __str__(self) -> str:
        parts = {"stability degree": self.degree, "damping": self.damping}
        return " and ".join(f"a {name} of {x:g}" for name, x in parts.items() if x)


@dataclass(frozen=True, eq=False)
class Requirement(ABC):
    """A quantity of a stable loop, and a bound on it.

    As a limit, the bound must be met. As an objective, the quantity is made as good as
    it can be. Only `cost` has to be written: the other methods help a search along.
    """

    bound: float = 1.0

    #: Its name in arguments and in stored files.
    name: ClassVar[str]
    #: What a message calls the quantity, and what a summary calls its `value`.
    quantity: ClassVar[str]
    label: ClassVar[str]
    #: Whether the bound is a least value.
    at_least: ClassVar[bool] = False
    #: Whether `cost` has a continuous gradient; and else, whether it uses `smoothing`.
    smooth: ClassVar[bool] = False
    smoothed: ClassVar[bool] = False
    #: Whether `cost` is infinite for an unstable loop. If not, a search tests each one.
    sees_instability: ClassVar[bool] = False
    #: Whether it is content with a pole however slow; or asks for integral action.
    ignores_speed: ClassVar[bool] = False
    sees_integrator: ClassVar[bool] = False
    #: Whether it has `pieces` over samples of the response, for a far quicker search.
    sampled: ClassVar[bool] = False
    #: Whether it bounds the peak of S, so that no warning need.
    guards_margins: ClassVar[bool] = False
    #: What it needs of a plant: states with a meaning; a performance channel; an order.
    needs_states: ClassVar[bool] = False
    needs_channel: ClassVar[bool] = False
    size_limit: ClassVar[Limit | None] = None
    #: The evaluations that one search of a small plant may use.
    effort: ClassVar[int] = 600

    @abstractmethod
    def cost(self, feedback: "Feedback", smoothing: float = 0.0) -> tuple[float, Array]:
        """Return the logarithm of a ratio that is 1 where the bound is just met.

        Less is better, and the gradient in F comes with it. A maximum may round off its
        kinks, over a width of `smoothing`.
        """

    def excess(self, feedback: "Feedback") -> float:
        """Return `cost` without its gradient."""
        return self.cost(feedback)[0]

    def pieces(self, feedback: "Feedback", loop: "SampledLoop") -> tuple[Array, Array]:
        """Return smooth functions whose largest is about `cost`, and their gradients.

        For the same samples there must always be as many.
        """
        cost, gradient = self.cost(feedback)
        return np.array([cost]), gradient[None]

    def worst_frequency(self, feedback: "Feedback") -> float | None:
        """Return the frequency that the samples need for `pieces` to reach `cost`."""
        return None

    @property
    def key(self) -> Hashable:
        """A new limit takes the place of an old one with the same key."""
        return self.name

    @property
    def parts(self) -> tuple["Requirement", ...]:
        """The requirements that it is the worst of, if it has any."""
        return ()

    def report(self, feedback: "Feedback") -> str:
        """Write what a loop attains."""
        return f"{self.attained(feedback):.4g}"

    def value(self, cost: float, feedback: "Feedback") -> float:
        """Return the cost as users know it."""
        return self.bound * math.exp(cost)

    def attained(self, feedback: "Feedback") -> float:
        """Return the quantity, to be compared with the bound."""
        cost = self.excess(feedback)
        return self.bound * math.exp(-cost if self.at_least else cost)

    def met(self, feedback: "Feedback") -> bool:
        attained = self.attained(feedback)
        return attained >= self.bound if self.at_least else attained <= self.bound

    def barrier(self, feedback: "Feedback") -> tuple[float, Array]:
        """Return a cost that is infinite at the bound, and 0 well inside it."""
        cost, gradient = self.cost(feedback)
        value, (slope,) = log_barrier(np.array([-cost / BARRIER_WIDTH]))
        return value, -slope / BARRIER_WIDTH * gradient

    @property
    def region(self) -> PoleRegion:
        """What it asks of the poles. An envelope proves that between its points."""
        return PoleRegion()

    def check(self, feedback: "Feedback") -> None:
        """Raise if the plant lacks what `cost` needs."""
        if self.region:
            feedback.given.matrices()
        if self.needs_channel and feedback.goal.ports is None:
            raise ValueError(
                f"The design's objective {self.name!r} needs the whole generalised "
                "plant, from (w, u) to (z, y). Pass that, or use method='match'."
            )
        if self.needs_states:
            feedback.plant.require_coordinates(f"The {self.quantity}")

    def usable(self, feedback: "Feedback", free: Array) -> Array:
        """Return those of the `free` entries of F that can keep the cost finite."""
        return free

    def weighs_gain(self, feedback: "Feedback") -> bool:
        """Tell whether the cost grows with every number, so that it has a minimum."""
        return False

    def channel(self, feedback: "Feedback") -> GeneralisedPlant | None:
        """Return the plant with a channel from w to z whose norm is like the cost."""
        return None

    def lead(self) -> "Requirement | None":
        """Return a smooth requirement whose minimum is a good start for this one."""
        return None

    def inverse_hessian(self, feedback: "Feedback", free: Array) -> Inverse | None:
        """Estimate it for `cost`, over the free entries of F, if that is cheap."""
        return None

    def metric(self, feedback: "Feedback", free: Array) -> Array | None:
        """Return a matrix in whose norm a unit step changes `cost` by about one."""
        return None

    def __str__(self) -> str:
        return f"a {self.quantity} of {self.bound:g}"


def log_barrier(margins: Array) -> tuple[float, Array]:
    """Return the sum of ``m - 1 - log(m)`` over the margins below 1, and its slopes."""
    if not margins.min() > 0:
        return math.inf, np.zeros(len(margins))
    margins = np.minimum(margins, 1)
    return float(np.sum(margins - 1 - np.log(margins))), 1 - 1 / margins
