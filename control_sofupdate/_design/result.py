"""The result of a design."""

import math
from dataclasses import dataclass

import control as ct
from matplotlib.axes import Axes

from .._base.arrays import Array
from .._base.axes import plot_options
from .._base.summary import describe, format_pole
from .._model.feedback import Feedback, Tuned
from . import plots


@dataclass(frozen=True, eq=False, repr=False)
class SOFDesign(Tuned):
    """A stabilising gain or controller from `design_sof`.

    It can go wherever a gain F goes, and takes its sign, weights, mask, objective and
    limits along.

    Attributes
    ----------
    gain : ndarray
        The gain, in the sign convention that was asked for. For a controller with
        states it holds the tuned numbers, which `parameters` names.
    cost : float
        The objective's value, on the worst plant: trace P, the spectral abscissa (in
        discrete time the spectral radius), minus the least damping ratio, or a norm.
    objective : str
        "lq", "abscissa", "damping", "h2" or "hinf".
    stability_degree : float
        Minus the spectral abscissa; in discrete time, 1 - the spectral radius.
    poles : ndarray
        The poles of the loop, or of every plant's, least stable first.
    costs : ndarray
        The cost reached from each start, before the best is refined; inf where a
        start found no loop within the limits.
    damping : float
        The least damping ratio of the poles, as `control.damp` defines it.
    converged : bool
        Whether the search ended because it could gain no more. If not, it ran out of
        steps or the gain ran away: pass the design as `initial` to go on.

    Examples
    --------
    >>> design = sof.design_sof(ct.ss(1, 1, 1, 0))
    >>> round(design.cost, 4), design.gain.round(4)
    (2.4142, array([[-2.4142]]))
    """

    gain: Array
    cost: float
    objective: str
    stability_degree: float
    poles: Array
    costs: Array
    damping: float
    converged: bool
    _feedback: Feedback
    #: The poles of each plant's loop.
    _poles: tuple[Array, ...]
    #: How the search ended, in words.
    _ending: str

    @plot_options
    def plot(self, ax: Axes | None = None) -> ct.ControlPlot:
        """Plot the closed-loop poles of every plant, with the limits.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        control.ControlPlot

        Examples
        --------
        >>> plants = [sof.systems.bicycle(speed) for speed in (3, 4, 5)]
        >>> picture = sof.design_sof(plants, damping=0.2, restarts=0).plot()
        """
        feedback = self._feedback
        return plots.poles(
            ax, self._poles, feedback.goal.limits.region, feedback.given.timebase
        )

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        controller, goal = self._feedback.controller, self._feedback.goal
        reached, limits = int((self.costs < math.inf).sum()), goal.limits
        assert goal.objective
        rows = [(goal.objective.label, f"{self.cost:.6g} ({self._ending})")]
        if self.poles.size:
            pole = format_pole(self.poles[0])
            rows += [
                ("stability degree", f"{self.stability_degree:.4g} (pole at {pole})"),
                ("least damping", f"{self.damping:.1%}"),
            ]
        rows += [
            ("parameters", describe(self.parameters))
            if controller.fixed
            else ("gain", " x ".join(map(str, self.gain.shape))),
            *[("limits met", str(limits))] * bool(limits),
            (
                "starts",
                f"{reached} of {len(self.costs)} reached "
                f"{'the limits' if limits else 'a stable loop'}",
            ),
        ]
        kind = "Static output feedback design"
        if controller.fixed:
            kind = f"Controller design ({controller.kind.replace('_', ' ')})"
        loops = (
            "the loop is"
            if len(self._poles) == 1
            else f"all {len(self._poles)} loops are"
        )
        return f"{kind}: {loops} stable", rows
