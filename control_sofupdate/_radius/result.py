"""The result of a stability radius."""

import math
from dataclasses import dataclass

import control as ct
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.axes import plot_options
from .._base.summary import Result, format_lower
from .._model.loop import Loop
from .._numerics.lowrank import LowRank
from . import plots
from .channel import Channel, Norm, Sides
from .profile import critical_input, frequency_grid, frequency_profile

#: Effort only: a bracket this narrow is printed as one number, above its two sides.
_ONE_NUMBER = 1e-5
_PROOFS = {
    "complex": "the complex radius",
    "real 2-norm": "the real radius in the spectral norm",
    "compound": "the compound bound",
    "compound (iterative)": "the compound bound, from an iterative eigenvalue",
    "SDP": "the compound bound, with the form from an SDP",
    "dominant": "the bound from one dominant singular value",
    "two-axis": "the two-axis bound",
    "multipliers": "multipliers for real parameters",
    "guardian": "the guardian bound",
    "cells": "Lyapunov matrices on boxes of parameters",
    "dissipative": "dissipativity",
}


@dataclass(frozen=True, eq=False, repr=False)
class StabilityRadius(Result):
    """A bracket on the least perturbation that destabilises a loop.

    `real_stability_radius` and `complex_stability_radius` return it.
    ``float(radius)`` is `upper`. Only `lower` guarantees anything.

    Attributes
    ----------
    lower : float
        Proved: every smaller perturbation leaves the loop stable.
    upper : float
        Attained by `perturbation`; inf if no destabilising one was found.
    perturbation : ndarray, LowRank or None
        Has the norm `upper`, and puts a pole on the boundary. It is X of
        ``structure=(E, H)``, and the vector of parameters for a list of directions.
    delta : (n, n) ndarray, LowRank or None
        What `perturbation` adds to the closed-loop matrix.
    frequency : float
        Of the pole on the boundary, in radians per unit of time (per sample if
        ``dt=True``).
    complex_radius : float
        The radius against complex perturbations. For a pattern or directions it is
        that of the smallest (E, H) that holds them; for a sparse plant, nan.
    lower_method : str
        What proved `lower`: "complex", "real 2-norm", "compound", "compound
        (iterative)", "SDP", "dominant", "two-axis", "guardian", "multipliers",
        "cells", "dissipative", or "none" where `lower` is 0.
    norm : {"fro", 2}
        The norm of the bracket.
    real, structured : bool
        Whether the perturbations are real, and whether they have a structure.

    Notes
    -----
    The perturbation is constant in time, and its norm depends on the coordinates of
    the states. The user guide's page "What is proved" gives each proof and its
    allowance for rounding.

    References
    ----------
    .. [1] D. Hinrichsen and A. J. Pritchard, "Stability radii of linear systems",
       Systems & Control Letters 7, 1986.

    Examples
    --------
    >>> plant, F, _ = sof.systems.l1011()
    >>> radius = plant.real_stability_radius(F)
    >>> round(radius.lower, 6), round(radius.upper, 6), radius.lower_method
    (0.193074, 0.193074, 'compound')
    """

    lower: float
    upper: float
    perturbation: Array | LowRank | None
    delta: Array | LowRank | None
    frequency: float
    complex_radius: float
    lower_method: str
    norm: Norm
    real: bool
    structured: bool
    _loop: Loop
    #: (E, H) of the structure, or of the smallest one that holds it.
    _sides: Sides | None = None
    #: Whether `_sides` allow more than the structure does.
    _enclosing: bool = False

    def __float__(self) -> float:
        return self.upper

    def __format__(self, spec: str) -> str:
        return format(self.upper, spec) if spec else repr(self)

    @plot_options
    def plot(
        self, ax: Axes | None = None, *, omega: ArrayLike | None = None
    ) -> ct.ControlPlot:
        """Plot the least perturbation that puts a pole at each frequency.

        The solid curve is in the radius's own norm, so its lowest point is `upper`,
        unless a real pole leaves more cheaply. It only illustrates the bracket: it has
        a grid, and in the Frobenius norm a local search, and the proof has neither.

        Dashed curves are for comparison. They allow more perturbations than the bracket
        does, so they may pass under the proved line. One is for complex perturbations.
        A pattern or a list of directions has no solid curve, but a second dashed one,
        for any real X in the smallest full block ``E @ X @ H`` that holds it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.
        omega : array_like, optional
            Positive frequencies, in radians per unit of time.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> picture = sof.real_stability_radius([[-0.1, 1], [-4, -0.1]]).plot()
        """
        self._loop.plant.require_dense("A plot of the radius")
        timebase = self._loop.plant.timebase
        channel = Channel(self._loop.M, timebase, sides=self._sides)
        critical, hints = self.frequency * timebase.period, []
        if isinstance(self.delta, np.ndarray):
            hints = [critical_input(channel, critical, self.delta)]
        grid = frequency_grid(channel, critical, omega)
        norm = self.norm if self.real else None
        profile = frequency_profile(channel, grid, norm, hints)
        bracket = self.lower, self.upper, self.frequency
        return plots.radius(
            ax, profile, bracket, self._norm_name, timebase, self._enclosing
        )

    @property
    def _norm_name(self) -> str:
        if getattr(self.perturbation, "ndim", 2) == 1:
            return "Euclidean norm"
        return "Frobenius norm" if self.norm == "fro" else "spectral norm"

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        kind = "structured " * self.structured + ("real" if self.real else "complex")
        closed, proved = (
            self.lower >= (1 - _ONE_NUMBER) * self.upper,
            format_lower(self.lower),
        )
        size = f"between {proved} and " * (not closed) + f"{self.upper:.6g}"
        lower = "0, nothing is proved"
        if self.lower:
            lower = f"{proved}, proved by {_PROOFS[self.lower_method]}"
        upper = "inf, no destabilising perturbation was found"
        if math.isfinite(self.upper):
            unit = self._loop.plant.timebase.unit
            upper = (
                f"{self.upper:.6g}, attained with a pole at {self.frequency:.4g} {unit}"
            )
        rows = [("lower", lower), ("upper", upper)]
        if self.real and not math.isnan(self.complex_radius):
            rows.append(("complex radius", f"{self.complex_radius:.6g}"))
        return f"{kind.capitalize()} stability radius ({self._norm_name}): {size}", rows
