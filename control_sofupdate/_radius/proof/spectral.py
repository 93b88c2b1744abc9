"""The bound in the spectral norm, at one frequency.

Inequality
    For gamma in (0, 1], let P = [[Re G, -gamma Im G], [Im G / gamma, Re G]]. A real X
    that puts a pole on the boundary at this frequency has

        ||X||_2 >= 1 / sigma_2(P),

    because I - diag(X, X) P then has a kernel of dimension two. The best gamma makes
    this exact. At gamma = 1 it is 1 / ||G||, which holds for complex X too.

Rounding
    A computed singular value is off by at most `backward_error` times the largest one.
    With a structure, the error of G (`Channel.response`) over gamma is added. Without
    one, the singular values are those of inv(P), which is formed from z - A with no
    solve. That matrix may be far smaller than z, so `Timebase.point_error` is added;
    the caller takes `Channel.rounding` off the final bound.

Reference
    Qiu, Bernhardsson, Rantzer, Davison, Young and Doyle, "A formula for computation
    of the real stability radius", Automatica 31 (1995).
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from ..._base.arrays import EPS, TINY, Array
from ..._numerics.rounding import backward_error
from ..._numerics.scalar import local_minimum
from ..channel import Channel, real_form

#: Effort only: the least gamma tried. The allowance for rounding grows as 1 / gamma.
_LEAST_GAMMA = 1e-7
#: Soundness: the least gamma with a structure. Where Im G has rank one the best gamma
#: is 0, but level crossings are then only about gamma apart and have errors of
#: sqrt(eps) / gamma. So gamma must stay above the fourth root of eps.
LEAST_STRUCTURED_GAMMA = 3e-4
#: Effort only: the precision of log(gamma), and of the bound that it is chosen for.
_PRECISION = 1e-7
#: Effort only: to choose gamma, a large G is restricted to this many leading directions
#: of its real and of its imaginary part.
_DIRECTIONS = 10
#: Effort only: the subspace iterations that find them.
_ITERATIONS = 4
#: Effort only: up to this order the restriction saves nothing.
_SMALL = 3 * _DIRECTIONS
#: Effort only: above this order, iterations refine gamma, and the crossings may come
#: from a problem of half the order.
LARGE = 60
#: Effort only: the most refinements of those directions.
_REFINEMENTS = 3
#: Effort only: the singular vectors that each refinement adds.
_VECTORS = 6
#: Effort only: the subspace iterations that find those vectors.
_REFINING_STEPS = 12
#: Effort only: stands for rounding in the restricted G, and keeps gamma away from 0.
_RESTRICTED_NOISE = 1e3 * EPS
#: Effort only: sigma_2 is raised to this many times its error, so that a vanishing G
#: gives a large bound that stays positive when `_ALLOWANCES` are taken off.
_RESOLVED = 4
#: Soundness: sigma_2 is raised to this too, so that its reciprocal is finite. Larger is
#: safer.
_LEAST_GAIN = 1e-300
#: Soundness: `SpectralBound.lower` is this many allowances under the computed bound.
#: Larger is safer; at least 1. A cover needs more than `cover._RAISED` + 1 to get on.
_ALLOWANCES = 3


def _singular_values(matrix: Array) -> Array:
    return np.linalg.svd(matrix, compute_uv=False)


def _maximise(bound: Callable[[float], float], structured: bool) -> tuple[float, float]:
    """Maximise a unimodal function of gamma; return gamma and the value."""
    low = math.log(LEAST_STRUCTURED_GAMMA if structured else _LEAST_GAMMA)
    log = local_minimum(lambda log: -bound(math.exp(log)), low, 0, _PRECISION / -low)
    return math.exp(log), bound(math.exp(log))


def leading_directions(G: Array, *kept: Array) -> tuple[Array, Array]:
    """Return real orthonormal bases of the outputs and inputs of G that matter most.

    They serve to choose parameters cheaply, and prove nothing. `kept` may give outputs
    and inputs, in columns, that the bases must hold.
    """
    if max(G.shape) <= _SMALL:
        return np.eye(len(G)), np.eye(G.shape[1])
    sides: list[list[Array]] = [[columns] for columns in kept] or [[], []]
    for part in (G.real, G.imag):
        right = np.random.default_rng(0).standard_normal((G.shape[1], _DIRECTIONS))
        for _ in range(_ITERATIONS):
            left = np.linalg.qr(part @ right)[0]
            right = np.linalg.qr(part.T @ left)[0]
        sides[0].append(left)
        sides[1].append(right)
    left, right = (np.linalg.qr(np.hstack(side))[0] for side in sides)
    return left, right


class SpectralBound:
    """The bound at one frequency, for any gamma."""

    def __init__(self, channel: Channel, omega: float) -> None:
        self.channel, self.omega = channel, omega
        self._point = channel.timebase.point(omega)
        self._point_error = channel.timebase.point_error(omega)
        self._roundoff = backward_error(len(channel.A))
        self._values: dict[float, tuple[float, float]] = {}
        if channel.structured:
            self._matrix, self._error = channel.response(omega)
        else:
            self._matrix = channel.characteristic(omega)

    def value(self, gamma: float) -> tuple[float, float]:
        """Return the bound as computed, and an allowance for its rounding error."""
        if gamma not in self._values:
            self._values[gamma] = self._evaluate(gamma)
        return self._values[gamma]

    def _evaluate(self, gamma: float) -> tuple[float, float]:
        if gamma == 1:
            values = np.repeat(_singular_values(self._matrix), 2)
        else:
            values = _singular_values(real_form(self._matrix, gamma))
        if not self.channel.structured:
            # P is the inverse of this matrix, so nothing need be inverted.
            error = self._roundoff * values[0] + self._point_error
            return float(values[-2]), float(error)
        error = self._error / gamma + self._roundoff * values[0]
        second = max(values[1], _RESOLVED * error, _LEAST_GAIN)
        return float(1 / second), float(1 / second - 1 / (second + error))

    def lower(self, gamma: float) -> float:
        """Return the bound, less `_ALLOWANCES` times its allowance for rounding."""
        value, error = self.value(gamma)
        return value - _ALLOWANCES * error

    def estimate(self) -> tuple[float, float]:
        """Return a good gamma, and roughly its bound, at little cost."""
        if not self._point.imag:
            return 1.0, self.lower(1.0)
        structured = self.channel.structured
        if min(self._matrix.shape) <= _SMALL:
            return _maximise(self.lower, structured)
        return self._restricted(*self._directions)

    @cached_property
    def _response(self) -> Array:
        """G. One inverse serves every gamma, at O(n^2) for each product."""
        return self._matrix if self.channel.structured else np.linalg.inv(self._matrix)

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        return leading_directions(self._response)

    def _restricted(self, left: Array, right: Array) -> tuple[float, float]:
        """Return the best gamma and its bound, for G between these two bases."""
        G = left.T @ self._response @ right

        def bound(gamma: float) -> float:
            values = _singular_values(real_form(G, gamma))
            return float(1 / (values[1] + _RESTRICTED_NOISE * values[0] + TINY))

        return _maximise(bound, self.channel.structured)

    def _refined(self, gamma: float) -> Iterator[tuple[float, float]]:
        """Yield better estimates, as the bases gain P's leading singular vectors."""
        left, right = self._directions
        for _ in range(_REFINEMENTS):
            P = real_form(self._response, gamma)
            small = real_form(left.T @ self._response @ right, gamma)
            inputs = np.kron(np.eye(2), right) @ np.linalg.svd(small)[2][:_VECTORS].T
            for _ in range(_REFINING_STEPS):
                outputs = np.linalg.qr(P @ inputs)[0]
                inputs = np.linalg.qr(P.T @ outputs)[0]
            left = np.linalg.qr(np.hstack([left, *np.split(outputs, 2)]))[0]
            right = np.linalg.qr(np.hstack([right, *np.split(inputs, 2)]))[0]
            gamma, expected = self._restricted(left, right)
            yield gamma, expected

    def best_gamma(self, enough: float) -> float:
        """Return the best gamma, or any whose bound reaches `enough`."""
        estimates: Iterable[tuple[float, float]] = [first := self.estimate()]
        if min(self._matrix.shape) > LARGE and self._point.imag:
            estimates = itertools.chain(estimates, self._refined(first[0]))
        for gamma, expected in estimates:
            if self.lower(gamma) >= min(enough, expected * (1 - _PRECISION)):
                return gamma
        return _maximise(self.lower, self.channel.structured)[0]
