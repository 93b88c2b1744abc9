"""The method "match": keep the loop's response from the reference to the output."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import limits
from .._base.arrays import Array, Seed
from .._base.errors import StabilizationError
from .._model.feedback import Feedback
from .._model.goal import HardLimits
from .._model.loop import IllPosedError
from .._tuning.damping import Damping
from .._tuning.problem import Problem
from .._tuning.response import ResponseDistance
from .._tuning.retune import above_floor, first_gain, refusal
from .nominal import Nominal

# The search stops at this share of the distance. It is fine enough that plants which
# differ only in their state coordinates get the same gain.
_TOLERANCE = 1e-11
# A pole that the response barely shows would drift to the boundary. So the search keeps
# these shares of the nominal stability degree and least damping, where a gain can.
_OF_DEGREE, _OF_DAMPING = 0.25, 0.5


def distance(nominal: Nominal, new: Feedback) -> ResponseDistance:
    """Return the objective of "match" on a new plant."""
    new.whole.require_dense(limits.MATCH.method)
    limits.MATCH.check(new.whole.states + new.controller.states)
    return ResponseDistance(nominal.reference(new), new)


def match(
    nominal: Nominal, new: Feedback, rng: Seed, hints: Sequence[Array] = ()
) -> Array:
    """Return the gain whose response on the new plant is nearest to the nominal one."""
    objective = distance(nominal, new)
    problem = Problem((objective,), new.controller.mask, new.goal.limits)
    starts = [new.F, *hints]
    with (
        contextlib.suppress(IllPosedError, np.linalg.LinAlgError),
        np.errstate(all="ignore"),
    ):
        starts += objective.fits(new.F, problem.search.free)
    # The search has its own coordinates. The verdict is on the user's plant.
    actual = replace(problem, objectives=(Damping(new.loop.plant),))
    start = first_gain(problem, starts, nominal.degree, rng, actual)
    found = problem.improve(start, _TOLERANCE).F
    gains = [found, start]
    # After an exact match, any slow pole is one that the response hides.
    if problem.plain_cost(found) > -math.inf:
        damping = float(new.whole.timebase.damping(nominal.poles).min())
        floor = HardLimits(_OF_DEGREE * nominal.degree, _OF_DAMPING * damping)
        gains.insert(0, above_floor(problem, start, found, floor, _TOLERANCE))
    for F in gains:
        if actual.holds(F):
            return F
    raise StabilizationError(
        "The nearest response has a pole within rounding of a limit. "
        + refusal(actual, gains, new.F)
    )
