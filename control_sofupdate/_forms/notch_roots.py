"""The notches among the zeros and poles of a user's controller.

A notch is a complex pair of zeros at the frequency of a better damped pair of poles.
Sampled roots are judged where Tustin's rule takes them from.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._base.arrays import TINY, Array
from .._numerics.timebase import Timebase

#: Two frequencies within this share are the same. It covers the rules of sampling.
SAME_FREQUENCY = 0.1
# Above this depth, the zeros rather cancel the poles than make a notch.
_SHALLOWEST = 0.9
# Rounding moves a double root by up to this share of its size.
_ROUNDING = 1e-6


class FoundNotch(NamedTuple):
    frequency: float
    depth: float
    width: float
    #: The indices of its two zeros.
    zeros: list[int]


def find_notches(zeros: Array, poles: Array, timebase: Timebase) -> list[FoundNotch]:
    """Return the notches of one transfer function, from the least damped zeros on."""
    if timebase.discrete:
        zeros, poles = (
            (roots - 1) / np.where(abs(roots + 1) > _ROUNDING, roots + 1, _ROUNDING)
            for roots in (zeros, poles)
        )
    # A mode that this entry does not show is both a zero and a pole.
    left, shown = list(poles[poles.real < 0]), []
    for k in map(int, np.flatnonzero(zeros.imag > 0)):
        same = [p for p in left if abs(p - zeros[k]) <= _ROUNDING * abs(p)]
        if same:
            left.remove(same[0])
        else:
            shown.append(k)
    real = [p.real for p in left if abs(p.imag) <= _ROUNDING * abs(p)]
    pairs = [(p, p.conjugate()) for p in left if p.imag > _ROUNDING * abs(p)]
    pairs += itertools.combinations(real, 2)
    found: list[FoundNotch] = []
    damping = -zeros.real / np.maximum(abs(zeros), TINY)
    for k in sorted(shown, key=lambda k: damping[k]):
        size = abs(zeros[k])
        for a, b in sorted(pairs, key=lambda pair: abs(np.prod(pair) - size**2)):
            middle = np.sqrt(abs(a * b))
            width = -(a + b).real / (2 * middle)
            near = abs(middle - size) <= SAME_FREQUENCY * size
            if near and -_ROUNDING <= damping[k] <= _SHALLOWEST * width:
                pairs.remove((a, b))
                omega = 2 * np.arctan(size) if timebase.discrete else size
                mirrors = np.argsort(abs(zeros - zeros[k].conjugate()))
                used = [index for one in found for index in one.zeros]
                both = [k, next(int(j) for j in mirrors if j not in used)]
                depth = max(damping[k], 0) / width
                found.append(FoundNotch(omega / timebase.period, depth, width, both))
                break
    return found
