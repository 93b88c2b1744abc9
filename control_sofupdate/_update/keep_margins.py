"""The method "margins": read the requirements off the old loop, and keep them.

1. The peaks of S and T at the inputs are no higher than they were, or than `_LEAST`.
2. With integral action, the load error is at most the same multiple of the best that
   those peaks allow as it was on the old plant.
3. Among such controllers, the step response is the nearest to the old one.

A user's spec on S or on the margins replaces the first, and one on T replaces its half.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from .._base.arrays import Array, Seed
from .._base.errors import MarginWarning, StabilizationError, warn
from .._design.polish import runs_away
from .._model.feedback import Feedback
from .._model.goal import Limits
from .._model.requirement import Requirement
from .._requirements import Degree
from .._requirements.rejection import Disturbance
from .._requirements.sensitivity import Complementary, Sensitivity
from .._requirements.step_distance import StepDistance
from .._tuning.problem import Problem
from .._tuning.retune import above_floors, first_numbers, on_samples
from .._tuning.search import Descent
from .nominal import Nominal

#: No peak need be kept under this: it is a gain margin of 6.
_LEAST = 1.2
#: The old peaks, and the old load error, are raised by these factors. The search keeps
#: a little inside its limits, and the old controller must still be a solution.
_PEAK_ROOM, _LOAD_ROOM = 1.002, 1.01
#: Peaks that the new plant rules out are set this factor above the least found.
_ABOVE_THE_LEAST = 1.05
#: "auto" keeps the result of "match" if it misses no requirement by more than this.
_NEARLY = 1.03
#: A step response within this share of the old transient has not changed.
_UNCHANGED = 1e-4
#: A pole that the response barely shows keeps this share of the nominal degree.
_OF_DEGREE = 0.05
_TOLERANCE = 1e-4  # Effort only.
_LOAD = Disturbance()


def _solved(problem: Problem, starts: list[Array], degree: float, rng: Seed) -> Array:
    """Return a local optimum within the limits, or raise `StabilizationError`."""
    if (found := on_samples(problem, starts)) is not None:
        return found
    start = first_numbers(problem, starts, degree, rng)
    found = problem.improve(start, _TOLERANCE).numbers
    return found if problem.holds(found) else start


def _best_load(problem: Problem, X: Array) -> float | None:
    """Return the cost of an optimum for the load, or None if there is no best one."""
    cost = problem.plain_cost(X)
    return None if runs_away(problem, Descent(X, cost, True)) else cost


class OldLoop:
    """What the nominal loop attains. `Feedback.once` keeps it."""

    def __init__(self, feedback: Feedback) -> None:
        self._feedback = feedback
        self.peaks = tuple(
            kind(_PEAK_ROOM * max(kind().attained(feedback), _LEAST))
            for kind in (Sensitivity, Complementary)
        )

    @cached_property
    def distance(self) -> StepDistance:
        return StepDistance(self._feedback)

    @cached_property
    def load_multiple(self) -> float | None:
        """Its load error over the best at its peaks; None if either has no meaning."""
        old = self._feedback
        if not old.controller.integrates or _LOAD.attained(old) == math.inf:
            return None
        free = replace(old, goal=replace(old.goal, limits=Limits(self.peaks)))
        problem = Problem.of([free], _LOAD)
        X = on_samples(problem, [old.numbers])
        if X is None or (best := _best_load(problem, X)) is None:
            return None
        return _LOAD_ROOM * math.exp(max(_LOAD.excess(old) - best, 0))


class KeptMargins:
    """The old loop's requirements on one new plant."""

    def __init__(
        self, nominal: Nominal, new: Feedback, rng: Seed, hints: Sequence[Array]
    ) -> None:
        self._old, self._degree = nominal.feedback.once(OldLoop), nominal.degree
        followed = new.controller.predicted(nominal.feedback, new)
        self._starts, self._rng = [new.numbers, *hints, *followed], rng
        self._asked = Problem.of([new], _LOAD)
        own = new.goal.limits.requirements
        keys, guarded = {one.key for one in own}, any(one.guards_margins for one in own)
        self._peaks = tuple(
            r for r in self._old.peaks if not (guarded or r.key in keys)
        )
        self._warning = ""

    def _solve(self, objectives: Sequence[Requirement], *limits: Requirement) -> Array:
        problem = replace(self._asked.including(*limits), objectives=tuple(objectives))
        self._starts.append(_solved(problem, self._starts, self._degree, self._rng))
        return self._starts[-1]

    def _within_peaks(self, objective: Requirement, *limits: Requirement) -> Array:
        """Solve under the peaks, after raising them if the new plant rules them out."""
        try:
            return self._solve([objective], *self._peaks, *limits)
        except StabilizationError:
            if not self._peaks:
                raise
        X, old = self._solve(self._peaks), self._peaks
        reached = [self._asked.attained(one, X) for one in old]
        self._peaks = tuple(
            replace(one, bound=max(one.bound, _ABOVE_THE_LEAST * least))
            for one, least in zip(old, reached, strict=True)
        )
        rises = (
            f"the {one.quantity} rise from {one.bound:.3g} to {raised.bound:.3g}"
            for one, raised in zip(old, self._peaks, strict=True)
        )
        self._warning = (
            "No controller was found that keeps the old margins on the new plant. So "
            f"the update lets {', and '.join(rises)}."
        )
        return self._solve([objective], *self._peaks, *limits)

    @cached_property
    def _load(self) -> tuple[Requirement, ...]:
        if self._old.load_multiple is None:
            return ()
        best = _best_load(self._asked, self._within_peaks(_LOAD))
        if best is None:
            return ()
        return (Disturbance(self._old.load_multiple * math.exp(best)),)

    def nearly_met_by(self, X: Array) -> bool:
        """Tell whether numbers meet the first two requirements to a few percent."""

        def nearly(limits: Sequence[Requirement]) -> bool:
            return all(self._asked.attained(r, X) <= _NEARLY * r.bound for r in limits)

        # The nominal loop itself will do, whatever the units of the inputs now are.
        distance, loop = self._old.distance, self._asked.search.at(X)[0]
        if distance.value(distance.excess(loop), loop) < _UNCHANGED:
            return True
        return nearly(self._peaks) and nearly(self._load)

    def numbers(self) -> Array:
        """Return the update by "margins"."""
        load, distance = self._load, self._old.distance
        X = self._within_peaks(distance, *load)
        problem = replace(self._asked, objectives=(distance,))
        problem, floor = (
            problem.including(*self._peaks, *load),
            _OF_DEGREE * self._degree,
        )
        if self._warning:
            warn(self._warning, MarginWarning)
        return above_floors(problem, X, X, [Degree(floor)], _TOLERANCE)
