"""What a pickled `SOFUpdater` holds: plain values, under a format number.

No class of the package appears in the pickle, so any can change without spoiling a
stored one. Factors and the certificate are computed again on loading.

Format 1 is a plant under a static gain. Format 2 adds the keys of `_FROM_1`.
"""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._model.controller import Controller
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant
from .._model.goal import Goal, HardLimits
from .._model.plant import Plant
from .._numerics.lowrank import LowRank, SparsePlusLowRank
from .._numerics.timebase import as_timebase
from .._radius.result import StabilityRadius
from .._radius.structure import in_the_loop
from .nominal import Nominal

FORMAT = 2
Packed = dict[str, Any]

_KEYS = "dt", "names", "loop", "sign", "mask", "Q", "R", "degree", "radius"
#: What format 2 adds, with the values that a pickle of format 1 stands for.
_FROM_1: Packed = {
    "realised": False,
    "certify": False,
    "goal": {"objective": None, "ports": None, "floor": 0.0},
    "limits": {"degree": 0.0, "damping": 0.0, "bounds": None},
    "controller": None,
}
_CONTROLLER = "kind", "positions", "signs", "blocks", "derivatives", "details"


def _some(source: object, names: Iterable[str]) -> Packed:
    return {name: getattr(source, name) for name in names}


def pack(nominal: Nominal) -> Packed:
    """Return all that defines an updater, and its radius, as plain values."""
    feedback, radius = nominal.feedback, nominal.radius
    plant, controller, goal = feedback.whole, feedback.controller, feedback.goal
    A: object = plant.A
    if isinstance(A, SparsePlusLowRank):
        entries = A.sparse.tocoo()
        A = entries.data, entries.row, entries.col, A.left, A.right
    packed = {
        "format": FORMAT,
        "dt": plant.timebase.dt,
        "loop": (A, plant.B, plant.C, plant.D, feedback.F),
        "goal": _some(goal, _FROM_1["goal"]),
        "limits": _some(goal.limits, _FROM_1["limits"]),
        "controller": None,
        "radius": None,
        **_some(plant, ("names", "realised")),
        **_some(controller, ("sign", "mask")),
        **_some(goal, "QR"),
        **_some(nominal, ("degree", "certify")),
    }
    if fixed := controller.fixed:
        parts = *_some(fixed.whole, "ABCD").values(), fixed.nmeas, fixed.ncon
        packed["controller"] = _some(controller, _CONTROLLER) | {"fixed": parts}
    if radius:
        public = (f.name for f in fields(radius) if not f.name.startswith("_"))
        packed["radius"] = {
            name: tuple(value) if isinstance(value, LowRank) else value
            for name, value in _some(radius, public).items()
        }
    return packed


def unpack(packed: Packed) -> Nominal:
    """Undo `pack`, of this release or an earlier one."""
    number = packed["format"]
    if number > FORMAT:
        raise ValueError(
            f"This SOFUpdater was stored in format {number}, and this "
            f"release reads up to {FORMAT}. Upgrade control-sofupdate."
        )
    if number == 1:
        packed = packed | _FROM_1
    if missing := [key for key in (*_KEYS, *_FROM_1) if key not in packed]:
        raise ValueError(
            f"This SOFUpdater of format {number} is damaged: it lacks {missing[0]!r}."
        )
    (A, B, C, D, F), timebase = packed["loop"], as_timebase(packed["dt"])
    if not isinstance(A, np.ndarray):
        data, rows, columns, left, right = A
        n = len(left)
        A = SparsePlusLowRank(
            sp.csr_array((data, (rows, columns)), shape=(n, n)), left, right
        )
    plant = Plant(A, B, C, D, timebase, packed["names"], packed["realised"])
    controller = Controller("static", packed["sign"], packed["mask"])
    if form := packed["controller"]:
        A, B, C, D, nmeas, ncon = form["fixed"]
        fixed = GeneralisedPlant(Plant(A, B, C, D, timebase, {}), nmeas, ncon)
        controller = replace(controller, **form | {"fixed": fixed})
    limits = HardLimits(**packed["limits"])
    goal = Goal(Q=packed["Q"], R=packed["R"], limits=limits, **packed["goal"])
    nominal = Nominal(Feedback(plant, controller, F, goal), packed["degree"])
    nominal.certify = packed["certify"]
    if packed["radius"] is not None:
        values: Packed = {
            name: LowRank(*value) if isinstance(value, tuple) else value
            for name, value in packed["radius"].items()
        }
        shape = in_the_loop(None, nominal.feedback)
        sides = (shape.E, shape.H) if shape else None
        nominal.radius = StabilityRadius(**values, _loop=nominal.loop, _sides=sides)
    return nominal
