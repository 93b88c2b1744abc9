"""Contingency screening: the gain update for every single-branch outage."""

import contextlib
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from .. import SOFUpdater
from .._base.arrays import Array
from .._base.axes import (
    GREY,
    NEW,
    OLD,
    control_plot,
    get_axes,
    plot_options,
)
from .._base.errors import MarginWarning, StabilityWarning, StabilizationError, silenced
from .._base.summary import Result
from .._base.sweep import Failure, Workers, sweep
from ._errors import IslandingError, PowerFlowError
from ._grid import Grid

# Past this many outages the plot numbers its axis instead of naming each branch.
_MOST_LABELS = 50
# The statuses that leave no updated degree, and the height of a row of them, as a share
# of the axes.
_MARKERS = {"islanded": "s", "no power flow": "^", "no gain found": "v", "failed": "d"}
_ROW = 0.06


class _Outcome(NamedTuple):
    status: str
    method: str = ""
    kept_stable: bool | None = None
    kept_degree: float = np.nan
    updated_degree: float = np.nan
    residual_norm: float = np.nan
    note: str = ""
    gain: Array | None = None


@dataclass(frozen=True, repr=False, eq=False)
class Screening(Result):
    """What each branch outage does to a loop, with the old gain and with its update.

    Attributes
    ----------
    nominal_degree : float
        The stability degree with every branch in service, in 1/s.

    Examples
    --------
    >>> from control_sofupdate import power
    >>> grid = power.Grid("case9")
    >>> K, _, _ = ct.lqr(grid.plant, np.eye(12), np.eye(6))
    >>> screening = power.screen_outages(grid, K, sign=-1)
    >>> screening.table.loc[1:2, ["from_bus", "to_bus", "status"]].values.tolist()
    [[1, 4, 'islanded'], [4, 5, 'stable']]
    >>> screening.gains[2].shape
    (6, 12)
    """

    nominal_degree: float
    _table: Any
    _gains: Mapping[int, Array]

    @property
    def table(self) -> Any:
        """A DataFrame with one row for each outage, by branch number.

        ``from_bus``, ``to_bus``
            The ends of the branch.
        ``status``
            "stable" (the update is), "unstable" (a method chosen by name gave an
            unstable loop), "no gain found", "islanded", "no power flow", or "failed"
            (an error, or Ctrl-C).
        ``method``
            The method that gave the gain.
        ``kept_stable``
            Whether the old gain stabilises the new plant.
        ``kept_degree``, ``updated_degree``
            The stability degree with the old and with the new gain, in 1/s.
        ``residual_norm``
            The part of the change that the update leaves.
        ``note``
            Why a row has no gain.
        """
        return self._table.copy()

    @property
    def gains(self) -> dict[int, Array]:
        """The new gain of each outage whose status is "stable", by branch number."""
        return {branch: gain.copy() for branch, gain in self._gains.items()}

    @plot_options
    def plot(self, ax: Axes | None = None) -> ct.ControlPlot:
        """Plot the stability degree after each outage, with the old and new gain.

        Outages with no updated gain, such as islanded ones, are marked in a strip of
        their own, above the degrees.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> from control_sofupdate import power
        >>> grid = power.Grid("case9")
        >>> K, _, _ = ct.lqr(grid.plant, np.eye(12), np.eye(6))
        >>> plot = power.screen_outages(grid, K, sign=-1).plot()
        """
        ax, table = get_axes(ax), self._table
        named = len(table) <= _MOST_LABELS
        x = np.arange(len(table)) if named else table.index.to_numpy()
        small = {} if named else {"ms": 4, "mew": 1}
        ax.axhline(0, color="black", linewidth=0.8)
        lines = [
            ax.axhline(
                self.nominal_degree, color=GREY, lw=3, alpha=0.4, label="No outage"
            ),
            *ax.plot(x, table.kept_degree, ls="none", label="Old gain", **OLD | small),
            *ax.plot(
                x, table.updated_degree, ls="none", label="Updated", **NEW | small
            ),
        ]
        ax.set_xlim(x.min() - 1, x.max() + 1)
        ax.margins(y=0.1)
        lines += _strip(ax, x, table.status, 5 if named else 3)
        if named:
            ends = zip(table.from_bus, table.to_bus, strict=True)
            ax.set_xticks(x, [f"{a}-{b}" for a, b in ends], rotation=90)
        ax.set_xlabel(f"Branch out of service ({'buses' if named else 'number'})")
        ax.set_ylabel("Stability degree (1/s)")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
        return control_plot(ax, lines)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        table = self._table
        rows = [(status, str(n)) for status, n in table.status.value_counts().items()]
        lost = ~table.kept_stable.fillna(True)
        rescued = (lost & (table.status == "stable")).sum()
        rows.append(("old gain unstable", f"{lost.sum()}, of which {rescued} rescued"))
        for label, degree in (
            ("worst degree, old gain", table.kept_degree),
            ("worst degree, updated", table.updated_degree),
        ):
            if degree.notna().any():
                rows.append((label, f"{degree.min():.4g} (branch {degree.idxmin()})"))
        return f"Screening of {len(table)} branch outages", rows


def _strip(ax: Axes, x: Array, statuses: Any, size: float) -> list[Line2D]:
    """Mark the outages that have no updated degree, off the scale of degrees."""
    present = [status for status in _MARKERS if (statuses == status).any()]
    if not present:
        return []
    share, (low, high), lines = len(present) * _ROW, ax.get_ylim(), []
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low, low + (high - low) / (1 - share))
    ax.add_artist(
        Rectangle(
            (0, 1 - share),
            1,
            share,
            fc="#E6E6E6",
            ec="black",
            lw=0.8,
            transform=ax.transAxes,
        )
    )
    for row, status in enumerate(present):
        at = x[statuses == status]
        lines += ax.plot(
            at,
            np.full(len(at), 1 - (row + 0.5) * _ROW),
            _MARKERS[status],
            color="black",
            ms=size,
            label=status.capitalize(),
            transform=ax.get_xaxis_transform(),
        )
    return lines


def screen_outages(
    grid: Grid,
    F: ArrayLike,
    branches: Iterable[int | tuple[int, int]] | None = None,
    *,
    sign: int = 1,
    method: str = "auto",
    stability_degree: float | None = None,
    mask: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Screening:
    """Update a gain for the outage of each branch in turn.

    An outage that splits the network, or leaves no power flow, is a marked row. The
    verdicts are on small-signal stability at the new equilibrium: `Grid.simulate`
    shows whether the grid gets there.

    Parameters
    ----------
    grid : Grid
        The network with no outage.
    F : array_like
        A gain that stabilises ``grid.plant``.
    branches : list of int or (int, int), optional
        The branches to try, as in `Grid.without_branches`. By default, all in service.
    sign, mask, Q, R
        As in `control_sofupdate.SOFUpdater`.
    method, stability_degree
        As in `control_sofupdate.SOFUpdater.update`.
    workers : int or map-like callable, default 1
        A number of processes, -1 for every core, or a function like `map`.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one in a terminal
        or a notebook.

    Returns
    -------
    Screening

    Examples
    --------
    >>> from control_sofupdate import power
    >>> grid = power.Grid("case9")
    >>> K, _, _ = ct.lqr(grid.plant, np.eye(12), np.eye(6))
    >>> power.screen_outages(grid, K, [(5, 6), (3, 6)], sign=-1).table.status.tolist()
    ['stable', 'islanded']
    """
    if not isinstance(grid, Grid):
        raise TypeError("screen_outages takes a Grid: pass power.Grid(case).")
    ends = grid.branches
    if branches is not None:
        rows = (grid._model.flow.case.branch_row(branch) for branch in branches)
        ends = ends.loc[[row + 1 for row in dict.fromkeys(rows)]]
    if ends.empty:
        raise ValueError("There are no branches to screen.")
    plant = grid.plant
    updater = SOFUpdater(plant, F, sign=sign, mask=mask, Q=Q, R=R)
    nominal = updater.update(plant, "keep")
    # Bad options raise here, once, and not in every row.
    with silenced(UserWarning), contextlib.suppress(StabilizationError):
        updater.update(plant, method, stability_degree=stability_degree)

    def collect(found: list[_Outcome | Failure]) -> Screening:
        outcomes = [
            _Outcome("failed", note=item.reason) if isinstance(item, Failure) else item
            for item in found
        ]
        columns = dict(zip(_Outcome._fields, zip(*outcomes, strict=True), strict=True))
        gains = zip(ends.index.tolist(), columns.pop("gain"), strict=True)
        table = ends.assign(**{name: list(column) for name, column in columns.items()})
        return Screening(
            nominal.stability_degree,
            table.astype({"kept_stable": "boolean"}),
            {branch: gain for branch, gain in gains if gain is not None},
        )

    return sweep(
        functools.partial(_try_outage, grid, updater, method, stability_degree),
        ends.index.tolist(),
        collect,
        workers=workers,
        progress=progress,
        label="Outages",
    )


def _try_outage(
    grid: Grid, updater: SOFUpdater, method: str, degree: float | None, branch: int
) -> _Outcome:
    try:
        plant = grid.without_branches(branch).plant
    except IslandingError as error:
        return _Outcome("islanded", note=str(error))
    except PowerFlowError as error:
        return _Outcome("no power flow", note=str(error))
    with silenced(StabilityWarning, MarginWarning):  # The row says it.
        try:
            update = updater.update(plant, method, stability_degree=degree)
        except StabilizationError as error:
            kept = updater.update(plant, "keep")
            return _Outcome(
                "no gain found", "", kept.stable, kept.stability_degree, note=str(error)
            )
    return _Outcome(
        "stable" if update.stable else "unstable",
        update.method,
        update.kept_stable,
        update.kept_stability_degree,
        update.stability_degree,
        update.residual_norm,
        gain=update.gain if update.stable else None,
    )
