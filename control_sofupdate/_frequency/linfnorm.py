"""The one call of slycot's ``ab13dd``, through `control.linfnorm`.

It proves nothing. Its peak is a gain at some frequency, and it may stop at a lesser
one, most often the norm of D, so every caller confirms what it returns.
"""

import math

import control as ct
import numpy as np
from slycot.exceptions import SlycotError

from .._model.system import System


def slycot_peak(system: System) -> tuple[float, float] | None:
    """Return slycot's peak gain and its frequency, or None if it finds none.

    The frequency is per sample in discrete time. In continuous time it is infinite
    when the peak is the norm of D.
    """
    # ab13dd never returns from an entry that is not finite.
    if not all(np.isfinite(matrix).all() for matrix in system):
        return None
    # linfnorm takes dt=None for discrete in one place and continuous in another.
    sys = ct.StateSpace(*system, system.timebase.discrete, remove_useless_states=False)
    try:
        peak, omega = ct.linfnorm(sys)
    except SlycotError:  # It gives up at a damping near 1e-9.
        return None
    if not math.isfinite(peak) or math.isnan(omega):
        return None
    return float(peak), min(float(omega), system.timebase.top)
