"""The public call for a PID."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from .._arguments.feedback import GainLike
from .._arguments.goal import Bounds, Objective, Specs, as_objective, as_specs
from .._base.arrays import (
    Seed,
    as_generator,
    as_number,
    as_real,
    check_choice,
)
from .._base.errors import MarginWarning, silenced, warn
from .._base.sweep import Workers
from .._base.threads import one_blas_thread
from .._forms.form import Form
from .._forms.pid import TERMS
from .._model.plant import Plant
from .._realisation.validate import PlantLike
from .._requirements.sensitivity import Complementary
from .._requirements.step import Step
from .._tuning.fragile import FRAGILE
from .large import at_any_order
from .pid_defaults import PEAK, PIDTuning
from .polish import final_design
from .result import SOFDesign
from .statement import as_plants


def _as_weights(value: ArrayLike) -> tuple[float, float]:
    if isinstance(value, str):
        check_choice(value, "setpoint_weights", ("tune",))
    weights = as_real(value, "setpoint_weights")
    if weights.shape != (2,):
        raise ValueError(
            f"setpoint_weights must be a pair (b, c), or 'tune'; got {value!r}."
        )
    return float(weights[0]), float(weights[1])


def design_pid(
    sys: PlantLike | Sequence[PlantLike],
    form: str | Form = "pid",
    *,
    filter_time: float | None = None,
    require: Specs | None = None,
    objective: Objective = "disturbance",
    setpoint_weights: tuple[float, float] | Literal["tune"] = (1, 1),
    mask: ArrayLike | None = None,
    bounds: Bounds | None = None,
    initial: GainLike | None = None,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> SOFDesign:
    r"""Tune a PI or a PID, in negative feedback, to reject a load within set margins.

    .. math:: K(s) = k_p + \frac{k_i}{s} + \frac{k_d s}{T_f s + 1}, \qquad u = K (r - y)

    Parameters
    ----------
    sys : control.StateSpace, control.TransferFunction, or a list of them
        The plant, continuous or sampled, with one loop or many. For a list, one
        controller meets the requirements on all. It may also be sparse, a `with_delay`
        or a measured response.
    form : {"pid", "pi", "pd", "p"} or a form
        The terms. A form of `control_sofupdate.controllers`, such as a PID in series
        with a notch, gets the same default peaks, and brings its own filter.
    filter_time : float, optional
        The derivative's :math:`T_f`. By default the filter is ten times faster than the
        crossover, or slower if that does better under a bound on noise.
    require : spec or list of specs, optional
        From `control_sofupdate.specs`. By default the peaks of S and T are at most 1.4.
        A spec on either peak or on the margins replaces both; any other adds to them.
    objective : {"disturbance", "tracking"} or specs
        "disturbance" is the peak of S G / s, which is near the integrated error after a
        unit step in a load; without integral action it is the peak of S G. "tracking"
        is the peak of S / s, the same for a step in the reference.
    setpoint_weights : (b, c) or "tune"
        The proportional term acts on ``b r - y``, and the derivative on ``c r - y``.
        They shape the response to the reference, and leave the loop alone. "tune" takes
        the largest that meet the step spec in `require`.
    mask : (m, p) array_like of bool, optional
        Which output may drive which input. ``np.eye(m)`` gives separate loops.
    bounds, initial, rng
        As in `design_sof`.
    workers, progress
        As in `design_sof`, for the samples of a sparse plant ``(A, B, C)``.

    Returns
    -------
    SOFDesign
        Its `parameters` are "kp", "ki" and "kd", and its `standard_form` has Ti and Td.

    Raises
    ------
    StabilizationError
        If a requirement cannot be met. It names it, and the nearest value reached.

    Warns
    -----
    MarginWarning
        If the default peaks had to be loosened past 3.

    See Also
    --------
    perturbed_sof_update : Retunes the design for a changed plant.

    Notes
    -----
    The summary says so when it takes one of two defaults. A plant that lags too little,
    such as one pole under a PI, allows any gain: the crossover is then kept under three
    times its fastest pole, or more if the specs need it. An unstable plant may not
    allow peaks of 1.4: they are then set 10% above the least found. A requirement that
    you gave is never loosened.

    Examples
    --------
    >>> design = sof.design_pid(ct.tf(1, [1, 3, 3, 1]), "pi")
    >>> {name: round(value.item(), 1) for name, value in design.parameters.items()}
    {'kp': 0.6, 'ki': 0.3}
    >>> round(design.margins.sensitivity, 2), round(design.margins.phase)
    (1.4, 68)
    """
    specs, aim = as_specs(require, "require"), as_objective(objective)
    if not aim.sampled:
        raise ValueError(
            f"objective={objective!r} is for design_sof. Here it is 'disturbance', "
            "'tracking', or specs."
        )
    tune = isinstance(setpoint_weights, str) and setpoint_weights == "tune"
    weights = (1.0, 1.0) if tune else _as_weights(setpoint_weights)
    steps = [one for one in specs if isinstance(one, Step)]
    if isinstance(form, str):
        check_choice(form := form.lower(), "form", TERMS)
    elif not isinstance(form, Form):
        raise TypeError(
            "form must be 'pid', 'pi', 'pd', 'p', or a form from sof.controllers; got "
            f"{type(form).__name__}. To start from a PID that you have, pass initial=."
        )
    elif tune or weights != (1, 1):
        raise ValueError("setpoint_weights needs a form by name, such as 'pid'.")
    filtered = isinstance(form, str) and "kd" in TERMS[form]
    if filter_time is not None:
        filter_time = as_number(filter_time, "filter_time", positive=True)
        if not filtered:
            raise ValueError("filter_time goes with the forms 'pid' and 'pd'.")
    if tune and not steps:
        raise ValueError("setpoint_weights='tune' needs a specs.step(...) in require.")

    def design(plants: list[Plant]) -> SOFDesign:
        options = initial, mask, bounds, as_generator(rng), filter_time, weights
        with one_blas_thread(max(plant.states for plant in plants)):
            tuning = PIDTuning(plants, form, aim, specs, *options)
            asked = *specs, *aim.parts
            if not any(r.guards_margins or isinstance(r, Complementary) for r in asked):
                tuning.peak = PEAK
            with silenced(MarginWarning):
                problem, found = tuning.run(filtered and filter_time is None, tune)
            if tuning.peak > FRAGILE:
                warn(
                    "The loop is stable, but fragile: no controller of this form was "
                    f"found with peaks of S and T much under {tuning.peak:g}, where "
                    "1.2 to 2 is usual. Try another filter_time, or a form with a "
                    "notch or more lead.",
                    MarginWarning,
                )
            return final_design(problem, found, tuple(tuning.notes.items()))

    return at_any_order(design, as_plants(sys, False), workers, progress)
