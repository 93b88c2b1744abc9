"""A case's tables, checked, in MATPOWER's layout and with its own numbering."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from .._base.arrays import Array
from .._base.errors import warn
from ._errors import listing
from ._omitted import warn_of_omitted_tables

#: A case as a file or PYPOWER gives it, unchecked.
Fields: TypeAlias = Mapping[str, object]
#: A branch's row in the case, from 1, or its two buses.
Branch: TypeAlias = int | tuple[int, int]

# Columns of MATPOWER's case format, version 2, counted from 0.
BUS_I, BUS_TYPE, PD, QD, VM, VA, VMAX, VMIN = 0, 1, 2, 3, 7, 8, 11, 12
GEN_BUS, PG, QG, QMAX, QMIN, VG, GEN_STATUS, PMAX, PMIN = 0, 1, 2, 3, 4, 5, 7, 8, 9
F_BUS, T_BUS, BR_R, BR_X, TAP, BR_STATUS = 0, 1, 2, 3, 8, 10
MODEL, NCOST, COST = 0, 3, 4
DC_STATUS = 2
PV, REFERENCE, ISOLATED = 2, 3, 4
POLYNOMIAL = 2
# Version 2 put 11 columns after a generator's PMIN, and two limits on the angle after
# a branch's status. Version 1 has the results of a solver there.
_NEW_GEN_COLUMNS, _NO_ANGLE_LIMITS = 11, (-360, 360)
_LARGEST_NUMBER = 2**53  # Floats hold every whole number up to it.

# For each table: its least width, the columns in use that must be finite, and the
# limits, which may be infinite.
_LAYOUT = {
    "bus": (13, [0, 1, 2, 3, 4, 5, 7, 8], [VMAX, VMIN]),
    "gen": (10, [0, 1, 2, 5, 7], [QMAX, QMIN, PMAX, PMIN]),
    "branch": (11, [0, 1, 2, 3, 4, 8, 9, 10], []),
}


@dataclass(frozen=True)
class Case:
    """Every row of a case, in service or not. Its arrays belong to it alone."""

    name: str
    base: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array | None

    def copy(self) -> "Case":
        """Return a case whose bus, generator and branch tables may be edited."""
        return replace(
            self, bus=self.bus.copy(), gen=self.gen.copy(), branch=self.branch.copy()
        )

    def to_dict(self) -> dict[str, Any]:
        """Return a copy in the form that PYPOWER takes."""
        tables = {name: getattr(self, name) for name in (*_LAYOUT, "gencost")}
        copies = {k: table.copy() for k, table in tables.items() if table is not None}
        return {"version": "2", "baseMVA": self.base, **copies}

    def in_service(self) -> tuple[Array, Array, Array]:
        """Return the rows of the live buses, generators and branches."""
        live = self.bus[:, BUS_TYPE] != ISOLATED
        numbers = self.bus[live, BUS_I]
        gens = (self.gen[:, GEN_STATUS] > 0) & np.isin(self.gen[:, GEN_BUS], numbers)
        joined = np.isin(self.branch[:, [F_BUS, T_BUS]], numbers).all(axis=1)
        branches = (self.branch[:, BR_STATUS] > 0) & joined
        return np.flatnonzero(live), np.flatnonzero(gens), np.flatnonzero(branches)

    def bus_row(self, number: int) -> int:
        """Return the row of a live bus."""
        live = self.in_service()[0]
        rows = live[self.bus[live, BUS_I] == number] if np.isscalar(number) else []
        if not len(rows):
            raise ValueError(f"There is no bus {number!r} in service.")
        return int(rows[0])

    def gen_row(self, number: int) -> int:
        """Return the row of a live generator, given its number."""
        return _numbered_row(number, self.in_service()[1], "generator")

    def branch_row(self, branch: Branch) -> int:
        """Return the row of a live branch, given its number or its two buses."""
        live = self.in_service()[2]
        if np.shape(branch) != (2,):
            return _numbered_row(branch, live, "branch")
        start, end = np.ravel(branch)
        ends = np.sort(self.branch[live][:, [F_BUS, T_BUS]], axis=1)
        rows = live[(ends == sorted([start, end])).all(axis=1)]
        buses = f"buses {start} and {end}"
        if len(rows) == 0:
            raise ValueError(f"No branch in service joins {buses}.")
        if len(rows) > 1:
            raise ValueError(
                f"Branches {listing(rows + 1)} all join {buses}: give one by number."
            )
        return int(rows[0])


def _numbered_row(number: object, live: Array, noun: str) -> int:
    if not isinstance(number, Integral) or int(number) - 1 not in live:
        raise ValueError(
            f"There is no {noun} {number!r} in service. The number of a {noun} is its "
            f"row in the case, from 1; in service are {listing(live + 1)}."
        )
    return int(number) - 1


def check_case(fields: Fields, name: str) -> Case:
    """Copy the fields of a case to floats, and refuse what cannot be modelled."""
    missing = [key for key in ("baseMVA", *_LAYOUT) if key not in fields]
    if missing:
        raise ValueError(f"The case has no {listing(missing)}.")
    base = _floats(fields["baseMVA"], "baseMVA")
    if base.size != 1 or not 0 < base.item() < np.inf:
        raise ValueError(f"baseMVA must be a positive number; got {fields['baseMVA']}.")
    bus, gen, branch = (_table(fields[key], key) for key in _LAYOUT)
    if str(fields.get("version")) == "1" and gen.shape[1] <= PMIN + _NEW_GEN_COLUMNS:
        gen = np.pad(gen[:, : PMIN + 1], [(0, 0), (0, _NEW_GEN_COLUMNS)])
        branch = np.c_[branch[:, : BR_STATUS + 1], [_NO_ANGLE_LIMITS] * len(branch)]
    costs = fields.get("gencost")
    gencost = None if costs is None else _floats(costs, "gencost")
    if gencost is not None and gencost.size == 0:
        gencost = None
    case = Case(name, base.item(), bus, gen, branch, gencost)
    _check_numbering(case)
    _check_live_rows(case)
    links = fields.get("dcline")
    if links is not None and _floats(links, "dcline")[:, DC_STATUS:][:, :1].any():
        warn("The case has DC lines in service. The model leaves them out (dcline).")
    warn_of_omitted_tables(fields)
    return case


def _floats(value: object, name: str) -> Array:
    try:
        if np.asarray(value).dtype.kind == "c":
            raise TypeError("it has complex entries")
        return np.array(value, dtype=float, ndmin=2)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The case's {name} must hold real numbers in rows of one length: {error}"
        ) from None


def _table(value: object, name: str) -> Array:
    table = _floats(value, name)
    width, finite, limits = _LAYOUT[name]
    if table.ndim != 2 or table.shape[1] < width or len(table) == 0:
        raise ValueError(
            f"The case's {name} table needs rows of at least {width} columns; its "
            f"shape is {table.shape}."
        )
    bad = np.zeros(table.shape, dtype=bool)
    bad[:, finite] = ~np.isfinite(table[:, finite])
    bad[:, limits] = np.isnan(table[:, limits])
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise ValueError(
            f"The case's {name} table has {table[row, column]} in row {row + 1}, "
            f"column {column + 1}."
        )
    return table


def _check_numbering(case: Case) -> None:
    numbers, counts = np.unique(case.bus[:, BUS_I], return_counts=True)
    if (bad := (counts > 1) | (numbers % 1 != 0) | (numbers < 0)).any():
        raise ValueError(
            "Bus numbers must be whole, distinct and not negative; "
            f"{numbers[bad][0]:g} is not."
        )
    if numbers[-1] > _LARGEST_NUMBER:
        raise ValueError(f"The bus number {numbers[-1]:g} is too large to be exact.")
    if (bad := ~np.isin(case.bus[:, BUS_TYPE], [1, PV, REFERENCE, ISOLATED])).any():
        number, kind = case.bus[bad][0, [BUS_I, BUS_TYPE]]
        raise ValueError(f"Bus {number:.0f} has type {kind:g}; the types are 1 to 4.")
    for noun, ends in (
        ("Generator", case.gen[:, [GEN_BUS]]),
        ("Branch", case.branch[:, [F_BUS, T_BUS]]),
    ):
        if len(unknown := np.argwhere(~np.isin(ends, numbers))):
            row, column = unknown[0]
            raise ValueError(
                f"{noun} {row + 1} is at bus {ends[row, column]:g}, which is not in "
                "the bus table."
            )


def _check_live_rows(case: Case) -> None:
    _, gens, branches = case.in_service()
    if len(gens) == 0:
        raise ValueError("The case has no generator in service.")
    if len(bad := gens[case.gen[gens, VG] <= 0]):
        raise ValueError(f"Generator {bad[0] + 1} needs a positive voltage set-point.")
    if len(bad := branches[~case.branch[branches][:, [BR_R, BR_X]].any(axis=1)]):
        raise ValueError(
            f"Branch {bad[0] + 1} has no impedance. Merge its buses, or give it a "
            "small reactance."
        )
