"""The PI and the PID: the forms, and the reading of a user's system as one.

Every PID here is K = kp + ki / d + kd d / (T d + 1). In continuous time d is s, and T
is the filter time. In discrete time d is (z - 1) / dt, and T is dt / (1 - a) for the
filter's pole a.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import Array, as_number
from .._model.controller import Controller
from .._model.feedback import Feedback
from .._model.lqg import projected_gains
from .._model.plant import Plant
from .._numerics.timebase import Timebase
from .filter_bank import sampled, with_terms
from .form import Form

NAMES = "kp", "ki", "kd"
# Effort only: a first PI has this loop gain, and integrates below this share of the
# plant's pace.
_GENTLE = 0.3


@dataclass(frozen=True, eq=False)
class Terms:
    """The kp, ki and kd of a controller, as linear functions of its gain."""

    #: Of each term that it has: at (i, j, c), the weight of gain[i, c] in its (i, j).
    weights: dict[str, Array]
    #: The T of each entry, or 0 if it has no filter.
    times: Array
    timebase: Timebase

    @classmethod
    def over(cls, numerators: Array, times: Array, timebase: Timebase) -> "Terms":
        """Read entries over d (T d + 1), given the weights of 1, d and d^2 above it."""
        ki, first, second = numerators
        kp = first - times[..., None] * ki
        weights = zip(NAMES, (kp, ki, second - times[..., None] * kp), strict=True)
        return cls({k: w for k, w in weights if k == "kp" or w.any()}, times, timebase)

    def of(self, gain: Array) -> dict[str, Array]:
        """Return the terms of a gain, or of a stack of gains."""
        return {
            name: (weights * gain[..., None, :]).sum(axis=-1) + 0.0
            for name, weights in self.weights.items()
        }

    def formula(self) -> str:
        """Write the transfer function, with the numbers in it that are not tuned."""
        variable, parts = "s", ("kp", "ki / s", "kd s / (Tf s + 1)")
        fixed, name, values = [], "Tf", self.times
        if self.timebase.discrete:
            dt = self.timebase.period
            variable, fixed, name = "z", [f"dt = {dt!r}"], "a"
            parts = "kp", "ki dt / (z - 1)", "kd (1 - a) (z - 1) / (dt (z - a))"
            values = (1 - dt / np.where(self.times, self.times, dt)).round(15)
        if "kd" in self.weights:
            values = values if np.ptp(values) else values[:1, :1]
            rows = "; ".join(" ".join(f"{x + 0:.15g}" for x in row) for row in values)
            fixed.append(f"{name} = {rows if values.size == 1 else f'[{rows}]'}")
        used = (part for k, part in zip(NAMES, parts, strict=True) if k in self.weights)
        return ", ".join([f"K({variable}) = {' + '.join(used)}", *fixed])


class MaybePID(Controller):
    """A controller that may be a PID, whatever its numbers are."""

    @cached_property
    def terms(self) -> Terms | None:
        """Its reading as a PID, if it has one."""
        raise NotImplementedError

    @property
    def integrates(self) -> bool:
        return self.terms is not None and "ki" in self.terms.weights

    def parameters(self, numbers: Array) -> dict[str, Array]:
        named = super().parameters(numbers)
        return named | self.terms.of(self.to_user(numbers)) if self.terms else named


def terms_of(controller: Controller) -> Terms | None:
    """Return any controller's reading as a PID, if it has one."""
    return controller.terms if isinstance(controller, MaybePID) else None


class PI(MaybePID):
    kind = "pi"

    @cached_property
    def terms(self) -> Terms:
        assert self.fixed
        whole, (_, m, _, p) = self.fixed.whole, self.blocks["kp"]
        columns = np.eye(len(self.blocks) * p)
        weights = {
            name: np.tile(columns[left:right], (m, 1, 1))
            for name, (_, _, left, right) in self.blocks.items()
        }
        rate = -np.diag(whole.centred().A).min(initial=0) / whole.timebase.period
        return Terms(weights, np.full((m, p), rate and 1 / rate), whole.timebase)

    def starts(self, feedback: Feedback) -> list[Array]:
        """Add a gentle PI, with the signs that the plant's slow response asks for."""
        plant, scale = feedback.controlled, feedback.scale
        slow = plant.timebase.discrete + _GENTLE * scale.corners.min()
        kp = -np.linalg.pinv(plant.responses(np.array([slow]))[0].real)
        kp *= self.sign * _GENTLE / np.linalg.norm(scale.response(plant) @ kp, 2)
        terms = kp, kp * _GENTLE * scale.pace / plant.timebase.period, 0 * kp
        gentle = self.from_user(np.hstack(terms[: len(self.blocks)]))
        return [gentle, *projected_gains(feedback)]


class PID(PI):
    kind = "pid"


def _pi(plant: Plant, sign: int, allowed: Array) -> Controller:
    terms = sampled(plant.timebase, [[0]], [[1]], [[0], [1]], [[1], [0]])
    return with_terms(PI, plant, sign, allowed, terms, ["kp", "ki"])


def _pid(plant: Plant, sign: int, allowed: Array, filter_time: float) -> Controller:
    rate = 1 / filter_time
    A, C = np.diag([0, -rate]), np.array([[0, 0], [1, 0], [0, -rate]])
    terms = sampled(plant.timebase, A, [[1.0], [rate]], C, [[1.0], [0.0], [rate]])
    if plant.timebase.discrete:
        # The held filter's slope on a ramp is off by this factor.
        step = rate * plant.timebase.period
        for part in (terms.C, terms.D):
            part[2] *= -math.expm1(-step) / step
    return with_terms(PID, plant, sign, allowed, terms, ["kp", "ki", "kd"])


def pi() -> Form:
    r"""Return the form :math:`K(s) = k_p + k_i / s`.

    Returns
    -------
    form
        For the `controller` of `design_sof`. The parameters are "kp" and "ki".

    Notes
    -----
    There is one integrator for each output in use, or for each input if those are
    fewer. No objective but a norm rewards integral action as such. If the optimum is to
    have none, the design keeps a slow integrator and says so: ask for a
    `stability_degree` to set its speed.

    Examples
    --------
    >>> G = ct.tf(1, [1, 3, 3, 1])
    >>> form = sof.controllers.pi()
    >>> design = sof.design_sof(G, controller=form, objective="abscissa", sign=-1)
    >>> round(design.stability_degree, 2), sorted(design.parameters)
    (0.5, ['ki', 'kp'])
    """
    return Form("pi", _pi, {})


def pid(filter_time: float) -> Form:
    r"""Return the form :math:`K(s) = k_p + k_i / s + k_d s / (T_f s + 1)`.

    Parameters
    ----------
    filter_time : float
        The time constant :math:`T_f` of the derivative's filter. It is not tuned.

    Returns
    -------
    form
        The parameters are "kp", "ki" and "kd".

    Notes
    -----
    The notes of `pi` apply. Sampled with period h, and with
    :math:`a = e^{-h / T_f}`, the form is

    .. math:: K(z) = k_p + k_i \frac{h}{z - 1} + k_d \frac{1 - a}{h} \frac{z - 1}{z - a}

    Examples
    --------
    >>> sof.controllers.pid(0.05)
    pid(filter_time=0.05)
    """
    filter_time = as_number(filter_time, "filter_time", positive=True)
    return Form("pid", _pid, {"filter_time": filter_time})
