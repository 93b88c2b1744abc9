"""The bound in the Frobenius norm over all frequencies, by branch and bound.

Inequality
    A destabilising X with ``||X||_F <= level`` has a frequency, and a share in [0, 1/2]
    as `two_axis` defines it. That rectangle is kept as cells: ranges of shares, each
    with the frequencies that are still open for it. The bounds of `spectral` and
    `dominant` remove frequencies from every cell. That of `two_axis` removes from one
    cell the frequencies at which it holds for both ends of the range. When no cell is
    left, there is no such X. The level only ever falls, so what was removed stays so.

Rounding
    See `cover` and `quadratic_forms`, which alone remove frequencies. All else in this
    module chooses the level and the multipliers, and can only waste steps. Without a
    structure `Channel.rounding` is taken off at the end; with one it is part of the
    error of G.

Reference
    ``docs/guarantees.rst``.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._base.arrays import Array
from ..channel import Channel
from .cover import PENCIL_COST, uncovered_by_gamma
from .dominant import DominantForms
from .level_sets import Interval, next_frequency, whole_boundary
from .quadratic_forms import margin, uncovered
from .spectral import SpectralBound
from .two_axis import ALL_SHARES, Multipliers, TwoAxisForms, two_axis_form

#: Effort only: the fraction by which the level starts under the attained size.
_FINE = 1e-7
#: Effort only: the same above `_FEW_STATES` states. It saves the steps that the last
#: digit takes.
_COARSE = 4e-6
#: Effort only: up to this many states a step is cheap.
_FEW_STATES = 32
#: Effort only: the least margin that the two-axis bound gets. Its cells grow in number
#: as the margin shrinks.
_TWO_AXIS_TOLERANCE = 3e-4
#: Effort only: a bound this many times the level is used without trying the others.
_SUFFICIENT_RATIO = 1.03
#: Effort only: multipliers that prove this many times the level are not refined.
_TARGET_RATIO = 1.3
#: Effort only: a form must keep this fraction of the margin that the frequency offers,
#: or it would cover too short an interval.
_KEPT = 0.3
#: Effort only: a level that cannot close the bracket is lowered by this fraction of
#: what it lacks, which saves most of the steps.
_FRACTION_OF_GAP = 0.1
#: Effort only: the same, for a budget of under `_FEW_STEPS` steps.
_LARGE_FRACTION_OF_GAP = 0.5
#: Effort only: a budget under this many steps is that of a large matrix.
_FEW_STEPS = 30
#: Effort only: bisections, on a log scale, for how far the dominant bound falls short.
_BISECTIONS = 5
#: Effort only: the least fraction of the level that they resolve.
_LEAST_GAP = 1e-5
#: Effort only: the fractions by which the level is lowered, in turn, when a step covers
#: nothing, and at even intervals in the second half of the steps.
_RELAXATIONS = (5e-7, 4e-6, 3e-5, 3e-4, 1e-3, 3e-3, 1e-2, 2e-2, 4e-2)
#: Effort only: the work ends when the level is not this many times the known bound.
_WORTHWHILE = 1 + 1e-4
#: Effort only: a form's eigenvalue should be this many allowances for rounding. Under
#: `quadratic_forms._ALLOWANCES` + 1 it covers nothing.
_CLEAR = 2.8
#: Effort only: if it is not, the level is lowered towards this many.
_CLEAR_AIM = 3.2
#: Effort only: the most doubling steps of that lowering.
_CLEARING_STEPS = 12
#: Effort only: a range of shares this narrow is not halved again.
_NARROWEST = 1e-4


class Budget(NamedTuple):
    """Effort only: the limits of one run."""

    #: The most forms, and the most for the cubes of their orders, in sum.
    steps: int
    work: float
    #: The most states for which the two-axis bound is tried. It takes dozens of forms.
    two_axis_states: int


#: Effort only: the budgets of a first try, of the default, and of `tighten`.
DOMINANT_ONLY = Budget(40, 1e10, 0)
DEFAULT = Budget(160, 1e10, 32)
TIGHT = Budget(600, 2e11, 64)
#: Effort only: a cover is unlikely to end in fewer steps.
_LEAST_STEPS = 6


@dataclass
class _Cell:
    shares: tuple[float, float]
    frequencies: list[Interval]
    multipliers: Multipliers = field(default_factory=Multipliers)


class _Option(NamedTuple):
    """A bound at one frequency: the level it allows, and how to apply it."""

    level: float
    apply: Callable[[], None]


def _union(first: list[Interval], second: list[Interval]) -> list[Interval]:
    merged: list[Interval] = []
    for low, high in sorted(first + second):
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], high)
        else:
            merged.append((low, high))
    return merged


class FrobeniusCover:
    """One run of the branch and bound, for a level up to the attained size `upper`.

    `search` gives the size of the least X found at a frequency, inf if there is none,
    and its input y. That only suggests multipliers.
    """

    def __init__(
        self,
        channel: Channel,
        upper: float,
        search: Callable[[float], tuple[float, Array]],
        budget: Budget,
    ) -> None:
        self.channel, self.upper, self.search = channel, upper, search
        self.known = self.least_fraction = 0.0
        self.use_two_axis = len(channel.A) <= budget.two_axis_states
        cost = (4 * len(channel.A)) ** 3 * PENCIL_COST**channel.timebase.discrete
        self.steps, self.spent = min(budget.steps, int(budget.work / cost)), 0
        self.level = upper
        self.tolerance = _FINE if len(channel.A) <= _FEW_STATES else _COARSE
        self.cells = [_Cell(ALL_SHARES, [whole_boundary(channel, upper)])]
        #: "two-axis" once that bound has been used.
        self.method = "dominant"

    @property
    def past_first_try(self) -> bool:
        """Whether steps were spent that a run by default would only repeat."""
        return self.spent > 0 and len(self.channel.A) > DEFAULT.two_axis_states

    @property
    def floor(self) -> float:
        """The level at which the run is given up."""
        fraction = 0.0 if self.past_first_try else self.least_fraction
        return max(self.known * _WORTHWHILE, fraction * self.upper)

    def run(
        self, omega: float, known: float = 0.0, least_fraction: float = 0.0
    ) -> float:
        """Return a proved level, or 0; `omega` is the most critical frequency known.

        A level under `known` is of no use. Nor is one under `least_fraction` of the
        attained size, until the run is `past_first_try`.
        """
        channel, self.known, self.least_fraction = self.channel, known, least_fraction
        if self.steps < _LEAST_STEPS:
            return 0.0
        real_points = [
            SpectralBound(channel, w) for w in channel.timebase.real_frequencies
        ]
        self.level = min(self.level, *(bound.lower(1.0) for bound in real_points))
        self.level *= 1 - self.tolerance
        relaxations, due = iter(_RELAXATIONS), self.steps // 2
        while self.spent < self.steps and self.level > self.floor:
            option = self._best_option(omega)
            self.level = min(self.level, option.level)
            if self.level <= self.floor:
                break
            if not self.spent:
                # The complex bound is the cheapest, and leaves only the resonances.
                self._apply_spectral(real_points[0], 1.0)
            before = [cell.frequencies for cell in self.cells]
            option.apply()
            stalled = before == [cell.frequencies for cell in self.cells]
            self.cells = [cell for cell in self.cells if cell.frequencies]
            if not self.cells:
                return self.level - channel.rounding * (not channel.structured)
            if stalled or self.spent > due:
                self.level *= 1 - next(relaxations, _RELAXATIONS[-1])
            if self.spent > due:
                due += max(1, self.steps // (2 * len(_RELAXATIONS)))
            omega = next_frequency(self.cells[0].frequencies)
        return 0.0

    def _allowed(self, reached: float, tolerance: float = 0.0) -> float:
        """Return the level to go on with, if a bound reaches only this far."""
        gap = max(0.0, self.upper - reached)
        fraction = (
            _LARGE_FRACTION_OF_GAP if self.steps < _FEW_STEPS else _FRACTION_OF_GAP
        )
        return min(self.level, reached * (1 - tolerance) - fraction * gap)

    def _best_option(self, omega: float) -> _Option:
        """Return the cheapest bound with a margin at this frequency, or the best."""
        bound = SpectralBound(self.channel, omega)
        gamma = bound.estimate()[0]
        reached = bound.lower(gamma)
        spectral = functools.partial(self._apply_spectral, bound, gamma)
        if reached >= _SUFFICIENT_RATIO * self.level:
            return _Option(self.level, spectral)
        size, y = self.search(omega)
        wanted = _with_margin(self.level, size)
        if reached >= wanted:
            return _Option(self.level, spectral)
        G = self.channel.response(omega)[0]
        best = _Option(self._allowed(reached, self.tolerance), spectral)
        if math.isfinite(size):
            dominant = DominantForms(G, y)
            best = self._dominant(dominant, omega, wanted, reached) or best
        if best.level < self.level and self.use_two_axis:
            best = self._two_axis(TwoAxisForms(G), omega, best.level) or best
        return best

    def _apply_spectral(self, bound: SpectralBound, gamma: float) -> None:
        self.spent += 1
        sets = [cell.frequencies for cell in self.cells]
        sets = uncovered_by_gamma(bound, gamma, sets, self.level, self.tolerance)
        for cell, frequencies in zip(self.cells, sets, strict=True):
            cell.frequencies = frequencies

    def _dominant(
        self, dominant: DominantForms, omega: float, wanted: float, beaten: float
    ) -> _Option | None:
        """Return the dominant bound, if it reaches further than `beaten`."""

        def choose(level: float) -> tuple[float, float] | None:
            choice = dominant.choose(level)
            if choice is None:
                return None
            # The choice was made on a restriction of G.
            form = dominant.form(level, *choice)
            value, error = margin(self.channel, form, omega)
            return choice if value > -error else None

        level, choice = self.level, choose(wanted)
        if choice is None:
            near, far = _LEAST_GAP * wanted, wanted - max(beaten, self.floor)
            choice = choose(wanted - far) if far > near else None
            if choice is None:
                return None
            for _ in range(_BISECTIONS):
                gap = math.sqrt(near * far)
                if better := choose(wanted - gap):
                    far, choice = gap, better
                else:
                    near = gap
            level = self._allowed(wanted - far)
        # Lower the level until the form clears its allowance for rounding.
        for step in range(_CLEARING_STEPS):
            form = dominant.form(level, *choice)
            value, error = margin(self.channel, form, omega)
            if value > _CLEAR * error:
                break
            level *= 1 - 2**step * (_CLEAR_AIM * error - value) / (2 * form.norm)
            if level <= max(beaten, self.floor):
                return None

        def apply() -> None:
            self.spent += 1
            form = dominant.form(self.level, *choice)
            sets = [cell.frequencies for cell in self.cells]
            sets = uncovered(self.channel, form, omega, sets)
            for cell, frequencies in zip(self.cells, sets, strict=True):
                cell.frequencies = frequencies

        return _Option(level, apply)

    def _two_axis(
        self, two_axis: TwoAxisForms, omega: float, beaten: float
    ) -> _Option | None:
        """Halve the first cell until each part holds at a level over `beaten`."""
        level, beaten, cell = self.level, max(beaten, self.floor), self.cells[0]
        waiting = [(cell.shares, cell.multipliers)]
        parts: list[tuple[tuple[float, float], Multipliers]] = []
        while waiting:
            shares, start = waiting.pop()
            reached, multipliers = two_axis.choose(shares, start, _TARGET_RATIO * level)
            if reached < _SUFFICIENT_RATIO * level:
                (low, high), middle = shares, sum(shares) / 2
                alone, start = two_axis.choose(
                    (middle,) * 2, multipliers, _TARGET_RATIO * level
                )
                if high - low < _NARROWEST:
                    alone = reached
                level = min(level, self._allowed(alone, _TWO_AXIS_TOLERANCE))
                if level <= beaten or len(parts) > self.steps:
                    return None
                if reached < _with_margin(level, alone):
                    waiting += [((low, middle), start), ((middle, high), start)]
                    continue
            parts.append((shares, multipliers))

        def apply() -> None:
            self.method = "two-axis"
            self.cells[:1] = [self._part(cell, *part, omega) for part in parts]

        return _Option(level, apply)

    def _part(
        self,
        cell: _Cell,
        shares: tuple[float, float],
        multipliers: Multipliers,
        omega: float,
    ) -> _Cell:
        """Return a part of a cell, less what these multipliers prove at both ends."""
        shape, left = (len(self.channel.H), self.channel.E.shape[1]), []
        if self.spent >= self.steps:
            return _Cell(shares, cell.frequencies, multipliers)
        for share in shares:
            self.spent += 1
            form = two_axis_form(shape, self.level, share, multipliers)
            left += uncovered(self.channel, form, omega, [cell.frequencies])
        return _Cell(shares, _union(*left), multipliers)


def _with_margin(level: float, ceiling: float) -> float:
    """Return what a form must reach at a frequency where none can pass `ceiling`."""
    return level + _KEPT * (min(ceiling, _TARGET_RATIO * level) - level)
