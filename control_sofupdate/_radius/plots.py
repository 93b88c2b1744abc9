"""The picture of a radius."""

import math

import control as ct
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.axes import BLUE, GREEN, ORANGE, control_plot, get_axes, legend_below
from .._base.summary import format_lower
from .._numerics.timebase import Timebase


def radius(
    ax: Axes | None,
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
    legend_below(ax, 2)
    return control_plot(ax, lines)
