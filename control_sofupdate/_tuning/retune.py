"""Tuning again after a change, from the old gain: what "track" and "match" share."""

import itertools
import math
from dataclasses import replace

import numpy as np

from .._base.arrays import EPS, Array, Seed, as_generator
from .._base.errors import StabilizationError
from .._model.goal import HardLimits
from . import repair
from .obstacle import obstacle
from .problem import Problem

# A floor that is out of reach gives way to this share of what was reached, which leaves
# the search room to move. The degree may give way, and then the damping.
_LOWERED, _LOWERINGS = 0.75, 3
# Random restarts for a hard limit move the gain by these shares of a typical pole.
_RESTARTS = (0.1, 0.3, 1.0, 3.0)


def first_gain(
    problem: Problem,
    starts: list[Array],
    nominal: float,
    rng: Seed,
    actual: Problem | None = None,
) -> Array:
    """Return a gain within the limits: the best start, or else one near the first.

    `nominal` is the old loop's stability degree. A refusal speaks of the `actual`
    problem, if this one is in other coordinates.
    """
    search, limits = problem.search, problem.limits
    starts = [search.clipped(F) for F in starts if np.isfinite(F).all()]
    costs = [problem.plain_cost(F) for F in starts]
    # A later start must be better by more than rounding, so no change is no correction.
    order = np.argsort(
        np.add(costs, math.sqrt(EPS) * np.arange(len(costs))), kind="stable"
    )
    for k in order:
        # A smooth cost is finite only on a stable loop, and the caller checks its
        # result.
        plain = problem.smooth and not limits
        if costs[k] < math.inf and (plain or problem.holds(starts[k])):
            return starts[int(k)]
    if costs[order[0]] < math.inf:  # Stable, but outside a limit.
        nearby = problem.reach(starts[int(order[0])])
        if problem.checked_cost(nearby) < math.inf:
            return nearby
    generator = as_generator(rng)
    aim = limits.degree or repair.AIM * nominal
    least = limits.degree or repair.LEAST * nominal
    repaired = repair.repair(search, starts[0], starts[1:], aim, least, generator)
    base = starts[0] if repaired is None else repaired
    restarts = (
        search.jitter(base, size * search.rate, generator) for size in _RESTARTS
    )
    tried = []
    for start in itertools.chain([base], starts[1:], restarts):
        tried.append(problem.reach(start))
        if problem.checked_cost(tried[-1]) < math.inf:
            return tried[-1]
    best = refusal(actual or problem, tried, starts[0])
    raise StabilizationError(
        f"Tried the old gain, {'predictions, ' * (len(starts) > 1)}a repair and "
        f"{len(_RESTARTS)} random restarts. {best}"
    )


def refusal(problem: Problem, tried: list[Array], base: Array) -> str:
    """Say how near the best of these gains came, and name a mode that is in the way."""
    degree, damping = problem.margins(min(tried, key=problem.shortfall))
    text = f"The best reached a stability degree of {degree:.4g}"
    text += f" and a damping of {damping:.4g}." if problem.limits.damping else "."
    if degree == -math.inf:
        text = "Every loop was ill-posed."
    elif problem.holds(min(tried, key=problem.shortfall)):
        text += " Its cost is zero, or lost in rounding: check the weights and scales."
    plants = problem.search.plants
    for k, plant in enumerate(plants):
        if cause := obstacle(plant, problem.mask, base, problem.limits):
            return text + f" See plant {k}." * (len(plants) > 1) + cause
    return text


def above_floor(
    problem: Problem, start: Array, found: Array, floor: HardLimits, tolerance: float
) -> Array:
    """Return `found`, or if it is under the floor, the best gain above that.

    Unlike the problem's own limits, the floor gives way where it is out of reach.
    """
    limits, (degree, damping) = problem.limits, problem.margins(found)
    wanted = floor.degree, floor.damping
    for _ in range(_LOWERINGS):
        if degree >= wanted[0] and damping >= wanted[1]:
            break
        least = max(limits.degree, wanted[0]), max(limits.damping, wanted[1])
        raised = replace(problem, limits=HardLimits(*least, limits.bounds))
        nearest = raised.reach(start)
        if raised.holds(nearest):
            F = raised.improve(nearest, tolerance).F
            return F if raised.checked_cost(F) < math.inf else found
        reached = problem.margins(nearest)
        if reached[0] < wanted[0]:
            wanted = max(_LOWERED * reached[0], 0.0), wanted[1]
        else:
            wanted = wanted[0], max(_LOWERED * reached[1], 0.0)
        start = nearest if problem.holds(nearest) else start
    return found
