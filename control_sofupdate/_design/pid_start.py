"""A first, gentle PID from the plant's response. Its constants affect effort only."""

import itertools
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
# The points stand this share of their frequency off the boundary, where poles may be.
_ASIDE = 1e-6
# Each further start is slower by this factor.
_SLOWER, _STARTS = 3.0, 4
# A start with lead has its zero at this share of its crossover, which is tried at every
# this many samples.
_LEAD, _LEAD_STRIDE = 0.4, 4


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
        G = plant.responses(points + _ASIDE * np.r_[0, omega])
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
        #: Whether it falls off no faster than one pole does.
        self.first_order = bool(
            gains[-1] * omega[-1] ** 1.5 > gains[-2] * omega[-2] ** 1.5
        )
        likely = omega[lagging][0] if lagging.any() else corners.max()
        #: A likely crossover, per unit of time.
        self.crossover = max(likely, plant.slowest_crossover) / self._period

    def terms(self) -> Iterator[dict[str, Array]]:
        """Yield terms for negative feedback: gentle PIs, and then PIDs with lead.

        Two integrators or an unstable pole need the lead, and a loop gain of 1. An
        unstable pole also turns the sign of the slow response.
        """
        for slower in _SLOWER ** np.arange(_STARTS):
            crossover = self.crossover / slower
            kp = _GAIN / slower * self._unit(crossover)
            yield {"kp": kp, "ki": _INTEGRAL * crossover * kp}
        falling = self._omega[::-_LEAD_STRIDE] / self._period
        for crossover, sign in itertools.product(falling, (1, -1)):
            kd = sign * self._unit(crossover) / crossover
            kp = _LEAD * crossover * kd
            yield {"kp": kp, "ki": _INTEGRAL * _LEAD * crossover * kp, "kd": kd}

    def _unit(self, omega: float) -> Array:
        """Return the gain that keeps the loop gain under 1 from this frequency on."""
        gain = np.interp(omega * self._period, self._omega, self._gains)
        return np.asarray(self._direction / gain)
