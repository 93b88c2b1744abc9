"""A lower bound over all frequencies, by covering the boundary with intervals.

For one gamma, an eigenvalue problem gives every frequency at which the test of
`levels` can change its answer, so one evaluation settles each interval between
them. What fails is taken up again with a gamma that suits it (after Sreedhar, Van
Dooren and Tits, IEEE Trans. Automat. Control 41, 1996). No grid is involved.
"""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS
from ..._numerics.scalar import local_minimum
from ..channel import Channel
from .levels import Crossings, Test, crossings

Interval = tuple[float, float]

_MOST_STEPS = 400

# Where the best gamma sits at a kink, it covers very little, and the steps needed
# grow as the tolerance shrinks. A flat bound, as of a chain of delays, has no crossings
# to speak of. So at even intervals, and when a step covers nothing, the level gives way
# by the next of these shares. Together they keep 1 / sqrt(2) of a bound above 70%.
_GIVE_WAY = (1e-6, 1e-5, 1e-4, 1e-3, 5e-3)
# Given up at once where the level is far under what was asked, and only a step
# towards it. That still leaves 70%.
_ROUGH = 3e-3


class Cover(NamedTuple):
    """A proved level (0 if the work ran out), and the weakest frequency seen."""

    level: float
    omega: float
    gamma: float


def _steps(channel: Channel, real: bool) -> int:
    """Return how many eigenvalue problems one cover may solve."""
    order = len(channel.A) * (4 if real else 2)
    cost = order**3 * (8 if channel.timebase.discrete else 1)
    return min(_MOST_STEPS, int(4e10 / cost) if real else max(8, int(4e10 / cost)))


def whole_boundary(channel: Channel, level: float) -> Interval:
    """Return the frequencies that a perturbation within `level` could reach."""
    gain = la.norm(channel.E) * la.norm(channel.H) if channel.structured else 1.0
    return 0.0, channel.timebase.reach(1.01 * (channel.norm + gain * level))


def cover(
    channel: Channel,
    level: float,
    omega: float,
    *,
    real: bool,
    tolerance: float,
    rough: bool = False,
    visit: Callable[[Test, float], float] | None = None,
) -> Cover:
    """Prove `level`, or else the least bound over all frequencies, to `tolerance`.

    The bound is on real perturbations in the spectral norm, or on complex ones.
    The work starts at `omega`. Each local minimum under the level is shown to
    `visit`, which returns a size that need not be passed. With `rough`, a level that
    falls well short of that size is not worked out to the last digit.
    """
    remaining = [whole_boundary(channel, level)]
    weakest, steps = (omega, 1.0), _steps(channel, real)

    patience = steps if steps == _MOST_STEPS else steps // 2
    shares, stalled = iter(_GIVE_WAY), False

    def probe(omega: float) -> tuple[Test, float]:
        test = Test(channel, omega)
        return test, test.best_gamma(1.2 * level) if real else 1.0

    for step in range(steps):
        test, gamma = probe(omega)
        if test.sure(gamma) < level * (1 + tolerance):
            if step:
                omega = _descend(channel, omega, _around(omega, remaining), real)
                test, gamma = probe(omega)
            weakest = omega, gamma
            if visit:
                size = visit(test, gamma)
                level, sure = min(level, size), test.sure(gamma)
                if rough and sure < 0.98 * size:
                    level = min(level, sure * (1 - _ROUGH))
        value, error = test.value(gamma)
        level = min(level, (value - 2 * error) / (1 + tolerance))
        if stalled or (real and step > 1 and (step - 1) % max(1, patience // 6) == 0):
            level *= 1 - next(shares, 0.0)
        if level <= 0:
            break
        # The crossings are sought a little above the level, to leave room for
        # their own error.
        raised = level * (1 + tolerance / 2) + 1.5 * error
        before = sum(b - a for a, b in remaining)
        remaining = _apply_gamma(channel, remaining, gamma, level, raised)
        stalled = sum(b - a for a, b in remaining) >= before
        if not remaining:
            return Cover(level - channel.rounding * (not channel.structured), *weakest)
        omega = next_frequency(remaining)
    return Cover(0.0, *weakest)


def _around(omega: float, intervals: list[Interval]) -> Interval:
    return next(((a, b) for a, b in intervals if a <= omega <= b), (omega, omega))


def _descend(channel: Channel, omega: float, within: Interval, real: bool) -> float:
    low, high = within
    if not real:
        return channel.climb(omega, low, high)
    return omega + local_minimum(
        lambda offset: Test(channel, omega + offset).estimate()[1],
        low - omega,
        high - omega,
        1e-6,
    )


def next_frequency(remaining: list[Interval]) -> float:
    """Return the middle of an interval: low ones first, which tend to be worst."""
    low, high = remaining[0]
    return float(np.sqrt(low * high) if high > 100 * low > 0 else (low + high) / 2)


def _apply_gamma(
    channel: Channel,
    intervals: list[Interval],
    gamma: float,
    level: float,
    raised: float,
) -> list[Interval]:
    """Return the parts of `intervals` on which this gamma does not prove `level`."""
    found = crossings(channel, gamma, raised)
    # A crossing is checked by a direct evaluation unless the eigenvalue problem's
    # backward error, amplified by the scaling, is well inside the room left for it.
    backward = 10 * EPS * (channel.norm + channel.timebase.discrete + raised) / gamma**2
    exact = not channel.structured and backward < raised - level

    def judge(omega: float) -> tuple[bool, bool]:
        value, error = Test(channel, omega).value(gamma)
        return value - error >= level, value >= raised

    return not_covered(intervals, found, judge, trust=exact)


def not_covered(
    intervals: list[Interval],
    found: Crossings,
    judge: Callable[[float], tuple[bool, bool]],
    trust: bool = False,
) -> list[Interval]:
    """Return the parts of `intervals` on which a test is not proved to hold.

    `judge` tells whether the test holds at a frequency, rounding included, and
    whether a slightly stricter one does. The stricter one changes its answer only at
    the crossings. A covered piece is drawn in until the test holds at its ends too;
    with `trust`, only at the doubtful ones.
    """
    judged = functools.cache(judge)
    trusted = set(found.points[~found.doubtful]) if trust else set()
    points = np.r_[found.points, np.ravel(found.blurred)]

    def checked_end(end: float, middle: float) -> float:
        if end in trusted:
            return end
        inward = (end + share * (middle - end) for share in (0, 1e-6, 1e-3, 0.1, 0.5))
        return next((omega for omega in inward if judged(omega)[0]), middle)

    left: list[Interval] = []
    for low, high in intervals:
        inside = np.unique(points[(points > low) & (points < high)])
        for a, b in itertools.pairwise([low, *inside, high]):
            middle = (a + b) / 2
            blurred = any(start <= middle <= end for start, end in found.blurred)
            holds, strictly = (False, False) if blurred else judged(middle)
            pieces = [(a, b)]
            if holds and strictly:
                pieces = [(a, checked_end(a, middle)), (checked_end(b, middle), b)]
            elif holds and b - a <= 4 * EPS * b:
                pieces = []
            for start, end in pieces:
                if left and left[-1][1] == start < end:
                    left[-1] = left[-1][0], end
                elif start < end:
                    left.append((start, end))
    return left
