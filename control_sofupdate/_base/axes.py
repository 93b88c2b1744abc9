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
