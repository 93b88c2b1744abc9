"""Searching over many plants by working on the few that bind.

The constants affect effort only.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from .._base.arrays import Array
from .problem import SOFTNESS, Problem
from .search import Descent

# Up to this many plants are searched together. Of more, each round adds this many.
_TOGETHER, _ADDED = 3, 2
# The rounds at one softness. Between two softnesses, only this many plants are kept.
_ROUNDS, _KEPT = 12, 8
# Below this softness the rounds cost more than they gain.
_FINEST = 3e-4

Step = Callable[[float, Problem, Array], Descent]
Rank = tuple[float, float, float]


def on_binding_plants(
    step: Step, problem: Problem, F: Array, tolerance: float
) -> Descent:
    """Run ``step(tolerance, problem, F)``, on a few of the plants if there are many.

    Plants that the result leaves worse off are added until there are none, first at a
    coarse tolerance and then at finer ones.
    """
    objectives = problem.objectives
    if len(objectives) <= _TOGETHER:
        return step(tolerance, problem, F)
    singles = [replace(problem, objectives=(one,), thrift=0.0) for one in objectives]

    def ranks(F: Array) -> list[Rank]:
        return [(*one.shortfall(F), one.plain_cost(F)) for one in singles]

    at_best = now = ranks(F)
    best, finished = F, False
    levels = [s for s in SOFTNESS if max(tolerance, _FINEST) <= s <= problem.softest]
    active: list[int] = []
    for softness in levels or [tolerance]:
        active = sorted(active, key=at_best.__getitem__)[-_KEPT:]
        for _ in range(_ROUNDS):
            others = sorted(set(range(len(singles))) - set(active), key=now.__getitem__)
            worst = max((now[k] for k in active), default=(-1.0, 0.0, 0.0))
            active += [k for k in others[-_ADDED:] if now[k] > worst]
            binding = replace(
                problem,
                objectives=tuple(objectives[k] for k in active),
                softest=softness,
            )
            # Without a barrier, a search has no stages, and its steps must gain less.
            found = step(softness if binding.staged else softness**2, binding, best)
            now = ranks(found.F)
            if max(now) <= max(at_best):
                best, at_best = found.F, now
            degree, damping, cost = max(now[k] for k in active)
            if degree or damping or cost == math.inf:
                return Descent(best, max(at_best)[-1], True)  # These plants alone fail.
            if finished := max(now) <= (0, 0, cost + softness):
                break
    return Descent(best, max(at_best)[-1], finished)
