"""The verdict on a loop with exact delays, by the argument principle.

**Inequality.** `DelayLoop.tail` shows that chi has no root in the right half-plane past
some radius. Inside it, the number of roots is the turn of chi along the quarter circle,
less its turn up the imaginary axis, over pi. On the circle, chi is s^n det(I - X) with
every eigenvalue of X under 1, which gives the first. On each interval of the axis chi
stays within a quarter turn of one value, so its values at the edges give the second.

**Rounding** is in the enclosures. A root within it of the axis counts as unstable.
"""

import math

import numpy as np

from .._base.arrays import Array
from .._stability.verdict import Verdict
from .delay_loop import DelayLoop, TooManyIntervals

#: Soundness, and under pi / 2: how far chi may turn from the centre of an interval.
_MOST_TURN = 1.2


def _verdict(stable: bool, evidence: str, check: str = "nyquist") -> Verdict:
    return Verdict(stable, math.nan, np.empty(0, complex), check, evidence)


def unstable_roots(loop: DelayLoop) -> int:
    """Count the roots in the right half-plane, or raise `LinAlgError`."""
    N, n, top = loop.blocks[0], loop.system.states, loop.last_frequency

    def pieces(centre: Array, half: Array) -> Array:
        return np.minimum(loop.enclose(centre, half).turn / _MOST_TURN, 4)

    if loop.tail(top) is None:
        raise np.linalg.LinAlgError("The roots have no known bound.")
    axis = loop.turns(loop.cover(0.0, top, pieces)).sum()
    X = np.r_[np.full(n, 1 / (1j * top)), loop.factors(np.array([top]))[0]][:, None] * N
    circle = n * math.pi / 2 + np.angle(1 - np.linalg.eigvals(X)).sum()
    return round(float(circle - axis) / math.pi)


@np.errstate(all="ignore")  # What overflows fails its test.
def delay_verdict(loop: DelayLoop) -> Verdict:
    """Test a loop."""
    n = loop.system.states
    try:
        if loop.last_frequency == math.inf:
            # A gain of 1 around a delay, at infinity, gives roots without end.
            direct = loop.blocks[0][n:, n:]
            if abs(np.linalg.eigvals(direct)).max() >= 1:
                return _verdict(False, "its gain at infinite frequency is 1 or more")
            doubt = "its gain at infinite frequency may reach 1, as the delays turn"
            return _verdict(False, doubt, "open")
        count = unstable_roots(loop)
    except TooManyIntervals:
        return _verdict(False, "the test needs too many frequencies", "open")
    except np.linalg.LinAlgError:
        return _verdict(False, "it has a pole on the boundary, or too near to tell")
    if count:
        return _verdict(False, f"it has {count} unstable pole{'s' * (count > 1)}")
    return _verdict(True, "proved for the exact delay, by Nyquist's criterion")
