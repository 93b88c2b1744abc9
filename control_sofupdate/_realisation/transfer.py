"""State-space realisations of transfer functions that lose no pole.

`transfer_entries` realises each entry on its own, and `shared_poles` removes the copies
of a pole that several entries hold.
"""

from typing import TypeAlias

import control as ct
import numpy as np

from .._base.arrays import EPS, Array
from .._numerics.timebase import as_timebase
from .shared_poles import merge_shared_poles
from .transfer_entries import on_common_states, placed, side_by_side, split_entries

Realisation: TypeAlias = tuple[Array, Array, Array, Array]

#: Soundness: a denominator that is this small on the boundary, beside its terms, is
#: taken to vanish there.
_MARGINAL = 4 * EPS


def realise(sys: ct.TransferFunction, name: str) -> Realisation:
    """Return (A, B, C, D), in which a pole that entries share appears once.

    A pole that a numerator cancels is kept. A static gain has no states.
    """
    entries, D = split_entries(sys, name)
    if len(entries) < 2:
        return *side_by_side([placed(e, e.dynamics, D) for e in entries], D), D
    if dynamics := on_common_states(entries, D):
        return *dynamics, D
    return *merge_shared_poles(entries, D, as_timebase(sys.dt), name), D


def realise_entries(sys: ct.TransferFunction, name: str) -> Realisation:
    """Return (A, B, C, D) with states of its own for each entry.

    It is not minimal, and so rests on no decision about a rank.
    """
    entries, D = split_entries(sys, name)
    return *side_by_side([placed(e, e.dynamics, D) for e in entries], D), D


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
