"""Drawing. Each function gets finished numbers, and computes nothing."""

import math
from typing import Any

import control as ct
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from .._base.arrays import Array
from .._base.axes import BLUE, GREEN, GREY, ORANGE, VERMILION, control_plot, get_axes
from .._base.summary import format_lower
from .._numerics.timebase import Timebase

_TAU, _THETA = r"Size of the change, $\tau$", r"Part out of reach, $\theta$"


def _legend_below(ax: Any, columns: int) -> None:
    """Put the legend under the axis label, where it covers no data."""
    inches = 3.2 * ax.xaxis.label.get_size() / 72
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0, -inches),
        bbox_transform=ax.figure.dpi_scale_trans
        + ScaledTranslation(0.5, 0, ax.transAxes),
        ncols=columns,
        columnspacing=1,
        handletextpad=0.4,
        frameon=False,
    )


def poles(
    ax: Any, sets: tuple[Array, Array, Array], method: str, timebase: Timebase
) -> ct.ControlPlot:
    """Draw the nominal poles, those under the old gain, and those under the new."""
    ax = get_axes(ax)
    styles = [
        {"label": "Nominal loop", "marker": "o", "color": GREY, "mfc": "none", "ms": 9},
        {"label": "Old gain", "marker": "+", "color": VERMILION, "ms": 10},
        {"label": f"New gain ({method})", "marker": "x", "color": BLUE, "ms": 7},
    ]
    lines = [
        ax.plot(values.real, values.imag, ls="none", mew=1.6, **style)[0]
        for values, style in zip(sets, styles, strict=True)
    ]
    if timebase.discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 3601))
        ax.plot(1, 0, alpha=0)  # The view spans the poles and the point 1.
        ax.add_artist(Line2D(circle.real, circle.imag, color="k", ls="--", lw=0.8))
        ax.set(xlabel="Real part", ylabel="Imaginary part")
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(0, color="k", ls="--", lw=0.8)
        ax.set(xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")
    ax.set_title("Closed-loop poles")
    _legend_below(ax, 3)
    return control_plot(ax, lines)


def radius(
    ax: Any,
    curves: tuple[Array, Array, Array | None],
    bracket: tuple[float, float, float],
    norm: str,
    timebase: Timebase,
) -> ct.ControlPlot:
    """Draw the radii against frequency, and the bracket."""
    ax = get_axes(ax)
    (omega, complex_radii, real_radii), (lower, upper, frequency) = curves, bracket
    lines = ax.loglog(omega, complex_radii, "--", color=ORANGE, label="Complex")
    if real_radii is not None:
        lines += ax.loglog(omega, real_radii, color=BLUE, label="Real, spectral norm")
    if lower:
        label = f"Proved, {norm}: {format_lower(lower, 4)}"
        lines.append(ax.axhline(lower, color=GREEN, ls=":", label=label))
    if math.isfinite(upper):
        # A logarithmic axis has no 0, so a real pole is marked at its left end.
        lines += ax.plot(
            frequency or omega[0],
            upper,
            "ko" if frequency else "k<",
            label=f"Attained: {upper:.4g}" + ("" if frequency else " at frequency 0"),
        )
        ax.set_ylim(top=min(ax.get_ylim()[1], 1e3 * upper))
    ax.set(
        xlabel=f"Frequency ({timebase.unit})",
        ylabel="Norm of the perturbation",
        title="Least perturbation that puts a pole at each frequency",
    )
    _legend_below(ax, 2)
    return control_plot(ax, lines)


def region(
    ax: Any,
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
    _legend_below(ax, 2)
    return control_plot(ax, lines)


def coverage(
    ax: Any, against: str, curve: tuple[Array, Array], point: tuple[float, float]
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
    ax: Any, grid: Array, values: Array, edge: tuple[Array, Array, float]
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
