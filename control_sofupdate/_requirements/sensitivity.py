"""The peaks of S, of T and of K S."""

from collections.abc import Hashable
from dataclasses import dataclass

from .._base.errors import StabilizationError
from .._model.feedback import Feedback
from .._model.ports import Side
from .peak import Peak


@dataclass(frozen=True, eq=False, repr=False)
class _AtOneSide(Peak):
    at: Side = "inputs"

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.at, self.at

    @property
    def key(self) -> Hashable:
        return self.name, self.at

    def __str__(self) -> str:
        return super().__str__() + " at the outputs" * (self.at == "outputs")


class Sensitivity(_AtOneSide):
    name = "sensitivity"
    quantity = label = "peak sensitivity"
    guards_margins = True

    def check(self, feedback: Feedback) -> None:
        super().check(feedback)
        rolls_off = feedback.has_matrices and not feedback.loop.plant.D.any()
        limit = self in feedback.goal.limits.requirements
        if limit and rolls_off and not self.curve and self.bound <= 1:
            raise StabilizationError(
                f"No controller gives {self}: the plant has no feedthrough, so the "
                "peak of S is never under 1. Usual bounds are 1.2 to 2."
            )


class Complementary(_AtOneSide):
    name, shift = "complementary", 1.0
    quantity = label = "peak complementary sensitivity"


class NoiseGain(Peak):
    name, sides = "noise_gain", ("outputs", "inputs")
    quantity = label = "peak noise gain"

    def check(self, feedback: Feedback) -> None:
        super().check(feedback)
        if feedback.controller.derivatives:
            raise ValueError(
                "The controller is improper, so its noise gain is infinite. Filter the "
                "derivative: for a PID, write kd s / (filter_time s + 1)."
            )
