"""An objective under hard limits, over one plant or several: reach them, then descend.

Every constant here affects effort or precision only. `Problem.holds` has the last word
on a gain.
"""

import contextlib
import functools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from .._base.arrays import EPS, Array
from .._base.limits import affordable
from .._model.goal import HardLimits
from .._model.loop import Loop
from .._model.system import System
from .._numerics.bfgs import Inverse
from .._stability.verdict import Verdict, check_stability
from .barrier import barrier
from .damping import Damping
from .objective import Cost, Objective, soft_maximum, symmetric_inverse
from .repair import PAST_THE_AIM
from .search import Descent, GainSearch, evaluate

# The widths over which kinks are rounded off and the barrier acts, in turn. Each is
# also about the share of the cost that its stage leaves on the table.
SOFTNESS = (5e-2, 1e-2, 2e-3, 3e-4, 3e-5, 3e-6)
# A stage ends when steps gain this share of its softness.
_STAGE_TOLERANCE = 3e-3
_STAGE_EFFORT = 3  # A stage gets one part in this many of a search's evaluations.
# A degree under this share of a typical pole means that a search has run into the
# boundary, where it cannot move without the barrier.
_COLLAPSED = 1e-7
# The least degree that a first stable gain should have, as that share; and at most.
_FOOTHOLD, _MOST_FOOTHOLD = 1e-5, 0.5
_REACH_EVALUATIONS = 600
# Whatever its stages, a search with no barrier goes on to this tolerance.
_LOOSEST = 1e-4
# The barrier's weight, over the softness.
_GUARD = 0.3
# A smooth search stops on its prediction, and starts again at most this often. Without
# a prediction, steps must gain this share of the tolerance.
_RESTARTS, _FINER = 6, 0.1
# A metric is formed for up to this many unknowns, and its diagonal raised by this
# share. The first step in it is this share of Newton's.
_METRIC_UNKNOWNS, _RIDGE, _STEP = 400, 1e-8, 0.3
# It is renewed after each of these shares of the evaluations, or this many if more.
_ROUNDS, _FEWEST_STEPS = (0.08, 0.2, 0.72), 10


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the worst of the objectives over F's free entries, within limits."""

    objectives: tuple[Objective, ...]
    mask: Array | None
    limits: HardLimits
    #: Adds this many times the logarithm of the gain's size to the cost.
    thrift: float = 0.0
    #: A search that is near its end skips the stages that are softer than this.
    softest: float = math.inf
    #: Whether the search starts near a minimum. It then takes Newton's steps where it
    #: can. From far off, those tend to end in poorer local minima.
    warm: bool = True

    @cached_property
    def search(self) -> GainSearch:
        plants = tuple(objective.plant for objective in self.objectives)
        return GainSearch(plants, self.mask, self.limits.bounds)

    @cached_property
    def rate(self) -> float:
        """A typical stability degree."""
        return typical_degree(self.search.plants[0], self.search.rate)

    @property
    def staged(self) -> bool:
        """Whether a search will probably need the barrier, or rounded kinks."""
        limited = bool(self.limits.degree or self.limits.damping)
        return limited or isinstance(self.objectives[0], Damping)

    @property
    def smooth(self) -> bool:
        """Whether the cost has a continuous gradient, even at a bound."""
        alone = len(self.objectives) == 1 and not self.limits.bounds
        return alone and self.objectives[0].smooth

    def cost(
        self, F: Array, softness: float = 0.0, guard: float = 0.0
    ) -> tuple[float, Array]:
        """Return the cost and its gradient, with `guard` times the barrier."""
        found, wall, push = [], 0.0, np.zeros(F.shape)
        for objective in self.objectives:
            loop = Loop(objective.plant, F)
            if guard:
                height, slope = barrier(loop, self.limits, self.rate)
                wall, push = wall + guard * height, push + guard * slope
            found.append(
                objective.cost(loop, softness) if wall < math.inf else (wall, F)
            )
            if not found[-1][0] < math.inf:
                return math.inf, F
        value, gradient = max(found, key=lambda pair: pair[0])
        if softness and len(found) > 1 and value > -math.inf:
            value, weights = soft_maximum(np.array([v for v, _ in found]), softness)
            gradient = np.tensordot(weights, [g for _, g in found], 1)
        if self.thrift:
            search = self.search
            square = search.size(F) ** 2 + search.rate**2
            wall += self.thrift * math.log(square / search.rate**2) / 2
            push += self.thrift * F / search.units**2 / square
        return value + wall, gradient + push

    def plain_cost(self, F: Array) -> float:
        """Return the worst objective's cost alone."""
        plain = replace(self, thrift=0.0) if self.thrift else self
        with np.errstate(all="ignore"):
            return evaluate(plain.cost, F)[0]

    def verdicts(self, F: Array) -> list[Verdict]:
        """Return the verdict on each plant's loop, or none if one is ill-posed."""
        # The same gain is often asked about several times in a row.
        last = self.__dict__.get("_last")
        if last is None or last[0] is not F:
            try:
                found = [
                    check_stability(Loop(plant, F)) for plant in self.search.plants
                ]
            except ValueError:  # Ill-posed, or overflowing.
                found = []
            last = self.__dict__["_last"] = F, found
        return cast(list[Verdict], last[1])

    def margins(self, F: Array) -> tuple[float, float]:
        """Return the least stability degree and damping over the plants."""
        verdicts, damping = self.verdicts(F), self.search.plant.timebase.damping
        return (
            min((verdict.degree for verdict in verdicts), default=-math.inf),
            min((float(damping(v.poles).min()) for v in verdicts), default=-1.0),
        )

    def shortfall(self, F: Array) -> tuple[float, float]:
        """Return by how much F misses the degree and the damping, or 0."""
        degree, damping = self.margins(F)
        return max(self.limits.degree - degree, 0), max(
            self.limits.damping - damping, 0
        )

    def holds(self, F: Array) -> bool:
        """Tell whether every loop passes the test of stability, and the limits."""
        verdicts, timebase = self.verdicts(F), self.search.plant.timebase
        return (
            bool(verdicts)
            and self.limits.within_bounds(F)
            and all(
                v.stable and self.limits.met_by(v.poles, timebase) for v in verdicts
            )
        )

    def checked_cost(self, F: Array) -> float:
        """Return `plain_cost`, or inf unless the gain `holds`."""
        return self.plain_cost(F) if self.holds(F) else math.inf

    def with_degree(self, degree: float) -> "Problem":
        return replace(self, limits=replace(self.limits, degree=degree))

    def reach(self, F: Array) -> Array:
        """Search from F for a gain within the limits, and return the nearest to one."""
        search, limits = self.search, self.limits
        F = search.clipped(F)
        if self.holds(F):
            return F
        evaluations = affordable(search.plant.states, _REACH_EVALUATIONS)
        foothold = min(_FOOTHOLD * search.rate, _MOST_FOOTHOLD)
        F = search.stabilise(F, PAST_THE_AIM * limits.degree or foothold, evaluations)
        degree, damping = self.margins(F)
        if degree <= limits.degree or damping >= limits.damping:
            return F
        objectives = tuple(Damping(plant) for plant in search.plants)
        damped = Problem(objectives, self.mask, replace(limits, damping=0.0))
        aim = -math.log(min(PAST_THE_AIM * limits.damping, (1 + limits.damping) / 2))
        return damped._staged(F, SOFTNESS[-2], evaluations, aim).F

    def improve(
        self, F: Array, tolerance: float, inverse: Inverse | None = None
    ) -> Descent:
        """Descend from a gain within the limits, to about this share of the cost.

        A smooth search starts with the `inverse` Hessian, or with the objective's own
        estimate of it.
        """
        search, first = self.search, self.objectives[0]
        evaluations = affordable(search.plant.states, first.effort)
        if not isinstance(first, Damping):
            found = self._unguarded(F, min(tolerance, _LOOSEST), evaluations, inverse)
            degree, damping = self.margins(found.F)
            if damping >= self.limits.damping and degree >= self.limits.degree:
                if degree > _COLLAPSED * self.rate:
                    return found
                guarded = self._staged(F, tolerance, evaluations)
                return min(found, guarded, key=lambda d: self.checked_cost(d.F))
            # The limits are often best met near the optimum that ignores them.
            nearby = self.reach(found.F)
            F = nearby if self.checked_cost(nearby) < self.plain_cost(F) else F
        return self._staged(F, tolerance, evaluations)

    def _unguarded(
        self, F: Array, tolerance: float, evaluations: int, inverse: Inverse | None
    ) -> Descent:
        """Descend with no barrier."""
        search, first = self.search, self.objectives[0]
        predicts = self.smooth and self.warm
        if inverse is None and predicts:
            inverse = first.inverse_hessian(Loop(first.plant, F), search.free)
        if inverse is None or not predicts:
            return self.rescaled(
                self.cost, F, evaluations, tolerance * (_FINER if self.warm else 1)
            )
        found, negligible = Descent(F, math.inf, True), tolerance
        for _ in range(_RESTARTS):
            if inverse is None:
                inverse = first.inverse_hessian(Loop(first.plant, found.F), search.free)
            before = found.cost
            found = search.descend(
                self.cost,
                found.F,
                evaluations,
                tolerance * _FINER,
                inverse=inverse,
                negligible=0.0 if inverse is None else negligible,
            )
            gained = before - found.cost
            if inverse is None or not (found.finished and gained > tolerance / _FINER):
                break
            # An old estimate can predict too little, so a fresh one has to agree.
            inverse, negligible = None, tolerance / _FINER
        return found

    def _inverse_metric(self, F: Array) -> Array | None:
        free = self.search.free
        if free.sum() > _METRIC_UNKNOWNS:
            return None
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            found = [one.metric(Loop(one.plant, F), free) for one in self.objectives]
            metric = sum(one for one in found if one is not None) / len(found)
            if (
                isinstance(metric, np.ndarray)
                and np.isfinite(metric).all()
                and np.diag(metric).all()
            ):
                return _STEP * symmetric_inverse(
                    metric + _RIDGE * np.diag(np.diag(metric))
                )
        return None

    def rescaled(
        self,
        cost: Cost,
        F: Array,
        evaluations: int,
        tolerance: float,
        target: float = -math.inf,
    ) -> Descent:
        """Descend in the objectives' metric, and renew that as the gain moves."""
        found = Descent(F, math.inf, True)
        for share in _ROUNDS:
            inverse, before = self._inverse_metric(found.F), found.cost
            steps = (
                evaluations
                if inverse is None
                else max(_FEWEST_STEPS, int(share * evaluations))
            )
            found = self.search.descend(
                cost, found.F, steps, tolerance, target, inverse=inverse
            )
            settled = found.finished and before - found.cost <= tolerance / _FINER
            if inverse is None or settled or found.cost <= target:
                break
        return found

    def _staged(
        self, F: Array, tolerance: float, evaluations: int, target: float = -math.inf
    ) -> Descent:
        """Descend with the barrier, and let it and the softness shrink in stages."""
        stages = [s for s in SOFTNESS if tolerance <= s <= self.softest]
        stages = stages or [min(self.softest, SOFTNESS[0])]
        best = Descent(F, self.plain_cost(F), True)
        for softness in stages:
            found = self.rescaled(
                functools.partial(
                    self.cost, softness=softness, guard=_GUARD * softness
                ),
                F,
                evaluations // _STAGE_EFFORT,
                _STAGE_TOLERANCE * softness,
                target,
            )
            F, cost = found.F, self.plain_cost(found.F)
            if cost <= best.cost:
                best = Descent(F, cost, found.finished)
            if cost <= target:
                break
        return best


def typical_degree(plant: System, rate: float) -> float:
    """Return a typical stability degree, given a typical size of the poles."""
    if not plant.timebase.discrete:
        return rate
    distances = abs(np.linalg.eigvals(plant.A) - 1)
    distances = distances[distances > math.sqrt(EPS)]
    return min(1.0, float(np.exp(np.log(distances).mean()))) if distances.size else 1.0
