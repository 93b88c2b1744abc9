"""What every plot shares: colours, the axes, and python-control's return type."""

from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
GREY = "#666666"


def get_axes(ax: Any, **options: Any) -> Any:
    """Return `ax`, or the axes of a new figure if it is None."""
    return plt.figure(layout="constrained").add_subplot(**options) if ax is None else ax


def control_plot(ax: Any, lines: Sequence[Any]) -> ct.ControlPlot:
    """Wrap the lines drawn on one axes."""
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = list(lines)
    return ct.ControlPlot(cell, np.array([[ax]]), ax.figure, ax.get_legend())
