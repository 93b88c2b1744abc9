"""The picture of a radius."""

import math

import control as ct
from matplotlib.axes import Axes

from .._base.axes import BLUE, GREEN, GREY, ORANGE, control_plot, get_axes, legend_below
from .._base.summary import format_lower
from .._numerics.timebase import Timebase
from .profile import Profile


def radius(
    ax: Axes | None,
    profile: Profile,
    bracket: tuple[float, float, float],
    norm: str,
    timebase: Timebase,
    enclosing: bool,
) -> ct.ControlPlot:
    """Draw the radii against frequency, and the bracket.

    A curve for a wider class of perturbations than the bracket's may pass under the
    proved line, so it is thin and dashed, and says that it is for comparison. With
    `enclosing` both are: they belong to the block around a pattern or directions.
    """
    ax = get_axes(ax)
    omega, (lower, upper, frequency) = profile.omega, bracket
    if profile.real is None:
        lines = ax.loglog(omega, profile.complex, color=ORANGE, label="Complex")
    else:
        label = "For comparison: complex" + ", full block" * enclosing
        lines = ax.loglog(omega, profile.complex, "--", lw=1, color=ORANGE, label=label)
        if enclosing:
            label = "For comparison: real, full block"
            lines += ax.loglog(omega, profile.real, "-.", lw=1, color=GREY, label=label)
        else:
            lines += ax.loglog(omega, profile.real, color=BLUE, label=f"Real, {norm}")
    if lower:
        kind = "complex" if profile.real is None else "real"
        label = f"Proved for {kind}, {norm}: {format_lower(lower, 4)}"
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
