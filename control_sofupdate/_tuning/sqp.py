"""Sequential quadratic programming over samples, for problems with specs.

Each round samples the loops where their poles are, and lets SLSQP minimise the largest
piece of the objectives, under the pieces of the limits. The verdict then tests the
result, and each true peak that the samples missed joins the next round's. Every
constant here affects effort or precision only: `Problem.holds` has the last word.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import minimize

from .._base.arrays import TINY, Array
from .._frequency.response_plant import grid_of
from .._model.feedback import Feedback
from .._model.samples import SampledLoop, Samples
from .._stability.verdict import verdict_of
from .basis import step_basis
from .search import CEILING, Descent

if TYPE_CHECKING:
    from .problem import Problem

# Samples in a decade: for a single loop, or once a peak was missed; and else.
_DENSE, _COARSE = 100, 30
# The pieces are kept this share inside the limits, for what the samples miss of a peak.
# An objective's true peak may lie the second share above its samples.
_INSIDE, _MISSED = 6e-4, 3e-3
# After repeated misses they keep further inside, by up to this much.
_MOST_SPARE = 0.01
# A true peak that was missed is sampled at these factors of its frequency.
_AROUND = 1 + 0.004 * np.array([-6, -4, -2, -1, -0.3, 0, 0.3, 1, 2, 4, 6])
# A step of 1 changes the loop by all of its size. A round goes no further than the
# first, and one that goes past the second has left its samples and units behind.
_RADIUS, _NEAR = 30.0, 4.0
# The rounds; and SLSQP's steps in one, with more for each unknown.
_ROUNDS, _STEPS, _STEPS_EACH = 30, 30, 4
# SLSQP stops at this change of the cost, and a round that gains less than the second is
# the last.
_PRECISION, _IDLE = 3e-5, 1e-4
# A round is taken back if it turns out to have lost this much.
_LOST = 0.2
# In one round, integral action keeps this share of its strength.
_KEPT_AT_REST = 0.03
# A round ends after this many unstable trials with no gain. If it gained nothing at
# all, the next has a shorter radius, down to this one.
_MOST_UNSTABLE, _LEAST_RADIUS = 25, 1e-3
# What each piece counts as where the loop is unstable.
_UNSTABLE = 1e3

#: How far the limits are missed, and then the cost.
Merit = tuple[float, float]


class _Lost(Exception):
    """Ends a round whose steps are too long."""


def _grid(loop: Feedback, extra: list[float]) -> Array:
    single = loop.controlled.gain_shape == (1, 1)
    grid = grid_of(loop, _DENSE if single or extra else _COARSE)
    added = np.minimum(np.outer(extra, _AROUND), loop.given.timebase.top)
    return np.union1d(grid, added[added > 0]) if extra else grid


class _Round:
    """The problem on samples, in steps z from the numbers X."""

    def __init__(
        self, problem: "Problem", X: Array, extra: list[float], spare: float
    ) -> None:
        self.problem, self.search, self.X = problem, problem.search, X
        self.samples = [Samples(one, _grid(one, extra)) for one in self.search.at(X)]
        loops = [SampledLoop(one, self.search.at(X)[0].F) for one in self.samples]
        self.guarded = not any(one.sees_instability for one in problem.objectives)
        self.characteristics = [loop.characteristic for loop in loops]
        self.inside = _INSIDE + spare + problem.limits.reserve
        self.basis = step_basis(self.search, X, loops, problem.objectives[0])
        self._linear = self._linear_limits(loops)
        #: The best step so far, its merit, and each requirement's largest piece there.
        self.best: tuple[Merit, Array, list[float]] | None = None
        self._unstable = 0
        self._last: tuple[bytes, Array, Array] | None = None
        self._pieces_in_all = len(self._evaluate(np.zeros(len(self.basis)))[0])
        assert self.best
        self.start: Merit = self.best[0]

    def numbers(self, z: Array) -> Array:
        X = self.X.copy()
        X[self.search.free] += self.basis @ z
        return X

    def _turned(self, loop: SampledLoop, at_start: Array) -> bool:
        """Tell by Nyquist's criterion whether a pole has crossed the boundary."""
        ratio = loop.characteristic / at_start
        first = np.angle(ratio[0])
        last = first + np.angle(ratio[1:] * ratio[:-1].conj()).sum()
        return not max(abs(first), abs(last)) < 0.75 * math.pi

    def _pieces(self, X: Array) -> list[tuple[Array, Array]]:
        """Return the objectives' pieces, and then the limits'; none if unstable."""
        problem, feedbacks = self.problem, self.search.at(X)
        loops = [SampledLoop(one, feedbacks[0].F) for one in self.samples]
        if self.guarded and any(map(self._turned, loops, self.characteristics)):
            return []
        return [
            one.pieces(feedback, loop)
            for one in (*problem.objectives, *problem.limits.requirements)
            for feedback, loop in zip(feedbacks, loops, strict=True)
        ]

    def _evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the pieces' values, and their derivatives in z."""
        if self._last and self._last[0] == z.tobytes():
            return self._last[1:]
        search, X = self.search, self.numbers(z)
        try:
            pieces = self._pieces(X)
        except ValueError:  # Singular, or ill-posed.
            pieces = []
        values = np.concatenate([v for v, _ in pieces] or [np.full(1, math.inf)])
        values = np.maximum(values, -_UNSTABLE)
        if not values.max() < math.inf:
            if self._last is None:
                raise np.linalg.LinAlgError("The start has no cost.")
            self._unstable += 1
            if self.lost:
                raise _Lost
            return np.full(self._pieces_in_all, _UNSTABLE), self._last[2]
        slopes = np.concatenate([g for _, g in pieces]).reshape(len(values), -1)
        if not search.first.controller.linear:
            slopes = slopes @ search.first.controller.jacobian(X)
        split = len(self.problem.objectives) * len(self.samples)
        #: How many of the pieces are the objectives'.
        self.count = sum(len(v) for v, _ in pieces[:split])
        tops = [max(v.max(), -_UNSTABLE) for v, _ in pieces]
        values[self.count :] += self.inside
        missed = max(values[self.count :].max(initial=0) - _INSIDE / 4, 0)
        merit = missed, max(tops[:split])
        if self.best is None or merit < self.best[0]:
            self.best, self._unstable = (merit, z.copy(), tops), 0
        self._last = z.tobytes(), values, slopes[:, search.free.ravel()] @ self.basis
        return self._last[1:]

    def _linear_limits(self, loops: list[SampledLoop]) -> tuple[Array, Array]:
        """Return a and b: b + a z >= 0 keeps the bounds, and some integral action.

        No peak need see an integrator's pole reach the boundary. But the characteristic
        polynomial at rest is in proportion to that pole's distance.
        """
        search, controller = self.search, self.search.first.controller
        bounds, free = search.limits.bounds, search.free
        rows, room = self.basis[:0], np.empty(0)
        if bounds:
            room = np.r_[(self.X - bounds[0])[free], (bounds[1] - self.X)[free]]
            rows, room = (
                np.r_[self.basis, -self.basis][room < math.inf],
                room[room < math.inf],
            )
        if controller.integrates:
            at_rest = loops[0].between("inputs", "outputs")[0]
            slope = -(loops[0].right[0] @ at_rest @ loops[0].left[0]).real.T
            slope = search.in_numbers(self.X, slope)[free] @ self.basis
            rows, room = np.r_[rows, slope[None]], np.r_[room, 1 - _KEPT_AT_REST]
        sizes = np.linalg.norm(rows, axis=1) + TINY
        return rows / sizes[:, None], room / sizes

    @property
    def lost(self) -> bool:
        """Whether SLSQP keeps stepping to unstable loops, and gains nothing by it."""
        return self._unstable > _MOST_UNSTABLE

    def integrates(self, z: Array) -> bool:
        """Tell whether a step keeps more than the least integral action."""
        rows, room = self._linear
        limited = self.search.first.controller.integrates
        return not limited or bool(room[-1] + rows[-1] @ z > _KEPT_AT_REST * room[-1])

    def solve(self, radius: float, target: float) -> bool:
        """Search, and tell whether SLSQP converged."""
        size, (rows, room) = len(self.basis), self._linear
        last = np.eye(size + 1)[-1]
        # The last unknown is a bound on the objectives' pieces.
        under = np.arange(self._pieces_in_all + len(room)) < self.count

        def slack(x: Array) -> Array:
            values = -self._evaluate(x[:-1])[0]
            return np.asarray(
                np.concatenate([values, room + rows @ x[:-1]]) + x[-1] * under
            )

        def slopes(x: Array) -> Array:
            return np.column_stack(
                [np.vstack([-self._evaluate(x[:-1])[1], rows]), under]
            )

        found = minimize(
            lambda x: x[-1],
            last * max(self.start[1], target),
            jac=lambda x: last,
            method="SLSQP",
            bounds=[(-radius, radius)] * size + [(target, math.inf)],
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"maxiter": _STEPS + _STEPS_EACH * size, "ftol": _PRECISION},
        )
        return bool(found.success)

    def missed(self, X: Array) -> list[float]:
        """Return the frequencies of the true peaks that matter, and were missed."""
        assert self.best
        problem, ((over, cost), _, tops) = self.problem, self.best
        requirements = *problem.objectives, *problem.limits.requirements
        pairs = [(one, loop) for one in requirements for loop in self.search.at(X)]
        found = []
        for (one, loop), top in zip(pairs, tops, strict=True):
            allowed = cost + _MISSED if one in problem.objectives else max(top, 0)
            if one.sampled and one.excess(loop) > allowed + _MISSED * bool(over):
                found.append(one.worst_frequency(loop))
        return [omega for omega in found if omega is not None]


def _worse(now: Merit, before: Merit) -> bool:
    """Tell whether a step has lost clearly, in the limits or else in the cost."""
    return now[0] > before[0] + _LOST or (not before[0] and now[1] > before[1] + _LOST)


@np.errstate(all="ignore")
def descend(problem: "Problem", X: Array, target: float = -math.inf) -> Descent:
    """Search from stable numbers, which need not be within the limits.

    The result is stable. The search ends early if the cost reaches `target`.
    """
    search, radius, finished = problem.search, _RADIUS, False
    extra: list[float] = []
    before: _Round | None = None
    length = spare = 0.0
    for _ in range(_ROUNDS):
        try:
            this = _Round(problem, X, extra, spare)
            if before and _worse(this.start, before.start):
                # The last step gained only by a peak that fell between the samples.
                extra += before.missed(X)
                X, radius = before.X, length / _NEAR
                this = _Round(problem, X, extra, spare)
            converged = this.solve(radius, target)
        except _Lost:
            converged = False
        except np.linalg.LinAlgError:
            break
        before, start = this, this.start
        assert this.best
        (over, cost), z, _ = this.best
        reached, length = search.limits.clipped(this.numbers(z)), abs(z).max()
        if not problem.stable(reached):
            poles = np.concatenate(
                [verdict_of(one).poles[:1] for one in search.at(reached)]
            )
            extra += search.first.given.timebase.frequency(poles).tolist()
            radius, before = length / _NEAR, None
            continue
        X = reached
        idle = start[0] - over < _IDLE and (over > 0 or start[1] - cost < _IDLE)
        if idle and this.lost and radius > _LEAST_RADIUS:
            radius = min(radius, 1) / _NEAR**2
            continue
        arrived = converged and length < min(_NEAR, radius / 2) and this.integrates(z)
        if idle or arrived or (cost < target + _IDLE and not over):
            # With many peaks on their limit, each round would miss another.
            spare = min(2 * spare or _INSIDE, _MOST_SPARE) if extra else 0.0
            extra += (missed := this.missed(X))
            if finished := not missed:
                break
        elif not (search.bounded or search.scale.top_gain(X) < CEILING):
            break
        radius = min(2 * radius, _RADIUS)
    return Descent(X, problem.plain_cost(X), finished)
