"""The region put to the test: random changes in each cell, against the true poles."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.axes import plot_options
from .._base.summary import Result
from .._base.sweep import Failure, Workers, sweep
from .._model.loop import IllPosedError
from .._stability.verdict import stabilises
from .._update.projection import Projection
from . import geometry, plots
from .chart import Chart

if TYPE_CHECKING:
    from .result import StabilityRegion


@dataclass(frozen=True, eq=False, repr=False)
class RegionSamples(Result):
    """How often the paper's update was stable, in each cell of the chart.

    `StabilityRegion.sample` returns it.

    Attributes
    ----------
    tau, theta : ndarray
        The centres of the cells.
    stable_share : (len(theta), len(tau)) ndarray
        The share of each cell's draws that gave a stable loop; nan if it failed.
    guaranteed : (len(theta), len(tau)) ndarray of bool
        Whether each centre is inside the region.
    draws : int
        The random directions tried at each centre.
    failures : tuple of str
        Why cells failed, if any did.

    Examples
    --------
    >>> plant, F, _ = sof.systems.l1011()
    >>> samples = plant.stability_region(F, rho=0.4).sample(cells=5, draws=4)
    >>> float(samples.stable_share[samples.guaranteed].min())
    1.0
    """

    tau: Array
    theta: Array
    stable_share: Array
    guaranteed: Array
    draws: int
    failures: tuple[str, ...]
    _ratio: float
    _proved: bool

    @plot_options
    def plot(self, ax: Axes | None = None) -> ct.ControlPlot:
        """Plot the stable share of each cell, under the region's boundary.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plant, F, _ = sof.systems.l1011()
        >>> picture = plant.stability_region(F, rho=2).sample(cells=5).plot()
        """
        cells = self.tau, self.theta, self.stable_share
        return plots.region(ax, geometry.outline(self._ratio), self._proved, cells)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        def count(cells: Array) -> str:
            shares = self.stable_share[cells & ~np.isnan(self.stable_share)]
            stable, total = round(shares.sum() * self.draws), shares.size * self.draws
            return f"{stable} of {total} stable"

        rows = [
            ("inside the region", count(self.guaranteed)),
            ("outside it", count(~self.guaranteed)),
        ]
        if self.failures:
            rows.append(("failed", f"{len(self.failures)} cells: {self.failures[0]}"))
        return (
            f"Region samples: {self.stable_share.size} cells of {self.draws} draws",
            rows,
        )


def _share(
    projection: Projection, chart: Chart, draws: int, cell: tuple[float, float, int]
) -> float:
    """Return the share of a cell's draws whose updated loop is stable."""
    size, theta, seed = cell
    rng, stable = np.random.default_rng(seed), 0
    for _ in range(draws):
        try:
            loop = projection.updated(size * chart.direction(theta, rng))
            stable += stabilises(loop.plant, loop.F)
        except IllPosedError:
            continue
    return stable / draws


def sample_region(
    region: "StabilityRegion",
    cells: int,
    draws: int,
    rng: np.random.Generator,
    workers: Workers,
    progress: bool | None,
) -> RegionSamples:
    """Sample a grid of `cells` by `cells` centres."""
    tau, only = (np.arange(cells) + 0.5) / cells, region._chart.only_theta
    theta = tau.copy() if only is None else np.array([only])
    sizes = region.rho * geometry.to_length(tau)
    items = [(size, t, int(rng.integers(2**63))) for t in theta for size in sizes]

    def collect(outcomes: list[float | Failure]) -> RegionSamples:
        shares = [np.nan if isinstance(o, Failure) else o for o in outcomes]
        return RegionSamples(
            tau,
            theta,
            np.reshape(shares, (len(theta), cells)),
            np.outer(geometry.to_length(theta), sizes) < region._usable,
            draws,
            tuple(o.reason for o in outcomes if isinstance(o, Failure)),
            region._ratio,
            region.proved,
        )

    share = functools.partial(_share, region._projection, region._chart, draws)
    return sweep(
        share, items, collect, workers=workers, progress=progress, label="Cells"
    )
