"""The radii at each frequency, for plotting."""

import math
from typing import Any

import numpy as np

from .._base.arrays import Array, as_real
from .._model.loop import Loop
from .channel import Channel
from .proof.levels import Test


def frequency_profile(
    loop: Loop,
    sides: tuple[Array, Array] | None,
    critical: float,
    real: bool,
    omega: Any,
) -> tuple[Array, Array, Array | None]:
    """Return frequencies, and the complex and the real 2-norm radius at each."""
    loop.plant.require_dense("A plot of the radius")
    timebase = loop.plant.timebase
    channel = Channel(loop.M, timebase, sides=sides)
    if omega is None:
        marked = np.r_[channel.pole_frequencies(), critical * timebase.period]
        marked = marked[marked > 0]
        rates = np.r_[marked, np.minimum(timebase.degree(channel.poles), timebase.top)]
        high = min(5 * rates.max(), timebase.top) if not timebase.discrete else math.pi
        points = 300 if len(loop.M) <= 40 else 100
        grid = np.union1d(np.geomspace(rates.min() / 5, high, points), marked)
    else:
        grid = np.unique(as_real(omega, "omega")) * timebase.period
        if not grid.size or grid[0] <= 0:
            raise ValueError("omega must hold positive frequencies.")
    complex_radii, real_radii = [], []
    for frequency in grid:
        test = Test(channel, frequency)
        complex_radii.append(test.value(1.0)[0])
        real_radii.append(test.estimate()[1] if real else math.nan)
    curve = np.array(real_radii) if real else None
    return grid / timebase.period, np.array(complex_radii), curve
