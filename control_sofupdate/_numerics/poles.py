"""Functions of a matrix's poles, with their derivatives."""

import math

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array
from .timebase import Timebase

#: Effort only: stands for a vanishing product of the left and right eigenvectors.
_LEAST_OVERLAP = 1e-100
#: Effort only: a singular value under this share of the largest is an integrator's, and
#: so is a pole under the second share of the fastest.
_SINGULAR, _STILL = 1e3 * EPS, 1e-9
#: Effort only: the most steps for `soft_degree`, and the relative step that ends them.
_NEWTON_STEPS, _SETTLED = 40, 1e-7


def pole_sizes(A: Array, timebase: Timebase) -> Array:
    """Return the poles' distances from s = 0, or from z = 1, without the integrators.

    Rounding scatters a chain of integrators widely, so they are counted by rank.
    """
    if not len(A):
        return np.empty(0)
    A = la.matrix_balance(A - timebase.discrete * np.eye(len(A)), permute=False)[0]
    sizes, least = np.sort(abs(np.linalg.eigvals(A))), None
    while len(A):
        _, values, Vt = np.linalg.svd(A)
        least = least or _SINGULAR * max(values[0], timebase.discrete)
        if values[-1] > least:
            break
        kept = Vt[values > least]
        A = kept @ A @ kept.T
    moving = sizes[len(sizes) - len(A) :]
    return np.asarray(moving[moving > _STILL * sizes[-1]])


def pole_gradients(
    M: Array, timebase: Timebase, count: int = 1
) -> list[tuple[float, tuple[Array, Array], complex]]:
    """Return (minus the degree, its gradient in M, the pole) of the worst poles.

    Each gradient comes as vectors (u, v), and is the real part of ``outer(u, v)``.
    """
    poles, left, right = la.eig(M, left=True, check_finite=False)
    upper = np.flatnonzero(poles.imag >= 0)
    worst = []
    for k in upper[np.argsort(timebase.degree(poles[upper]))[:count]]:
        u, v = left[:, k].conj(), right[:, k]
        overlap = timebase.outward(poles[k]) * (u @ v)
        # A defective pole has no gradient; the direction is still of use.
        u = u / (overlap if abs(overlap) > _LEAST_OVERLAP else _LEAST_OVERLAP)
        worst.append((-float(timebase.degree(poles[k])), (u, v), complex(poles[k])))
    return worst


def soft_maximum(values: Array, smoothing: float) -> tuple[float, Array]:
    """Return the log-sum-exp of this width, and its derivative in each value."""
    top = int(np.argmax(values))
    if not smoothing:
        return float(values[top]), np.eye(1, len(values), top)[0]
    weights = np.exp((values - values[top]) / smoothing)
    total = weights.sum()
    return float(values[top] + smoothing * math.log(total)), weights / total


def soft_degree(
    poles: Array, timebase: Timebase, smoothing: float
) -> tuple[float, Array]:
    """Return a smooth lower bound on the stability degree, or 0 if that is not above 0.

    It changes by ``real(weights @ d(poles))``, and the weights are the second value.

    Let E(d) be the energy of the sum of the modes exp((pole + d) t). The bound is the d
    with ``smoothing * d * E(d) = 1/2``: a share of about `smoothing` below the degree.
    E is a symmetric, analytic function of the poles. So unlike the degree it is smooth
    in the matrix where poles meet, as they do at an optimum; and unlike an LQ cost it
    does not depend on the states. A pair of poles adds 1 / (gap - d) to 2 E.
    """
    degrees = timebase.degree(poles)
    worst = int(degrees.argmin())
    if not (smoothing and degrees[worst] > 0):
        weights = np.zeros_like(poles)
        weights[worst] = -np.conj(timebase.outward(poles[worst]))
        return max(float(degrees[worst]), 0.0), weights
    partners = poles.conj() if timebase.discrete else np.ones_like(poles)
    gaps = (
        (1 - poles[:, None] * partners) / 2
        if timebase.discrete
        else -(poles[:, None] + poles.conj()) / 2
    )
    least = gaps.diagonal().real.min()
    if not least > 0:
        return 0.0, np.zeros_like(poles)
    gaps = gaps / least - 1
    # Newton's method for d = least * (1 - below). In `below`, 1 / E is nearly linear.
    below = smoothing / (1 + smoothing)
    for _ in range(_NEWTON_STEPS):
        terms = 1 / (gaps + below)
        energy, squares = terms.sum().real, terms * terms
        slope = squares.sum().real / energy**2 + smoothing
        step = (smoothing * (1 - below) - 1 / energy) / slope
        below = min(max(below + step, below / 2), (1 + below) / 2)
        if abs(step) < _SETTLED * below * (1 - below):
            break
    d, weights = least * (1 - below), -(squares @ partners) / (energy**2 * slope)
    if not timebase.discrete:
        return float(d), weights
    radius = math.sqrt(1 - 2 * d)
    return float(2 * d / (1 + radius)), weights / radius
