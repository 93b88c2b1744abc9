"""The warning that a new plant seems to be written in other state coordinates.

Halfway between two plants that share their states lies a plant whose response is
between theirs. If the coordinates differ, the average of the matrices is a different
system altogether. This is a heuristic, and only ever warns.
"""

from collections.abc import Callable

import numpy as np

from .._base import limits
from .._base.arrays import TINY, Array
from .._base.errors import warn
from .._model.system import System

# Nothing is looked at unless A, B or C has changed by this share of its norm.
_LARGE_CHANGE = 0.05
# The responses are compared at this many points, spread over the sizes of the poles and
# well off the boundary, where no resonance dominates.
_POINTS, _DIRECTION = 4, complex(0.5, 0.75**0.5)
# The average is suspect if it is this many times as far from both as they are from each
# other, and more than this far.
_SUSPECT, _NOTICEABLE = 1.5, 0.01


def _distance(one: Array, other: Array) -> float:
    gap, *sizes = (np.linalg.norm(G, axis=(1, 2)) for G in (one - other, one, other))
    return float(np.mean(gap / (sum(sizes) + TINY)))


def warn_if_transformed(old: System, new: System, poles: Callable[[], Array]) -> None:
    """Warn if `new` looks like `old` in other coordinates, by the loop's poles."""
    if old.sparse or old.states > limits.LYAPUNOV.states:
        return
    pairs = [(old.A, new.A), (old.B, new.B), (old.C, new.C)]
    if not any(
        np.vdot(b - a, b - a) > _LARGE_CHANGE**2 * np.vdot(a, a) for a, b in pairs
    ):
        return
    sizes = abs(old.timebase.equivalent(poles())[0]).clip(TINY, old.timebase.top / 2)
    s = (
        _DIRECTION
        * sizes.min()
        * (sizes.max() / sizes.min()) ** np.linspace(0, 1, _POINTS)
    )
    points = np.exp(s) if old.timebase.discrete else s
    mean, D = [(a + b) / 2 for a, b in pairs], np.zeros(old.D.shape)
    try:
        before, halfway, after = (
            System(A, B, C, D, old.timebase).responses(points)
            for A, B, C in ((old.A, old.B, old.C), mean, (new.A, new.B, new.C))
        )
    except np.linalg.LinAlgError:
        return
    allowed = _SUSPECT * _distance(before, after) + _NOTICEABLE
    if _distance(halfway, before) > allowed and _distance(halfway, after) > allowed:
        warn(
            "The new plant looks like the old one in other state coordinates, as after "
            "control.minreal or a conversion. This method compares the two state by "
            "state, so its gain may be poor. method='match' needs no shared "
            "coordinates."
        )
