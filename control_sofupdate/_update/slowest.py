"""Quick signs that the old gain leaves the new plant a slow pole.

They spare "auto" the old gain's poles when it decides whether to warn of a thin margin.
They are estimates. No verdict on stability rests on them.
"""

import math

import numpy as np

from .._base.arrays import EPS, Array
from .._numerics.matrices import Matrix, resolvent
from .._numerics.timebase import Timebase
from .._stability.certificate_search import Modes

# The estimate of a pole's degree is raised by this many times its second-order term,
# and by this share of the nominal degree.
_SECOND_ORDER, _SPARE = 2.0, 0.1
# Inverse iteration takes this many steps, and must put a pole within this share of the
# distance that is asked about.
_STEPS, _WELL_INSIDE = 5, 0.5
# Its last step must keep this share of the vector's direction, and its shift stands
# this share of the distance aside.
_SETTLED, _ASIDE = 0.95, 0.01


class SlowestPole:
    """Follows the nominal loop's slowest pole by perturbation theory, in O(n^2)."""

    def __init__(self, modes: Modes | None, timebase: Timebase) -> None:
        self._known = modes is not None
        if modes is None:
            return
        poles, left, right = modes
        k = int(np.argmin(timebase.degree(poles)))
        self._degree = float(timebase.degree(poles[k]))
        self._outward = timebase.outward(poles[k]).conjugate()
        gaps = np.maximum(abs(poles - poles[k]), EPS * self._degree)
        if poles[k].imag:
            # As two real columns, so that the change need not be made complex.
            self._w, self._v = (
                x.copy().view(float).reshape(-1, 2) for x in (left[k], right[:, k])
            )
            others = np.arange(len(poles)) != k
        else:
            # The terms of a conjugate pair are equal.
            self._w, self._v = left[k].real.copy(), right[:, k].real.copy()
            others = (np.arange(len(poles)) != k) & (poles.imag >= 0)
            gaps = gaps / np.where(poles.imag, 2, 1)
        self._left = np.vstack([left[k], left[others] / gaps[others, None]])
        self._right = np.vstack([0 * left[k], right.T[others]])
        self._gaps = np.r_[0.0, gaps[others]]

    def ceiling(self, change: Array) -> float:
        """Estimate from above the degree of the nominal loop's matrix plus `change`."""
        if not self._known:
            return math.inf
        column, row = change.dot(self._v), change.T.dot(self._w)
        if column.ndim == 2:
            column, row = column.view(complex).ravel(), row.view(complex).ravel()
        column = self._left.dot(column)
        terms = abs(column * self._right.dot(row))
        # Two poles that nearly meet move by the root of their coupling, and no more.
        second = sum(np.minimum(terms, np.sqrt(terms * self._gaps)).tolist())
        first = (complex(column[0]) * self._outward).real
        return float((1 + _SPARE) * self._degree - first + _SECOND_ORDER * second)


def has_pole_near(M: Matrix, point: complex, distance: float) -> bool:
    """Tell whether inverse iteration finds a pole of M well within this distance."""
    # A little aside, so that a pole which has not moved leaves the matrix regular.
    point += _ASIDE * distance
    solve = resolvent(M, point)
    x = np.sin(np.arange(1.0, M.shape[0] + 1) ** 2)  # Any vector without a pattern.
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            before = x / math.sqrt(np.vdot(x, x).real)
            x = solve(before)
        # Far from normal, x can grow with no pole near; it then keeps turning too.
        growth, along = math.sqrt(np.vdot(x, x).real), abs(np.vdot(before, x))
    return bool(along * distance * _WELL_INSIDE > 1 and along > _SETTLED * growth)
