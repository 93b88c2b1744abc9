"""The Jacobian of a model by forward differences, whatever the units of its variables.

`control.linearize` moves every variable by 1e-6. That is the whole range of a gap in
micrometres, and is lost in the rounding of a pressure in pascals. Here each step
shrinks until the differences agree. Steps go upwards only, since a level may be at 0.
"""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array

# The first step, as a share of the variable or of 1; and the most that follow, each a
# tenth of the last.
_FIRST_STEP, _STEPS = 1e-6, 14
# Two estimates that agree to the first share have converged. If none agree to the
# second, the entry has no digits.
_AGREE, _SETTLED = 1e-5, 0.5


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
    slopes, step = [], _FIRST_STEP * max(1.0, abs(point[k]))
    best, least = np.full(len(value), np.nan), np.full(len(value), np.inf)
    for _ in range(_STEPS + 1):
        moved = point.copy()
        moved[k] += step
        if moved[k] == point[k]:
            break
        slopes.append((function(moved) - value) / (moved[k] - point[k]))
        step /= 10
        if len(slopes) > 1:
            # Relative, so that the zeros which too small a step gives do not win.
            gap = abs(slopes[-1] - slopes[-2]) / np.maximum(*map(abs, slopes[-2:]))
            if len(slopes) == 2:
                gap[(slopes[0] == 0) & (slopes[1] == 0)] = 0
            better = (gap < least) & (least > _AGREE)
            best[better], least[better] = slopes[-2][better], gap[better]
            if (least <= _AGREE).all():
                break
    # Estimates that only shrink with the step are those of a derivative that is zero.
    return np.where(least < _SETTLED, best, slopes[-1])
