"""The H-infinity norm."""

import math
from typing import Any

import control as ct
import numpy as np

from .._base import limits
from .._base.arrays import Array, as_real
from .._model.loop import Loop
from .._model.plant import Plant
from .._model.validate import as_plant
from .._numerics.scalar import local_minimum
from .linfnorm import slycot_peak
from .verdict import check_stability


def hinfnorm(sys: Any) -> tuple[float, float]:
    """Return the H-infinity norm of a system, and the frequency of its peak.

    Unlike `control.linfnorm`, which computes the peak, it is infinite for an
    unstable system.

    Parameters
    ----------
    sys : control.StateSpace or control.TransferFunction
        In continuous or discrete time.

    Returns
    -------
    peak : float
        The largest gain over all frequencies; inf if a pole is unstable, or within
        rounding of the boundary.
    frequency : float
        In radians per unit of time; nan for an unstable system.

    Examples
    --------
    >>> peak, frequency = sof.hinfnorm(ct.tf([2], [1, 1]))
    >>> round(peak, 6), frequency
    (2.0, 0.0)
    >>> sof.hinfnorm(ct.tf([1], [1, -1]))
    (inf, nan)
    """
    if isinstance(sys, ct.TransferFunction):
        for (i, j), numerator in np.ndenumerate(sys.num_array):
            as_real(numerator, f"sys.num[{i}][{j}]")
            as_real(sys.den_array[i, j], f"sys.den[{i}][{j}]")
        sys = ct.ss(sys)
    if isinstance(sys, ct.StateSpace) and not sys.nstates and sys.D.size:
        return float(np.linalg.norm(as_real(sys.D, "sys.D"), 2)), 0.0
    plant = as_plant(sys)
    plant.require_dense("hinfnorm")
    limits.HINFNORM.check(plant.states)
    if not check_stability(Loop(plant, np.zeros(plant.gain_shape))).stable:
        return math.inf, math.nan
    peak, omega = peak_gain(plant)
    return peak, omega / plant.timebase.period


def response(plant: Plant, omega: float) -> Array:
    """Return the transfer matrix at a frequency, which may be infinite."""
    if math.isinf(omega):
        return plant.D
    shifted = plant.timebase.point(omega) * np.eye(plant.states) - plant.A
    return np.asarray(plant.C @ np.linalg.solve(shifted, plant.B) + plant.D)


def peak_gain(plant: Plant) -> tuple[float, float]:
    """Return the peak of a stable plant, and its frequency (per sample if discrete)."""
    timebase = plant.timebase
    if found := slycot_peak(plant.A, plant.B, plant.C, plant.D, timebase):
        return found
    # slycot gives up at a damping near 1e-9. Peaks that sharp stand at the poles.
    peaks = []
    for pole in np.linalg.eigvals(plant.A):
        centre, reach = (
            float(timebase.frequency(pole)),
            3 * float(timebase.degree(pole)),
        )

        def loss(offset: float, centre: float = centre) -> float:
            return -float(np.linalg.norm(response(plant, centre + offset), 2))

        offset = local_minimum(loss, -min(reach, centre), reach, 1e-6)
        peaks.append((-loss(offset), centre + offset))
    return max(peaks)
