"""The picture of a design."""

import math

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._base.arrays import Array
from .._base.axes import (
    GREEN,
    GREY,
    NEW,
    ORANGE,
    control_plot,
    get_axes,
    legend_below,
    pole_plane,
)
from .._model.requirement import PoleRegion
from .._numerics.timebase import Timebase


def poles(
    ax: Axes | None, sets: tuple[Array, ...], limits: PoleRegion, timebase: Timebase
) -> ct.ControlPlot:
    """Draw the poles of each plant's loop, and the limits."""
    ax = get_axes(ax)
    first, others = sets[0], np.concatenate([np.empty(0), *sets[1:]])
    label = "First plant" if others.size else "Poles"
    lines = ax.plot(first.real, first.imag, ls="none", label=label, zorder=3, **NEW)
    if others.size:
        lines += ax.plot(
            others.real, others.imag, ".", color=GREY, ms=8, label="Other plants"
        )
    pole_plane(ax, timebase.discrete)
    # The limits run out of the view, and must not widen it.
    far = 4 * abs(np.concatenate(sets)).max()
    along = np.linspace(-1, 1, 1441) * (math.pi if timebase.discrete else far)
    curves = {}
    if limits.degree:
        decay = math.log1p(-limits.degree) if timebase.discrete else -limits.degree
        curves[f"Stability degree {limits.degree:g}", ORANGE] = decay + 1j * along
    if limits.damping:
        slope = limits.damping / math.sqrt(1 - limits.damping**2)
        curves[f"Damping {100 * limits.damping:g}%", GREEN] = (
            -slope * abs(along) + 1j * along
        )
    for (label, colour), s in curves.items():
        curve = np.exp(s) if timebase.discrete else s
        lines.append(
            ax.add_artist(Line2D(curve.real, curve.imag, color=colour, label=label))
        )
    ax.set_title("Closed-loop poles")
    legend_below(ax, 4)
    return control_plot(ax, lines)
