"""Design by local searches from several starts: reach the limits, then minimise.

Every constant here affects effort or precision only.
"""

import functools
import math
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array, as_generator
from .._base.errors import MarginWarning, StabilizationError, warn
from .._base.limits import affordable
from .._base.sweep import Failure, Workers, sweep
from .._base.threads import one_blas_thread
from .._model.feedback import Feedback
from .._model.goal import HardLimits
from .._model.loop import Loop
from .._stability.verdict import check_stability
from .._tuning.binding import on_binding_plants
from .._tuning.goals import problem_for
from .._tuning.obstacle import obstacle
from .._tuning.problem import Problem
from .._tuning.repair import repair
from .._tuning.retune import refusal
from .._tuning.search import Descent
from .._tuning.starts import riccati_starts
from .result import SOFDesign

# Random starts change A by these shares of the size of its poles, in turn.
_SPREADS = (0.1, 1.0, 10.0, 0.01)
# If no start reaches the limits, up to this many further rounds of them are tried.
_EXTRA_ROUNDS = 3
# The usual number of random starts, and the number above this many states.
_RESTARTS, _FEW_RESTARTS, _MANY_STATES = 4, 1, 50
# Every start is followed to the first tolerance, and the best to the second.
_ROUGH, _FINE = 1e-5, 1e-13
# A start that goes in stages ends at this softness, where the best one takes up again.
_ROUGH_STAGE = 2e-3
# The smooth cost that leads a search with kinks gets these evaluations and tolerance.
_LEAD_EVALUATIONS, _LEAD_TOLERANCE = 120, 1e-3
# The last search is started again, up to this often, until it gains less than this.
_POLISHES, _SETTLED, _SETTLED_AT_KINKS = 4, 1e-6, 3e-4
# While the starts run, a gain that is e times as large must save this share of the
# cost.
_THRIFT = 4e-4
# A gain gives way to one that is this many times smaller, unless it saves the share
# _WORTHWHILE of the cost for each factor of e in size, or _MOST_WORTH in all.
_MUCH_LARGER = 2.0
_WORTHWHILE, _MOST_WORTH = 1e-3, 5e-3
# A gain that changes A by this many times its size has run away.
_RUNAWAY = 1e4
_STILL_FALLING = "not converged: it keeps falling as the gain grows"
_OUT_OF_STEPS = "not converged: the search ran out of steps"
# Of starts whose costs agree to this share, the first wins.
_TIED = 1e-9
# A pole below this share of a typical one has all but stopped. It is then kept above
# the second share, which is lowered by the third factor if it is out of reach, or if it
# costs the objective "damping" more than the fourth share.
_STOPPED, _FLOOR, _LOWER, _FOR_THE_FLOOR = 1e-3, 0.02, 4.0, 0.01
# A warm start's repairs aim at these shares of a typical pole.
_REPAIR_AIMS = (1e-3, 0.03, 0.5)


def _reach_and_improve(tolerance: float, problem: Problem, F: Array) -> Descent:
    F = problem.reach(F)
    start = Descent(F, problem.checked_cost(F), False)
    if start.cost == math.inf:
        return start
    found = problem.improve(F, tolerance)
    found = found._replace(cost=problem.checked_cost(found.F))
    return found if found.cost < math.inf else start


def _descend(problem: Problem, F: Array, tolerance: float) -> Descent:
    """Return a local minimum, with its checked cost."""
    found = on_binding_plants(_reach_and_improve, problem, F, tolerance)
    return found._replace(cost=problem.checked_cost(found.F))


def _solve(problem: Problem, F: Array) -> Descent:
    """Run one start, far enough to tell how good it is."""
    alone = Problem(
        problem.objectives[:1], problem.mask, HardLimits(bounds=problem.limits.bounds)
    )
    starts = [alone.reach(F)]
    if not alone.holds(starts[0]):
        return Descent(starts[0], math.inf, True)
    if not problem.objectives[0].smooth:
        # A cost with kinks often does better from the minimum of a smooth one.
        search, lead = alone.search, alone.objectives[0].lead()
        evaluations = affordable(search.plant.states, _LEAD_EVALUATIONS)
        cost = (
            replace(alone, objectives=(lead,)).cost
            if lead
            else search.smooth_cost(R=1.0)
        )
        starts.append(search.descend(cost, starts[0], evaluations, _LEAD_TOLERANCE).F)
    tolerance = (
        _ROUGH_STAGE if problem.staged or len(problem.objectives) > 1 else _ROUGH
    )
    found = [_descend(problem, start, tolerance) for start in starts]
    return min(found, key=lambda one: (one.cost, problem.shortfall(one.F)))


def _polished(problem: Problem, found: Descent) -> Descent:
    """Search again from the best, until that gains nothing."""
    problem = replace(problem, softest=_ROUGH_STAGE)
    settled = _SETTLED if problem.smooth and not problem.staged else _SETTLED_AT_KINKS
    for _ in range(_POLISHES):
        again = _descend(problem, found.F, _FINE)
        gained = found.cost - again.cost
        found = again if gained >= 0 else found
        if not gained > settled:
            return found._replace(finished=True)
    return found._replace(finished=False)


class Multistart:
    """One design: its starts, the choice among their results, and its report."""

    def __init__(self, feedbacks: list[Feedback], warm: bool) -> None:
        self.feedback, self.warm = feedbacks[0], warm
        self.problem = replace(problem_for(feedbacks), warm=False)
        # A weight on every input already keeps a gain small, and so does LQG's noise.
        R = self.feedback.goal.weights(self.feedback.plant)[1]
        weighed = self.feedback.goal.objective == "lq" and np.linalg.matrix_rank(
            R
        ) == len(R)
        plain = weighed and self.feedback.controller.kind in (
            "static",
            "observer_based",
        )
        self.thrifty = self.problem if plain else replace(self.problem, thrift=_THRIFT)
        self.missed: list[Array] = []
        self.errors: set[str] = set()

    def run(
        self,
        restarts: int | None,
        rng: np.random.Generator,
        workers: Workers,
        progress: bool | None,
    ) -> SOFDesign:
        """Return the design, or raise `StabilizationError`."""
        search, base = self.problem.search, self.feedback.F
        usual = _RESTARTS if search.plant.states <= _MANY_STATES else _FEW_RESTARTS
        count = usual if restarts is None else restarts
        starts = [base] if self.warm else [base, *riccati_starts(self.feedback)]
        if not self.warm and self.feedback.controller.kind == "fixed_order":
            # With B = C = 0 the controller's states are on a saddle of every cost.
            starts[0] = search.jitter(base, _SPREADS[0] * search.rate, rng)
        if self.feedback.controller.kind == "observer_based":
            starts.reverse()  # Many K and L give one controller; LQG's come first.
        for round_ in range(1 + (_EXTRA_ROUNDS if restarts is None else 0)):
            spreads = np.resize(np.roll(_SPREADS, -round_ * count), count)
            starts += [search.jitter(base, size * search.rate, rng) for size in spreads]
            solve = functools.partial(_solve, self.thrifty)
            design = sweep(
                solve,
                starts,
                self._collect,
                workers=workers,
                progress=progress,
                label="Design starts",
            )
            if design:
                return design
            starts = []
            if any(
                obstacle(p, search.mask, base, self.problem.limits)
                for p in search.plants
            ):
                break
        else:
            for aim in _REPAIR_AIMS if self.warm else ():
                rate = self.problem.rate
                F = repair(search, base, [], aim * rate, EPS * rate, as_generator(None))
                if F is not None and (
                    design := self._collect([_solve(self.thrifty, F)])
                ):
                    return design
        limits = self.problem.limits
        raise StabilizationError(
            (
                f"No gain was found that gives {limits},"
                if limits
                else "No stabilising gain was found"
            )
            + f" from {len(self.missed)} starts. "
            + refusal(self.problem, self.missed, base)
            + " There may be none; more restarts or another initial may find one."
            + "".join(f" A start failed with {error}" for error in sorted(self.errors))
        )

    def _collect(self, outcomes: list[Descent | Failure]) -> SOFDesign | None:
        self.errors.update(o.reason for o in outcomes if isinstance(o, Failure))
        failed = Descent(self.feedback.F, math.inf, False)
        found = [failed if isinstance(o, Failure) else o for o in outcomes]
        if min(one.cost for one in found) == math.inf:
            self.missed += [one.F for one in found]
            return None
        with one_blas_thread():
            return self._report(*self._refined(found), [one.cost for one in found])

    def _runs_away(self, F: Array) -> bool:
        search = self.problem.search
        return bool(
            search.size(F) > _RUNAWAY * (la.norm(search.plant.A) or search.rate)
        )

    def _smaller(self, best: Descent, found: list[Descent]) -> Descent:
        """Return a much smaller gain of nearly the same cost, if there is one."""
        search = self.problem.search
        if (
            self.thrifty is self.problem
            or search.size(best.F) < _MUCH_LARGER * search.rate
        ):
            return best
        shrunk = _descend(replace(self.thrifty, softest=_ROUGH_STAGE), best.F, _SETTLED)

        def saving(one: Descent) -> float:
            ratio = search.size(best.F) / (search.size(one.F) + search.rate)
            worth = min(_WORTHWHILE * math.log(ratio), _MOST_WORTH)
            return worth - (one.cost - best.cost) if ratio > _MUCH_LARGER else -math.inf

        small = max([shrunk, *found], key=saving)
        return small._replace(finished=True) if saving(small) > 0 else best

    def _refined(self, found: list[Descent]) -> tuple[Descent, str, float]:
        """Return the final gain, how its search ended, and the floor that it keeps."""
        problem = self.problem
        # A gain that has run away is of no use, if there is one that has not.
        tame = [
            one for one in found if one.cost < math.inf and not self._runs_away(one.F)
        ]
        least = min(one.cost for one in tame or found)
        start = next(one for one in tame or found if one.cost <= least + _TIED)
        polished = _polished(problem, start)
        best = self._smaller(polished, found)
        if tame and self._runs_away(best.F):
            return start._replace(finished=False), _STILL_FALLING, 0.0
        ending = "a local minimum" if best.finished else _OUT_OF_STEPS
        if best is not polished:
            ending = (
                f"{max(best.cost - polished.cost, 0):.2%} above a much larger gain's"
            )
        rate, degree = problem.rate, problem.margins(best.F)[0]
        integrates = self.feedback.controller.kind in ("pi", "pid")
        blind = integrates or self.feedback.goal.objective == "damping"
        if not blind or problem.limits.degree or degree >= _STOPPED * rate:
            return best, ending, 0.0
        # The objective does not mind a pole that has all but stopped. An engineer does.
        floor = _FLOOR * rate
        while floor > 2 * degree and floor > _STOPPED * rate:
            raised = _descend(problem.with_degree(floor), best.F, _ROUGH_STAGE)
            if raised.cost < best.cost + (math.inf if integrates else _FOR_THE_FLOOR):
                return (
                    raised,
                    f"with the stability degree kept above {floor:.2g}",
                    floor,
                )
            floor /= _LOWER
        ending += "; a pole is very slow, so consider stability_degree="
        return best, ending, 0.0

    def _report(
        self, best: Descent, ending: str, floor: float, costs: list[float]
    ) -> SOFDesign:
        problem, search = self.problem, self.problem.search
        timebase, value = search.plant.timebase, problem.objectives[0].value
        poles = tuple(
            check_stability(Loop(plant, best.F)).poles for plant in search.plants
        )
        every = np.concatenate(poles)
        every = every[np.argsort(timebase.degree(every), kind="stable")]
        degree, converged = float(timebase.degree(every[0])), best.finished
        goal = replace(self.feedback.goal, floor=min(floor, degree))
        feedback = replace(self.feedback, F=best.F, goal=goal)
        if self._runs_away(best.F) or ending == _STILL_FALLING:
            converged, ending = False, _STILL_FALLING
            warn(
                "The gain runs away: the cost keeps falling as it grows. The search "
                f"stopped at entries of up to {abs(feedback.gain).max():.3g}. Pass "
                "bounds=, or weigh the input.",
                MarginWarning,
            )
        return SOFDesign(
            feedback.gain,
            value(best.cost),
            str(goal.objective),
            degree,
            every,
            np.array([value(cost) if cost < math.inf else cost for cost in costs]),
            float(timebase.damping(every).min()),
            converged,
            feedback,
            poles,
            ending,
        )
