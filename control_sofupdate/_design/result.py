"""The result of a design."""

from dataclasses import dataclass
from typing import Any

from .._base.arrays import Array
from .._base.summary import Result, format_pole
from .._model.plant import Plant

_COSTS = {"lq": "LQ cost", "abscissa": "abscissa", "hinf": "H-infinity norm"}


@dataclass(frozen=True, eq=False, repr=False)
class SOFDesign(Result):
    """A stabilising gain from `design_sof`.

    Attributes
    ----------
    gain : (m, p) ndarray
        The gain, in the sign convention that was asked for.
    cost : float
        The objective's value: trace P, the spectral abscissa (in discrete time the
        spectral radius), or the H-infinity norm. It is a local minimum.
    objective : str
        "lq", "abscissa" or "hinf".
    stability_degree : float
        Minus the spectral abscissa; in discrete time, 1 - the spectral radius.
    poles : ndarray
        The loop's poles, least stable first.
    costs : ndarray
        The cost reached from each start, before the best is refined; inf where a
        start found no stable loop.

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
    _closed: Plant

    @property
    def closed_loop(self) -> Any:
        """The loop as a `~control.StateSpace`: from w to z for "hinf", else u to y."""
        return self._closed.to_user()

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        stable = int((self.costs < float("inf")).sum())
        pole = format_pole(self.poles[0])
        return "Static output feedback design: the loop is stable", [
            (_COSTS[self.objective], f"{self.cost:.6g} (a local minimum)"),
            ("stability degree", f"{self.stability_degree:.4g} (pole at {pole})"),
            ("gain", " x ".join(map(str, self.gain.shape))),
            ("starts", f"{stable} of {len(self.costs)} reached a stable loop"),
        ]
