"""The physical reasons why a network has no model, and the extra's imports."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.errors import import_extra


class IslandingError(ValueError):
    """The network is in several pieces, which no controller keeps in step.

    Examples
    --------
    >>> from control_sofupdate import power
    >>> try:
    ...     power.Grid("case9").without_branches((1, 4))
    ... except power.IslandingError as error:
    ...     print(error)
    The network splits into 2 islands: bus 1 is cut off from the rest.
    """


class PowerFlowError(ValueError):
    """No voltages were found that carry the load, at rest or in a simulation.

    Examples
    --------
    >>> from control_sofupdate import power
    >>> try:
    ...     power.Grid("case9").with_load(5)
    ... except power.PowerFlowError as error:
    ...     print(error)  # doctest: +ELLIPSIS
    The power flow does not converge ... 1575 MW ...
    """


def extra(module: str) -> Any:
    """Import a module that comes with the extra ``power``."""
    return import_extra(module, "power", "Working with a power-flow case")


def pypower(name: str) -> Any:
    """Return one of PYPOWER's functions, each of which has its own module."""
    return getattr(extra(f"pypower.{name}"), name)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Join the first few values for a message."""
    texts = [str(value) for value in values]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def require_connected(ends: Any, numbers: Any, noun: str, plural: str) -> None:
    """Raise unless the edges `ends` (pairs of positions) join all of `numbers`."""
    shape = (len(numbers), len(numbers))
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=shape)
    count, island = connected_components(graph, directed=False)
    if count > 1:
        cut = numbers[island != np.bincount(island).argmax()]
        who = f"{noun} {cut[0]} is" if len(cut) == 1 else f"{plural} {listing(cut)} are"
        raise IslandingError(
            f"The network splits into {count} islands: {who} cut off from the rest."
        )
