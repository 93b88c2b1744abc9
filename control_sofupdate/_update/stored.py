"""What a pickled `SOFUpdater` holds: plain values, under a format number.

No class of the package appears in the pickle, so any can change without spoiling a
stored one. Factors and the certificate are computed again on loading.

Format 1 is a plant under a static gain. Format 2 adds the keys of `_FROM_1`. Format 3
adds "specs", the objectives that go with them, more kinds of controller, and
"plant" for one that has no matrices.
"""

from dataclasses import fields

from .._arguments.serialise import (
    BARE_GAIN,
    KEYS,
    SPECS_AND_KINDS,
    Packed,
    attributes,
    from_plain,
    to_plain,
)
from .._numerics.lowrank import LowRank
from .._radius.result import StabilityRadius
from .._radius.structure import in_the_loop
from .nominal import Nominal

FORMAT = 3

_KEYS = *KEYS, "degree", "certify", "radius"
#: What later formats add, with the values that a pickle of format 1 stands for.
_FROM_1: Packed = BARE_GAIN | {"certify": False}


def pack(nominal: Nominal) -> Packed:
    """Return all that defines an updater, and its radius, as plain values."""
    packed = to_plain(nominal.feedback) | attributes(nominal, ("degree", "certify"))
    packed, radius = {"format": FORMAT, "radius": None} | packed, nominal.radius
    if radius:
        public = (f.name for f in fields(radius) if not f.name.startswith("_"))
        packed["radius"] = {
            name: tuple(value) if isinstance(value, LowRank) else value
            for name, value in attributes(radius, public).items()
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
    elif number == 2:
        packed = packed | SPECS_AND_KINDS
    if missing := [key for key in _KEYS if key not in packed]:
        raise ValueError(
            f"This SOFUpdater of format {number} is damaged: it lacks {missing[0]!r}."
        )
    nominal = Nominal(from_plain(packed), packed["degree"])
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
