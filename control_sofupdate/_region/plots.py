"""Pictures of the region. Each function gets finished numbers, and computes nothing."""

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.axes import (
    BLUE,
    VERMILION,
    control_plot,
    get_axes,
    legend_below,
)

_TAU, _THETA = r"Size of the change, $\tau$", r"Part out of reach, $\theta$"


def region(
    ax: Axes | None,
    outline: tuple[Array, Array],
    proved: bool,
    cells: tuple[Array, Array, Array] | None = None,
) -> ct.ControlPlot:
    """Draw the region, over the stable share of each cell if there are samples."""
    ax = get_axes(ax)
    label = "Guaranteed" if proved else "Claimed (unproved radius)"
    if cells is None:
        ax.fill_between(*outline, color=BLUE, alpha=0.25, lw=0, label=label)
        lines = ax.plot(*outline, color=BLUE, lw=2)
    else:
        edges = [np.linspace(0, 1, len(centres) + 1) for centres in cells[:2]]
        if len(cells[1]) == 1:  # Every change has this one theta.
            edges[1] = np.clip(cells[1] + [-0.05, 0.05], 0, 1)
        mesh = ax.pcolormesh(*edges, 100 * cells[2], cmap="cividis", vmin=0, vmax=100)
        ax.figure.colorbar(mesh, ax=ax, label="Stable samples (%)")
        ax.fill_between(*outline, fc="none", ec=BLUE, hatch="//", lw=0, label=label)
        lines = ax.plot(*outline, color=BLUE, lw=2.5)
    ax.set(
        xlim=(0, 1), ylim=(0, 1), xlabel=_TAU, ylabel=_THETA, title="Stability region"
    )
    legend_below(ax, 2)
    return control_plot(ax, lines)


def coverage(
    ax: Axes | None,
    against: str,
    curve: tuple[Array, Array],
    point: tuple[float, float],
) -> ct.ControlPlot:
    """Draw the region's area against kappa, rho or beta."""
    ax = get_axes(ax)
    lines = ax.plot(curve[0], 100 * curve[1], color=BLUE)
    lines += ax.plot(
        point[0], 100 * point[1], "o", color=VERMILION, label="This region"
    )
    meaning = {"kappa": "Corner", "rho": "Largest change", "beta": "Stability radius"}
    ax.set(xlabel=rf"{meaning[against]}, $\{against}$", ylabel=r"Coverage, $\xi$ (%)")
    ax.set_ylim(0, 104)
    ax.legend()
    return control_plot(ax, lines)


def cost(
    ax: Axes | None, grid: Array, values: Array, edge: tuple[Array, Array, float]
) -> ct.ControlPlot:
    """Draw the least-squares cost over the chart."""
    ax, name = get_axes(ax, projection="3d"), r"Cost, $J^*/\rho^2$"
    style = {"color": VERMILION, "lw": 2.5, "label": "Edge of the region"}
    if ax.name == "3d":
        ax.plot_surface(*np.meshgrid(grid, grid), values, cmap="cividis", alpha=0.85)
        lines = ax.plot(*edge, zorder=5, **style)
        ax.view_init(25, -125)
        ax.zaxis.set_rotate_label(False)
        ax.set_zlabel(name, rotation=90)
        ax.set_box_aspect(None, zoom=0.88)
    else:
        filled = ax.contourf(grid, grid, values, 10, cmap="cividis")
        ax.figure.colorbar(filled, ax=ax, label=name)
        lines = ax.plot(*edge[:2], **style)
    ax.set(xlabel=_TAU, ylabel=_THETA)
    ax.legend(loc="upper left" if ax.name == "3d" else "lower left")
    return control_plot(ax, lines)
