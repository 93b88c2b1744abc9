"""The method "track": stay at the optimum of the design's objective."""

from collections.abc import Sequence

from .._base import limits
from .._base.arrays import Array, Seed
from .._base.errors import MarginWarning, StabilizationError, warn
from .._model.feedback import Feedback
from .._model.goal import HardLimits
from .._numerics.matrices import Matrix
from .._tuning import repair
from .._tuning.goals import check_size, problem_for
from .._tuning.problem import Problem
from .._tuning.quadratic import Quadratic
from .._tuning.retune import above_floor, first_gain, refusal
from .._tuning.starts import riccati_starts
from .nominal import Nominal

# The search stops when its next step is predicted to gain this share of the cost.
_TOLERANCE = 1e-4
# An objective with kinks allows no prediction, and its steps are shorter.
_TOLERANCE_AT_KINKS = 1e-5
# A degree below this share of the nominal one, just above the floor, gets a warning.
_AT_THE_FLOOR = 3 * repair.LEAST


def track(
    nominal: Nominal,
    new: Feedback,
    delta: Matrix | None,
    rng: Seed,
    hints: Sequence[Array] = (),
) -> Array:
    """Return the gain for a new plant, whose A changed by `delta`.

    The search starts from the best of the old gain, its predictions and any `hints`,
    and only descends. So if the old gain is within the limits, the new one costs no
    more.
    """
    check_size([new], limits.TRACK)
    problem, starts, inverse = problem_for([new]), [new.F, *hints], None
    if isinstance(problem.objectives[0], Quadratic) and delta is not None:
        sensitivity = nominal.sensitivity
        starts.append(sensitivity.predicted(new.plant, delta))
        if sensitivity.inverse is not None:
            inverse = nominal.cost.value * sensitivity.inverse
    elif new.controller.kind == "observer_based":
        starts += riccati_starts(new)
    start = first_gain(problem, starts, nominal.degree, rng)
    found = problem.improve(
        start, _TOLERANCE if problem.smooth else _TOLERANCE_AT_KINKS, inverse
    ).F
    # A pole that the cost does not see may drift, but must not stop.
    floor = HardLimits(max(new.goal.floor, repair.LEAST * nominal.degree))
    raised = above_floor(problem, start, found, floor, _TOLERANCE)
    for F in (raised, found):
        if F is not found and problem.plain_cost(F) > problem.checked_cost(new.F):
            continue
        if problem.holds(F):
            _warn_if_stopped(problem, F, nominal.degree)
            return F
    if problem.holds(start):
        return start
    raise StabilizationError(
        "The optimum has a pole within rounding of the boundary. "
        + refusal(problem, [found, start], new.F)
    )


def _warn_if_stopped(problem: Problem, F: Array, nominal: float) -> None:
    degree = problem.margins(F)[0]
    if degree < _AT_THE_FLOOR * nominal and not problem.limits.degree:
        warn(
            f"The new loop is stable, but its stability degree is only {degree:.4g}, "
            f"where the nominal one is {nominal:.4g}. If the objective does not mind "
            "that slow pole, pass stability_degree=, or use method='match'.",
            MarginWarning,
        )
