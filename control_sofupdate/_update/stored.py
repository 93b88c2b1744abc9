"""What a pickled `SOFUpdater` holds: plain values, under a format number.

No class of the package but `SOFUpdater` appears in the pickle, so the others can
change without spoiling a stored one. Factors are computed again on loading.
"""

from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array
from .._model.loop import Loop
from .._model.plant import Plant
from .._numerics.lowrank import LowRank, SparsePlusLowRank
from .._numerics.timebase import as_timebase
from .._radius.result import StabilityRadius

FORMAT = 1


class State(NamedTuple):
    """All that defines an updater, and the two results that are slow to get."""

    loop: Loop
    sign: int
    mask: Array | None
    Q: Array | None
    R: Array | None
    degree: float
    radius: StabilityRadius | None


def pack(state: State) -> dict[str, Any]:
    """Return the state as a dictionary of plain values."""
    plant, packed = state.loop.plant, state._asdict()
    A = plant.A
    if plant.sparse:
        entries = A.sparse.tocoo()
        A = entries.data, entries.row, entries.col, A.left, A.right
    packed["loop"] = A, plant.B, plant.C, plant.D, state.loop.F
    if state.radius:
        values = {f.name: getattr(state.radius, f.name) for f in fields(state.radius)}
        packed["radius"] = {
            name: tuple(value) if isinstance(value, LowRank) else value
            for name, value in values.items()
            if not name.startswith("_")
        }
    return {"format": FORMAT, "dt": plant.timebase.dt, "names": plant.names, **packed}


def unpack(packed: dict[str, Any]) -> State:
    """Undo `pack`."""
    if packed["format"] > FORMAT:
        raise ValueError(
            f"This SOFUpdater was stored in format {packed['format']}, and this "
            f"release reads up to {FORMAT}. Upgrade control-sofupdate."
        )
    A, B, C, D, F = packed["loop"]
    if not isinstance(A, np.ndarray):
        data, rows, columns, left, right = A
        sparse = sp.csr_array((data, (rows, columns)), shape=(len(B), len(B)))
        A = SparsePlusLowRank(sparse, left, right)
    loop = Loop(Plant(A, B, C, D, as_timebase(packed["dt"]), packed["names"]), F)
    radius = packed["radius"]
    if radius is not None:
        values: dict[str, Any] = {
            name: LowRank(*value) if isinstance(value, tuple) else value
            for name, value in radius.items()
        }
        radius = StabilityRadius(**values, _loop=loop)
    plain = {name: packed[name] for name in ("sign", "mask", "Q", "R", "degree")}
    return State(loop, radius=radius, **plain)
