"""What a saved `GainSchedule` holds: arrays and one JSON text, under a format number.

The array "format" is that number, and "content" is the JSON. There an
array stands as {"array": its name in the file}, a tuple as {"tuple": its items} and a
dict as {"dict": its items}. Nothing is pickled. Format 2 adds "specs" and "plant"
to the feedback, the objectives of specs, and more kinds of controller.
"""

import json
import zipfile
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._arguments.serialise import (
    SPECS_AND_KINDS,
    Packed,
    attributes,
    from_plain,
    to_plain,
)
from .._base.arrays import Array
from .._base.files import PathLike, replacing
from .._model.requirement import PoleRegion
from .cover import Cover
from .envelope import StabilityEnvelope
from .grid import ParameterGrid, check_axes
from .table import GainTable

FORMAT = 2
Failures: TypeAlias = tuple[tuple[tuple[float, ...], str], ...]


def _encoded(value: object, arrays: dict[str, Array]) -> object:
    if isinstance(value, np.ndarray):
        arrays[f"array{len(arrays)}"] = value
        return {"array": f"array{len(arrays) - 1}"}
    if isinstance(value, dict):
        return {"dict": {key: _encoded(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        items = [_encoded(item, arrays) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(value: Any, arrays: Mapping[str, Array]) -> Any:
    if isinstance(value, list):
        return [_decoded(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return arrays[value["array"]]
    if "tuple" in value:
        return tuple(_decoded(value["tuple"], arrays))
    return {key: _decoded(item, arrays) for key, item in value["dict"].items()}


def _grid(grid: ParameterGrid) -> Packed:
    return attributes(grid, ("names", "axes", "known"))


def save(
    path: PathLike,
    method: str,
    envelope: StabilityEnvelope,
    table: GainTable,
    failures: Failures,
) -> None:
    """Write a schedule."""
    arrays: dict[str, Any] = {}
    content = {
        "method": method,
        "failures": failures,
        "feedback": to_plain(table.feedback),
        "table": attributes(table, ("gains", "models")) | {"grid": _grid(table.grid)},
        "envelope": {
            "grid": _grid(envelope._grid),
            "cover": envelope._cover._asdict(),
            "limits": attributes(envelope._limits, ("degree", "damping")),
            "witness": envelope._witness,
            "notes": envelope._notes,
        },
    }
    text = json.dumps(_encoded(content, arrays))
    with replacing(path) as file:
        np.savez_compressed(file, format=FORMAT, content=text, **arrays)


def load(path: PathLike) -> tuple[str, StabilityEnvelope, GainTable, Failures]:
    """Read what `save` wrote, in this release or an earlier one."""
    with open(path, "rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a .npz file")
            file.seek(0)
            arrays = np.load(file, allow_pickle=False)
            number = int(arrays["format"])
            if number <= FORMAT:
                content = _decoded(json.loads(str(arrays["content"])), arrays)
                if number == 1:
                    content["feedback"] |= SPECS_AND_KINDS
                return _parts(content)
        except Exception as error:  # The zip, NumPy and JSON readers raise many kinds.
            raise ValueError(
                f"{str(path)!r} is not a saved GainSchedule, or is damaged: {error}"
            ) from error
    raise ValueError(
        f"This GainSchedule was saved in format {number}, and this release reads up to "
        f"{FORMAT}. Upgrade control-sofupdate."
    )


def _parts(content: Packed) -> tuple[str, StabilityEnvelope, GainTable, Failures]:
    stored, proof = content["table"], content["envelope"]
    grid, feedback = ParameterGrid(**stored["grid"]), from_plain(content["feedback"])
    check_axes(grid.names, grid.axes)
    gains, known = stored["gains"], grid.known.ravel()
    fits = gains.shape == (known.size, *feedback.F.shape)
    fits &= grid.known.shape == tuple(map(len, grid.axes))
    rising = all((np.diff(axis) > 0).all() for axis in grid.axes)
    if not (fits and rising and np.isfinite(gains[known]).all()):
        raise ValueError("its table does not fit its grid")
    envelope = StabilityEnvelope._of(
        ParameterGrid(**proof["grid"]),
        Cover(**proof["cover"]),
        PoleRegion(**proof["limits"]),
        proof["witness"],
        proof["notes"],
    )
    table = GainTable(grid, feedback, gains, stored["models"])
    return content["method"], envelope, table, content["failures"]
