"""Pictures of an update."""

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._base.arrays import Array
from .._base.axes import BLUE, GREY, VERMILION, control_plot, get_axes, legend_below
from .._numerics.timebase import Timebase


def poles(
    ax: Axes | None, sets: tuple[Array, Array, Array], method: str, timebase: Timebase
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
    legend_below(ax, 3)
    return control_plot(ax, lines)
