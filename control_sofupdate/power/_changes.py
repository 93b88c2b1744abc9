"""Editing a case: a new load, or a new dispatch."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from .._base.arrays import as_number
from . import _case as c
from ._flow import Flow

#: New values by the number of a bus or a generator.
Values: TypeAlias = Mapping[int, float] | None


def _items(values: Values, name: str, noun: str) -> Iterator[tuple[int, float]]:
    if values is None:
        return
    if not hasattr(values, "items"):
        raise TypeError(
            f"{name} must be a dict from {noun} numbers to values; got "
            f"{type(values).__name__}."
        )
    for key, value in values.items():
        yield key, as_number(value, f"{name}[{key!r}]")


def change_load(
    flow: Flow, scale: float, q_scale: float | None, mw: Values, mvar: Values
) -> c.Case:
    """Scale every load, then set those that are named."""
    case = flow.case.copy()
    for column, name, given in (
        (c.PD, "scale", scale),
        (c.QD, "q_scale", scale if q_scale is None else q_scale),
    ):
        factor = as_number(given, name)
        if factor < 0:
            raise ValueError(f"{name} multiplies the load, and cannot be negative.")
        case.bus[:, column] *= factor
    for column, name, values in ((c.PD, "mw", mw), (c.QD, "mvar", mvar)):
        for bus, value in _items(values, name, "bus"):
            case.bus[case.bus_row(bus), column] = value
    return case


def share_load(flow: Flow, case: c.Case) -> None:
    """Spread each network's change of load over its producing machines."""
    extra = np.bincount(flow.island, (case.bus - flow.case.bus)[flow.bus_rows, c.PD])
    network = flow.island[flow.gen_at]
    output = case.gen[flow.gen_rows, c.PG].clip(min=0)
    if not output.any():
        raise ValueError("No generator produces power, so there are no shares.")
    total = np.bincount(network, output)[network]
    case.gen[flow.gen_rows, c.PG] += extra[network] * output / np.where(total, total, 1)


def change_dispatch(flow: Flow, mw: Values, voltage: Values) -> c.Case:
    """Set the outputs and voltage set-points that are named."""
    case = flow.case.copy()
    for number, value in _items(mw, "mw", "generator"):
        row = case.gen_row(number)
        if row in flow.gen_rows[flow.slack]:
            raise ValueError(
                f"Generator {number} is the slack: the power flow sets its output. "
                "Leave it out of mw."
            )
        case.gen[row, c.PG] = value
    set_points: dict[float, float] = {}
    for number, value in _items(voltage, "voltage", "generator"):
        row = case.gen_row(number)
        bus = case.gen[row, c.GEN_BUS]
        if row not in flow.gen_rows[flow.regulated]:
            raise ValueError(
                f"Generator {number} is at bus {bus:.0f}, of type 1, whose voltage is "
                "not regulated."
            )
        if value <= 0:
            raise ValueError(f"voltage[{number}] must be positive; got {value:g}.")
        if set_points.setdefault(bus, value) != value:
            raise ValueError(f"voltage gives bus {bus:.0f} two different set-points.")
        case.gen[case.gen[:, c.GEN_BUS] == bus, c.VG] = value
    return case
