"""A measured response below its band: each entry goes on as c / s^k.

With x = s over the lowest frequency, an entry is a real polynomial in x, over x^k, that
meets the lowest sample. The matrix of the c may be singular: entries share an
integrator, or the plant has a zero at rest. Noise hides that in one sample, so it is
read from the slopes of the singular values.
"""

import math

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, TINY, Array

# Slopes are fitted up to this factor above the lowest frequency, and over at least this
# many points. An entry's slope counts if it is this many standard errors from 0. These
# choose the assumption that a verdict names, and the next ones test it.
_WINDOW, _POINTS, _SIGNIFICANT = 2.0, 4, 4.0
# Soundness, and smaller is safer: how far the data's slope, and its phase in degrees,
# may be from the asymptote's. Within the first pair the data is on it. Within the
# second it tells the sign of c, which a quarter turn would leave unknown. Within the
# third it tells k too.
_ON, _NEAR, _TELLS = (0.3, 20.0), (0.75, 60.0), (0.5, 35.0)
# The way on is followed down to this x; a slower pole counts as at rest. Where a
# singular value would sink under the third share of the largest, and so into its
# rounding, it ends sooner, but not above the second. Soundness does not rest on these.
_DEEPEST, _SHALLOWEST, _RESOLVED = 1e-5, 0.1, 1e-12
# Rounding only: a singular value under this share of the largest is zero.
_RANK = 1e4 * EPS


def _slopes(x: Array, sizes: Array) -> tuple[Array, Array]:
    """Fit each column's slope on logarithmic axes, with its standard error."""
    t, y = np.log(x) - np.log(x).mean(), np.log(sizes + TINY)
    slopes = t @ y / (t @ t)
    misses = y - y.mean(axis=0) - np.outer(t, slopes)
    return slopes, np.sqrt((misses**2).sum(axis=0) / (len(t) - 2) / (t @ t))


def _singular_slopes(x: Array, G: Array) -> Array:
    values = np.linalg.svd(G, compute_uv=False)
    return np.sort(_slopes(x, np.maximum(values, _RANK * values[:, :1]))[0])


class Asymptote:
    """The way on from the lowest samples, and how well they follow it."""

    def __init__(self, omega: Array, G: Array, integrators: Array | None) -> None:
        count = max(_POINTS, int((omega <= _WINDOW * omega[0]).sum()))
        x, G = omega[:count] / omega[0], G[:count]
        near = _TELLS if integrators is None else _NEAR
        if integrators is None:
            slopes, errors = _slopes(x, abs(G).reshape(count, -1))
            slopes = np.where(abs(slopes) > _SIGNIFICANT * errors, slopes, 0)
            integrators = -np.reshape(slopes, G.shape[1:]).round().astype(int)
        #: The k of each entry.
        self.powers: Array = integrators
        points = 1j * x[:, None, None]
        flat = G * points**integrators
        # The power of x with which each direction of the numerator starts.
        orders = _singular_slopes(x, flat).round().clip(0, 2)
        orders[0] = 0
        U, _, Vt = np.linalg.svd(flat[0].real, full_matrices=False)
        a, b, leading, angle = flat[0].real, flat[0].imag, 0 * flat, 0.0
        #: The numerator's coefficients, from x^0 up.
        self._terms = terms = np.array([a, b, 0 * a, 0 * a])
        for order in np.unique(orders).astype(int):
            left, right = U[:, orders == order], Vt[orders == order]
            block = left.T @ flat[0] @ right.T / 1j**order
            turns = np.linalg.eigvals(np.linalg.pinv(block.real, _RANK) @ block.imag)
            angle = max(angle, math.degrees(math.atan(abs(turns).max())))
            leading += left @ block.real @ right * points**order
            # All but the directions of a lower order lose their lower terms. At x = j,
            # a term in x^2 can stand for one in 1.
            left, right = U[:, orders < order], Vt[orders < order]
            for power in range(order):
                moved = terms[power] - left @ left.T @ terms[power]
                moved -= moved @ right.T @ right
                terms[power] -= moved
                terms[power + 2] -= moved
        fitted = _singular_slopes(x, leading / points**integrators)
        misses = abs(fitted - _singular_slopes(x, G)).max(), angle
        self.on, self.near = (bool(np.less(misses, most).all()) for most in (_ON, near))
        values, depth = la.svdvals(flat[0]), _DEEPEST
        if orders[-1]:
            depth = (_RESOLVED * values[0] / (values[-1] + TINY)) ** (1 / orders[-1])
        #: The least x at which it may be evaluated.
        self.depth = float(np.clip(depth, _DEEPEST, _SHALLOWEST))
        #: How many poles the plant has at rest.
        self.poles = self._degree()

    def _degree(self) -> int:
        """Return the rank of the Hankel matrix of the terms in 1 / x, 1 / x^2, ..."""
        if (most := int(self.powers.max())) <= 0:
            return 0
        terms = [
            sum(term * (self.powers - n == k) for n, term in enumerate(self._terms))
            for k in range(1, 2 * most)
        ]
        values = la.svdvals(np.block([terms[k : k + most] for k in range(most)]))
        return int(np.count_nonzero(values > _RANK * values[0]))

    def numerators(self, x: Array) -> Array:
        """Return the responses times x^k, stacked."""
        return np.tensordot(np.vander(x, len(self._terms), True), self._terms, 1)
