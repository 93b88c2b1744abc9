"""From a goal to its objectives, and to the problem that the search solves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import limits
from .._base.limits import Limit
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant
from .._model.goal import NORMS, HardLimits
from .abscissa import Abscissa
from .damping import Damping
from .h2 import H2, WeightedH2, without_feedthrough
from .hinf import HInfinity
from .objective import Objective
from .problem import Problem
from .quadratic import Quadratic


def objective_for(feedback: Feedback, rate: float = 1.0) -> Objective:
    """Return the objective of a feedback's goal on its plant; by default "lq"."""
    goal, plant, controller = feedback.goal, feedback.plant, feedback.controller
    if goal.objective in NORMS:
        if goal.ports is None:
            raise ValueError(
                f"The design's objective {goal.objective!r} needs the whole "
                "generalised plant, from (w, u) to (z, y). Pass that, or use "
                "method='match'."
            )
        generalised = controller.around(GeneralisedPlant(feedback.whole, *goal.ports))
        return (H2 if goal.objective == "h2" else HInfinity)(generalised)
    augmented = feedback.loop.plant
    if goal.objective == "damping":
        return Damping(augmented)
    if goal.objective == "abscissa":
        return Abscissa(augmented, rate)
    plant.require_coordinates("The LQ cost")
    if controller.fixed is None:
        return Quadratic(plant, *goal.weights(plant))
    return WeightedH2(plant, controller, *goal.weights(plant))


def problem_for(feedbacks: Sequence[Feedback]) -> Problem:
    """Return the problem of one controller on these plants."""
    first, rate = feedbacks[0], 1.0
    if first.goal.objective == "abscissa":
        rate = Problem((objective_for(first),), None, HardLimits()).rate
    objectives = tuple(objective_for(feedback, rate) for feedback in feedbacks)
    return Problem(objectives, first.controller.mask, first.goal.limits)


def check_size(feedbacks: Sequence[Feedback], limit: Limit) -> None:
    """Refuse a search that is too large, counting every plant and the controller."""
    sizes = []
    for feedback in feedbacks:
        feedback.whole.require_dense(limit.method)
        sizes.append(feedback.whole.states + feedback.controller.states)
    hinf = feedbacks[0].goal.objective == "hinf"
    (limits.HINF_DESIGN if hinf else limit).check_all(sizes)


def with_finite_norm(feedbacks: Sequence[Feedback]) -> list[Feedback]:
    """Hold at zero the entries of F that would make an H2 norm infinite."""
    controller, F = feedbacks[0].controller, feedbacks[0].F
    mask = free = np.ones(F.shape, bool) if controller.mask is None else controller.mask
    for feedback in feedbacks:
        assert feedback.goal.ports
        generalised = controller.around(
            GeneralisedPlant(feedback.whole, *feedback.goal.ports)
        )
        mask = without_feedthrough(generalised, mask)
    controller = replace(controller, mask=None if mask.all() else mask)
    F = np.where(free & ~mask, 0.0, F)
    return [replace(one, controller=controller, F=F) for one in feedbacks]
