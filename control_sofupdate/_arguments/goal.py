"""Validation of objectives and limits: users' spellings become requirements."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, as_matrix, as_number, as_real, as_weight, check_choice
from .._forms.pid import terms_of
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant
from .._model.goal import Goal, Limits
from .._model.plant import Plant
from .._model.requirement import Requirement
from .._numerics.timebase import Timebase
from .._requirements import NAMED, Damping, Degree
from .._requirements.soft import SoftGoals
from .._requirements.spec import Spec

#: ``(low, high)`` for every tuned number, or such a pair for each named parameter.
Range: TypeAlias = tuple[ArrayLike | None, ArrayLike | None]
Bounds: TypeAlias = Range | Mapping[str, Range]
Specs: TypeAlias = Spec | Sequence[Requirement]
Objective: TypeAlias = str | Specs
#: The arguments stability_degree, damping, bounds and require.
Asked: TypeAlias = tuple[float | None, float | None, Bounds | None, Specs | None]


def as_specs(value: Specs | None, name: str) -> tuple[Requirement, ...]:
    """Validate one spec, or a list of them."""
    specs = tuple(value) if isinstance(value, list | tuple) else (value,)
    for one in () if value is None else specs:
        if not isinstance(one, Requirement):
            hint = " Call it with its bound." * callable(one)
            raise TypeError(
                f"{name} must be a spec from sof.specs, such as "
                f"sof.specs.sensitivity(1.6), or a list of them; got {one!r}.{hint}"
            )
    return () if value is None else specs


def as_objective(objective: Objective) -> Requirement:
    """Validate an objective's name, or soft goals."""
    if isinstance(objective, Spec | list | tuple):
        if not (specs := as_specs(objective, "objective")):
            raise ValueError(
                "objective is an empty list; there is nothing to minimise."
            )
        return SoftGoals(specs=specs)
    if isinstance(objective, Requirement):
        return objective
    check_choice(objective, "objective", NAMED)
    return NAMED[str(objective)]()


def as_goal(
    whole: Plant,
    objective: Requirement,
    Q: ArrayLike | None,
    R: ArrayLike | None,
    nmeas: int | None,
    ncon: int | None,
    specs: bool = False,
) -> Goal:
    """Validate what goes with an objective, for one plant; and with `specs`, if any."""
    name, ports = objective.name, None
    if not objective.needs_states and not (Q is None and R is None):
        raise ValueError(f"Q and R go with objective='lq', not {name!r}.")
    if objective.needs_channel or not (nmeas is None and ncon is None):
        if not (objective.needs_channel or objective.sampled or specs):
            raise ValueError(
                f"nmeas and ncon go with objective='h2' or 'hinf', or with specs; not "
                f"{name!r} alone."
            )
        if nmeas is None or ncon is None:
            raise ValueError(
                f"objective={name!r} needs nmeas and ncon: the numbers of "
                "measurements and controls, which come last, as in control.hinfsyn."
            )
        whole = GeneralisedPlant(whole.matrices(), nmeas, ncon).controlled
        ports = int(nmeas), int(ncon)
    if objective.needs_states:
        whole.matrices().require_coordinates(
            f"The objective {name!r}", " For a PI or a PID, call design_pid."
        )
    weights = (
        None if Q is None else as_weight(Q, "Q", whole.states),
        None if R is None else as_weight(R, "R", whole.gain_shape[0]),
    )
    if weights[0] is not None and not weights[0].any():
        raise ValueError("Q is zero, so the cost does not ask for stability.")
    return Goal(objective, *weights, ports)


def as_limits(
    old: Limits,
    feedback: Feedback,
    degree: float | None,
    damping: float | None,
    bounds: Bounds | None,
    require: Specs | None = None,
) -> Limits:
    """Validate hard limits. Those that are None stay as they are in `old`."""
    if degree is not None:
        old = old.including(Degree(_as_degree(degree, feedback.given.timebase)))
    if damping is not None:
        old = old.including(Damping(_as_damping(damping)))
    if require is not None:
        old = old.including(*as_specs(require, "require"))
    return old if bounds is None else replace(old, bounds=_as_bounds(bounds, feedback))


def _as_degree(value: float, timebase: Timebase) -> float:
    """Validate a least stability degree."""
    degree = as_number(value, "stability_degree")
    if degree < 0 or (timebase.discrete and degree >= 1):
        raise ValueError(
            "stability_degree must be at least 0, and below 1 in discrete time; "
            f"got {degree:g}."
        )
    return degree


def _as_damping(value: float) -> float:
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
        if (
            key not in blocks
            and (terms := terms_of(controller))
            and key in terms.weights
        ):
            raise ValueError(
                f"{key} is read from the system that you gave, so it takes no bounds. "
                "Tune it in a form: design_sof(sys, initial=K, bounds=..., "
                "controller=controllers.pid(filter_time)), or controllers.pi()."
            )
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
    ends = controller.bounds_of(low, high, feedback.numbers)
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
