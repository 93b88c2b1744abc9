"""How a loop's response depends on the gain, from samples in frequency.

A change dF changes the response by ``left @ dF @ right``. The mean square of that is a
metric on the gain, in which a search is far better scaled than in the gain's own
entries. The samples only steer: no cost and no verdict is taken from them.
"""

import math

import numpy as np

from .._base.arrays import TINY, Array
from .._model.generalised import GeneralisedPlant
from .._model.loop import Loop
from .._numerics.timebase import Timebase

# There are this many samples to a decade, to this factor beyond the poles, and at most
# this many in all.
_PER_DECADE, _BEYOND, _MOST_SAMPLES = 8, 10.0, 150


def quadrature(poles: Array, timebase: Timebase) -> tuple[Array, Array]:
    """Return boundary points that resolve these poles, and weights for H2 norms."""
    rates = abs(timebase.equivalent(poles)[0])
    high = min(_BEYOND * float(rates.max()), timebase.top)
    low = min(float(rates.min()), high) / _BEYOND
    count = int(_PER_DECADE * math.log10(high / low)) + 2
    sharp = poles[np.argsort(timebase.damping(poles))]
    sharp = sharp[sharp.imag > 0][: _MOST_SAMPLES // 4]
    sides = timebase.frequency(sharp) + np.outer([-1, 1], timebase.degree(sharp))
    grid = np.geomspace(low, high, min(count, _MOST_SAMPLES // 2))
    edges = np.unique(np.clip(np.r_[0, grid, sides.ravel()], 0, high))
    points = [timebase.point(omega) for omega in (edges[1:] + edges[:-1]) / 2]
    return np.array(points), np.diff(edges) / math.pi


def factors(
    generalised: GeneralisedPlant, F: Array, points: Array
) -> tuple[Array, Array, Array]:
    """Return the response T from w to z, and the factors of its derivative."""
    z, y, w, u = generalised.channels
    T = generalised.all_channels(F).responses(points)
    return T[:, z, w], T[:, z, u], T[:, y, w]


def adjoint(stack: Array) -> Array:
    return stack.conj().swapaxes(1, 2)


def gauss_newton(left: Array, right: Array, weights: Array, free: Array) -> Array:
    """Return the weighted sum of ||left dF right||^2 as a matrix on free entries."""
    i, j = np.nonzero(free)
    inputs, outputs = adjoint(left) @ left, (right @ adjoint(right)).conj()
    inputs = inputs * weights[:, None, None]
    if free.size**2 <= len(weights) * len(i) ** 2:
        return np.asarray(
            np.tensordot(inputs, outputs, (0, 0)).real[i[:, None], i, j[:, None], j]
        )
    terms = (a[i][:, i] * b[j][:, j] for a, b in zip(inputs, outputs, strict=True))
    return np.asarray(sum(term.real for term in terms))


def response_metric(
    generalised: GeneralisedPlant, loop: Loop, free: Array, peak: bool
) -> Array:
    """Return the metric of relative changes in an H2 norm, or else in a `peak`."""
    points, weights = quadrature(loop.modes[0], loop.plant.timebase)
    T, left, right = factors(generalised, loop.F, points)
    squares = (abs(T) ** 2).sum(axis=(1, 2))
    weights = np.full(len(points), 1 / len(points)) if peak else weights
    size = squares.max() if peak else weights @ squares
    return gauss_newton(left, right, weights / (size + TINY), free)
