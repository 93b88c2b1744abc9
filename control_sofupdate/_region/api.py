"""The public call for the region: its input, and the radius that it rests on."""

import math

import control as ct
import scipy.linalg as la

from .._arguments.feedback import POSITIVE, GainLike, as_feedback
from .._base import limits
from .._base.arrays import as_number
from .._model.loop import Loop
from .._radius.api import plant_radius
from .._radius.result import StabilityRadius
from .._realisation.validate import as_plant
from .._stability.nominal import require_stable_feedback
from .._update.projection import Projection
from .chart import Chart
from .result import StabilityRegion

# Two loops whose matrices agree to this share are one; the gap is charged to the
# radius.
_SAME_LOOP = 1e-9


def stability_region(
    sys: ct.StateSpace,
    F: GainLike,
    rho: float,
    *,
    sign: int = POSITIVE,
    radius: StabilityRadius | float | None = None,
) -> StabilityRegion:
    r"""Find the changes of A for which the paper's update is sure to be stable.

    Parameters
    ----------
    sys : control.StateSpace
        The nominal plant.
    F : (m, p) array_like, SOFDesign or a python-control system
        A gain or a controller that stabilises it. A design brings its mask.
    rho : float
        A bound on the Frobenius norm of the change.
    sign : {1, -1}
        The law is ``u = sign * F @ y``.
    radius : StabilityRadius or float, optional
        This loop's unstructured radius, if you have it; its `lower` is used. A number
        is taken as it is, to reproduce the paper's figures, and marked as unproved.

    Returns
    -------
    StabilityRegion

    Raises
    ------
    UnstableLoopError
        If F does not stabilise the plant.

    Notes
    -----
    The update ``method="lstsq"`` leaves the residual
    :math:`E = \Delta - B B^+ \Delta C^+ C` in the loop, which is stable if
    :math:`\|E\|_F` is below the real stability radius. The condition is only
    sufficient.

    With a controller that has states, only the plant's A changes, and the update moves
    only the controller's direct gain. With feedthrough, the guarantee needs the updated
    loop to be well-posed, which `StabilityRegion.contains` checks.

    References
    ----------
    M. Bahavarnia and A. F. Taha, arXiv:2307.16178, 2023, Propositions 1 and 2.

    Examples
    --------
    >>> plant, F, _ = sof.systems.l1011()
    >>> region = sof.stability_region(plant, F, rho=0.4)
    >>> round(region.beta, 4), round(region.kappa, 3), region.proved
    (0.1931, 0.321, True)
    """
    feedback = as_feedback(as_plant(sys), F, sign)
    loop, n, mask = feedback.loop, feedback.plant.states, feedback.direct_mask
    loop.plant.require_dense("The stability region")
    rho = as_number(rho, "rho", positive=True)
    controller = feedback.controller
    nonlinear = mask is not None and mask.any() and loop.plant.D.any()
    if nonlinear or controller.holds_model or not controller.linear:
        raise ValueError(
            "The paper's update is not linear for a mask with feedthrough, nor for an "
            "observer, so it has no region. Pass the design's .controller."
        )
    if radius is None:
        discrete = loop.plant.timebase.discrete
        (limits.DISCRETE_RADIUS if discrete else limits.RADIUS).check(loop.plant.states)
    require_stable_feedback(feedback)
    if radius is None:
        radius = plant_radius(feedback)
    if isinstance(radius, StabilityRadius):
        beta = _lower_bound_for(loop, radius, n)
    else:
        beta = as_number(radius, "radius", positive=True)
    proved = isinstance(radius, StabilityRadius)
    return StabilityRegion(
        rho,
        beta,
        proved,
        Projection(loop, mask),
        Chart.of(loop.plant.B[:n], loop.plant.C[:, :n], mask),
    )


def _lower_bound_for(loop: Loop, radius: StabilityRadius, states: int) -> float:
    if radius.structured:
        raise ValueError(
            "radius is structured, but the residual of an update can lie anywhere. "
            "Pass an unstructured radius."
        )
    other, gap = radius._loop, math.inf
    alike = other.plant.timebase.discrete == loop.plant.timebase.discrete
    if alike and not other.plant.sparse and other.M.shape == loop.M.shape:
        gap = float(la.norm(other.M - loop.M))
    # With a controller, the radius covers the plant's own block alone.
    covered = (
        len(other.M if radius._sides is None else radius._sides[1])
        if gap < math.inf
        else 0
    )
    whole = covered == len(loop.M)
    if gap > _SAME_LOOP * whole * la.norm(loop.M) or not (whole or covered == states):
        raise ValueError(
            "radius belongs to another loop: its matrix or timebase differs."
        )
    # The two matrices may have been formed in different ways.
    return max(0.0, radius.lower - gap)
