"""The public call for a design, and the validation of its goal."""

from collections.abc import Sequence
from dataclasses import replace

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._arguments.feedback import POSITIVE, GainLike, as_feedback, as_gain, as_gain_mask
from .._arguments.goal import Bounds, as_goal, as_limits, as_objective
from .._base import limits
from .._base.arrays import Array, Seed, as_count, as_generator, check_choice
from .._base.sweep import Workers
from .._base.threads import one_blas_thread
from .._forms.form import Form
from .._forms.from_system import static_gain
from .._forms.pid import PI, terms_of
from .._model.controller import Controller
from .._model.feedback import Feedback, Tuned
from .._model.goal import Goal
from .._model.plant import SIGNALS, Plant
from .._model.requirement import Requirement
from .._realisation.validate import PlantLike, as_system, is_plant, like_plant
from .._tuning.problem import Problem, check_size
from .multistart import Multistart
from .result import SOFDesign


def _as_plant(sys: PlantLike, name: str) -> Plant:
    if isinstance(sys, Plant):
        return sys
    plant = as_system(sys, name=name)
    plant.require_dense("design_sof")
    return plant


def _as_plants(sys: PlantLike | Sequence[PlantLike], coordinates: bool) -> list[Plant]:
    """Validate one plant, or a list whose signals and timebase agree."""
    several = (isinstance(sys, list | tuple) and not is_plant(sys)) or (
        isinstance(sys, tuple) and all(map(is_plant, sys))
    )
    if not several:
        return [_as_plant(sys, "sys")]
    if not sys:
        raise ValueError("sys is an empty list; there is no plant to design for.")
    limits.DESIGN.check_all([1] * len(sys))
    plants = [_as_plant(one, f"sys[{k}]") for k, one in enumerate(sys)]
    kinds = tuple(SIGNALS) if coordinates else ("inputs", "outputs")
    first = next((one for one in plants if one.timebase.dt is not None), plants[0])
    that = f"sys[{plants.index(first)}]"
    return [
        like_plant(one.matrices(), first.matrices(), kinds, (f"sys[{k}]", that))
        for k, one in enumerate(plants)
    ]


def _first_feedback(
    whole: Plant,
    goal: Goal,
    form: Form | None,
    initial: GainLike | None,
    mask: ArrayLike | None,
    sign: int,
) -> Feedback:
    """Return the controller's structure, with the gain that the search starts from."""
    plant = goal.controlled(whole)
    allowed = as_gain_mask(mask, plant)
    if form is None:
        start = np.zeros(plant.gain_shape) if initial is None else initial
        found = as_feedback(plant, start, sign, "initial")
        controller = found.controller.on(plant)
        if mask is not None and controller.fixed is None:
            controller = replace(controller, mask=None)
        return Feedback(whole, controller.restricted(allowed), found.numbers, goal)
    if not isinstance(form, Form):
        raise TypeError(
            "controller must be a form from sof.controllers, such as controllers.pi(); "
            f"got {type(form).__name__}. To tune a controller that you have, pass it "
            "as initial."
        )
    sign = initial.sign if isinstance(initial, Tuned) and sign is POSITIVE else sign
    controller = form.controller(plant, allowed, int(sign))
    shape = (
        plant.gain_shape if controller.positions is None else controller.positions.shape
    )
    gain = np.zeros(shape)
    if initial is not None:
        gain = _initial_gain(initial, controller, plant, shape)
    return Feedback(whole, controller, controller.from_user(gain), goal)


def _initial_gain(
    initial: GainLike, controller: Controller, plant: Plant, shape: tuple[int, ...]
) -> Array:
    """Return the tuned numbers of a form, from a result, a system or a matrix."""
    system = isinstance(initial, ct.LTI) and static_gain(initial) is None
    if isinstance(controller, PI) and (system or isinstance(initial, Tuned)):
        tuned = initial._feedback if isinstance(initial, Tuned) else None
        old = tuned or as_feedback(plant, initial, controller.sign, "initial")
        terms = terms_of(old.controller)
        if terms and terms.weights.keys() <= controller.blocks.keys():
            named = terms.of(old.controller.sign * controller.sign * old.gain)
            initial = np.hstack(
                [named.get(k, 0 * named["kp"]) for k in controller.blocks]
            )
    if isinstance(initial, Tuned):
        old = initial._feedback
        same = old.controller.kind == controller.kind and old.gain.shape == shape
        initial = controller.to_user(old.numbers) if same else old.gain
    elif isinstance(initial, ct.LTI) and static_gain(initial) is None:
        initial = controller.gain_of(as_system(initial, name="initial"))
        if initial is None:
            raise TypeError(
                "initial is a system, and controller is a form. Leave out controller "
                "to tune the system in its own form, or pass the form's numbers as "
                "initial."
            )
    return as_gain(initial, "initial", (shape[0], shape[1]), 1)


def _with_finite_cost(feedbacks: list[Feedback], aim: Requirement) -> list[Feedback]:
    """Hold at zero the numbers that would make the cost infinite."""
    controller, X = feedbacks[0].controller, feedbacks[0].numbers
    mask = free = np.ones(X.shape, bool) if controller.mask is None else controller.mask
    for feedback in feedbacks:
        mask = aim.usable(feedback, mask)
    controller = replace(controller, mask=None if mask.all() else mask)
    X = np.where(free & ~mask, 0.0, X)
    return [replace(one, controller=controller, numbers=X) for one in feedbacks]


def design_sof(
    sys: PlantLike | Sequence[PlantLike],
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    *,
    objective: str = "lq",
    controller: Form | None = None,
    initial: GainLike | None = None,
    mask: ArrayLike | None = None,
    sign: int = POSITIVE,
    stability_degree: float | None = None,
    damping: float | None = None,
    bounds: Bounds | None = None,
    nmeas: int | None = None,
    ncon: int | None = None,
    restarts: int | None = None,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> SOFDesign:
    """Tune a static gain, or a controller of a given form, for one plant or several.

    Parameters
    ----------
    sys : control.StateSpace, control.TransferFunction, or a list of them
        The plant; for "h2" and "hinf", the generalised plant from (w, u) to (z, y). For
        a list, one controller serves all, and the cost is the worst. "lq" weighs the
        states, so it takes no transfer function.
    Q, R : array_like, optional
        State and input weights for "lq"; by default the identity. A number scales
        the identity, and a vector is a diagonal.
    objective : {"lq", "damping", "abscissa", "h2", "hinf"}
        "lq" is the LQ cost for initial plant states of unit covariance. "damping"
        maximises the least damping ratio. "abscissa" makes the slowest pole as fast as
        it can, often at the price of a large, fragile gain. "h2" and "hinf" are norms
        from w to z.
    controller : form, optional
        From `control_sofupdate.controllers`. By default, a static gain.
    initial : array_like, SOFDesign or a python-control system, optional
        The first start; it need not stabilise. Without `controller`, a system or a
        design is tuned in its own form. By default the starts are next to no gain, and
        gains from the plant's response and from Riccati equations.
    mask : (m, p) array_like of bool, optional
        Which output may drive which input. The other entries keep their value in
        `initial`, or 0.
    sign : {1, -1}
        The law is ``u = sign * F @ y``.
    stability_degree, damping : float, optional
        Hard limits: the least stability degree, and the least damping ratio.
    bounds : (low, high) or dict, optional
        Hard limits on the tuned numbers. Each side is a number, a matrix of the gain's
        shape, or None. A dict gives a pair for each parameter: ``{"kp": (0, 10)}``.
    nmeas, ncon : int, optional
        For "h2" and "hinf": how many of the last outputs are y, and of the last inputs
        u, as in `control.hinfsyn`.
    restarts : int, optional
        The number of random starts. By default 4 (1 above 50 states), and more if
        none succeeds.
    rng : int or numpy.random.Generator, optional
        For the random starts. The default repeats.
    workers : int or map-like callable
        Processes for the starts (-1 for every core), or a function like `map`. The
        result does not depend on it.
    progress : bool, optional
        Show a progress bar; by default, for a long run in a terminal or notebook.

    Returns
    -------
    SOFDesign

    Raises
    ------
    StabilizationError
        If no start leads to a stable loop within the limits. It says how near the best
        came.

    Warns
    -----
    MarginWarning
        If the gain runs away, because the cost has no minimum.

    Notes
    -----
    From each start, a search first reaches the limits, and then minimises the objective
    by BFGS, with a barrier where a limit binds. The problem is not convex: the result
    is a local minimum, and a failure does not prove that no gain exists. Ties go to the
    quicker loop and the smaller gain, and a much better one of those may cost up to
    0.5% more. The search takes its scales from the loop's response, so the plant's
    units and states do not matter, except to "lq".

    In continuous time, "h2" holds at zero the entries that would pass noise straight to
    z, since the norm is infinite otherwise.

    References
    ----------
    W. S. Levine and M. Athans, "On the determination of the optimal constant output
    feedback gains for linear multivariable systems", IEEE Trans. Automat. Control
    15(1), 1970.

    A. S. Lewis and M. L. Overton, "Nonsmooth optimization via quasi-Newton methods",
    Math. Program. 141, 2013.

    Examples
    --------
    >>> plant, _, _ = sof.systems.l1011()
    >>> design = sof.design_sof(plant)
    >>> round(design.cost, 2), design.stability_degree > 0
    (21.84, True)

    One gain for a bicycle at three speeds, with 30% damping at each:

    >>> plants = [sof.systems.bicycle(speed) for speed in (3, 4, 5)]
    >>> sof.design_sof(plants, damping=0.3, restarts=0).damping >= 0.3
    True
    """
    aim = as_objective(objective)
    check_choice(sign, "sign", (1, -1))
    count = None if restarts is None else as_count(restarts, "restarts", 0)
    plants = _as_plants(sys, Q is not None and np.size(Q) > 1)
    (aim.size_limit or limits.DESIGN).check_all([plant.states for plant in plants])
    # A weight that is a number suits plants of any order.
    goals = [as_goal(plant, aim, Q, R, nmeas, ncon) for plant in plants]
    first = _first_feedback(plants[0], goals[0], controller, initial, mask, sign)
    asked = as_limits(goals[0].limits, first, stability_degree, damping, bounds)
    feedbacks = [
        replace(first, given=plant, goal=replace(goal, limits=asked))
        for plant, goal in zip(plants, goals, strict=True)
    ]
    check_size(feedbacks, aim, limits.DESIGN)
    with one_blas_thread():
        problem = Problem.of(_with_finite_cost(feedbacks, aim), aim)
        design = Multistart(problem, initial is not None)
        return design.run(count, as_generator(rng), workers, progress)
