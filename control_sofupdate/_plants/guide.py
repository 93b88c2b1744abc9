"""A small model that follows a large one where a loop needs it.

The model is sampled on the boundary, by one Schur form or by a sparse factorisation at
each frequency. The guide is its projection on the states of some samples, which it then
interpolates (a rational Krylov space). The other samples test it, and one of them lies
between any two of the first kind. Those that fail join the projection, the worst first.

Nothing here proves anything, so every constant affects effort or precision only.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg as la

from .._base import limits
from .._base.arrays import Array
from .._base.sweep import Failure, Runner
from .._model.response import Response, offsets
from .._model.system import System
from .._numerics.lowrank import Resolvents
from .._numerics.matrices import dense, largest_gains

#: Given frequencies and two stacks of responses, how much each difference matters.
Measure = Callable[[Array, Array, Array], Array]

#: The guide grows no further than this order, at which a search takes some seconds.
MOST_STATES = 400
# The first samples: this many in a decade, down from the size of A to where its
# rounding rules. The first guide interpolates one in this many.
_PER_DECADE, _DECADES, _STRIDE = 2, 12, 4
# A round interpolates this many samples, or one for this many states if that is more;
# and none whose error is under this share of the worst.
_BATCH, _STATES_EACH, _OF_THE_WORST = 4, 12, 1e-3
# A sample's states add a direction if this share of them is new.
_NEW = 1e-12
# Interpolated samples show the rounding. No error within this factor of it counts.
_NOISE = 10.0
# Frequencies that agree to this share are one sample.
_SAME = 1e-9
# A pole with less damping than this can hide its peak between the samples.
_SHARP = 0.1


def sharp_frequencies(poles: Array, model: System) -> Array:
    """Return the frequencies of the lightly damped poles."""
    sharp = (poles.imag > 0) & (abs(model.timebase.damping(poles)) < _SHARP)
    return model.timebase.frequency(poles[sharp])


def _transposed(system: System) -> System:
    A, B, C, D = system
    return System(A.T, C.T, B.T, D.T, system.timebase)


def _sparse_states(resolvents: Resolvents, B: Array, point: complex) -> Array:
    return resolvents.at(point).solve(B)


class Reduction:
    """The samples of one model so far, and the guide that they give."""

    def __init__(self, model: System, run: Runner) -> None:
        self.model, self._run, timebase = model, run, model.timebase
        (m, p), n = model.gain_shape, model.states
        limits.check_entries("The samples of this plant", n * max(m, p))
        system = System(model.A, dense(model.B), dense(model.C), model.D, timebase)
        # Each column of B costs states, so the narrower side is taken.
        self._flipped = p < m
        system = _transposed(system) if self._flipped else system
        if model.sparse:
            self._resolvents, size = Resolvents(system.A), system.A.size_bound()
        else:
            system = system.scaled(system.centred().balancing_units())
            self._response, size = Response(system), np.linalg.norm(system.A, 1)
        self._system = system
        #: The frequencies, per sample and rising, and the model's responses there.
        self.omega, self.G = np.empty(0), np.empty((0, p, m), complex)
        #: The states of each sample that the guide does not interpolate.
        self._tests: dict[float, Array] = {}
        self._rows, self._A = np.empty((0, n)), np.empty((0, 0))
        self._project(system.B if system.B.any() else np.eye(n, 1))
        top = timebase.top if timebase.discrete else float(size) or 1.0
        self.sample(top * np.logspace(0, -_DECADES, _PER_DECADE * _DECADES + 1))
        self.interpolate(self.omega[::_STRIDE])

    def _states(self, omega: Array) -> list[Array]:
        B, timebase = self._system.B, self.model.timebase
        if not self.model.sparse:
            seen = np.zeros(len(self._system.C))
            columns = [
                self._response.states(omega, u, seen)[0].T for u in np.eye(B.shape[1])
            ]
            return list(np.stack(columns, axis=2))
        solve = partial(_sparse_states, self._resolvents, B)
        found = list(self._run(solve, [timebase.point(one) for one in omega]))
        for one in found:
            if isinstance(one, Failure):
                raise ValueError(f"The plant could not be sampled. {one.reason}")
        return found

    def sample(self, omega: Array) -> None:
        """Evaluate the model at those of these frequencies that are new."""
        omega = np.unique(omega[(omega > 0) & (omega < math.inf)])
        omega = omega[np.diff(omega, prepend=0) > _SAME * omega]
        omega = omega[~np.isclose(omega[:, None], self.omega, _SAME, 0).any(axis=1)]
        if not omega.size:
            return
        states = self._states(omega)
        G = np.array([self._system.C @ x + self._system.D for x in states])
        if not np.isfinite(G).all():
            raise ValueError("The plant's response overflows; rescale the plant.")
        self._tests.update(zip(omega.tolist(), states, strict=True))
        order = np.argsort(omega := np.r_[self.omega, omega])
        self.omega = omega[order]
        self.G = np.r_[self.G, G.swapaxes(1, 2) if self._flipped else G][order]

    def _project(self, columns: Array) -> None:
        """Add the new directions among real columns, and renew the guide."""
        (A, B, C, D), old = self._system, self._rows
        new = old[:0]
        for x in columns.T:
            x = x / (np.linalg.norm(x) or 1.0)
            for _ in range(2):
                x = x - (old @ x) @ old - (new @ x) @ new
            if (length := np.linalg.norm(x)) > _NEW:
                new = np.r_[new, x[None] / length]
        self._rows = rows = np.r_[old, new]
        if new.size:
            right, below = rows @ (A @ new.T), (old @ (A.T @ new.T)).T
            self._A = np.c_[np.r_[self._A, below], right]
        guide = System(self._A, rows @ B, C @ rows.T, D, self.model.timebase)
        self.guide = _transposed(guide) if self._flipped else guide

    def interpolate(self, omega: Array) -> None:
        """Have the guide pass through these samples, and test it between them."""
        near = self.omega[abs(np.log(self.omega / omega[:, None])).argmin(axis=1)]
        states = [self._tests.pop(one) for one in near.tolist() if one in self._tests]
        if states:
            self._project(
                np.hstack([part for x in states for part in (x.real, x.imag)])
            )
        used = ~self._is_test
        self.sample(np.sqrt(self.omega[1:] * self.omega[:-1])[used[1:] & used[:-1]])

    @property
    def _is_test(self) -> Array:
        return np.isin(self.omega, list(self._tests))

    def _at(self, guide: System, omega: Array) -> Array:
        return guide.responses(offsets(omega, guide.timebase) + guide.timebase.discrete)

    def errors(self, guide: System, measure: Measure) -> Array:
        """Return how far a guide is from each sample."""
        return measure(self.omega, self.G, self._at(guide, self.omega))

    def _shown(self, measure: Measure, omega: Array, one: System, two: System) -> Array:
        """Return how far two guides are apart at some frequencies."""
        # The samples come along, since a measure may go by the peak of them all.
        first, second = (np.r_[self._at(H, omega), self.G] for H in (one, two))
        return measure(np.r_[omega, self.omega], first, second)[: len(omega)]

    def refine(self, measure: Measure, aim: float, most: int = MOST_STATES) -> None:
        """Grow the guide until its errors are under `aim`, or it has `most` states."""
        while (before := self.guide).states < min(most, self.model.states):
            errors, tests = self.errors(before, measure), self._is_test
            level = max(aim, _NOISE * errors[~tests].max(initial=0))
            errors = np.r_[0, errors * tests, 0]
            tops = errors[1:-1] * (errors[1:-1] >= np.maximum(errors[:-2], errors[2:]))
            count = max(_BATCH, before.states // _STATES_EACH)
            worst = np.argsort(-tops, kind="stable")[:count]
            worst = worst[tops[worst] > max(level, _OF_THE_WORST * tops.max())]
            if worst.size:
                self.interpolate(self.omega[worst])
            if self.guide.states == before.states:
                return
            # A resonance of the guide that has just moved may still be wrong.
            sharp = sharp_frequencies(la.eigvals(self.guide.A), self.model)
            if sharp.size:
                moved = self._shown(measure, sharp, self.guide, before)
                most_moved = np.argsort(-moved, kind="stable")[:count]
                self.sample(sharp[most_moved[moved[most_moved] > level]])

    def tidy_guide(self, measure: Measure) -> System:
        """Return the guide, with those unstable poles mirrored that no sample shows.

        A projection can have such poles where the model has none, and no controller
        could move them.
        """
        A, B, C, D = guide = self.guide
        timebase = guide.timebase
        if timebase.degree(la.eigvals(A)).min() > 0:
            return guide
        poles, left, right = la.eig(A, left=True)
        level = _NOISE * self.errors(guide, measure).max()
        points = offsets(self.omega, timebase)[:, None, None] + timebase.discrete
        for k in np.flatnonzero((timebase.degree(poles) <= 0) & (poles.imag >= 0)):
            pole, v, w = poles[k], right[:, k], left[:, k].conj()
            w = w / (w @ v)
            mirror = 1 / pole.conjugate() if timebase.discrete else -pole.conjugate()
            change = np.outer(C @ v, w @ B) * (
                1 / (points - mirror) - 1 / (points - pole)
            )
            if measure(self.omega, self.G, self.G + change).max() <= level:
                A = A + (1 + bool(pole.imag)) * ((mirror - pole) * np.outer(v, w)).real
        return System(A, B, C, D, timebase)

    def open_loop(self, omega: Array, G: Array, other: Array) -> Array:
        """The `Measure` before there is a loop, for a crossover at the first corner."""
        # No sample need lie near the corner, so the next ones below it count too.
        corner = min(self.guide.corner_frequencies, default=self.omega[-1])
        gains = largest_gains(self.G[self.omega >= min(corner, self.omega[-1]) / 4])
        size = gains.max() or largest_gains(self.G).max() or 1.0
        return np.asarray(
            largest_gains(G - other) / size / (1 + largest_gains(G) / size) ** 2
        )
