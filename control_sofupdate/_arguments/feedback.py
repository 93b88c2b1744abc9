"""Validation of what goes with a plant: gains, controllers, designs, masks, limits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import (
    Array,
    MatrixLike,
    as_mask,
    as_matrix,
    as_number,
    as_real,
    as_weight,
    check_choice,
)
from .._forms.from_system import as_controller, static_gain
from .._model.controller import Controller
from .._model.feedback import Feedback, Tuned
from .._model.goal import Goal, HardLimits
from .._model.system import System
from .._numerics.timebase import SampleTime, Timebase
from .._realisation.validate import PlantLike, as_plant, as_square, is_plant, like_plant

#: Whatever can stand for F: a matrix, a controller, or a design or an update.
GainLike: TypeAlias = ArrayLike | ct.StateSpace | ct.TransferFunction | Tuned
#: ``(low, high)`` for every tuned number, or such a pair for each named parameter.
Range: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
Bounds: TypeAlias = Range | Mapping[str, Range]


class _Default(int):
    """A number that the caller did not pass."""


#: The default sign. It is 1, unless a design brings its own.
POSITIVE: int = _Default(1)


def as_gain(value: GainLike, name: str, shape: tuple[int, int], sign: int) -> Array:
    """Validate a static gain, and return it with `sign` multiplied in."""
    check_choice(sign, "sign", (1, -1))
    if isinstance(value, tuple) and len(value) == 3 and np.ndim(value[1]) == 2:
        raise TypeError(
            f"{name} is the whole tuple from control.lqr. Pass K alone: "
            "K, _, _ = control.lqr(...)."
        )
    if isinstance(value, Tuned):
        raise TypeError(f"{name} is a whole {type(value).__name__}. Pass its .gain.")
    static = static_gain(value)
    return np.asarray(
        sign * as_matrix(value if static is None else static, name, shape)
    )


def as_gain_mask(mask: ArrayLike | None, plant: System) -> Array | None:
    """Validate which output may drive which input; None is all of them."""
    free = None if mask is None else as_mask(mask, "mask", plant.gain_shape)
    return None if free is None or free.all() else free


def as_feedback(
    whole: System, F: GainLike, sign: int, name: str = "F", goal: Goal | None = None
) -> Feedback:
    """Validate a gain, a controller or a design for this plant."""
    check_choice(sign, "sign", (1, -1))
    if isinstance(F, Tuned):
        return adopted(whole, F._feedback, sign, name, type(F).__name__)
    goal = goal or Goal()
    plant = goal.controlled(whole)
    if isinstance(F, ct.InputOutputSystem) and static_gain(F) is None:
        return Feedback(whole, *as_controller(F, plant, int(sign), name), goal)
    gain = as_gain(F, name, plant.gain_shape, sign)
    return Feedback(whole, Controller("static", int(sign), None), gain, goal)


def adopted(whole: System, old: Feedback, sign: int, name: str, kind: str) -> Feedback:
    """Put the controller of a design or an update on this plant."""
    what, own = f"{name}, a {kind},", old.controller.sign
    if not isinstance(sign, _Default) and sign != own:
        raise ValueError(f"sign={sign} contradicts {what} which has sign={own}.")
    goal = old.goal
    if goal.ports and whole.gain_shape == old.plant.gain_shape:
        # Only the part from u to y was passed, so the objective cannot be followed.
        goal = replace(goal, ports=None)
    (m, p), n = (
        old.whole.gain_shape if goal.ports else old.plant.gain_shape,
        old.whole.states,
    )
    stateful = goal.objective == "lq" or goal.Q is not None
    if whole.gain_shape != (m, p) or (stateful and whole.states != n):
        raise ct.ControlDimension(
            f"{what} is for a plant of other sizes: {n} states, {m} inputs and {p} "
            f"outputs, where this plant has {whole.states}, {whole.gain_shape[0]} and "
            f"{whole.gain_shape[1]}. Design for this plant, or pass its .controller."
        )
    found = Feedback(whole, old.controller, old.F, goal)
    roles = "This plant", f"the plant of {name}"
    like_plant(found.plant, old.plant, ("inputs", "outputs"), roles)
    if whole.timebase.dt is None and old.whole.timebase.discrete:
        return replace(found, whole=replace(whole, timebase=old.whole.timebase))
    return found


def as_limits(
    old: HardLimits,
    feedback: Feedback,
    degree: float | None,
    damping: float | None,
    bounds: Bounds | None,
) -> HardLimits:
    """Validate hard limits. Those that are None stay as they are in `old`."""
    if degree is not None:
        old = replace(old, degree=as_degree(degree, feedback.whole.timebase))
    if damping is not None:
        old = replace(old, damping=as_damping(damping))
    return old if bounds is None else replace(old, bounds=_as_bounds(bounds, feedback))


def as_degree(value: float, timebase: Timebase) -> float:
    """Validate a least stability degree."""
    degree = as_number(value, "stability_degree")
    if degree < 0 or (timebase.discrete and degree >= 1):
        raise ValueError(
            "stability_degree must be at least 0, and below 1 in discrete time; "
            f"got {degree:g}."
        )
    return degree


def as_damping(value: float) -> float:
    """Validate a least damping ratio."""
    damping = as_number(value, "damping")
    if not 0 <= damping < 1:
        raise ValueError(
            f"damping is a ratio, at least 0 and below 1: 0.05 is 5%. Got {damping:g}."
        )
    return damping


def _as_bounds(bounds: Bounds, feedback: Feedback) -> tuple[Array, Array]:
    controller, (rows, columns) = feedback.controller, feedback.gain.shape
    everything = 0, rows, 0, columns
    blocks = controller.blocks or {"gain": everything}
    sides = np.full((rows, columns), -np.inf), np.full((rows, columns), np.inf)
    named = bounds.items() if isinstance(bounds, Mapping) else [(None, bounds)]
    for key, pair in named:
        if key is not None:
            check_choice(key, "parameter in bounds", blocks)
        a, b, c, d = everything if key is None else blocks[key]
        if not (isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2):
            raise TypeError(f"bounds must be a pair (low, high); got {pair!r}.")
        for side, value, name in zip(sides, pair, ("low", "high"), strict=True):
            if value is not None:
                side[a:b, c:d] = _as_bound(value, f"{name} of bounds", (b - a, d - c))
    low, high = sides
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError("bounds must have low <= high, and leave a finite number.")
    ends = controller.from_user(low), controller.from_user(high)
    free = True if controller.mask is None else controller.mask
    return (
        np.where(free, np.minimum(*ends), -np.inf),
        np.where(free, np.maximum(*ends), np.inf),
    )


def _as_bound(value: ArrayLike, name: str, shape: tuple[int, int]) -> Array:
    """Validate a number or a matrix in which infinities are allowed."""
    array = np.asarray(value)
    infinite = (
        np.isinf(array) if array.dtype.kind == "f" else np.zeros(array.shape, bool)
    )
    finite = as_real(np.where(infinite, 0, array) if infinite.any() else array, name)
    if finite.size != 1:
        as_matrix(finite, name, shape)
    array = np.where(infinite, array, finite).astype(float)
    return array.reshape((1, 1) if array.size == 1 else shape)


def as_feedback_or_matrix(
    sys: PlantLike | MatrixLike, F: GainLike | None, sign: int, dt: SampleTime
) -> Feedback:
    """Validate a loop, a plant with no gain, or a bare square matrix."""
    check_choice(sign, "sign", (1, -1))
    if not is_plant(sys):
        if F is not None:
            raise TypeError("F needs a plant with B and C, but sys is a bare matrix.")
        A = as_square(sys, "sys")
        sys = A, np.zeros((A.shape[0], 1)), np.zeros((1, A.shape[0]))
    plant = as_plant(sys, dt)
    return as_feedback(plant, np.zeros(plant.gain_shape) if F is None else F, sign)


def with_options(
    feedback: Feedback, mask: ArrayLike | None, Q: ArrayLike | None, R: ArrayLike | None
) -> Feedback:
    """Validate a mask and weights, which take the place of a design's own."""
    plant, goal, controller = feedback.plant, feedback.goal, feedback.controller
    if mask is not None:
        # A gain's new mask replaces its design's. A form's links are built in.
        controller = controller if controller.fixed else replace(controller, mask=None)
        controller = controller.restricted(as_gain_mask(mask, plant))
    if Q is not None:
        plant.require_dense("The weight Q")
        plant.require_coordinates("The weight Q")
        goal = replace(goal, Q=as_weight(Q, "Q", plant.states))
    if R is not None:
        goal = replace(goal, R=as_weight(R, "R", plant.gain_shape[0]))
    return Feedback(feedback.whole, controller, feedback.F, goal)
