"""The physical reasons why a network has no model, and the extra's imports."""

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array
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


def extra(module: str) -> ModuleType:
    """Import a module that comes with the extra ``power``."""
    return import_extra(module, "power", "Working with a power-flow case")


def pypower(name: str) -> Callable[..., Any]:
    """Return one of PYPOWER's functions, each of which has its own module."""
    function: Callable[..., Any] = getattr(extra(f"pypower.{name}"), name)
    return function


def listing(values: Iterable[object], most: int = 8) -> str:
    """Join the first few values for a message."""
    texts = [str(value) for value in values]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def islands(ends: Array, nodes: int) -> Array:
    """Return the island of each node, from 0, given the edges as pairs of nodes."""
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1])


def require_joined(
    island: Array, parts: Array, numbers: Array, noun: str, plural: str
) -> None:
    """Raise unless each of the network's `parts` is one island.

    Both give a label for each node, and no island reaches over two parts.
    """
    sizes, cut = np.bincount(island), np.zeros(len(island), dtype=bool)
    if len(sizes) == len(np.unique(parts)):
        return
    for part in np.unique(parts):
        within = island[parts == part]
        cut[parts == part] = within != within[sizes[within].argmax()]
    lost = numbers[cut]
    who = f"{noun} {lost[0]} is" if len(lost) == 1 else f"{plural} {listing(lost)} are"
    raise IslandingError(
        f"The network splits into {len(sizes)} islands: {who} cut off from the rest."
    )
