"""What every plot shares: colours, the axes, and python-control's return type."""

from collections.abc import Sequence

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
GREY = "#666666"
#: How the old gain and the new one are marked, in every picture.
OLD = {"color": VERMILION, "marker": "o", "mfc": "none", "ms": 8, "mew": 1.5}
NEW = {"color": BLUE, "marker": "x", "ms": 7, "mew": 1.8}


def get_axes(ax: Axes | None, **options: str) -> Axes:
    """Return `ax`, or the axes of a new figure if it is None."""
    return plt.figure(layout="constrained").add_subplot(**options) if ax is None else ax


def control_plot(ax: Axes, lines: Sequence[Line2D]) -> ct.ControlPlot:
    """Wrap the lines drawn on one axes."""
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = list(lines)
    return ct.ControlPlot(cell, np.array([[ax]]), ax.figure, ax.get_legend())


def legend_below(ax: Axes, columns: int) -> None:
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


def pole_plane(ax: Axes, discrete: bool) -> None:
    """Label the axes of a map of poles, and draw the stability boundary."""
    if discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 3601))
        ax.plot(1, 0, alpha=0)  # The view spans the poles and the point 1.
        ax.add_artist(Line2D(circle.real, circle.imag, color="k", ls="--", lw=0.8))
        ax.set(xlabel="Real part", ylabel="Imaginary part")
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(0, color="k", ls="--", lw=0.8)
        ax.set(xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")
