"""The Jacobian of a model by forward differences, whatever the units of its variables.

`control.linearize` moves every variable by 1e-6. That is the whole range of a gap in
micrometres, and is lost in the rounding of a power in watts. Here each step grows until
rounding no longer hides it, and then shrinks until the differences agree. A variable is
only ever moved upwards, since a level may be at 0.
"""

import functools
from collections.abc import Callable

import numpy as np

from .._base.arrays import Array

# The steps are powers of ten, times the variable or 1: the usual one, the largest and
# the smallest.
_USUAL, _LARGEST, _SMALLEST = -6, 0, -20
# Two estimates that agree to the first share have converged, and to the second are as
# good as rounding may allow. If none agree to the third, the entry has no digits.
_AGREE, _ROUGH, _SETTLED = 1e-5, 1e-2, 0.5


@np.errstate(all="ignore")
def jacobian(function: Callable[[Array], Array], point: Array) -> Array:
    """Return the derivative of a function of one vector."""
    point = point.astype(float)
    value = function(point)
    columns = [_column(function, point, value, k) for k in range(len(point))]
    return np.transpose(columns)


def _column(
    function: Callable[[Array], Array], point: Array, value: Array, k: int
) -> Array:
    """Return, for each entry, the estimate that agrees best with the next."""

    @functools.cache
    def change(power: int, stretch: float = 1.0) -> tuple[Array, float]:
        moved = point.copy()
        moved[k] += stretch * 10.0**power * max(1.0, abs(point[k]))
        try:
            return function(moved) - value, moved[k] - point[k]
        except Exception:
            if power <= _USUAL:
                raise
            return np.nan * value, 1.0  # The model does not reach that far.

    def rounded(power: int) -> Array:
        """Mark the entries that do not follow a slight stretch of this step."""
        whole = change(power)[0]
        more = (change(power, 1 + _AGREE)[0] - whole) / _AGREE
        # What has left a dead zone follows it, though not in proportion.
        askew = abs(more - whole) > 10 * _ROUGH * abs(whole)
        return np.asarray((more == 0) | (askew & (usual != 0)))

    usual, starts = np.divide(*change(_USUAL)), np.full(len(value), _USUAL)
    lost = (usual != 0) | (change(_LARGEST)[0] != 0)
    for power in range(_USUAL, _LARGEST):
        if lost.any():
            lost &= rounded(power)
            starts += lost
    best, least = np.zeros(len(value)), np.full(len(value), np.inf)
    done, noisy = np.zeros((2, len(value)), bool)
    for power in range(starts.max(), _SMALLEST, -1):
        if done.all() or not change(power - 1)[1]:
            break
        slope, finer = (np.divide(*change(p)) for p in (power, power - 1))
        # Relative, so that the zeros which too small a step gives do not win.
        gap = abs(finer - slope) / np.maximum(abs(finer), abs(slope))
        gap[(slope == 0) & (finer == 0) & (power == starts)] = 0
        gap[done | (power > starts)] = np.inf
        best, least = np.where(gap < least, slope, best), np.fmin(gap, least)
        # Past its best a noisy entry would lose a term, and agree on the others.
        done |= (gap <= _AGREE) | (noisy & (gap != least))
        if (rough := ~done & (gap < _ROUGH)).any():
            noisy |= rough & rounded(power)
    # Estimates that only shrink with the step are those of a derivative that is zero.
    # Those that grow are of rounding, or of an infinite slope.
    return np.where(least < _SETTLED, best, np.where(abs(finer) < abs(usual), 0, usual))
