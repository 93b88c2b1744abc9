"""The result of an update."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.summary import Result, format_pole
from .._model.loop import IllPosedError, Loop
from .._numerics.matrices import frobenius_norm
from .._stability.verdict import Verdict, check_stability
from . import plots
from .projection import loop_change, within_radius

_METHODS = {
    "lstsq": "least squares, the paper's update",
    "weighted": "Gramian-weighted least squares",
    "lq": "LQ sensitivity",
    "keep": "the old gain, unchanged",
    "repair": "a search near the old gain",
}
_CHECKS = {
    "eigenvalues": "all poles computed",
    "radius": "proved: the residual is inside the stability radius",
    "iterative": "iterative, so a pole can be missed",
}


@dataclass(frozen=True, eq=False, repr=False)
class SOFUpdate(Result):
    """An updated gain, and the truth about its loop.

    `perturbed_sof_update` and `SOFUpdater.update` return it.

    Attributes
    ----------
    gain : (m, p) ndarray
        The new gain, in the sign convention of the old one.
    correction : (m, p) ndarray
        The new gain less the old one.
    method : str
        The method that gave the gain: "lstsq", "weighted", "lq", "keep" or "repair".

    Examples
    --------
    >>> plant, F, delta = sof.systems.l1011()
    >>> update = plant.perturbed_sof_update(F, delta)
    >>> update.stable, round(update.stability_degree, 3), update.kept_stable
    (True, 0.064, False)
    """

    gain: Array
    correction: Array
    method: str
    _loop: Loop
    _nominal: Loop
    _delta: Any
    #: The nominal loop's proved radius, or 0 where it is not known.
    _radius: float

    @cached_property
    def _verdict(self) -> Verdict:
        return check_stability(self._loop)

    @cached_property
    def _kept(self) -> Verdict:
        try:
            return check_stability(Loop(self._loop.plant, self._nominal.F))
        except IllPosedError:
            return Verdict(False, -np.inf, np.empty(0, complex), "eigenvalues")

    @cached_property
    def residual_norm(self) -> float:
        """Frobenius norm of the change that is left in the closed-loop matrix."""
        return frobenius_norm(loop_change(self._nominal, self._loop, self._delta))

    @cached_property
    def check(self) -> str:
        """How `stable` was decided.

        "eigenvalues": from all the poles. "radius": the residual is smaller than
        the proved stability radius, so no pole had to be computed. "iterative":
        from some poles of a sparse plant; this check can miss one.
        """
        proved = within_radius(self._nominal, self._loop, self._radius)
        return "radius" if proved else self._verdict.check

    @property
    def stable(self) -> bool:
        """Whether the new loop is stable, by more than rounding."""
        return self.check == "radius" or self._verdict.stable

    @property
    def stability_degree(self) -> float:
        """Minus the spectral abscissa; in discrete time, 1 - the spectral radius."""
        return self._verdict.degree

    @property
    def poles(self) -> Array:
        """The new loop's poles, least stable first; of a sparse plant, those found."""
        return self._verdict.poles.copy()

    @property
    def kept_stable(self) -> bool:
        """Whether the old gain would have held the new plant."""
        return self._kept.stable

    @property
    def kept_stability_degree(self) -> float:
        """The stability degree of the new plant under the old gain."""
        return self._kept.degree

    @property
    def plant(self) -> Any:
        """The new plant: a `~control.StateSpace`, or ``(A, B, C)`` if it is sparse."""
        return self._loop.plant.to_user()

    @property
    def closed_loop(self) -> Any:
        """The new loop, from an input added to u to the output y.

        It has the plant's signal names and timebase. For a sparse plant it is
        ``(A, B, C)``, with A a `scipy.sparse.linalg.LinearOperator`.
        """
        return self._loop.closed().to_user()

    def plot(self, ax: Axes | None = None) -> ct.ControlPlot:
        """Plot the poles before the change, with the old gain, and with the new one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plant, F, delta = sof.systems.l1011()
        >>> picture = plant.perturbed_sof_update(F, delta).plot()
        """
        poles = check_stability(self._nominal).poles, self._kept.poles, self.poles
        return plots.poles(ax, poles, self.method, self._loop.plant.timebase)

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        def state(stable: bool, verdict: Verdict) -> str:
            if not verdict.poles.size:
                return "ill-posed"
            return (
                f"{'stable' if stable else 'UNSTABLE'}, stability degree "
                f"{verdict.degree:.4g} (pole at {format_pole(verdict.poles[0])})"
            )

        return f"Gain update: the new loop is {'' if self.stable else 'NOT '}stable", [
            ("method", f"{self.method} ({_METHODS[self.method]})"),
            ("new gain", state(self.stable, self._verdict)),
            ("old gain", state(self.kept_stable, self._kept)),
            ("correction", f"norm {np.linalg.norm(self.correction):.4g}"),
            ("residual", f"norm {self.residual_norm:.4g}"),
            ("check", _CHECKS[self.check]),
        ]
