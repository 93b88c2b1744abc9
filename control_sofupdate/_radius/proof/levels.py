"""The test at one frequency that a lower bound on a radius rests on.

For gamma in (0, 1], let P = [[Re G, -gamma Im G], [Im G / gamma, Re G]]. No real X
with ``||X||_2 < 1 / sigma_2(P)`` puts a pole on the boundary at this frequency, and
the best gamma makes this exact (Qiu, Bernhardsson, Rantzer, Davison, Young and
Doyle, Automatica 31, 1995). At gamma = 1 it is 1 / ||G||, which holds for complex
X too.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
from scipy.optimize import minimize_scalar

from ..._base.arrays import EPS, Array
from ..._numerics.rounding import unit_roundoff
from ..channel import Channel

# The least gamma tried. Where Im G has rank one, as structures bring about, the best
# is 0. But the crossings are then only about gamma apart, and come out with errors of
# sqrt(eps) / gamma, so gamma must stay above the fourth root of eps.
_LEAST_GAMMA, _LEAST_STRUCTURED_GAMMA = 1e-7, 3e-4
# Gamma is chosen on this many leading directions of Re G and of Im G.
_DIRECTIONS = 10


def scaled(matrix: Array, gamma: float) -> Array:
    """Return the real form of a complex matrix, scaled by gamma."""
    rows, columns = matrix.shape
    P = np.empty((2 * rows, 2 * columns))
    P[:rows, :columns] = P[rows:, columns:] = matrix.real
    P[:rows, columns:] = -gamma * matrix.imag
    P[rows:, :columns] = matrix.imag / gamma
    return P


def _singular_values(matrix: Array) -> Array:
    return np.linalg.svd(matrix, compute_uv=False)


def _best_gamma(bound: Any, structured: bool) -> tuple[float, float]:
    """Maximise a unimodal function of gamma; return gamma and the value."""
    found = minimize_scalar(
        lambda log: -bound(math.exp(log)),
        bounds=(math.log(_LEAST_STRUCTURED_GAMMA if structured else _LEAST_GAMMA), 0),
        method="bounded",
        options={"xatol": 1e-7},
    )
    one = bound(1.0)
    return (1.0, one) if one >= -found.fun else (math.exp(found.x), float(-found.fun))


def _leading(G: Array) -> Array:
    """Restrict G, by real projections, to the directions that matter most."""
    sides: list[list[Array]] = [[], []]
    for part in (G.real, G.imag):
        right = np.random.default_rng(0).standard_normal((G.shape[1], _DIRECTIONS))
        for _ in range(4):
            left = np.linalg.qr(part @ right)[0]
            right = np.linalg.qr(part.T @ left)[0]
        sides[0].append(left)
        sides[1].append(right)
    left, right = (np.linalg.qr(np.hstack(side))[0] for side in sides)
    return np.asarray(left.T @ G @ right)


class Test:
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
            values = _singular_values(scaled(self._matrix, gamma))
        if not self.channel.structured:
            # P is the inverse of this matrix, so nothing need be inverted.
            return float(values[-2]), float(self._roundoff * values[0])
        error = self._error / gamma + self._roundoff * values[0]
        second = max(values[1], 4 * error, 1e-300)
        return float(1 / second), float(1 / second - 1 / (second + error))

    def sure(self, gamma: float) -> float:
        """Return the bound, less twice its allowance for rounding."""
        value, error = self.value(gamma)
        return value - 2 * error

    def estimate(self) -> tuple[float, float]:
        """Return a good gamma, and roughly its bound, at little cost."""
        if not self._point.imag:
            return 1.0, self.sure(1.0)
        structured = self.channel.structured
        if min(self._matrix.shape) <= 3 * _DIRECTIONS:
            return _best_gamma(self.sure, structured)
        G = _leading(self._matrix if structured else np.linalg.inv(self._matrix))

        def bound(gamma: float) -> float:
            values = _singular_values(scaled(G, gamma))
            return float(1 / (values[1] + 1e3 * EPS * values[0] + 1e-300))

        return _best_gamma(bound, structured)

    def best_gamma(self, enough: float) -> float:
        """Return the best gamma, or any whose bound reaches `enough`."""
        gamma, expected = self.estimate()
        if self.sure(gamma) >= min(enough, expected * (1 - 1e-7)):
            return gamma
        return _best_gamma(self.sure, self.channel.structured)[0]

    def worst_inputs(self, gamma: float) -> Array:
        """Return inputs y of G, in rows, for the singular values around the second."""
        U, _, Vt = np.linalg.svd(scaled(self._matrix, gamma))
        vectors = Vt if self.channel.structured else U.T[::-1]
        first, second = np.split(vectors[[1, 0, 2, 3][: len(vectors)]], 2, axis=1)
        return np.asarray(first + 1j * gamma * second)

    def isometric_inputs(self) -> list[Array]:
        """Return the mixtures of G's two strongest inputs that a real X can return.

        If the two are equally strong, these attain the complex radius.
        """
        if min(self._matrix.shape) < 2:
            return []
        U, _, Vh = np.linalg.svd(self._matrix)
        y, x = (Vh[:2].conj().T, U[:, :2])
        if not self.channel.structured:
            y, x = U[:, -2:], Vh[-2:].conj().T
        # Re y and Im y must have the lengths and the angle of Re x and Im x.
        S = y.T @ y - x.T @ x
        return [y @ [1, c] for c in np.roots([S[1, 1], 2 * S[0, 1], S[0, 0]])]


class Crossings(NamedTuple):
    """The frequencies at which a test may change its answer."""

    points: Array
    #: Marks the points that come from a pair of eigenvalues just off the axis, which
    #: rounding may have made from two crossings close together.
    doubtful: Array
    #: Intervals in which the eigenvalues are too inaccurate to tell anything.
    blurred: list[tuple[float, float]]


def crossings(channel: Channel, gamma: float, level: float) -> Crossings:
    """Return every frequency at which some singular value of P may be 1 / level."""
    inner, outer = channel.E @ channel.E.T, channel.H.T @ channel.H
    ratio = math.sqrt(la.norm(outer) / la.norm(inner))
    inner, outer = level * ratio * inner, level / ratio * outer
    if gamma < 1:
        # P is unitarily similar to W diag(G, conj G) inv(W), with W'W as here.
        plus, minus = (1 / gamma + gamma) / 2, (1 / gamma - gamma) / 2
        inner = np.kron([[plus, minus], [minus, plus]], inner)
        outer = np.kron([[plus, -minus], [-minus, plus]], outer)
    spectrum = channel.timebase.level_spectrum(channel.A, inner, outer)
    size = channel.norm + channel.timebase.discrete + np.abs(inner).max()
    # How far a double eigenvalue moves. With no structure it splits only by the level.
    split = size if channel.structured else level / gamma
    near = 10 * math.sqrt(EPS * size * split) + 1e3 * EPS * size / gamma
    return on_the_axis(channel, spectrum, near, gamma)


def on_the_axis(
    channel: Channel, spectrum: Array, near: float, gamma: float
) -> Crossings:
    """Return the frequencies of the eigenvalues that may be imaginary.

    The exact spectrum is symmetric about the axis. So an eigenvalue is off the axis
    only if its mirror image is there too, and it is further away than `near`. The
    distance from its image to the nearest eigenvalue also measures its error.
    """
    gap = np.abs(spectrum[:, None] + spectrum.conj()).min(axis=1, initial=math.inf)
    omega, distance = spectrum.imag, np.abs(spectrum.real)
    paired = gap < 0.01 * distance
    keep = (~paired | (distance <= near)) & (omega >= 0)
    # The test's narrowest features are gamma times as wide as those of G.
    blurred = [
        (omega[k] - 4 * gap[k], omega[k] + 4 * gap[k])
        for k in np.flatnonzero(keep & (gap > 0.5 * distance))
        if gap[k] > 0.1 * gamma * channel.width(omega[k])
    ]
    return Crossings(omega[keep], paired[keep], blurred)
