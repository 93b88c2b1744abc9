"""The statement of a design: users' plants, form and goal become a problem."""

from collections.abc import Sequence
from dataclasses import replace

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._arguments.feedback import POSITIVE, GainLike, as_feedback, as_gain, as_gain_mask
from .._arguments.goal import Asked, as_goal, as_limits
from .._arguments.plant import as_any_plant
from .._base import limits
from .._base.arrays import Array
from .._forms.form import Form
from .._forms.from_system import static_gain
from .._forms.pid import PI, terms_of
from .._model.controller import Controller
from .._model.feedback import Feedback, Tuned
from .._model.goal import Goal
from .._model.plant import SIGNALS, Plant
from .._model.requirement import Requirement
from .._realisation.validate import PlantLike, as_system, is_plant, like_plant
from .._tuning.problem import Problem, check_size

#: The arguments controller, initial, mask and sign.
Structure = tuple[Form | None, GainLike | None, ArrayLike | None, int]
#: The arguments Q, R, nmeas and ncon.
Weights = tuple[ArrayLike | None, ArrayLike | None, int | None, int | None]


def as_plants(sys: PlantLike | Sequence[PlantLike], coordinates: bool) -> list[Plant]:
    """Validate one plant, or a list whose signals and timebase agree."""
    several = (isinstance(sys, list | tuple) and not is_plant(sys)) or (
        isinstance(sys, tuple) and all(map(is_plant, sys))
    )
    if not several:
        return [as_any_plant(sys)]
    if not sys:
        raise ValueError("sys is an empty list; there is no plant to design for.")
    limits.DESIGN.check_all([1] * len(sys))
    plants = [as_any_plant(one, name=f"sys[{k}]") for k, one in enumerate(sys)]
    kinds = tuple(SIGNALS) if coordinates else ("inputs", "outputs")
    first = next((one for one in plants if one.timebase.dt is not None), plants[0])
    that = f"sys[{plants.index(first)}]"
    return [
        like_plant(one, first, kinds, (f"sys[{k}]", that))
        for k, one in enumerate(plants)
    ]


def _first_feedback(
    whole: Plant,
    goal: Goal,
    form: Form | None,
    initial: GainLike | None,
    mask: ArrayLike | None,
    sign: int,
) -> Feedback:
    """Return the controller's structure, with the gain that the search starts from."""
    plant = goal.controlled(whole)
    allowed = as_gain_mask(mask, plant)
    if form is None:
        start = np.zeros(plant.gain_shape) if initial is None else initial
        found = as_feedback(plant, start, sign, "initial")
        controller = found.controller.on(plant)
        if mask is not None and controller.fixed is None:
            controller = replace(controller, mask=None)
        return Feedback(whole, controller.restricted(allowed), found.numbers, goal)
    if not isinstance(form, Form):
        raise TypeError(
            "controller must be a form from sof.controllers, such as controllers.pi(); "
            f"got {type(form).__name__}. To tune a controller that you have, pass it "
            "as initial."
        )
    sign = initial.sign if isinstance(initial, Tuned) and sign is POSITIVE else sign
    controller = form.controller(plant, allowed, int(sign))
    shape = (
        plant.gain_shape if controller.positions is None else controller.positions.shape
    )
    gain = np.zeros(shape)
    if initial is not None:
        gain = _initial_gain(initial, controller, plant, shape)
    return Feedback(whole, controller, controller.from_user(gain), goal)


def _initial_gain(
    initial: GainLike, controller: Controller, plant: Plant, shape: tuple[int, ...]
) -> Array:
    """Return the tuned numbers of a form, from a result, a system or a matrix."""
    system = isinstance(initial, ct.LTI) and static_gain(initial) is None
    if isinstance(controller, PI) and (system or isinstance(initial, Tuned)):
        tuned = initial._feedback if isinstance(initial, Tuned) else None
        old = tuned or as_feedback(plant, initial, controller.sign, "initial")
        terms = terms_of(old.controller)
        if terms and terms.weights.keys() <= controller.blocks.keys():
            named = terms.of(old.controller.sign * controller.sign * old.gain)
            initial = controller.to_user(controller.from_terms(named))
    if isinstance(initial, Tuned):
        old = initial._feedback
        same = old.controller.kind == controller.kind and old.gain.shape == shape
        initial = controller.to_user(old.numbers) if same else old.gain
    elif isinstance(initial, ct.LTI) and static_gain(initial) is None:
        initial = controller.gain_of(as_system(initial, name="initial"))
        if initial is None:
            raise TypeError(
                "initial is a system, and controller is a form. Leave out controller "
                "to tune the system in its own form, or pass the form's numbers as "
                "initial."
            )
    return as_gain(initial, "initial", (shape[0], shape[1]), 1)


def _with_finite_cost(feedbacks: list[Feedback], aim: Requirement) -> list[Feedback]:
    """Hold at zero the numbers that would make the cost infinite."""
    controller, X = feedbacks[0].controller, feedbacks[0].numbers
    mask = free = np.ones(X.shape, bool) if controller.mask is None else controller.mask
    for feedback in feedbacks:
        mask = aim.usable(feedback, mask)
    controller = replace(controller, mask=None if mask.all() else mask)
    X = np.where(free & ~mask, 0.0, X)
    return [replace(one, controller=controller, numbers=X) for one in feedbacks]


def design_problem(
    plants: list[Plant],
    aim: Requirement,
    structure: Structure,
    asked: Asked,
    weights: Weights = (None, None, None, None),
) -> Problem:
    """Validate what goes with the plants and the objective."""
    for plant in plants:
        if plant.has_matrices:
            plant.matrices().require_dense("A design that weighs states or poles")
    (aim.size_limit or limits.DESIGN).check_all([plant.states for plant in plants])
    # A weight that is a number suits plants of any order.
    goals = [as_goal(plant, aim, *weights, bool(asked[-1])) for plant in plants]
    first = _first_feedback(plants[0], goals[0], *structure)
    hard = as_limits(goals[0].limits, first, *asked)
    feedbacks = [
        replace(first, given=plant, goal=replace(goal, limits=hard))
        for plant, goal in zip(plants, goals, strict=True)
    ]
    check_size(feedbacks, aim, limits.DESIGN)
    return Problem.of(_with_finite_cost(feedbacks, aim), aim)
