"""Design by local searches from several starts: stabilise, then minimise."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from .._base import limits
from .._base.arrays import Array, Seed, as_count, as_generator, as_weight, check_choice
from .._base.errors import StabilizationError
from .._base.limits import affordable
from .._base.sweep import Failure, Workers, sweep
from .._base.threads import one_blas_thread
from .._model.loop import Cost, Loop
from .._model.plant import Plant
from .._model.validate import as_gain, as_gain_mask, as_plant
from .._stability.verdict import check_stability, stabilises
from .._tuning.abscissa import abscissa
from .._tuning.hinf import GeneralisedPlant
from .._tuning.quadratic import log_quadratic_cost
from .._tuning.search import GainSearch
from .lqr import project
from .result import SOFDesign

_EVALUATIONS = {"lq": 1500, "abscissa": 600, "hinf": 400}  # From one start.
# Random starts change A by these shares of the size of its poles, in turn.
_SPREADS = (0.1, 1.0, 10.0, 0.01)
# If no start stabilises, up to this many further rounds of them are tried.
_EXTRA_ROUNDS = 3
# Every start is followed to the first tolerance, and the best to the second.
_ROUGH, _FINE = 1e-5, 1e-13


@dataclass(frozen=True, eq=False)
class _Problem:
    search: GainSearch
    objective: str
    Q: Array
    R: Array
    generalised: GeneralisedPlant | None

    def cost(self) -> Cost:
        if self.generalised:
            return self.generalised.log_cost
        return (
            log_quadratic_cost(self.Q, self.R) if self.objective == "lq" else abscissa
        )

    def value(self, F: Array) -> float:
        """Return the cost as users know it; inf unless the loop is stable."""
        plant = self.search.plant
        if not stabilises(plant, F):
            return math.inf
        value = self.cost()(Loop(plant, F))[0]
        if self.objective == "abscissa":
            return value + plant.timebase.discrete
        return math.exp(value)


def _improved(problem: _Problem, F: Array, tolerance: float) -> Array:
    """Descend from a stable gain until steps gain less than this share of the cost."""
    search = problem.search
    evaluations = affordable(search.plant.states, _EVALUATIONS[problem.objective])
    tolerance *= search.rate if problem.objective == "abscissa" else 1
    return search.descend(problem.cost(), F, evaluations, tolerance)[0]


def _best(problem: _Problem, gains: list[Array]) -> tuple[float, Array]:
    return min(((problem.value(F), F) for F in gains), key=lambda pair: pair[0])


def _solve(problem: _Problem, F: Array) -> tuple[float, Array]:
    """Run one start, far enough to tell how good it is."""
    search, plant = problem.search, problem.search.plant
    evaluations = affordable(plant.states, 600)
    if not stabilises(plant, F):
        F = search.stabilise(F, min(1e-5 * search.rate, 0.5), evaluations)
        if not stabilises(plant, F):
            return math.inf, F
    starts = [F]
    if problem.objective != "lq":
        # A cost with kinks often does better from the minimum of a smooth one.
        smooth = log_quadratic_cost(problem.Q, problem.R)
        starts.append(search.descend(smooth, F, evaluations // 4, 1e-4)[0])
    return _best(problem, starts + [_improved(problem, F, _ROUGH) for F in starts])


def _lqr_start(problem: _Problem) -> list[Array]:
    """Return the projected LQR gain, which is the answer when the state is measured."""
    plant, Q, R = problem.search.plant, problem.Q, problem.R
    A, B = plant.A, plant.B
    try:
        with np.errstate(all="ignore"):
            if plant.timebase.discrete:
                P = la.solve_discrete_are(A, B, Q, R)
                K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
            else:
                K = np.linalg.solve(R, B.T @ la.solve_continuous_are(A, B, Q, R))
            return [project(plant, -K)]
    except (np.linalg.LinAlgError, ValueError):
        return []


def _collect(
    problem: _Problem, sign: int, outcomes: list[tuple[float, Array] | Failure]
) -> SOFDesign | None:
    solved = [(math.inf, None) if isinstance(o, Failure) else o for o in outcomes]
    cost, F = min(solved, key=lambda pair: pair[0])
    if F is None or cost == math.inf:
        return None
    with one_blas_thread():
        cost, F = _best(problem, [F, _improved(problem, F, _FINE)])
    loop = Loop(problem.search.plant, F)
    verdict = check_stability(loop)
    closed = problem.generalised.closed(F) if problem.generalised else loop.closed()
    costs = np.array([pair[0] for pair in solved])
    return SOFDesign(
        sign * F + 0.0,
        cost,
        problem.objective,
        verdict.degree,
        verdict.poles,
        costs,
        closed,
    )


def _as_problem(
    plant: Plant, objective: str, Q: Any, R: Any, mask: Any, nmeas: Any, ncon: Any
) -> _Problem:
    check_choice(objective, "objective", _EVALUATIONS)
    plant.require_dense("design_sof")
    (limits.HINF_DESIGN if objective == "hinf" else limits.DESIGN).check(plant.states)
    if objective != "lq" and not (Q is None and R is None):
        raise ValueError(f"Q and R go with objective='lq', not {objective!r}.")
    generalised = None
    if objective == "hinf":
        if nmeas is None or ncon is None:
            raise ValueError(
                "objective='hinf' needs nmeas and ncon: the numbers of measurements "
                "and controls, which come last, as in control.hinfsyn."
            )
        generalised = GeneralisedPlant(plant, nmeas, ncon)
        plant = generalised.controlled
    elif not (nmeas is None and ncon is None):
        raise ValueError(f"nmeas and ncon go with objective='hinf', not {objective!r}.")
    Q, R = as_weight(Q, "Q", plant.states), as_weight(R, "R", plant.gain_shape[0])
    if not Q.any():
        raise ValueError("Q is zero, so the cost does not ask for stability.")
    search = GainSearch(plant, as_gain_mask(mask, plant))
    return _Problem(search, objective, Q, R, generalised)


def design_sof(
    sys: Any,
    Q: Any = None,
    R: Any = None,
    *,
    objective: str = "lq",
    initial: Any = None,
    mask: Any = None,
    sign: int = 1,
    nmeas: int | None = None,
    ncon: int | None = None,
    restarts: int | None = None,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> SOFDesign:
    """Find a static output feedback gain that stabilises a plant.

    From each start, a search first makes the loop stable, and then minimises the
    objective by BFGS. The problem is not convex: the result is a local minimum, and
    a failure does not prove that no gain exists.

    Parameters
    ----------
    sys : control.StateSpace
        The plant; for "hinf", the generalised plant from (w, u) to (z, y).
    Q, R : array_like, optional
        State and input weights for "lq"; by default the identity. A number scales
        the identity, and a vector is a diagonal.
    objective : {"lq", "abscissa", "hinf"}
        "lq" is the LQ cost for initial states of unit covariance. "abscissa" makes
        the slowest pole as fast as it can, often at the price of a large, fragile
        gain. "hinf" is the H-infinity norm from w to z.
    initial : (m, p) array_like, optional
        The first start; it need not stabilise. By default the starts are zero and
        the projected LQR gain.
    mask : (m, p) array_like of bool, optional
        The entries that may change. The others keep their value in `initial`, or 0.
    sign : {1, -1}
        The law is ``u = sign * F @ y``.
    nmeas, ncon : int, optional
        For "hinf": how many of the last outputs are y, and of the last inputs u, as
        in `control.hinfsyn`.
    restarts : int, optional
        The number of random starts. By default 4 (1 above 50 states), and more if
        none stabilises.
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
        If no start leads to a stable loop.

    Examples
    --------
    >>> plant, _, _ = sof.systems.l1011()
    >>> design = sof.design_sof(plant)
    >>> round(design.cost, 2), design.stability_degree > 0
    (21.84, True)
    """
    problem = _as_problem(as_plant(sys), objective, Q, R, mask, nmeas, ncon)
    search, generator = problem.search, as_generator(rng)
    shape = search.plant.gain_shape
    base = as_gain(
        np.zeros(shape) if initial is None else initial, "initial", shape, sign
    )
    usual = 4 if search.plant.states <= 50 else 1
    count = usual if restarts is None else as_count(restarts, "restarts", 0)
    starts = [base]
    if initial is None:
        starts += [np.where(search.free, F, base) for F in _lqr_start(problem)]
    rate, tried = search.rate, 0
    errors: set[str] = set()

    def collect(outcomes: list[tuple[float, Array] | Failure]) -> SOFDesign | None:
        errors.update(o.reason for o in outcomes if isinstance(o, Failure))
        return _collect(problem, sign, outcomes)

    for round_ in range(1 + (_EXTRA_ROUNDS if restarts is None else 0)):
        spreads = np.resize(np.roll(_SPREADS, -round_ * count), count)
        starts += [search.jitter(base, spread * rate, generator) for spread in spreads]
        design = sweep(
            functools.partial(_solve, problem),
            starts,
            collect,
            workers=workers,
            progress=progress,
            label="Design starts",
        )
        if design:
            return design
        tried, starts = tried + len(starts), []
        if obstacle := search.obstacle(base):
            break
    raise StabilizationError(
        f"No stabilising gain was found from {tried} starts."
        + (
            obstacle
            or " There may be none; more restarts or another initial may find one."
        )
        + "".join(f" A start failed with {error}" for error in sorted(errors))
    )
