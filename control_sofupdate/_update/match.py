"""The method "match": keep the loop's response from the reference to the output."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from .._base import limits
from .._base.arrays import Array, Seed
from .._base.errors import StabilizationError
from .._model.feedback import Feedback
from .._model.loop import IllPosedError
from .._requirements import Damping, Degree
from .._requirements.distance import Distance
from .._tuning.problem import Problem
from .._tuning.retune import above_floors, first_numbers, refusal
from .nominal import Nominal

# The search stops at this share of the distance. It is fine enough that plants which
# differ only in their state coordinates get the same gain.
_TOLERANCE = 1e-11
# A pole that the response barely shows would drift to the boundary. So the search keeps
# these shares of the nominal stability degree and least damping, where a gain can.
_OF_DEGREE, _OF_DAMPING = 0.25, 0.5


def distance(nominal: Nominal, new: Feedback) -> Distance:
    """Return the objective of "match" on a new plant."""
    new.whole.require_dense(limits.MATCH.method)
    limits.MATCH.check(new.whole.states + new.controller.states)
    return nominal.distance(new)


def match(
    nominal: Nominal, new: Feedback, rng: Seed, hints: Sequence[Array] = ()
) -> Array:
    """Return the gain whose response on the new plant is nearest to the nominal one."""
    objective = distance(nominal, new)
    problem, starts = Problem.of([new], objective), [new.numbers, *hints]
    with (
        contextlib.suppress(IllPosedError, np.linalg.LinAlgError),
        np.errstate(all="ignore"),
    ):
        starts += objective.fits(new, problem.search.free)
    start = first_numbers(problem, starts, nominal.degree, rng)
    found = problem.improve(start, _TOLERANCE).numbers
    tried = [found, start]
    # After an exact match, any slow pole is one that the response hides.
    if problem.plain_cost(found) > -math.inf:
        damping = float(new.whole.timebase.damping(nominal.poles).min())
        floors = [Degree(_OF_DEGREE * nominal.degree), Damping(_OF_DAMPING * damping)]
        tried.insert(0, above_floors(problem, start, found, floors, _TOLERANCE))
    for X in tried:
        if problem.holds(X):
            return X
    raise StabilizationError(
        "The nearest response has a pole within rounding of a limit. "
        + refusal(problem, tried)
    )
