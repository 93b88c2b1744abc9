"""Pictures of an update."""

import control as ct
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.axes import (
    GREY,
    NEW,
    OLD,
    control_plot,
    get_axes,
    legend_below,
    pole_plane,
)
from .._numerics.timebase import Timebase


def poles(
    ax: Axes | None,
    sets: tuple[Array, Array, Array],
    method: str,
    timebase: Timebase,
    searched: bool,
) -> ct.ControlPlot:
    """Draw the nominal poles, those under the old gain, and those under the new."""
    ax = get_axes(ax)
    styles = [
        {"label": "Nominal loop", "marker": ".", "color": GREY, "ms": 8},
        {"label": "Old gain", **OLD},
        {"label": f"New gain ({method})", **NEW},
    ]
    lines = [
        ax.plot(values.real, values.imag, ls="none", **style)[0]
        for values, style in zip(sets, styles, strict=True)
    ]
    pole_plane(ax, timebase.discrete)
    ax.set_title("Closed-loop poles" + " that a search found" * searched)
    legend_below(ax, 3)
    return control_plot(ax, lines)
