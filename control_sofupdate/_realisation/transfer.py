"""State-space realisations of transfer functions that lose no pole.

`transfer_entries` realises each entry on its own, and `shared_poles` removes the copies
of a pole that several entries hold.
"""

import control as ct
import numpy as np

from .._base.arrays import EPS
from .._model.system import System
from .._numerics.timebase import as_timebase
from .shared_poles import merge_shared_poles
from .transfer_entries import on_common_states, on_separate_states, split_entries

#: Soundness: a denominator that is this small on the boundary, beside its terms, is
#: taken to vanish there.
_MARGINAL = 4 * EPS


def realise(sys: ct.TransferFunction, name: str) -> System:
    """Return a system in which a pole that entries share appears once.

    A pole that a numerator cancels is kept. A static gain has no states.
    """
    entries, static = split_entries(sys, name)
    if len(entries) < 2:
        return on_separate_states(entries, static)
    return on_common_states(entries, static) or merge_shared_poles(
        entries, static, name
    )


def realise_entries(sys: ct.TransferFunction, name: str) -> System:
    """Return a system with states of its own for each entry.

    It is not minimal, and so rests on no decision about a rank.
    """
    return on_separate_states(*split_entries(sys, name))


def has_marginal_pole(sys: ct.TransferFunction, name: str) -> bool:
    """Tell whether rounding a denominator could put one of its roots on the boundary.

    The integrator of a sampled plant is such a root, on whichever side it has landed.
    """
    timebase = as_timebase(sys.dt)
    for entry in split_entries(sys, name)[0]:
        points = np.array([timebase.point(w) for w in timebase.frequency(entry.poles)])
        monic = abs(entry.denominator / entry.denominator[0])
        with np.errstate(all="ignore"):
            value = np.log(abs(points[:, None] - entry.poles)).sum(axis=1)
            error = np.log(_MARGINAL * np.polyval(monic, abs(points)))
        if (value <= error)[error < np.inf].any():
            return True
    return False
