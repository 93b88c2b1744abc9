"""The bound in the spectral norm, at one frequency.

Inequality
    For gamma in (0, 1], let P = [[Re G, -gamma Im G], [Im G / gamma, Re G]]. A real X
    that puts a pole on the boundary at this frequency has

        ||X||_2 >= 1 / sigma_2(P),

    because I - diag(X, X) P then has a kernel of dimension two. The best gamma makes
    this exact. At gamma = 1 it is 1 / ||G||, which holds for complex X too.

Rounding
    A computed singular value is off by at most `unit_roundoff` times the largest one.
    With a structure, the error of G (`Channel.response`) over gamma is added. Without
    one, the singular values are those of inv(P), which is formed from z - A with no
    solve; the caller takes `Channel.rounding` off the final bound.

Reference
    Qiu, Bernhardsson, Rantzer, Davison, Young and Doyle, "A formula for computation
    of the real stability radius", Automatica 31 (1995).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from ..._base.arrays import EPS, Array
from ..._numerics.rounding import unit_roundoff
from ..channel import TINY, Channel, real_form

#: Effort only: the least gamma tried. The allowance for rounding grows as 1 / gamma.
_LEAST_GAMMA = 1e-7
#: Soundness: the least gamma with a structure. Where Im G has rank one the best gamma
#: is 0, but level crossings are then only about gamma apart and have errors of
#: sqrt(eps) / gamma. So gamma must stay above the fourth root of eps.
LEAST_STRUCTURED_GAMMA = 3e-4
#: Effort only: the precision of log(gamma), and of the bound that it is chosen for.
_PRECISION = 1e-7
#: Effort only: a large G is restricted to this many leading directions of its real and
#: of its imaginary part to choose gamma, found by this many subspace iterations.
_DIRECTIONS, _ITERATIONS = 10, 4
#: Effort only: up to this order the restriction saves nothing.
_SMALL = 3 * _DIRECTIONS
#: Effort only: stands for rounding in the restricted G, and keeps gamma away from 0.
_RESTRICTED_NOISE = 1e3 * EPS
#: Soundness, if at least 2: sigma_2 is raised to this many times its error, so that a
#: vanishing G gives a large bound that stays positive when its allowance is taken off.
_RESOLVED = 4


def _singular_values(matrix: Array) -> Array:
    return np.linalg.svd(matrix, compute_uv=False)


def _maximise(bound: Callable[[float], float], structured: bool) -> tuple[float, float]:
    """Maximise a unimodal function of gamma; return gamma and the value."""
    found = minimize_scalar(
        lambda log: -bound(math.exp(log)),
        bounds=(math.log(LEAST_STRUCTURED_GAMMA if structured else _LEAST_GAMMA), 0),
        method="bounded",
        options={"xatol": _PRECISION},
    )
    one = bound(1.0)
    return (1.0, one) if one >= -found.fun else (math.exp(found.x), float(-found.fun))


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
        self._roundoff = unit_roundoff(len(channel.A))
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
            return float(values[-2]), float(self._roundoff * values[0])
        error = self._error / gamma + self._roundoff * values[0]
        second = max(values[1], _RESOLVED * error, TINY)
        return float(1 / second), float(1 / second - 1 / (second + error))

    def lower(self, gamma: float) -> float:
        """Return the bound, less twice its allowance for rounding."""
        value, error = self.value(gamma)
        return value - 2 * error

    def estimate(self) -> tuple[float, float]:
        """Return a good gamma, and roughly its bound, at little cost."""
        if not self._point.imag:
            return 1.0, self.lower(1.0)
        structured = self.channel.structured
        if min(self._matrix.shape) <= _SMALL:
            return _maximise(self.lower, structured)
        G = self._matrix if structured else np.linalg.inv(self._matrix)
        left, right = leading_directions(G)
        G = left.T @ G @ right

        def bound(gamma: float) -> float:
            values = _singular_values(real_form(G, gamma))
            return float(1 / (values[1] + _RESTRICTED_NOISE * values[0] + TINY))

        return _maximise(bound, structured)

    def best_gamma(self, enough: float) -> float:
        """Return the best gamma, or any whose bound reaches `enough`."""
        gamma, expected = self.estimate()
        if self.lower(gamma) >= min(enough, expected * (1 - _PRECISION)):
            return gamma
        return _maximise(self.lower, self.channel.structured)[0]
