"""A user's plant under a user's controller, and what users get back from it."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import control as ct
import numpy as np

from .._base.arrays import Array
from .._base.summary import Result
from .controller import Controller
from .controller_response import ControllerResponse
from .generalised import GeneralisedPlant, with_channel
from .goal import Goal
from .loop import IllPosedError, Loop
from .plant import Plant
from .scale import Scale
from .system import System

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Feedback:
    """A plant, its controller with its numbers, and what they were tuned for."""

    #: The plant as it was passed, which may be a generalised one.
    given: Plant
    controller: Controller
    numbers: Array
    goal: Goal

    @property
    def F(self) -> Array:
        """The gain on the augmented plant."""
        return self.controller.augmented_gain(self.numbers)

    @cached_property
    def controlled(self) -> Plant:
        """The part of the plant from u to y."""
        return self.goal.controlled(self.given)

    @property
    def has_matrices(self) -> bool:
        """Whether `whole`, `plant` and `loop` exist. If not, they raise and say so."""
        return self.given.has_matrices

    @cached_property
    def guided(self) -> "Feedback | None":
        """The same loop on the plant's `guide`."""
        if self.has_matrices:
            return self
        first = self.per_plant(_guided)
        return first and first.with_numbers(self.numbers)

    @property
    def whole(self) -> System:
        return self.given.matrices()

    @property
    def plant(self) -> System:
        return self.controlled.matrices()

    @cached_property
    def loop(self) -> Loop:
        """The augmented plant under F."""
        return Loop(self.per_plant(_augmented), self.F)

    @property
    def scale(self) -> Scale:
        return self.per_plant(Scale)

    def once(self, compute: Callable[..., Value], *options: Hashable) -> Value:
        """Return ``compute(self, *options)``, and keep it."""
        return cast(Value, self._kept("_of_the_loop", compute, *options))

    def per_plant(self, compute: Callable[..., Value], *options: Hashable) -> Value:
        """Return `once`, for a value that `with_numbers` leaves as it is."""
        return cast(Value, self._kept("_of_the_plant", compute, *options))

    def _kept(self, store: str, *call: Any) -> object:
        values: dict[object, object] = self.__dict__.setdefault(store, {})
        if call not in values:
            values[call] = call[0](self, *call[1:])
        return values[call]

    def with_numbers(self, numbers: Array) -> "Feedback":
        other = Feedback(self.given, self.controller, numbers, self.goal)
        other.__dict__["_of_the_plant"] = self.__dict__.setdefault("_of_the_plant", {})
        return other

    @property
    def in_use(self) -> tuple[Array, Array]:
        """The indices of the inputs, and of the outputs, that loops close through."""
        links = self.controller.links(self.controlled.gain_shape)
        return np.flatnonzero(links.any(axis=1)), np.flatnonzero(links.any(axis=0))

    def controller_response(self, points: Array) -> ControllerResponse:
        return ControllerResponse(self.controller, self.controlled.gain_shape, points)

    def controller_responses(self, points: Array) -> tuple[Array, Array, Array]:
        """Return K of u = K y at each point, and the factors of dK = left dF right."""
        return self.controller_response(points).under(self.F)[:3]

    @property
    def well_posed(self) -> bool:
        """Whether the feedthrough leaves u determined."""
        try:
            return not self.has_matrices or self.loop.K is not None
        except IllPosedError:
            return False

    @property
    def gain(self) -> Array:
        """The tuned numbers, as users see them."""
        return self.controller.to_user(self.numbers)

    @property
    def direct_mask(self) -> Array | None:
        """The free entries of F that change nothing in the loop but the plant's A."""
        mask, n, plant = self.controller.mask, self.plant.states, self.loop.plant
        if not self.controller.states and not self.controller.derivatives:
            return mask
        direct = np.outer(~plant.B[n:].any(axis=0), ~plant.C[:, n:].any(axis=1))
        return (direct if mask is None else direct & mask) & (not plant.D.any())

    def on(self, given: Plant) -> "Feedback":
        """Return the same numbers on another plant, which an observer then models."""
        controller = self.controller.on(self.goal.controlled(given))
        return Feedback(given, controller, self.numbers, self.goal)

    def closed_loop(self) -> System:
        """Return the loop from w to z, or else from an input added to u to y."""
        plant, ports = self.plant, self.goal.ports
        if ports:
            channel = GeneralisedPlant(self.whole, *ports)
            z, _, w, _ = channel.channels
            plant = self.whole.part(z, w)
        elif self.controller.fixed is None:
            return self.loop.closed()
        else:
            channel = with_channel(plant, plant.B, plant.C, (plant.D, plant.D))
            channel.whole.D[: len(plant.D), : plant.D.shape[1]] = plant.D
        own = [f"controller_x[{i}]" for i in range(self.controller.states)]
        names = plant.names | {"states": plant.labels("states") + own}
        return replace(self.controller.around(channel).closed(self.F), names=names)

    def controller_system(self) -> ct.LTI:
        """Return K of the law u = sign * K y; a transfer function if it is improper."""
        controller, plant = self.controller, self.controlled
        inputs, sign = plant.labels("outputs"), controller.sign
        if sign < 0:
            # Under the outputs' own names, interconnect would close the wrong sign.
            inputs = [re.sub(r"^y(?=\[|$)|^", _error_name, y, count=1) for y in inputs]
        names = {"inputs": inputs, "outputs": plant.labels("inputs")}
        names |= controller.details.get("names", {})
        if controller.derivatives:
            numerators = self.gain.reshape(*plant.gain_shape, -1).tolist()
            denominators = controller.details["denominators"]
            return ct.tf(numerators, denominators, plant.timebase.dt, **names)
        return replace(self.controller_matrices(), names=names).to_user()

    def controller_matrices(self) -> System:
        """Return a proper K of the law u = sign * K y."""
        fixed, sign, F = self.controller.fixed, self.controller.sign, self.F
        timebase = self.given.timebase
        K = System.static(F, timebase) if fixed is None else fixed.closed(F)
        return System(K.A, K.B, sign * K.C + 0.0, sign * K.D + 0.0, timebase)

    def gain_labels(self) -> Array:
        """Return a name for each tuned number."""
        labels = np.full(self.gain.shape, "0", object)
        blocks = self.controller.blocks or {"F": (0, len(labels), 0, len(labels.T))}
        for name, (top, bottom, left, right) in blocks.items():
            block = labels[top:bottom, left:right]
            for i, j in np.ndindex(block.shape):
                block[i, j] = self.entry_label(name, block.shape, i, j)
        return labels

    def entry_label(self, name: str, shape: tuple[int, ...], i: int, j: int) -> str:
        """Return a name for one entry of a parameter."""
        plant, where = self.controlled, f"{i}, {j}"
        if shape == plant.gain_shape and name not in set(self.controller.state_blocks):
            where = f"{plant.labels('inputs')[i]}, {plant.labels('outputs')[j]}"
        return name if shape == (1, 1) else f"{name}[{where}]"


def _guided(feedback: Feedback) -> Feedback | None:
    guide = feedback.given.guide
    return replace(feedback, given=guide) if guide else None


def _augmented(feedback: Feedback) -> System:
    return feedback.controller.augment(feedback.plant)


def _error_name(match: re.Match[str]) -> str:
    return "e" if match[0] else "e_"


class Tuned(Result):
    """A result that holds a tuned controller, and can go wherever a gain goes."""

    _feedback: Feedback

    @property
    def controller(self) -> ct.StateSpace:
        """The controller K of the law ``u = sign * K y``, as a `~control.StateSpace`.

        Its outputs have the names of the plant's inputs. With ``sign=1`` its inputs
        have those of the plant's outputs, so `control.interconnect` closes the loop by
        itself. With ``sign=-1`` they are errors, for a `control.summing_junction` to
        form: "e" for "y", and "e_roll" for "roll". A controller that came with names
        keeps them, and an improper one comes back as a `~control.TransferFunction`.
        """
        return self._feedback.controller_system()

    @property
    def parameters(self) -> dict[str, Array]:
        """The tuned numbers by name, such as "kp" and "ki"; each is a matrix."""
        return self._feedback.controller.parameters(self._feedback.numbers)

    @property
    def sign(self) -> int:
        """The sign of the law."""
        return self._feedback.controller.sign
