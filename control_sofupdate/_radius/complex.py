"""The complex stability radius: the reciprocal of the peak of the resolvent."""

import math

import control as ct
import numpy as np
from slycot.exceptions import SlycotError

from .channel import NOTHING, Attained, Channel, best_of
from .proof.cover import cover
from .proof.levels import Test

# Up to this many states slycot finds the peak. Its cost grows like n^4 here.
_SLYCOT_STATES = 30
_TOLERANCE = 1e-9


def complex_bracket(channel: Channel) -> tuple[float, Attained]:
    """Return a proved lower bound, and the least complex perturbation found."""
    omega = peak_frequency(channel)
    found = channel.rank_one(omega)
    # Where G vanishes there is no perturbation, and rounding alone limits the proof.
    level = Test(channel, omega).sure(1.0) if found is NOTHING else found.size
    proof = cover(channel, level, omega, real=False, tolerance=_TOLERANCE)
    if proof.omega != omega:
        found = best_of(found, channel.rank_one(proof.omega))
    return max(proof.level, 0.0), found


def peak_frequency(channel: Channel) -> float:
    """Return where ||G|| is probably largest; `cover` has the last word."""
    timebase = channel.timebase
    if len(channel.A) <= _SLYCOT_STATES:
        system = ct.StateSpace(
            channel.A,
            channel.E,
            channel.H,
            np.zeros((len(channel.H), channel.E.shape[1])),
            timebase.discrete,
            remove_useless_states=False,
        )
        try:
            peak, omega = ct.linfnorm(system)
            if 0 < peak < math.inf and math.isfinite(omega):
                return min(float(omega), timebase.top)
        except SlycotError:  # It gives up at a damping near 1e-9.
            pass
    frequencies = np.r_[
        timebase.real_frequencies,
        channel.pole_frequencies(),
        # G may vanish at all of those, as s / (s + 1)^2 does.
        min(np.abs(channel.poles).mean(), 1.0) if timebase.discrete else channel.norm,
    ]
    sizes = [channel.strongest(omega, 2)[0] for omega in frequencies]
    peaks = []
    for omega in frequencies[np.argsort(sizes)[:3]]:
        reach = 2 * channel.width(omega)
        peak = channel.climb(
            omega, max(omega - reach, 0), min(omega + reach, timebase.top)
        )
        peaks.append((channel.strongest(peak, 30)[0], peak))
    return float(min(peaks)[1])
