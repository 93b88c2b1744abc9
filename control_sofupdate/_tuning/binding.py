"""Searching over many plants by working on the few that bind.

The constants affect effort only.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from .._base.arrays import Array
from .problem import SMOOTHING, Problem
from .search import Descent

# Up to this many plants are searched together. Of more, each round adds this many.
_TOGETHER, _ADDED = 3, 2
# The rounds at one smoothing. Between two stages, only this many plants are kept.
_ROUNDS, _KEPT = 12, 8
# Below this smoothing the rounds cost more than they gain.
_FINEST = 3e-4

Step = Callable[[float, Problem, Array], Descent]
Rank = tuple[float, float, float]


def on_binding_plants(
    step: Step, problem: Problem, X: Array, tolerance: float
) -> Descent:
    """Run ``step(tolerance, problem, X)``, on a few of the plants if there are many.

    Plants that the result leaves worse off are added until there are none, first at a
    coarse tolerance and then at finer ones.
    """
    feedbacks = problem.search.feedbacks
    if len(feedbacks) <= _TOGETHER:
        return step(tolerance, problem, X)
    singles = [problem.on([one]) for one in feedbacks]

    def ranks(X: Array) -> list[Rank]:
        return [(*one.shortfall(X), one.plain_cost(X)) for one in singles]

    at_best = now = ranks(X)
    best, finished = X, False
    levels = [s for s in SMOOTHING if max(tolerance, _FINEST) <= s <= problem.smoothest]
    active: list[int] = []
    for smoothing in levels or [tolerance]:
        active = sorted(active, key=at_best.__getitem__)[-_KEPT:]
        for _ in range(_ROUNDS):
            others = sorted(set(range(len(singles))) - set(active), key=now.__getitem__)
            worst = max((now[k] for k in active), default=(-1.0, 0.0, 0.0))
            active += [k for k in others[-_ADDED:] if now[k] > worst]
            binding = problem.on([feedbacks[k] for k in active])
            binding = replace(binding, smoothest=smoothing)
            # Without a barrier, a search has no stages, and its steps must gain less.
            found = step(smoothing if binding.staged else smoothing**2, binding, best)
            now = ranks(found.numbers)
            if max(now) <= max(at_best):
                best, at_best = found.numbers, now
            instability, excess, cost = max(now[k] for k in active)
            if instability or excess or cost == math.inf:
                return Descent(best, max(at_best)[-1], True)  # These plants alone fail.
            if finished := max(now) <= (0, 0, cost + smoothing):
                break
    return Descent(best, max(at_best)[-1], finished)
