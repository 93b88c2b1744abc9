"""The warning about the tables of a case that the model has no place for."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._base.errors import warn
from ._matlab.values import Opaque

# MATPOWER itself makes no use of `areas`, and DC lines get their own warning.
_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "areas"}
# What a solver adds to a case, beside the flag `success`. None of it is data.
_SOLVER = {"order", "om", "x", "mu", "g", "dg", "raw", "cost"}
_SOLVER |= {"var", "lin", "nln", "nle", "nli", "qdc", "nlc"}
#: Structs and cell arrays that are nested deeper than this are taken for tables.
_DEPTH = 8


def warn_of_omitted_tables(fields: Mapping[str, object]) -> None:
    """Name every field that holds a table of numbers and is not read."""
    known = _READ | (_SOLVER if "success" in fields else set())
    names = [
        str(k) for k, value in fields.items() if k not in known and _is_table(value)
    ]
    if names:
        warn(
            f"The model leaves out these tables of the case: {', '.join(names)}. It "
            "uses only baseMVA, bus, gen, branch and gencost."
        )


def _is_table(value: object) -> bool:
    """Tell a table from a single number, and from names."""
    return _count(value, 0) > (0 if isinstance(value, Mapping) else 1)


def _count(value: object, depth: int) -> int:
    """Return how many numbers a value holds: 0, 1, or 2 for more."""
    if isinstance(value, Opaque):
        return 2 * value.numeric
    if sparse.issparse(value) or depth > _DEPTH:
        return 2
    if isinstance(value, Mapping):
        parts = list(value.values())
    elif isinstance(value, list | tuple):
        parts = list(value)
    else:
        array = np.asarray(value)
        if array.dtype.kind != "O" or not array.ndim:
            return min(array.size, 2) if array.dtype.kind in "biufc" else 0
        parts = array.ravel().tolist()
    return min(sum(_count(part, depth + 1) for part in parts), 2)
