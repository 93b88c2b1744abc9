"""The PI and the PID: the forms, and the reading of a user's system as one.

Every PID here is K = kp + ki / d + kd d / (T d + 1). In continuous time d is s, and T
is the filter time. In discrete time d is (z - 1) / dt, and T is dt / (1 - a) for the
filter's pole a.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array, as_number
from .._model.controller import KINDS, Controller
from .._model.feedback import Feedback
from .._model.lqg import projected_gains
from .._model.plant import Plant
from .._model.system import System
from .._numerics.timebase import Timebase
from .filter_bank import sampled, with_terms
from .form import Form

NAMES = "kp", "ki", "kd"
#: The terms of each form.
TERMS = {"pid": NAMES, "pi": NAMES[:2], "pd": NAMES[::2], "p": NAMES[:1]}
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


def standard_form(
    named: dict[str, Array], terms: Terms, weights: tuple[float, float]
) -> dict[str, Array]:
    """Return Kp, Ti, Td and Tf from a PID's parameters, with the weights b and c."""
    kp, ki, kd = (named.get(name, 0 * named["kp"]) for name in NAMES)
    times, dt = terms.times * ("kd" in named), terms.timebase.period
    with np.errstate(all="ignore"):
        if terms.timebase.discrete:  # A pole at or below 0 has no time constant.
            times = np.where(times != 0, -dt / np.log1p(-dt / times), 0)
        Ti, Td = np.where(ki != 0, kp / ki, np.inf), np.where(kd != 0, kd / kp, 0)
    b, c = (np.full(kp.shape, weight) for weight in weights)
    return {"Kp": kp, "Ti": Ti, "Td": Td, "Tf": times, "b": b, "c": c}


class PI(MaybePID):
    """The forms of `TERMS`. Their details may hold the weights on the setpoint."""

    kind = "pi"

    def from_terms(self, named: dict[str, Array]) -> Array:
        """Return the numbers for these terms, with 0 for any that is missing."""
        gain = np.hstack([named.get(name, 0 * named["kp"]) for name in self.blocks])
        return self.from_user(gain)

    def without_derivative(self) -> Controller:
        """Return the structure with kd held."""
        free = {name: np.ones(self.terms.times.shape) for name in ("kp", "ki")}
        mask = self.from_terms(free) != 0
        return replace(self, mask=mask if self.mask is None else mask & self.mask)

    def with_weights(self, weights: tuple[float, float]) -> Controller:
        return (
            self if weights == (1, 1) else replace(self, details={"weights": weights})
        )

    def feedforward(self, numbers: Array) -> System | None:
        if "weights" not in self.details:
            return None
        (b, c), named, terms = (
            self.details["weights"],
            self.parameters(numbers),
            self.terms,
        )
        direct = self.sign * (1 - b) * named["kp"]
        if "kd" not in named:
            return System.static(direct, terms.timebase)
        # In d, the filter is d / (T d + 1).
        rate, one = 1 / terms.times[0, 0], np.eye(direct.shape[1])
        pole = terms.timebase.discrete - terms.timebase.period * rate
        C = self.sign * (1 - c) * rate * named["kd"]
        B = terms.timebase.period * rate * one
        return System(pole * one, B, -C, direct + C, terms.timebase)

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
        ki = kp * _GENTLE * scale.pace / plant.timebase.period
        gentle = self.from_terms({"kp": kp, "ki": ki})
        return [gentle, *projected_gains(feedback)]


class PID(PI):
    kind = "pid"


class PD(PI):
    kind = "pd"


class P(PI):
    kind = "p"


def _build(
    plant: Plant,
    sign: int,
    allowed: Array,
    kind: str,
    filter_time: float | None = None,
    weights: tuple[float, float] = (1.0, 1.0),
) -> Controller:
    rate, timebase = 1 / (filter_time or 1), plant.timebase
    A, C = np.diag([0, -rate]), np.array([[0, 0], [1, 0], [0, -rate]])
    A, B, C, D = sampled(timebase, A, [[1.0], [rate]], C, [[1.0], [0.0], [rate]])
    if timebase.discrete:
        # The held filter's slope on a ramp is off by this factor.
        step = rate * timebase.period
        for part in (C, D):
            part[2] *= -math.expm1(-step) / step
    used = np.array([name in TERMS[kind] for name in NAMES])
    x = used[1:]  # The integrator, and the filter.
    terms = System(A[x][:, x], B[x], C[used][:, x], D[used], timebase)
    found = with_terms(KINDS[kind], plant, sign, allowed, terms, list(TERMS[kind]))
    assert isinstance(found, PI)
    return found.with_weights(weights)


def pid_form(
    kind: str, filter_time: float | None, weights: tuple[float, float] = (1.0, 1.0)
) -> Form:
    """Return one of the forms of `TERMS`."""
    options = {"kind": kind, "filter_time": filter_time, "weights": weights}
    return Form(kind, _build, options)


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
    return pid_form("pi", None)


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
    return pid_form("pid", filter_time)
