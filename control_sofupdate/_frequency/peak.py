"""The largest gain of a stable system over all frequencies.

**Inequality.** The value returned is the gain at the frequency returned, so the norm is
no less. A local search finds it, and a test of the level a little above it for
crossings shows that the norm is no more. A crossing starts the search again (Bruinsma
and Steinbuch, Systems Control Lett. 14, 1990).

**Rounding.** An error E in A changes the response by about ||C R|| ||E|| ||R B||, for
the resolvent R. That is estimated at every pole's frequency, for E of eps ||A||. Where
it exceeds `_ACCURACY` of the peak in the best scaling of the states, the level test
alone is not relied on. It is then run on a rescaled Schur form, and on its reciprocal
if that is stiff; every high local maximum of a grid that follows the poles is climbed;
and the gains are refined in twice the precision.
"""

import contextlib
import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.linalg import blas

from .._base.arrays import EPS, Array
from .._model.response import Response, offsets
from .._model.system import System
from .._numerics.lyapunov import real_schur
from .._numerics.triangular import BalancedSchur
from .._stability.blocks import block_labels
from .crossings import bilinear, crossings, reciprocal

#: Soundness: the level that is tested lies this share above the peak.
_LEVEL = 1e-8
#: Soundness: the estimated error, as a share of the peak, that needs no extra care.
_ACCURACY = 1e-7
#: Soundness: the plain response serves if it agrees with the refined one to this share.
_AGREEMENT = 1e-9
#: Soundness, where extra care is needed: the grid has points at these multiples of each
#: pole's distance from the boundary, either side of its frequency.
_AROUND = np.array([-3, -1.5, -0.7, -0.3, 0.3, 0.7, 1.5, 3])
#: Soundness, likewise: points in a decade, and the factor beyond the extreme poles.
_PER_DECADE, _BEYOND = 8, 30.0
#: Soundness, likewise: local maxima above this share of the grid's best are climbed.
_HIGH = 0.7
#: Soundness, likewise: with poles that spread further, the reciprocal is tested too.
_STIFF = 1e3
#: Soundness, likewise: multiplications for the grid, and for a step of the climbs.
_GRID_WORK, _CLIMB_WORK = 4e9, 1e8
#: Effort only: the most promising poles' frequencies at which the whole gain is found.
_SEEDS = 4
#: Effort only: level tests, after which the peak counts as unresolved.
_ROUNDS = 40
#: Effort only: steps of a climb, and the relative rise below which it ends.
_STEPS, _LEAST_RISE = 30, 1e-10
#: Effort only: the step of a climb's differences, over the nearest pole's distance.
_DIFFERENCE = 1e-3
#: Effort only: a gain at either end of the axis that is this near the peak is the peak.
_TIE = 1e-13

_Gains = Callable[[Array], Array]


@np.errstate(all="ignore")  # What overflows is caught as a gain that is not finite.
def confirmed_peak(
    system: System, schur: BalancedSchur | None = None
) -> tuple[float, float]:
    """Return the peak and its frequency per sample, or raise `LinAlgError`.

    `schur` saves time. It is the form of an irreducible A, in continuous time.
    """
    A, B, C, D = system
    if len(D) < D.shape[1]:  # Each input costs a solve; the transpose has this gain.
        system = System(A.T, C.T, B.T, D.T, system.timebase)
        schur = schur.transposed() if schur else None
    if not schur and (labels := block_labels(abs(system.A))) is not None:
        system = _connected(_restricted(system, labels.argsort(kind="stable")))
    if not (len(system.A) and B.any() and C.any()):
        return float(np.linalg.norm(D, 2)), 0.0
    if schur:  # Its scaling may not suit the response, which then gets its own.
        with contextlib.suppress(np.linalg.LinAlgError):
            survey = _Survey(system.scaled(schur.units), schur=schur)
            if survey.is_accurate:
                return _accurate_peak(survey)
    units = system.centred().balancing_units()
    survey = _Survey(system.scaled(units)).best_scaled()
    return _accurate_peak(survey) if survey.is_accurate else _careful_peak(survey)


def _restricted(system: System, states: Array) -> System:
    """Return the system with these states alone, in this order."""
    A, B, C, D = system
    A = A.take(states, 0).take(states, 1)
    return System(A, B[states], C[:, states], D, system.timebase)


def _connected(system: System) -> System:
    """Drop the states that no input leads to, and those that lead to no output."""
    keep = np.ones(len(system.A), bool)
    for A, reached in (
        (system.A, system.B.any(axis=1)),
        (system.A.T, system.C.any(axis=0)),
    ):
        new = reached
        while new.any() and not reached.all():
            new = A[:, new].any(axis=1) & ~reached
            reached = reached | new
        keep &= reached
    return system if keep.all() else _restricted(system, np.flatnonzero(keep))


@cache
def _probe(size: int) -> Array:
    """Return a fixed direction with no special relation to any system."""
    return np.random.default_rng(0).standard_normal(size) if size > 1 else np.ones(1)


class _Survey:
    """A system in one set of coordinates, sampled at its poles' frequencies."""

    def __init__(
        self,
        system: System,
        centred: bool = False,
        schur: BalancedSchur | None = None,
    ) -> None:
        """With `centred`, a discrete system's A is given as A - I."""
        self.system, self.timebase = system, system.timebase
        self._is_centred = centred
        self.response = Response(system, schur, centred=centred)
        #: In continuous time, per sample.
        self.poles = poles = self.response.poles
        if self.timebase.discrete:  # A delay counts as a very quick pole.
            self.poles = np.log1p(np.where(poles == -1, EPS - 1, poles))
        self._sample()
        self._estimate_error()

    def _sample(self) -> None:
        """Find one column of the response at every pole, and all of it at the best."""
        timebase, (_, _, C, D) = self.timebase, self.system
        upper = self.poles[self.poles.imag >= 0]
        chosen = timebase.real_frequencies
        at_poles = np.where(upper.imag > -upper.real, upper.imag, abs(upper))
        self.omega = np.concatenate([chosen, np.minimum(at_poles, timebase.top)])
        u = _probe(D.shape[1])
        x, y = self.response.states(self.omega, u, _probe(len(D)))
        self._x, self._y = abs(x), abs(y)
        rough = abs(C @ x + (D @ u)[:, None]).max(axis=0)
        best = rough[len(chosen) :].argsort()[-_SEEDS:] + len(chosen)
        self.seeds = np.concatenate([chosen, self.omega[best]])
        self.seed_gains = self.response.gains(self.seeds)
        self.at_infinity = 0.0
        if not timebase.discrete and D.any():
            self.at_infinity = float(np.linalg.svd(D, compute_uv=False)[0])

    def _estimate_error(self) -> None:
        """Form the continuous system for the level test, and estimate its rounding."""
        reach = math.sqrt((self._x**2).sum(axis=0).max())
        sight = math.sqrt((self._y**2).sum(axis=0).max())
        #: The change of the gain for each unit of error in A.
        self.sensitivity = reach * sight
        ratio = math.sqrt(sight / reach) if 0 < self.sensitivity < math.inf else 1.0
        A, B, C, D = self.response.system
        self.continuous = System(A, B * ratio, C / ratio, D, self.timebase)
        size = blas.dnrm2(A.ravel("K"))
        if self.timebase.discrete:  # The map multiplies R B and C R by sqrt(2) at most.
            self.continuous = bilinear(self.continuous)
            self.sensitivity *= 2
            size += blas.dnrm2(self.continuous.A.ravel("K"))
        self.error = EPS * size * self.sensitivity if self.sensitivity > 0 else math.inf

    @property
    def is_accurate(self) -> bool:
        return bool(
            self.error < _ACCURACY * max(self.seed_gains.max(), self.at_infinity)
        )

    @property
    def most_sensitive(self) -> float:
        """The frequency at which an error in A changes the response most."""
        return float(self.omega[(self._x.max(axis=0) * self._y.max(axis=0)).argmax()])

    def best_scaled(self) -> "_Survey":
        """Scale each state so that it is as easy to reach as to see, if that helps."""
        if self.is_accurate:
            return self
        A, B, C, _ = (abs(matrix) for matrix in self.response.system)
        x, y = self._x.max(axis=1), self._y.max(axis=1)
        # A state that is small only by cancellation would blow its couplings up.
        rate = abs(self.response.poles).max()
        x = np.maximum(x, (A @ x + B.max(axis=1)) / rate)
        y = np.maximum(y, (y @ A + C.max(axis=0)) / rate)
        octaves = np.round((np.log2(x) - np.log2(y)) / 2)
        system = self.system.scaled(np.exp2(np.where(np.isfinite(octaves), octaves, 0)))
        if not all(np.isfinite(matrix).all() for matrix in system):
            return self
        other = _Survey(system, self._is_centred)
        return other if other.error < self.error else self

    def crossings(self, level: float, stiff: bool = False) -> Array:
        """Return frequencies, one of which lies in each interval above the level."""
        allowed = _ACCURACY * level / self.sensitivity if self.sensitivity else 0.0
        found = crossings(self.continuous, level, allowed)
        if stiff:
            found = np.r_[found, 1 / crossings(reciprocal(self.continuous), level, 0.0)]
        if not found.size:
            return found
        found = np.unique(found)
        ends = np.concatenate([found[:1] / 4, found, found[-1:] * 4])
        low, high = ends[:-1], ends[1:]
        omega = np.concatenate([found, (low + high) / 2, np.sqrt(low) * np.sqrt(high)])
        return 2 * np.arctan(omega) if self.timebase.discrete else omega


def _accurate_peak(survey: _Survey) -> tuple[float, float]:
    gains = survey.response.gains
    start = survey.seeds[[survey.seed_gains.argmax()]]
    if survey.seed_gains.max() < survey.at_infinity:  # A climb would lead there.
        start = start[:0]
    return _confirm(survey, gains, survey.crossings, start, survey.seed_gains)


def _careful_peak(survey: _Survey) -> tuple[float, float]:
    timebase, poles, response = survey.timebase, survey.poles, survey.response
    rates = abs(poles)
    low, high = rates.min() / _BEYOND, min(rates.max() * _BEYOND, timebase.top)
    if not 0 < low < high < math.inf:
        raise np.linalg.LinAlgError("The poles leave no range of frequencies.")
    upper = poles[poles.imag > 0]
    grid = np.r_[
        survey.omega,
        np.geomspace(low, high, 2 + int(_PER_DECADE * math.log10(high / low))),
        (upper.imag + upper.real * _AROUND[:, None]).ravel(),
    ]
    grid = np.unique(grid[(grid >= 0) & (grid <= timebase.top)])
    work = len(poles) * survey.system.B.size
    grid = np.union1d(survey.seeds, grid[:: 1 + int(len(grid) * work / _GRID_WORK)])
    gains: _Gains = partial(response.gains, refine=True)
    values = response.gains(grid)
    # The plain response errs most where the poles are, and it matters most at the top.
    tried = np.r_[survey.seeds, grid[values.argmax()], survey.most_sensitive]
    refined = gains(tried)
    if abs(response.gains(tried) - refined).max() <= _AGREEMENT * refined.max():
        gains = response.gains
    else:
        values = gains(grid)
    if not max(values.max(), survey.at_infinity):
        return 0.0, 0.0
    padded = np.r_[0, values, 0]
    tops = (
        (values >= padded[:-2])
        & (values >= padded[2:])
        & (values >= _HIGH * values.max())
    )
    starts = grid[tops][values[tops].argsort()[-1 - int(_CLIMB_WORK / work) :]]
    A, B, C, D = response.system
    T, U = real_schur(A)
    triangular = _Survey(System(T, U.T @ B, C @ U, D, timebase), True).best_scaled()
    speeds = abs(response.poles / (2 + response.poles)) if timebase.discrete else rates
    test = partial(triangular.crossings, stiff=speeds.max() > _STIFF * speeds.min())
    return _confirm(survey, gains, test, starts, refined)


def _confirm(
    survey: _Survey,
    gains: _Gains,
    test: Callable[[float], Array],
    starts: Array,
    at_ends: Array,
) -> tuple[float, float]:
    """Climb and test in turn. `at_ends` starts with the real frequencies' gains."""
    timebase = survey.timebase
    ends = [*zip(at_ends, timebase.real_frequencies, strict=False)]
    ends.append((survey.at_infinity, timebase.top))
    best = max(ends)
    for _ in range(_ROUNDS):
        if starts.size:
            best = max(best, _climb(gains, starts, survey.response))
        omega = test(best[0] * (1 + _LEVEL))
        values = gains(omega) if omega.size else omega
        if not (values > best[0] * (1 + _LEVEL / 2)).any():
            peak, frequency = next(
                p for p in (*ends, best) if p[0] >= best[0] * (1 - _TIE)
            )
            return float(peak), float(frequency)
        starts = omega[[values.argmax()]]
    raise np.linalg.LinAlgError("The level tests keep finding crossings.")


def _climb(gains: _Gains, starts: Array, response: Response) -> tuple[float, float]:
    """Return the best gain near some frequencies, and where it is.

    Newton's method runs on 1 / gain^2, which is a parabola near a resonance.
    """
    timebase = response.timebase

    def folded(omega: float) -> float:
        return abs(math.remainder(omega, 2 * math.pi) if timebase.discrete else omega)

    # Each climb is its best gain, that gain's frequency, and the next step to try.
    climbs, best = [(0.0, float(omega), 0.0) for omega in starts], (0.0, 0.0)
    for _ in range(_STEPS):
        trials = [float(omega + step) for _, omega, step in climbs]
        points = offsets(np.array(trials), timebase)
        widths = abs(points[:, None] - response.poles).min(axis=1).tolist()
        spans = [
            max(_DIFFERENCE * w, 4 * math.ulp(t))
            for w, t in zip(widths, trials, strict=True)
        ]
        stencil = [
            folded(t + k * h)
            for t, h in zip(trials, spans, strict=True)
            for k in (-1, 0, 1)
        ]
        values = gains(np.array(stencil)).reshape(-1, 3)
        going = []
        for (gain, omega, step), width, h, (left, centre, right) in zip(
            climbs, widths, spans, values, strict=True
        ):
            if centre <= gain:
                if abs(step) > h:
                    going.append((gain, omega, step / 4))
                continue
            omega += step
            step, rise = _newton_step(left, centre, right, width / h)
            if rise > _LEAST_RISE:
                going.append((centre, omega, step * h))
            elif abs(step) < 1:  # Too short to change the gain, but it places the peak.
                omega += step * h
            best = max(best, (centre, folded(omega)))
        climbs = going
        if not climbs:
            break
    return best


def _newton_step(
    left: float, centre: float, right: float, limit: float
) -> tuple[float, float]:
    """Return a step from three equally spaced gains, and the rise that it promises."""
    before, after = (centre / left) ** 2, (centre / right) ** 2
    slope, curvature = (after - before) / 2, after + before - 2
    step = -math.copysign(limit, slope)
    if abs(slope) < curvature * limit:
        step = -slope / curvature
    return step, -step * (slope + step * curvature / 2)
