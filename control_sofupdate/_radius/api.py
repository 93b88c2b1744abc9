"""The public radii: their input, the choice of method, and their result."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._arguments.feedback import POSITIVE, GainLike, as_feedback_or_matrix
from .._base import limits, sdp
from .._base.arrays import MatrixLike, Seed, as_generator, check_choice
from .._base.errors import warn
from .._base.threads import one_blas_thread
from .._model.feedback import Feedback
from .._model.loop import Loop
from .._numerics.timebase import SampleTime
from .._realisation.validate import PlantLike
from .._stability.dissipative import dissipativity_margin
from .._stability.nominal import require_stable_feedback
from .._stability.verdict import Verdict, check_stability
from .bracket import CLOSED, Bracket
from .channel import NOTHING, Attained, AttainedFactors, LoopMatrix, Norm
from .complex import complex_bracket
from .proof.sdp import SDP_STATES
from .result import StabilityRadius
from .scaling import normalise
from .search.heuristic import cheap_bound, heuristic
from .search.sparse import sparse_upper_bound
from .structure import Structure, StructureLike, as_structure, in_the_loop
from .structured import Bounds, block_bounds, direction_bounds, make_channel

Method: TypeAlias = Literal["search", "heuristic", "cheap"]

#: Effort only: `tighten` warns of its limit if lower stays under this fraction of
#: upper.
_STILL_OPEN = 0.99


class SparseBounds(NamedTuple):
    """The bracket of a sparse loop, which has no structure and no complex radius."""

    lower: float
    proof: str
    best: AttainedFactors
    complex_radius: float = math.nan
    sides: None = None


def real_stability_radius(
    sys: PlantLike | MatrixLike,
    F: GainLike | None = None,
    *,
    sign: int = POSITIVE,
    norm: Norm = "fro",
    structure: StructureLike | None = None,
    method: Method | None = None,
    tighten: bool = False,
    dt: SampleTime = None,
    rng: Seed = None,
) -> StabilityRadius:
    """Bracket the least real change of A that makes a stable loop unstable.

    The upper bound comes with a perturbation that attains it. The lower bound is
    proved over all frequencies, with an allowance for rounding. The work is
    bounded: if it runs out, the bracket is wider.

    Parameters
    ----------
    sys : control.StateSpace, tuple or (n, n) array_like
        A plant, ``(A, B, C)``, or a bare matrix. A sparse A gets a lower bound only
        if the loop is dissipative.
    F : (m, p) array_like, SOFDesign or a python-control system, optional
        The gain or the controller; by default the loop is open. Only the plant's A is
        perturbed, never a controller's.
    sign : {1, -1}
        The law is ``u = sign * F @ y``.
    norm : {"fro", 2}
        How a perturbation is measured. The paper uses the Frobenius norm.
    structure : tuple, (n, n) array_like of bool, or list, optional
        A tuple ``(E, H)`` allows the changes ``E @ X @ H``, and measures X. A boolean
        pattern allows changes of its True entries. A list of (n, n) directions allows
        their combinations, and measures the Euclidean norm of the coefficients.
    method : {None, "search", "heuristic", "cheap"}
        By default both bounds are worked on until they meet. The others take the
        complex radius as the lower bound, and the upper bound from the search over
        planes, from the paper's bisection over n^2 unknowns, or from the paper's
        formula ``min(sigma_min, -sqrt(n) * abscissa)``.
    tighten : bool
        Spend more work on a Frobenius bracket that is still open: more steps, more
        boxes over a few parameters, and the bound for close modes up to 64 states in
        place of 32. Up to 12 states that includes a semidefinite program. It needs the
        extra ``sdp``.
    dt : float or True, optional
        The timebase of a matrix or a tuple.
    rng : int or numpy.random.Generator, optional
        For the starts of the heuristic. The default repeats.

    Returns
    -------
    StabilityRadius

    Raises
    ------
    UnstableLoopError
        If the loop is unstable, or has a pole within rounding of the boundary.

    Notes
    -----
    A stable matrix loses stability through a real pole or through a pair. The first
    costs a singular value. For the second, `upper` comes from local searches over
    the plane and the frequency of the pair. `lower` is the best of several proofs,
    tried from the cheapest on: the complex radius, the real radius in the spectral
    norm [1]_, which is at least 70% of that in the Frobenius norm, and bounds for the
    Frobenius norm itself, over all frequencies at once or near each resonance.
    ``method="heuristic"`` and ``"cheap"`` are those of [2]_.

    The radius is not invariant under scaling of the states. A dense one takes
    O(n^3) operations for each of a bounded number of steps.

    References
    ----------
    .. [1] L. Qiu, B. Bernhardsson, A. Rantzer, E. J. Davison, P. M. Young and
       J. C. Doyle, "A formula for computation of the real stability radius",
       Automatica 31, 1995.
    .. [2] M. Bahavarnia and A. F. Taha, "Quick updates for the perturbed static output
       feedback control problem in linear systems with applications to power
       systems", arXiv:2307.16178, 2023.

    Examples
    --------
    >>> A = np.array([[-0.1, 1], [-4, -0.1]])
    >>> radius = sof.real_stability_radius(A)
    >>> round(radius.lower, 5), round(radius.upper, 5)
    (0.14142, 0.14142)
    >>> poles = np.linalg.eigvals(A + radius.perturbation)
    >>> bool(abs(poles.real.max()) < 1e-12)
    True
    """
    check_choice(norm, "norm", ("fro", 2))
    check_choice(method, "method", (None, "search", "heuristic", "cheap"))
    feedback = as_feedback_or_matrix(sys, F, sign, dt)
    loop = feedback.loop
    if loop.plant.sparse and (
        method or tighten or norm != "fro" or structure is not None
    ):
        loop.plant.require_dense("A radius with a norm, structure, method or tighten")
    allowed = as_structure(structure, feedback.plant.states)
    restricted = allowed or norm != "fro" or feedback.controller.states
    if method in ("heuristic", "cheap") and restricted:
        raise ValueError(
            f"method={method!r} has no structure, no controller with states, and only "
            "norm='fro'."
        )
    if allowed and allowed.kind == "pattern" and allowed.directions and norm != "fro":
        raise ValueError("A pattern that is not a full block needs norm='fro'.")
    if tighten and method:
        raise ValueError(f"tighten=True goes with the default method, not {method!r}.")
    if tighten:
        sdp.cvxpy("tighten=True")
    if method == "heuristic":
        limits.HEURISTIC.check(loop.plant.states)
    _check_size(loop)
    verdict = require_stable_feedback(feedback)
    radius = plant_radius(feedback, norm, allowed, method, tighten, rng, verdict)
    if (
        tighten
        and loop.plant.states > SDP_STATES
        and radius.lower < _STILL_OPEN * radius.upper
    ):
        warn(
            f"The bracket is still open, and the SDP of tighten=True has a limit of "
            f"{SDP_STATES} states; this loop has {loop.plant.states}. Both bounds hold."
        )
    return radius


def complex_stability_radius(
    sys: PlantLike | MatrixLike,
    F: GainLike | None = None,
    *,
    sign: int = POSITIVE,
    structure: StructureLike | None = None,
    dt: SampleTime = None,
) -> StabilityRadius:
    """Bracket the least complex change of A that makes a stable loop unstable.

    It is the reciprocal of the H-infinity norm of the resolvent, and a lower bound
    on the real radius. The spectral and Frobenius norms give the same value.

    Parameters
    ----------
    sys : control.StateSpace, tuple or (n, n) array_like
        A plant, ``(A, B, C)``, or a bare matrix.
    F : (m, p) array_like, SOFDesign or a python-control system, optional
        The gain or the controller; by default the loop is open. Only the plant's A is
        perturbed, never a controller's.
    sign : {1, -1}
        The law is ``u = sign * F @ y``.
    structure : tuple, optional
        ``(E, H)`` allows the changes ``E @ X @ H``, and measures X.
    dt : float or True, optional
        The timebase of a matrix or a tuple.

    Returns
    -------
    StabilityRadius

    Raises
    ------
    UnstableLoopError
        If the loop is unstable, or has a pole within rounding of the boundary.

    Notes
    -----
    The radius is the least of ``1 / ||H (z I - A)^-1 E||`` over the points z of the
    stability boundary [1]_. A local search finds the peak. The eigenvalues of a
    Hamiltonian matrix, or of a pencil in discrete time, then prove that no frequency
    has a higher one [2]_.

    References
    ----------
    .. [1] D. Hinrichsen and A. J. Pritchard, "Stability radii of linear systems",
       Systems & Control Letters 7, 1986.
    .. [2] R. Byers, "A bisection method for measuring the distance of a stable matrix
       to the unstable matrices", SIAM J. Sci. Stat. Comput. 9, 1988.

    Examples
    --------
    >>> plant, F, _ = sof.systems.l1011()
    >>> round(float(sof.complex_stability_radius(plant, F)), 4)
    0.1322
    """
    feedback = as_feedback_or_matrix(sys, F, sign, dt)
    loop = feedback.loop
    loop.plant.require_dense("The complex radius")
    _check_size(loop)
    allowed = as_structure(structure, feedback.plant.states)
    if allowed and allowed.directions:
        raise ValueError(
            "The complex radius takes structure=(E, H). For a pattern or directions, "
            "use real_stability_radius."
        )
    require_stable_feedback(feedback)
    given, allowed = allowed, in_the_loop(allowed, feedback)
    with one_blas_thread():
        matrix, scaled, scaling = normalise(loop, allowed)
        sides = (scaled.E, scaled.H) if scaled else None
        lower, best = complex_bracket(make_channel(matrix, sides))
    bounds = scaling.restore(Bounds(lower, "complex", best, best.size, sides))
    return _for_the_plant(
        _result(loop, bounds, 2, allowed, real=False), feedback, given
    )


def _check_size(loop: Loop) -> None:
    if not loop.plant.sparse:
        discrete = loop.plant.timebase.discrete
        (limits.DISCRETE_RADIUS if discrete else limits.RADIUS).check(loop.plant.states)


def plant_radius(
    feedback: Feedback,
    norm: Norm = "fro",
    allowed: Structure | None = None,
    method: Method | None = None,
    tighten: bool = False,
    rng: Seed = None,
    verdict: Verdict | None = None,
) -> StabilityRadius:
    """Return the real radius of a stable loop, against changes of the plant's A.

    Pass the loop's verdict if that is at hand.
    """
    loop, inside = feedback.loop, in_the_loop(allowed, feedback)
    _check_size(loop)
    bounds: Bounds | SparseBounds
    with one_blas_thread():
        if loop.plant.sparse:
            poles = (verdict or check_stability(loop)).poles
            factors = sparse_upper_bound(loop.M, loop.plant.timebase, poles)
            # The margin allows for a few roundings in each entry of M's factors. The
            # factor B K may have lost more than that by cancellation.
            margin = dissipativity_margin(loop.M, loop.plant.timebase)
            lower = max(0.0, margin - loop.feedback_rounding)
            bounds = SparseBounds(lower, "dissipative", factors)
            inside = None
        else:
            matrix, scaled, scaling = normalise(loop, inside)
            bounds = _dense_bounds(matrix, norm, scaled, method, tighten, rng)
            bounds = scaling.restore(bounds)
    radius = _result(loop, bounds, norm, inside, real=True)
    return _for_the_plant(radius, feedback, allowed)


def _for_the_plant(
    radius: StabilityRadius, feedback: Feedback, allowed: Structure | None
) -> StabilityRadius:
    """Leave the controller's states out of a perturbation."""
    n, delta, X = feedback.plant.states, radius.delta, radius.perturbation
    if not feedback.controller.states:
        return radius
    if isinstance(delta, np.ndarray):
        delta = delta[:n, :n].copy()
        X = delta if allowed and allowed.kind == "pattern" else X
    return replace(radius, perturbation=X, delta=delta, structured=allowed is not None)


def _dense_bounds(
    loop: LoopMatrix,
    norm: Norm,
    allowed: Structure | None,
    method: Method | None,
    tighten: bool,
    rng: Seed,
) -> Bounds:
    if allowed and allowed.directions:
        return direction_bounds(loop, allowed.directions, method is None, tighten)
    if allowed:
        return block_bounds(loop, allowed.E, allowed.H, norm, method is None, tighten)
    bracket = Bracket(make_channel(loop), norm)
    if method == "cheap":
        best = cheap_bound(bracket.channel)
    elif method == "heuristic":
        best = heuristic(bracket.channel, bracket.lower, as_generator(rng))
    else:
        if method == "search":
            bracket.search_upper()
        else:
            bracket.close(tighten)
        best = bracket.best
    return Bounds(bracket.lower, bracket.proof, best, bracket.complex.size)


def _result(
    loop: Loop,
    bounds: Bounds | SparseBounds,
    norm: Norm,
    allowed: Structure | None,
    real: bool,
) -> StabilityRadius:
    best = bounds.best
    perturbation = delta = None if best is NOTHING else best.X
    if allowed and isinstance(best, Attained) and best is not NOTHING:
        core = allowed.directions.core(best.X) if allowed.directions else best.X
        delta = allowed.E @ core @ allowed.H
        perturbation = delta if allowed.kind == "pattern" else best.X
    lower = max(0.0, min(bounds.lower, best.size))
    if bounds.lower > best.size * (1 + CLOSED):
        lower = 0.0
        warn(
            f"A proof failed: its bound {bounds.lower:.6g} is above a perturbation "
            "that was found, so lower is 0. Please report this matrix.",
            RuntimeWarning,
        )
    return StabilityRadius(
        lower=float(lower),
        upper=float(best.size),
        perturbation=perturbation,
        delta=delta,
        frequency=float(best.omega / loop.plant.timebase.period),
        complex_radius=float(bounds.complex_radius),
        lower_method=bounds.proof if lower else "none",
        norm=norm,
        real=real,
        structured=allowed is not None,
        _loop=loop,
        _sides=bounds.sides,
        _enclosing=bool(allowed and allowed.directions),
    )
