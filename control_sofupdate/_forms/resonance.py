"""Where a notch belongs: the peaks of a plant's response. Constants affect effort."""

import numpy as np

from .._base.arrays import TINY
from .._model.plant import Plant
from .._model.system import System

# A peak is measured against the response at these factors above and below it. Around
# the middle one, a mode with the damping z stands out by 1 / (2 z). The median of the
# three passes over a neighbouring peak or dip.
_FLANKS = np.array([1.45, 1.618, 1.8])
# A resonance stands out by this factor at least.
_PROMINENT = 1.5
# Responses are taken at this damping, outside the boundary, to miss undamped poles.
_OFF_THE_BOUNDARY = 1e-4
# Without poles, peaks are sought at this many points, up to this factor past the
# plant's corners.
_POINTS, _BEYOND = 1000, 3.0


def resonances(plant: Plant, axis: int) -> list[list[tuple[float, float]]]:
    """Return each (frequency, prominence), sharpest first, for each input or output.

    `axis` is that of the channels in a gain: 0 for inputs, and 1 for outputs.
    """
    timebase, corners = plant.timebase, plant.corner_frequencies
    if isinstance(plant, System):
        poles = np.linalg.eigvals(plant.A)
        omega = abs(timebase.equivalent(poles[poles.imag > 0])[0])
    elif corners.size:
        omega = np.geomspace(corners.min() / _BEYOND, corners.max() * _BEYOND, _POINTS)
    else:
        omega = corners
    omega = omega[omega < timebase.top]
    if not omega.size:
        return [[] for _ in range(plant.gain_shape[axis])]
    s = np.outer(np.r_[1, _FLANKS, 1 / _FLANKS], omega) * (_OFF_THE_BOUNDARY + 1j)
    G = plant.responses((np.exp(s) if timebase.discrete else s).ravel())
    sizes = np.log(np.linalg.norm(G, axis=1 + axis) + TINY).reshape(*s.shape, -1)
    above, below = np.split(sizes[1:], 2)
    heights = np.exp(sizes[0] - np.median(above + below, axis=0) / 2)
    if not isinstance(plant, System):
        around = np.maximum(np.roll(heights, 1, axis=0), np.roll(heights, -1, axis=0))
        heights *= heights >= around
    return [
        [
            (omega[k] / timebase.period, column[k])
            for k in np.argsort(-column)
            if column[k] > _PROMINENT
        ]
        for column in heights.T
    ]
