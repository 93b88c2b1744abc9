"""The PI and the PID."""

import math

import numpy as np

from .._base.arrays import Array, as_number
from .._model.controller import Controller
from .._model.plant import Plant
from .filter_bank import sampled, with_terms
from .form import Form


class PI(Controller):
    kind = "pi"

    @property
    def integrates(self) -> bool:
        return True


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
    The notes of `pi` apply.

    Examples
    --------
    >>> sof.controllers.pid(0.05)
    pid(filter_time=0.05)
    """
    filter_time = as_number(filter_time, "filter_time", positive=True)
    return Form("pid", _pid, {"filter_time": filter_time})
