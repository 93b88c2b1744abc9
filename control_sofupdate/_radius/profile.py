"""The radii at each frequency, for plotting. Nothing here is a proof."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, as_real
from .channel import Channel, Norm
from .proof.spectral import SpectralBound
from .search.planes import PlaneSearch
from .search.starts import worst_inputs

#: Effort only: the grid reaches this factor past the slowest and the fastest pole.
_MARGIN = 5
#: Effort only: the grid's points.
_POINTS = 300
#: Effort only: its points above `_FEW_STATES` states.
_FEWER_POINTS = 100
#: Effort only: up to this many states the grid is the finer one.
_FEW_STATES = 40


class Profile(NamedTuple):
    """The least perturbation that puts a pole at each frequency."""

    #: In radians per unit of time.
    omega: Array
    complex: Array
    #: None if the radius is a complex one.
    real: Array | None


def frequency_grid(channel: Channel, critical: float, omega: ArrayLike | None) -> Array:
    """Return the user's frequencies, or a grid with the resonances, per sample."""
    timebase = channel.timebase
    if omega is not None:
        grid: Array = np.unique(as_real(omega, "omega")) * timebase.period
        if not grid.size or grid[0] <= 0:
            raise ValueError("omega must hold positive frequencies.")
        return grid
    marked = np.r_[channel.pole_frequencies(), critical]
    marked = marked[marked > 0]
    rates = np.r_[marked, np.minimum(timebase.degree(channel.poles), timebase.top)]
    high = timebase.top if timebase.discrete else _MARGIN * rates.max()
    points = _POINTS if len(channel.A) <= _FEW_STATES else _FEWER_POINTS
    return np.union1d(np.geomspace(rates.min() / _MARGIN, high, points), marked)


def critical_input(channel: Channel, omega: float, delta: Array) -> Array:
    """Return the input y of the pole that the change `delta` puts at this frequency."""
    state = np.linalg.svd(channel.characteristic(omega) - delta)[2][-1].conj()
    y = np.linalg.lstsq(channel.E, delta @ state, rcond=None)[0]
    return np.asarray(y, complex)


def frequency_profile(
    channel: Channel, grid: Array, norm: Norm | None, hints: list[Array]
) -> Profile:
    """Return the complex radius at each frequency, and the real one in `norm`.

    In the Frobenius norm that takes a local search, which also starts from `hints`.
    """
    # The two norms agree on a single row or column.
    rank = min(np.linalg.matrix_rank(side) for side in (channel.E, channel.H))
    search, previous = PlaneSearch(channel, "fro"), hints[:0]
    complex_radii, real_radii = [], []
    for omega in grid:
        bound = SpectralBound(channel, omega)
        complex_radii.append(bound.value(1.0)[0])
        if norm is None:
            continue
        gamma, size = bound.estimate()
        if norm == "fro" and rank > 1 and channel.timebase.point(omega).imag:
            starts = [worst_inputs(channel, omega, gamma)[0], *previous, *hints]
            found, y = search.least_at(omega, starts)
            # The least perturbation in the spectral norm has rank two at most.
            size, previous = min(found, math.sqrt(2) * size), [y]
        real_radii.append(size)
    real = None if norm is None else np.array(real_radii)
    return Profile(grid / channel.timebase.period, np.array(complex_radii), real)
