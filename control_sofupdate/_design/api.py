"""The public call for a design."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.feedback import POSITIVE, GainLike
from .._arguments.goal import Bounds, Objective, Specs, as_objective
from .._base.arrays import Seed, as_count, as_generator, check_choice
from .._base.sweep import Workers
from .._base.threads import one_blas_thread
from .._forms.form import Form
from .._model.plant import Plant
from .._realisation.validate import PlantLike
from .large import at_any_order
from .multistart import Multistart
from .result import SOFDesign
from .statement import as_plants, design_problem


def design_sof(
    sys: PlantLike | Sequence[PlantLike],
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    *,
    objective: Objective = "lq",
    controller: Form | None = None,
    initial: GainLike | None = None,
    mask: ArrayLike | None = None,
    sign: int = POSITIVE,
    stability_degree: float | None = None,
    damping: float | None = None,
    bounds: Bounds | None = None,
    require: Specs | None = None,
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
        states, so it takes no transfer function. "disturbance", "tracking" and specs
        also take a sparse plant, a `with_delay` or a measured response.
    Q, R : array_like, optional
        State and input weights for "lq"; by default the identity. A number scales
        the identity, and a vector is a diagonal.
    objective : {"lq", "damping", "abscissa", "h2", "hinf", "disturbance", "tracking"}
        "lq" is the LQ cost for initial plant states of unit covariance. "damping"
        maximises the least damping ratio. "abscissa" makes the slowest pole as fast as
        it can, often at the price of a large, fragile gain. "h2" and "hinf" are norms
        from w to z. The last two are those of `design_pid`. It may also be specs, as
        soft goals: the worst ratio of a value to its bound is then made least.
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
    require : spec or list of specs, optional
        Hard limits on margins, peaks and responses, from `control_sofupdate.specs`.
    nmeas, ncon : int, optional
        For "h2", "hinf" and specs: how many of the last outputs are y, and of the last
        inputs u, as in `control.hinfsyn`.
    restarts : int, optional
        The number of random starts. By default 4 (1 above 50 states), and more if
        none succeeds.
    rng : int or numpy.random.Generator, optional
        For the random starts. The default repeats.
    workers : int or map-like callable
        Processes for the starts and for a sparse plant's samples (-1 for every core),
        or a function like `map`. The result does not depend on it.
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
        If the gain runs away, because the cost has no minimum. Also if the peak
        sensitivity at an input is over 3, and no spec speaks of the margins.

    Notes
    -----
    From each start, a search first reaches the limits, and then minimises the objective
    by BFGS, with a barrier where a limit binds; or with specs, by sequential quadratic
    programming. The problem is not convex: the result is a local minimum, and a failure
    does not prove that no gain exists. Without specs, ties go to the quicker loop and
    the smaller gain, and a much better one of those may cost up to 0.5% more. The
    search takes its scales from the loop's response, so the plant's units and states do
    not matter, except to "lq".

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
    plants = as_plants(sys, Q is not None and np.size(Q) > 1)

    def design(plants: list[Plant]) -> SOFDesign:
        problem = design_problem(
            plants,
            aim,
            (controller, initial, mask, sign),
            (stability_degree, damping, bounds, require),
            (Q, R, nmeas, ncon),
        )
        with one_blas_thread():
            starts = Multistart(problem, initial is not None)
            return starts.run(count, as_generator(rng), workers, progress)

    if aim.sampled and not (stability_degree or damping or nmeas or ncon):
        return at_any_order(design, plants, workers, progress)
    return design(plants)
