"""The public call for a PID, and its defaults where the problem alone has no answer."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.feedback import GainLike, as_gain_mask
from .._arguments.goal import Bounds, Objective, Specs, as_objective, as_specs
from .._base.arrays import (
    Array,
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
from .._forms.pid import PI, TERMS, pid_form
from .._forms.series import Series
from .._frequency.response_plant import closed_of, grid_of
from .._model.feedback import Feedback
from .._model.goal import Limits
from .._model.plant import Plant
from .._model.requirement import Requirement
from .._realisation.validate import PlantLike
from .._requirements.crossover import Crossover
from .._requirements.sensitivity import Complementary, NoiseGain, Sensitivity
from .._requirements.step import Step
from .._tuning.fragile import FRAGILE
from .._tuning.problem import Problem
from .._tuning.search import Descent
from .large import at_any_order
from .multistart import Multistart
from .pid_start import PIDStart
from .polish import descend, final_design, runs_away
from .result import SOFDesign
from .statement import as_plants, design_problem

#: The default peaks of S and T: a gain margin of 3.5 and a phase margin of 42 degrees.
_PEAK = 1.4
#: Where those cannot be had, they are this factor above the least that can. That leaves
#: room for integral action.
_ABOVE_THE_LEAST = 1.1
#: With no optimum, the crossover is at most this many times the plant's fastest pole.
_QUICKER = 3.0
#: The derivative's filter is this factor faster than the crossover, which costs 6
#: degrees there. It is chosen again, up to this often, while it is under the third.
_FILTER, _FILTER_PASSES, _TOO_SLOW = 10.0, 6, 7.0
# Effort only, all: the stable starts that are tried, and the random ones if those fail;
# the tolerance; the samples in a decade that place a crossover; the setpoint weights.
_GENTLE_STARTS, _RESTARTS, _TOLERANCE, _PER_DECADE = 4, 3, 1e-4, 20
_WEIGHTS = np.linspace(1, 0, 11), np.linspace(1, 0, 3)


def _crossover(loop: Feedback) -> float:
    """Return about the highest frequency at which a loop gain is 1, or 0."""
    timebase = loop.given.timebase
    omega = grid_of(loop, _PER_DECADE)
    S = closed_of(loop, "inputs", "inputs").responses(omega)
    above = (S.diagonal(0, 1, 2).real < 0.5).any(axis=1)
    return float(omega[above].max(initial=0)) / timebase.period


@dataclass
class _Tuning:
    """One call of `design_pid`, and the defaults that it has chosen so far."""

    plants: list[Plant]
    form: str | Form
    objective: Requirement
    specs: tuple[Requirement, ...]
    initial: GainLike | None
    mask: ArrayLike | None
    bounds: Bounds | None
    rng: np.random.Generator
    filter_time: float | None
    weights: tuple[float, float] = 1.0, 1.0
    #: The default peaks, or 0 for none; and the default limit on the crossover, or 0.
    peak: float = 0.0
    ceiling: float = 0.0
    notes: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        plant = self.plants[0]
        allowed = as_gain_mask(self.mask, plant)
        everything = np.ones(plant.gain_shape, bool)
        self.start = PIDStart(plant, everything if allowed is None else allowed)

    @property
    def _peaks(self) -> tuple[Requirement, ...]:
        return (Sensitivity(self.peak), Complementary(self.peak)) if self.peak else ()

    def problem(self) -> Problem:
        form = self.form
        if isinstance(form, str):
            form = pid_form(form, self.filter_time, self.weights)
        ceiling = (Crossover(high=self.ceiling),) if self.ceiling else ()
        require = *self._peaks, *ceiling, *self.specs
        structure = form, self.initial, self.mask, -1
        limits = None, None, self.bounds, require
        problem = design_problem(self.plants, self.objective, structure, limits)
        first = problem.search.first
        if "derivative" not in self.notes or not isinstance(first.controller, PI):
            return problem
        held = first.controller.without_derivative()
        assert held.mask is not None
        X = np.where(held.mask, first.numbers, 0.0)
        loops = problem.search.feedbacks
        return problem.on([replace(one, controller=held, numbers=X) for one in loops])

    def _gentle(self, feedback: Feedback) -> Iterator[Array]:
        """Yield starts for a PID, or for one in series with other factors."""
        controller = feedback.controller
        if isinstance(controller, Series):
            numbers, alone = controller.alone_in(feedback)
            yield from (controller.with_main(numbers, X) for X in self._gentle(alone))
        elif isinstance(controller, PI):
            plant, start = feedback.controlled, self.start
            if plant is not self.plants[0]:
                start = PIDStart(plant, controller.links(plant.gain_shape))
            yield from map(controller.from_terms, start.terms())

    def _search(self, problem: Problem, known: list[Array]) -> list[Descent]:
        """Search from each stable start until one meets the limits; else widely."""
        first = problem.search.first
        given = [first.numbers] * (self.initial is not None)
        starts = map(
            problem.limits.clipped, itertools.chain(known, given, self._gentle(first))
        )
        missed = []
        for X in itertools.islice(filter(problem.stable, starts), _GENTLE_STARTS):
            if (found := descend(problem, X, _TOLERANCE)).cost < math.inf:
                return [found]
            missed.append(found)
        wide = Multistart(problem, self.initial is not None)
        return missed + wide.explore(_RESTARTS, self.rng)

    def solve(self, known: list[Array]) -> tuple[Problem, list[Descent]]:
        """Return the problem and its results, the best first. Loosen default peaks."""
        problem = self.problem()
        found = sorted(self._search(problem, known), key=lambda one: one.cost)
        if found[0].cost < math.inf:
            return problem, found
        tried = [one.numbers for one in found]
        if self.peak:
            rest = problem.limits.requirements[len(self._peaks) :]
            limits = Limits(rest, problem.limits.bounds)
            least = replace(problem, objectives=self._peaks, limits=limits)
            nearest = descend(least, min(tried, key=problem.shortfall), _TOLERANCE)
            if nearest.cost < math.inf:
                reached = self.peak * math.exp(max(nearest.cost, 0))
                self.peak = float(f"{_ABOVE_THE_LEAST * reached:.3g}")
                self.notes["peaks"] = (
                    f"loosened from {_PEAK:g} to {self.peak:g}, since the least found "
                    f"is {reached:.3g}"
                )
                problem = self.problem()
                return problem, [descend(problem, nearest.numbers, _TOLERANCE)]
            problem, tried = least, [*tried, nearest.numbers]
        raise Multistart(problem, False).failure(tried)

    def _set_filter(self, crossover: float) -> None:
        self.filter_time = float(f"{1 / (_FILTER * crossover):.2g}")
        self.notes["filter"] = (
            f"filter_time {self.filter_time:g}, chosen from the crossover"
        )

    def optimum(self, choose_filter: bool) -> tuple[Problem, list[Descent]]:
        """Solve, with a filter that suits the crossover, and a finite crossover."""
        if choose_filter:
            asked = [one.high for one in self.specs if isinstance(one, Crossover)]
            self._set_filter(min(asked, default=self.start.crossover))
        known: list[Array] = []
        for _ in range(_FILTER_PASSES):
            problem, found = self.solve(known)
            if runs_away(problem, found[0]):
                break
            if not (choose_filter and self.filter_time):
                return problem, found
            known = [found[0].numbers]
            crossover = max(map(_crossover, problem.search.at(known[0])))
            if crossover * self.filter_time * _TOO_SLOW < 1:
                return problem, found
            self._set_filter(crossover)
        self.ceiling = float(f"{_QUICKER * self.start.top:.3g}")
        nyquist = self.plants[0].timebase.top / self.plants[0].timebase.period
        self.ceiling = min(self.ceiling, nyquist / _QUICKER)
        self.notes["crossover"] = (
            f"kept under {self.ceiling:.3g}, since the plant lags too little to limit "
            "the gain; choose it with specs.crossover or specs.noise_gain"
        )
        if choose_filter:
            self._set_filter(self.ceiling)
        if self.filter_time and self.start.first_order:
            # It would only hold the loop gain just under 1, up to the filter.
            self.notes["derivative"] = "none, since the plant falls off as one pole"
        return self.solve([])

    def filter_for_noise(
        self, problem: Problem, found: list[Descent]
    ) -> tuple[Problem, list[Descent]]:
        """Slow the filter while that gains: under a bound on noise, it makes room."""
        noise = [one for one in self.specs if isinstance(one, NoiseGain)]
        loops = problem.search.at(found[0].numbers)
        binds = any(one.excess(loop) > -0.01 for one in noise for loop in loops)
        for _ in range(_FILTER_PASSES * binds):
            assert self.filter_time
            slower = replace(self, filter_time=2 * self.filter_time).problem()
            other = descend(slower, found[0].numbers, _TOLERANCE)
            if not other.cost < found[0].cost - _TOLERANCE:
                break
            problem, found, self.filter_time = slower, [other], 2 * self.filter_time
            self.notes["filter"] = (
                f"filter_time {self.filter_time:g}, chosen from the bound on noise"
            )
        return problem, found

    def tune_weights(self, X: Array, steps: Sequence[Requirement]) -> None:
        """Take the largest weights that meet the step specs, or the nearest."""
        loops = self.problem().search.at(X)
        controller = loops[0].controller
        assert isinstance(controller, PI)

        def excess(weights: tuple[float, float]) -> float:
            weighted = controller.with_weights(weights)
            each = (replace(loop, controller=weighted) for loop in loops)
            return max(0.0, *(one.excess(loop) for loop in each for one in steps))

        b, c = _WEIGHTS
        pairs = itertools.product(b.round(1), c if "kd" in controller.blocks else c[:1])
        self.weights = min(((float(b), float(c)) for b, c in pairs), key=excess)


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
        controller meets the requirements on all.
    form : {"pid", "pi", "pd", "p"} or a form
        The terms. A form of `control_sofupdate.controllers`, such as a PID in series
        with a notch, gets the same defaults.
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
    times its fastest pole. An unstable plant may not allow peaks of 1.4: they are then
    set 10% above the least found. A requirement that you gave is never loosened.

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
    loop_specs = tuple(one for one in specs if not (tune and one in steps))

    def design(plants: list[Plant]) -> SOFDesign:
        options = initial, mask, bounds, as_generator(rng), filter_time, weights
        with one_blas_thread(max(plant.states for plant in plants)):
            tuning = _Tuning(plants, form, aim, loop_specs, *options)
            if not any(one.guards_margins for one in (*specs, *aim.parts)):
                tuning.peak = _PEAK
            with silenced(MarginWarning):
                problem, found = tuning.optimum(filtered and filter_time is None)
                if filtered and filter_time is None:
                    problem, found = tuning.filter_for_noise(problem, found)
                if tune:
                    tuning.tune_weights(found[0].numbers, steps)
                    tuning.specs = specs
                    problem, found = tuning.solve([found[0].numbers])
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
