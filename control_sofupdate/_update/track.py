"""The method "track": stay at the optimum of the design's objective."""

from collections.abc import Sequence

from .._base import limits
from .._base.arrays import Array, Seed
from .._base.errors import MarginWarning, StabilizationError, warn
from .._model.feedback import Feedback
from .._numerics.matrices import Matrix
from .._requirements import LQ, Degree
from .._tuning import repair
from .._tuning.problem import Problem, check_size
from .._tuning.retune import above_floors, first_numbers, on_samples, refusal
from .nominal import Nominal

# The search stops when its next step is predicted to gain this share of the cost.
_TOLERANCE = 1e-4
# An objective with kinks allows no prediction, and its steps are shorter.
_TOLERANCE_AT_KINKS = 1e-5
# A tie-break is itself a small share of the cost, and has to be resolved.
_FOR_TIES = 1e-7
# A search on samples is only this precise, so for less the old numbers stay.
_WORTH_A_CHANGE = 1e-3
# A degree below this share of the nominal one, just above the floor, gets a warning.
_AT_THE_FLOOR = 3 * repair.LEAST


def track(
    nominal: Nominal,
    new: Feedback,
    delta: Matrix | None,
    rng: Seed,
    hints: Sequence[Array] = (),
) -> Array:
    """Return the numbers for a new plant, whose A changed by `delta`.

    The search starts from the best of the old numbers, their predictions and any
    `hints`, and only descends. So if the old ones are within the limits, the new ones
    cost no more.
    """
    objective = new.goal.objective or LQ()
    check_size([new], objective, limits.TRACK)
    problem, starts, inverse = Problem.of([new], objective), [new.numbers, *hints], None
    if isinstance(objective, LQ) and nominal.static and delta is not None:
        sensitivity = nominal.sensitivity
        starts.append(sensitivity.predicted(new.plant, delta))
        if sensitivity.inverse is not None:
            inverse = nominal.cost.value * sensitivity.inverse
    else:
        starts += new.controller.predicted(nominal.feedback, new)
    tied = problem.with_tie_break()
    if (found := on_samples(problem, starts)) is None:
        start = first_numbers(problem, starts, nominal.degree, rng)
        tolerance = _TOLERANCE if problem.smooth else _TOLERANCE_AT_KINKS
        tolerance = _FOR_TIES if problem.smooth and tied is not problem else tolerance
        found = tied.improve(start, tolerance, inverse).numbers
    else:
        start = found
    # Only a plain descent is sure not to raise the cost. A schedule's reserve may.
    checked = (tied is not problem or problem.sampled) and not problem.limits.reserve
    worth = _WORTH_A_CHANGE * problem.sampled
    if checked and problem.plain_cost(found) + worth > problem.checked_cost(
        new.numbers
    ):
        found = new.numbers
    # A pole that the cost does not see may drift, but must not stop.
    floor = Degree(max(new.goal.floor, repair.LEAST * nominal.degree))
    raised = above_floors(problem, start, found, [floor], _TOLERANCE)
    for X in (raised, found):
        if X is not found and problem.plain_cost(X) > problem.checked_cost(new.numbers):
            continue
        if problem.holds(X):
            _warn_if_stopped(problem, X, nominal.degree)
            return X
    if problem.holds(start):
        return start
    raise StabilizationError(
        "The optimum has a pole within rounding of the boundary. "
        + refusal(problem, [found, start])
    )


def _warn_if_stopped(problem: Problem, X: Array, nominal: float) -> None:
    degree = problem.degree(X)
    if degree < _AT_THE_FLOOR * nominal and not problem.limits.region.degree:
        warn(
            f"The new loop is stable, but its stability degree is only {degree:.4g}, "
            f"where the nominal one is {nominal:.4g}. If the objective does not mind "
            "that slow pole, pass stability_degree=, or use method='match'.",
            MarginWarning,
        )
