"""The units of a search on samples. The constants affect effort only.

A change dK of the controller changes I - G K by the share S G dK. A step of 1 makes
that about 1 at its peak, so it follows the units of time and of the signals. While it
is under 1, the loop stays stable.
"""

import contextlib

import numpy as np

from .._base.arrays import Array
from .._model.requirement import Requirement
from .._model.samples import SampledLoop
from .._model.scale import CANCELLED, effects_of, unrelated_steps
from .search import Search

# Every this many samples count.
_STRIDE = 6
# Up to this many numbers, their effects are also made unrelated.
_MOST_UNRELATED = 120
# Where the objective knows its curvature, a unit step has this share of Newton's size.
_OF_NEWTON = 0.3
# Where K is not linear in the numbers, some steps have no effect only to first order.
# They are given this share of the largest.
_CURVED = 0.05


def step_basis(
    search: Search, X: Array, loops: list[SampledLoop], objective: Requirement
) -> Array:
    """Return, as columns, the change of the free numbers for each unit of a step."""
    controller, free = search.first.controller, search.free
    if search.in_the_gain and free.sum() <= _MOST_UNRELATED and objective.needs_states:
        # A cost on the states may want steps that are far larger for the loop.
        inverse = objective.inverse_hessian(search.at(X)[0], free)
        if callable(inverse):
            inverse = np.array([inverse(unit) for unit in np.eye(free.sum())])
        with contextlib.suppress(np.linalg.LinAlgError):
            if inverse is not None:
                return _OF_NEWTON * np.linalg.cholesky(inverse)
    sides = []
    for loop in loops:
        k = np.arange(0, len(loop.K), _STRIDE)
        sides.append((loop.factors("outputs", "outputs", k)[0], loop.right[k]))
    left, right = map(np.concatenate, zip(*sides, strict=True))
    if controller.linear and free.sum() <= _MOST_UNRELATED:
        effects = effects_of(left, right, free)
        if len(effects) >= free.sum() and effects.any(axis=0).all():
            steps = unrelated_steps(
                effects, CANCELLED if controller.scales else _CURVED
            )
            # Their effects have a norm of 1 over all samples, and not a peak of 1.
            peaks = abs(effects @ steps).max(axis=0)
            return np.asarray(steps / np.maximum(peaks, len(effects) ** -0.5))
    inputs = np.linalg.norm(left, axis=1)[:, :, None]
    peaks = (inputs * np.linalg.norm(right, axis=2)[:, None]).max(axis=0).ravel()
    if not controller.linear:
        peaks = peaks @ abs(controller.jacobian(X))
    units = 1 / np.where(peaks > 0, peaks, 1).reshape(X.shape)
    return np.diag(np.minimum(units, controller.largest_units)[free])
