"""The public call for the region: its input, and the radius that it rests on."""

import math

import control as ct
import scipy.linalg as la
from numpy.typing import ArrayLike

from .._base.arrays import as_number
from .._model.arguments import as_loop
from .._model.loop import Loop
from .._radius.api import loop_radius
from .._radius.result import StabilityRadius
from .._stability.verdict import require_stable
from .._update.projection import Projection
from .chart import Chart
from .result import StabilityRegion


def stability_region(
    sys: ct.StateSpace,
    F: ArrayLike,
    rho: float,
    *,
    sign: int = 1,
    radius: StabilityRadius | float | None = None,
) -> StabilityRegion:
    """Find the changes of A for which the paper's update is sure to be stable.

    Parameters
    ----------
    sys : control.StateSpace
        The nominal plant.
    F : (m, p) array_like
        A gain that stabilises it.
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

    Examples
    --------
    >>> plant, F, _ = sof.systems.l1011()
    >>> region = sof.stability_region(plant, F, rho=0.4)
    >>> round(region.beta, 4), round(region.kappa, 3), region.proved
    (0.1931, 0.321, True)
    """
    loop = as_loop(sys, F, sign)
    loop.plant.require_dense("The stability region")
    rho = as_number(rho, "rho", positive=True)
    require_stable(loop, sign)
    if radius is None:
        radius = loop_radius(loop)
    if isinstance(radius, StabilityRadius):
        beta = _lower_bound_for(loop, radius)
    else:
        beta = as_number(radius, "radius", positive=True)
    proved = isinstance(radius, StabilityRadius)
    return StabilityRegion(
        rho, beta, proved, Projection(loop, None), Chart.of(loop.plant)
    )


def _lower_bound_for(loop: Loop, radius: StabilityRadius) -> float:
    if radius.structured:
        raise ValueError(
            "radius is structured, but the residual of an update can lie anywhere. "
            "Pass an unstructured radius."
        )
    other, gap = radius._loop, math.inf
    alike = other.plant.timebase.discrete == loop.plant.timebase.discrete
    if alike and not other.plant.sparse and other.M.shape == loop.M.shape:
        gap = float(la.norm(other.M - loop.M))
    if gap > 1e-9 * la.norm(loop.M):
        raise ValueError(
            "radius belongs to another loop: its matrix or timebase differs."
        )
    # The two matrices may have been formed in different ways.
    return max(0.0, radius.lower - gap)
