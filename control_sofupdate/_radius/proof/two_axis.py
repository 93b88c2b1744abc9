"""The Frobenius bound that shares ||X||_F^2 between the two axes of the eigenvector.

It needs no gap between the singular values of G, so it serves close modes. It cannot
pass sqrt(2) times the complex radius at the frequency.

Inequality
    Let y = X x, and turn the phase so that Re x and Im x are orthogonal. The squared
    gains of X along these two axes add up to ||X||_F^2 at most; take the gain along an
    axis of length 0 as 0. Let the smaller have the share s <= 1/2 of their sum, and
    lie along Im x, which multiplying by i arranges. Then with ||X||_F <= b,

        ||Re y||^2 <= (1 - s) b^2 ||Re x||^2,       ||Im y||^2 <= s b^2 ||Im x||^2.

    Add the first, the second over gamma^2, and any multiple of Re x . Im x = 0. With
    w = (x1, x2, y1, y2) as in `quadratic_forms`,

        ||y1||^2 + ||y2||^2 - (1 - s) ||x1||^2 - s ||x2||^2 - 2 mu x1 . x2 <= 0.

    This holds for one phase, so the form has the `index` 0. It is affine in s. If one
    (gamma, mu) makes it positive on the graph at both ends of a range of s, it excludes
    the whole range; `frobenius` covers [0, 1/2] with such ranges.

Rounding
    The entries of Q are exact but for the rounding of 1 - s. See `quadratic_forms` for
    the rest.

Reference
    ``docs/guarantees.rst``. Summing inequalities in this way is the S-procedure.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, Array
from ..._numerics.bfgs import minimise
from ..channel import real_form
from .quadratic_forms import Form
from .spectral import LEAST_STRUCTURED_GAMMA, leading_directions

#: Soundness: the shares that must be excluded.
ALL_SHARES = (0.0, 0.5)
#: Effort only: the evaluations of one search for (gamma, mu).
_EVALUATIONS = 40
#: Effort only: its least gain in the logarithm of the bound.
_TOLERANCE = 1e-5
#: Effort only: its first step.
_FIRST_STEP = 0.3
#: Effort only: the first gamma, just off the complex bound's 1.
_FIRST_GAMMA = 0.9
#: Effort only: the first mu, just off 0, where eigenvalues may be double.
_FIRST_MU = 0.01


class Multipliers(NamedTuple):
    """The free parameters of the inequality."""

    gamma: float = _FIRST_GAMMA
    mu: float = _FIRST_MU


def _weights(share: float, mu: float) -> Array:
    return np.array([[1 - share, mu], [mu, share]])


def two_axis_form(
    shape: tuple[int, int], level: float, share: float, multipliers: Multipliers
) -> Form:
    """Return the form of the inequality above, for a G of this shape."""
    (outputs, inputs), (gamma, mu) = shape, multipliers
    xx = np.kron(_weights(share, mu), np.eye(outputs))
    Q = la.block_diag(-xx, np.eye(2 * inputs))
    return Form(Q, level, gamma, index=0, norm=1 + abs(mu), error=EPS)


class TwoAxisForms:
    """Chooses gamma and mu at one frequency."""

    def __init__(self, G: Array) -> None:
        left, right = leading_directions(G)
        self._G = left.T @ G @ right

    def _log_gain(self, shares: set[float], point: Array) -> tuple[float, Array]:
        """Return log(1 / level^2) for (log gamma, mu), and its gradient."""
        log, mu = point
        if abs(log) > -math.log(LEAST_STRUCTURED_GAMMA):
            return math.inf, point
        P = real_form(self._G, math.exp(log))
        halves, worst = P.reshape(2, -1), (-math.inf, point)
        for share in shares:
            weights = _weights(share, mu)
            values, vectors = np.linalg.eigh(P.T @ (weights @ halves).reshape(P.shape))
            if values[-1] > 0 and math.log(values[-1]) > worst[0]:
                y = vectors[:, -1]
                x = (P @ y).reshape(2, -1)
                lengths = x @ x.T / values[-1]
                # Raising gamma shrinks the second halves of x and of y alike.
                in_log = np.sum(y[len(y) // 2 :] ** 2) - weights[1] @ lengths[1]
                worst = math.log(values[-1]), 2 * np.array([in_log, lengths[0, 1]])
        return worst

    def choose(
        self, shares: tuple[float, float], start: Multipliers, enough: float
    ) -> tuple[float, Multipliers]:
        """Return about the best level for a range of shares, or one over `enough`."""
        point, value = minimise(
            lambda point: self._log_gain(set(shares), point),
            np.array([math.log(start.gamma), start.mu]),
            _EVALUATIONS,
            tolerance=_TOLERANCE,
            target=-2 * math.log(enough),
            first_step=_FIRST_STEP,
        )
        return math.exp(-value / 2), Multipliers(math.exp(point[0]), float(point[1]))
