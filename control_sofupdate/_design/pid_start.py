"""A first, gentle PID from the plant's response. Its constants affect effort only."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import TINY, Array
from .._model.plant import Plant
from .._model.response import offsets

# The response is sampled this often in a decade, to this factor beyond its corners.
_PER_DECADE, _BEYOND = 12, 30.0
# A PI crosses over near the frequency at which the plant lags by this angle.
_LAG = np.radians(140)
# The first PI has this loop gain there, and integrates below this share of it.
_GAIN, _INTEGRAL = 0.35, 0.2
# Each further start is slower by this factor.
_SLOWER, _STARTS = 3.0, 4


class PIDStart:
    """The plant's response, behind the gain that gives each loop the right sign."""

    def __init__(self, plant: Plant, allowed: Array) -> None:
        timebase, corners = plant.timebase, plant.corner_frequencies
        self._period = timebase.period
        if not corners.size:  # Integrators alone have no time scale.
            corners = np.array([min(self._period, timebase.top / _BEYOND)])
        low, high = corners.min() / _BEYOND, min(corners.max() * _BEYOND, timebase.top)
        count = int(_PER_DECADE * np.log10(high / low))
        self._omega = omega = np.geomspace(low, high, count)
        points = np.r_[low, offsets(omega, timebase)] + timebase.discrete
        G = plant.responses(points)
        slow, links = G[0].real, allowed.T & (G[0] != 0)
        self._direction = np.linalg.pinv(slow)
        if not allowed.all():
            self._direction = np.divide(1, slow, 0 * slow, where=links).T
        L = G[1:] @ self._direction
        # From each frequency on, so that no resonance is left above the crossover.
        gains = np.linalg.norm(L, axis=(1, 2))
        self._gains = np.maximum.accumulate(gains[::-1])[::-1] + TINY
        phases = np.angle(L.diagonal(0, 1, 2) * 1j) - np.pi / 2
        lagging = (np.unwrap(phases, axis=0) < -_LAG).any(axis=1)
        #: The plant's highest corner, and a likely crossover; per unit of time.
        self.top = float(corners.max()) / self._period
        self.crossover = omega[lagging][0] / self._period if lagging.any() else self.top

    def terms(self) -> Iterator[dict[str, Array]]:
        """Yield kp and ki for negative feedback, ever more gentle."""
        for crossover in self.crossover / _SLOWER ** np.arange(_STARTS):
            gain = np.interp(crossover * self._period, self._omega, self._gains)
            kp = _GAIN * (crossover / self.crossover) * self._direction / gain
            yield {"kp": kp, "ki": _INTEGRAL * crossover * kp}
