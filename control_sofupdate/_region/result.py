"""The changes of A for which the paper's update is guaranteed to be stable."""

from dataclasses import dataclass

import control as ct
import numpy as np
import scipy.linalg as la
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._base.arrays import (
    EPS,
    Array,
    MatrixLike,
    Seed,
    as_count,
    as_generator,
    as_number,
    as_real,
    check_choice,
)
from .._base.axes import plot_options
from .._base.summary import Result, format_lower
from .._base.sweep import Workers
from .._model.loop import IllPosedError
from .._numerics.matrices import dense
from .._realisation.validate import as_delta, is_plant
from .._update.projection import Projection, within_radius
from . import geometry, plots
from .chart import Chart
from .samples import RegionSamples, sample_region

# A change scaled to the norm rho may exceed it by rounding.
_ON_THE_RIM = 1 + 1e-12


def _as_coordinate(value: ArrayLike, name: str) -> Array:
    coordinate = as_real(value, name)
    if ((coordinate < 0) | (coordinate > 1)).any():
        raise ValueError(f"{name} must lie between 0 and 1; got {value!s}.")
    return coordinate


@dataclass(frozen=True, eq=False, repr=False)
class StabilityRegion(Result):
    r"""The changes of norm up to rho for which the paper's update is guaranteed.

    `stability_region` returns it. A change :math:`\Delta` with the residual E has
    the coordinates

    .. math:: \sin(\pi\tau/2) = \|\Delta\|_F / \rho, \qquad
              \sin(\pi\theta/2) = \|E\|_F / \|\Delta\|_F,

    and lies in the region when :math:`\|E\|_F < \beta`. What is drawn leaves room for
    the rounding in the update, which grows with rho and the conditions of B and C.

    Attributes
    ----------
    rho : float
        The bound on the Frobenius norm of a change.
    beta : float
        The stability radius that the region rests on.
    proved : bool
        Whether `beta` is a proved lower bound. A number that you passed is not.

    Examples
    --------
    >>> plant, F, delta = sof.systems.l1011()
    >>> region = plant.stability_region(F, rho=0.4)
    >>> round(region.coverage, 3), region.contains(delta)
    (0.615, True)
    """

    rho: float
    beta: float
    proved: bool
    _projection: Projection
    _chart: Chart

    @property
    def _usable(self) -> float:
        """What is left of a proved beta after the rounding in the update itself."""
        nominal = self._projection.nominal
        # `contains` charges the nominal rounding twice, and the change adds its own.
        rounding = 3 * float(la.norm(nominal.rounding)) + EPS * float(
            la.norm(nominal.plant.A)
        )
        return max(
            0.0, self.beta - self.proved * (rounding + self._chart.error * self.rho)
        )

    @property
    def _ratio(self) -> float:
        return self._usable / self.rho

    @property
    def kappa(self) -> float:
        """The tau below which every direction is guaranteed."""
        return float(geometry.to_coordinate(self._ratio))

    @property
    def coverage(self) -> float:
        """The region's share of the chart, the paper's xi; not a probability."""
        return geometry.coverage(self._ratio)

    @property
    def dcoverage_drho(self) -> float:
        """The derivative of `coverage` in rho."""
        return -self._ratio * self.dcoverage_dbeta + 0.0 if self._ratio else 0.0

    @property
    def dcoverage_dbeta(self) -> float:
        """The derivative of `coverage` in beta."""
        return geometry.coverage_slope(self._ratio) / self.rho

    def boundary(self, tau: ArrayLike) -> Array:
        """Return the theta below which a change of this size is guaranteed.

        Parameters
        ----------
        tau : float or array_like
            Between 0 and 1.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> plant, F, _ = sof.systems.l1011()
        >>> plant.stability_region(F, rho=2, radius=1).boundary([0.2, 1]).round(3)
        array([1.   , 0.333])
        """
        return geometry.boundary(self._ratio, _as_coordinate(tau, "tau"))

    def probability(self, tau: ArrayLike = 1.0) -> Array:
        """Return the chance that a change in a random direction is guaranteed.

        The direction is uniform over all n x n matrices. With few inputs and
        outputs such a direction has theta near 1, so this is far below `coverage`.

        Parameters
        ----------
        tau : float or array_like
            The size of the change; by default its norm is rho.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> plant, F, _ = sof.systems.l1011()
        >>> round(float(plant.stability_region(F, rho=0.25).probability()), 2)
        0.25
        """
        return self._chart.probability(self._ratio, _as_coordinate(tau, "tau"))

    def _change(self, delta: MatrixLike) -> Array:
        if is_plant(delta):
            raise TypeError("The region is one of changes of A; pass the matrix delta.")
        return dense(as_delta(delta, "delta", len(self._chart.left)))

    def coordinates(self, delta: MatrixLike) -> tuple[float, float]:
        """Return (tau, theta) of a change of A.

        Parameters
        ----------
        delta : (n, n) array_like
            Of Frobenius norm at most rho.

        Returns
        -------
        tau, theta : float

        Examples
        --------
        >>> plant, F, delta = sof.systems.l1011()
        >>> region = plant.stability_region(F, rho=2 * 0.1931)
        >>> np.round(region.coordinates(delta), 2)
        array([0.45, 0.45])
        """
        delta = self._change(delta)
        size = la.norm(delta)
        if size > _ON_THE_RIM * self.rho:
            raise ValueError(
                f"delta has the norm {size:.6g}, above rho = {self.rho:.6g}, so it has "
                "no place in this chart. Build the region with a larger rho."
            )
        return float(geometry.to_coordinate(size / self.rho)), self._chart.theta(delta)

    def contains(self, delta: MatrixLike) -> bool:
        """Tell whether a change of A is in the region.

        False says nothing about stability: the region is only sufficient.

        Parameters
        ----------
        delta : (n, n) array_like
            A change of norm above rho is outside the region.

        Returns
        -------
        bool

        Examples
        --------
        >>> plant, F, delta = sof.systems.l1011()
        >>> region = plant.stability_region(F, rho=0.4)
        >>> region.contains(delta), region.contains(1.5 * delta)
        (True, False)
        """
        delta = self._change(delta)
        if la.norm(delta) > _ON_THE_RIM * self.rho:
            return False
        try:
            updated = self._projection.updated(delta)
            return within_radius(self._projection.nominal, updated, self.beta)
        except IllPosedError:
            return False

    def perturbation(self, tau: float, theta: float, rng: Seed = None) -> Array:
        """Return a random change of A with these coordinates.

        Parameters
        ----------
        tau, theta : float
            Between 0 and 1.
        rng : int or numpy.random.Generator, optional
            The default gives the same change each time.

        Returns
        -------
        (n, n) ndarray

        Examples
        --------
        >>> plant, F, _ = sof.systems.l1011()
        >>> region = plant.stability_region(F, rho=0.4)
        >>> np.round(region.coordinates(region.perturbation(0.3, 0.8)), 6)
        array([0.3, 0.8])
        """
        tau = float(_as_coordinate(as_number(tau, "tau"), "tau"))
        theta = float(_as_coordinate(as_number(theta, "theta"), "theta"))
        only = self._chart.only_theta
        if only is not None and theta != only:
            reach = "no" if only else "every"
            raise ValueError(
                f"B and C reach {reach} change, so theta is always {only:g}."
            )
        direction = self._chart.direction(theta, as_generator(rng))
        return np.asarray(self.rho * geometry.to_length(tau) * direction)

    def sample(
        self,
        cells: int = 20,
        draws: int = 10,
        *,
        rng: Seed = None,
        workers: Workers = 1,
        progress: bool | None = None,
    ) -> RegionSamples:
        """Try the paper's update on random changes, and compute the true poles.

        Parameters
        ----------
        cells : int
            Cells along each axis of the chart.
        draws : int
            Random directions at the centre of each cell.
        rng : int or numpy.random.Generator, optional
            The default repeats.
        workers : int or map-like callable
            Processes (-1 for every core), or a function like `map`. The result does
            not depend on it.
        progress : bool, optional
            Show a progress bar; by default, for a long run in a terminal or notebook.

        Returns
        -------
        RegionSamples

        Examples
        --------
        >>> plant, F, _ = sof.systems.l1011()
        >>> plant.stability_region(F, rho=0.4).sample(cells=4).stable_share.shape
        (4, 4)
        """
        return sample_region(
            self,
            as_count(cells, "cells"),
            as_count(draws, "draws"),
            as_generator(rng),
            workers,
            progress,
        )

    @plot_options
    def plot(self, ax: Axes | None = None) -> ct.ControlPlot:
        """Plot the region in the chart; ``sample().plot()`` adds the samples.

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
        >>> picture = plant.stability_region(F, rho=0.4).plot()
        """
        return plots.region(ax, geometry.outline(self._ratio), self.proved)

    @plot_options
    def plot_coverage(
        self, ax: Axes | None = None, *, against: str = "kappa"
    ) -> ct.ControlPlot:
        """Plot `coverage` as one quantity varies, and mark this region.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        against : {"kappa", "rho", "beta"}
            What varies.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plant, F, _ = sof.systems.l1011()
        >>> picture = plant.stability_region(F, rho=0.4).plot_coverage(against="rho")
        """
        check_choice(against, "against", ("kappa", "rho", "beta"))
        curve = geometry.coverage_curve(self.beta, self.rho, against)
        return plots.coverage(
            ax, against, curve, (getattr(self, against), self.coverage)
        )

    @plot_options
    def plot_cost(self, ax: Axes | None = None) -> ct.ControlPlot:
        """Plot the squared residual over the chart, and the region's edge on it.

        Parameters
        ----------
        ax : mpl_toolkits.mplot3d.axes3d.Axes3D or matplotlib.axes.Axes, optional
            Flat axes get contours. By default, a surface in a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plant, F, _ = sof.systems.l1011()
        >>> picture = plant.stability_region(F, rho=0.4).plot_cost()
        """
        grid = np.linspace(0, 1, 41)
        cost = np.outer(*[geometry.to_length(grid)] * 2) ** 2
        tau, theta = geometry.outline(self._ratio)
        return plots.cost(
            ax, grid, cost, (tau[1:], theta[1:], min(self._ratio, 1) ** 2)
        )

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        status = "a proved lower bound" if self.proved else "as given, so unproved"
        claim = "Guaranteed" if self.proved else "Unproved"
        sure = format_lower(min(self._usable, self.rho), 4)
        return f"{claim} stability region: {self.coverage:.1%} of the chart", [
            ("rho", f"{self.rho:.6g}, the largest change"),
            ("beta", f"{format_lower(self.beta)}, {status}"),
            (
                "kappa",
                f"{self.kappa:.4g}: every change of norm below {sure} is inside",
            ),
            (
                "random change",
                f"inside with chance {self.probability():.3g} at norm rho",
            ),
        ]
