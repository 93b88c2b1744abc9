"""A schedule's table for other programs: MATLAB, a spreadsheet, or a C compiler."""

import csv
import io
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from string import Template, ascii_letters, digits

import numpy as np
from scipy.io import savemat

from .._base.arrays import Array, check_choice
from .._base.files import PathLike, replacing
from .envelope import SCOPE, StabilityEnvelope
from .table import GainTable

# A spreadsheet would run a cell that starts with one of these.
_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")
# These stand for themselves in a C string. No trigraph, quote or comment can be made of
# them.
_PLAIN_IN_C = frozenset((ascii_letters + digits + " _[](),.:+-").encode())


def write(
    path: PathLike,
    table: GainTable,
    rows: Array,
    envelope: StabilityEnvelope,
    prefix: str,
) -> None:
    """Write the table in the format of the file's suffix."""
    suffix = Path(path).suffix.lower()
    check_choice(suffix, "suffix", (".mat", ".csv", ".h"))
    if suffix == ".h":
        content = _header(table, rows, envelope, prefix).encode("ascii")
    else:
        content = (_mat if suffix == ".mat" else _csv)(table, rows)
    with replacing(path) as file:
        file.write(content)


def _mat(table: GainTable, rows: Array) -> bytes:
    grid, feedback, file = table.grid, table.feedback, io.BytesIO()
    axes = np.empty(len(grid.axes), object)
    for k, axis in enumerate(grid.axes):
        axes[k] = axis
    variables = {
        "names": np.array(grid.names, object),
        "axes": axes,
        "gains": rows.reshape(grid.known.shape + rows.shape[1:]),
        "labels": feedback.gain_labels(),
        "sign": float(feedback.controller.sign),
    }
    savemat(file, variables)
    return file.getvalue()


def _csv(table: GainTable, rows: Array) -> bytes:
    grid, text = table.grid, io.StringIO()
    writer = csv.writer(text)
    names = [*grid.names, *table.feedback.gain_labels().ravel()]
    writer.writerow(
        "'" * name.lstrip(" ").startswith(_FORMULA) + name for name in names
    )
    for index, row in zip(np.ndindex(grid.known.shape), rows, strict=True):
        if grid.known[index]:
            writer.writerow(grid.values(index) + row.ravel().tolist())
    return text.getvalue().encode("utf-8")


def _c_string(text: str) -> str:
    characters = (chr(b) if b in _PLAIN_IN_C else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(characters)}"'


def _c_list(rows: Iterable[Iterable[object]]) -> str:
    return ",\n".join("    " + ", ".join(map(str, row)) for row in rows)


def _header(
    table: GainTable, rows: Array, envelope: StabilityEnvelope, prefix: str
) -> str:
    if not (isinstance(prefix, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]*", prefix)):
        raise ValueError(f"prefix must be a C identifier; got {prefix!r}.")
    grid, feedback = table.grid, table.feedback
    template = files(__package__).joinpath("schedule.h.in").read_text(encoding="ascii")
    return Template(template).substitute(
        name=prefix,
        NAME=prefix.upper(),
        summary=envelope._summary()[0].partition(": ")[2],
        scope=SCOPE,
        parameters=len(grid.names),
        rows=rows.shape[1],
        columns=rows.shape[2],
        sign=feedback.controller.sign,
        names=_c_list([_c_string(name)] for name in grid.names),
        labels=_c_list(map(_c_string, row) for row in feedback.gain_labels()),
        sizes=_c_list([grid.known.shape]),
        axes=_c_list(axis.tolist() for axis in grid.axes),
        known=_c_list(
            grid.known.reshape(-1, grid.known.shape[-1]).astype(int).tolist()
        ),
        table=_c_list(np.nan_to_num(rows).reshape(len(rows), -1).tolist()),
    )
