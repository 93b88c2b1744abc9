"""The radii at each frequency, for plotting."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, as_real
from .._model.loop import Loop
from .channel import Channel, Sides
from .proof.spectral import SpectralBound

#: Effort only: the grid reaches this factor past the slowest and the fastest pole.
_MARGIN = 5
#: Effort only: its points; the second is for more than `_FEW_STATES` states.
_POINTS, _FEWER_POINTS, _FEW_STATES = 300, 100, 40


def frequency_profile(
    loop: Loop,
    sides: Sides | None,
    critical: float,
    real: bool,
    omega: ArrayLike | None,
) -> tuple[Array, Array, Array | None]:
    """Return frequencies, and the complex and the real 2-norm radius at each."""
    loop.plant.require_dense("A plot of the radius")
    timebase = loop.plant.timebase
    channel = Channel(loop.M, timebase, sides=sides)
    if omega is None:
        marked = np.r_[channel.pole_frequencies(), critical * timebase.period]
        marked = marked[marked > 0]
        rates = np.r_[marked, np.minimum(timebase.degree(channel.poles), timebase.top)]
        high = (
            min(_MARGIN * rates.max(), timebase.top)
            if not timebase.discrete
            else math.pi
        )
        points = _POINTS if len(loop.M) <= _FEW_STATES else _FEWER_POINTS
        grid = np.union1d(np.geomspace(rates.min() / _MARGIN, high, points), marked)
    else:
        grid = np.unique(as_real(omega, "omega")) * timebase.period
        if not grid.size or grid[0] <= 0:
            raise ValueError("omega must hold positive frequencies.")
    complex_radii, real_radii = [], []
    for frequency in grid:
        bound = SpectralBound(channel, frequency)
        complex_radii.append(bound.value(1.0)[0])
        real_radii.append(bound.estimate()[1] if real else math.nan)
    curve = np.array(real_radii) if real else None
    return grid / timebase.period, np.array(complex_radii), curve
