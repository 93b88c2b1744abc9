"""The complex stability radius: the reciprocal of the peak of the resolvent."""

import math

import numpy as np

from .._frequency.hinfnorm import peak_gain
from .._model.system import System
from .channel import NOTHING, Attained, Channel, best_of
from .proof.cover import cover
from .proof.spectral import SpectralBound

#: Effort only: up to this many states whole responses cost less than power iterations.
_FEW_STATES = 20
#: Effort only: the relative width of the bracket, rounding aside.
_TOLERANCE = 1e-9
#: Effort only: power steps to rank all frequencies.
_RANKING_STEPS = 2
#: Effort only: power steps to compare the peaks.
_FINAL_STEPS = 30
#: Effort only: how many frequencies are refined.
_PEAKS = 3
#: Effort only: each is refined within this many widths of its resonance.
_WIDTHS = 2


def complex_bracket(channel: Channel) -> tuple[float, Attained]:
    """Return a proved lower bound, and the least complex perturbation found."""
    omega = peak_frequency(channel)
    found = channel.rank_one(omega)
    # Where G vanishes there is no perturbation, and rounding alone limits the proof.
    level = SpectralBound(channel, omega).lower(1.0) if found is NOTHING else found.size
    proof = cover(channel, level, omega, real=False, tolerance=_TOLERANCE)
    if proof.omega != omega:
        found = best_of(found, channel.rank_one(proof.omega))
    return max(proof.level, 0.0), found


def peak_frequency(channel: Channel) -> float:
    """Return where ||G|| is probably largest; `cover` has the last word."""
    timebase = channel.timebase
    if len(channel.A) <= _FEW_STATES:
        D = np.zeros((len(channel.H), channel.E.shape[1]))
        peak, omega = peak_gain(System(channel.A, channel.E, channel.H, D, timebase))
        if 0 < peak < math.inf:
            return omega
    frequencies = np.r_[
        timebase.real_frequencies,
        channel.pole_frequencies(),
        # G may vanish at all of those, as s / (s + 1)^2 does.
        min(np.abs(channel.poles).mean(), 1.0) if timebase.discrete else channel.norm,
    ]
    sizes = [channel.power_iteration(omega, _RANKING_STEPS)[0] for omega in frequencies]
    peaks = []
    for omega in frequencies[np.argsort(sizes)[:_PEAKS]]:
        span = _WIDTHS * channel.width(omega)
        peak = channel.local_peak(
            omega, max(omega - span, 0), min(omega + span, timebase.top)
        )
        peaks.append((channel.power_iteration(peak, _FINAL_STEPS)[0], peak))
    return float(min(peaks)[1])
