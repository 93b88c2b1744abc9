"""The region in the (tau, theta) chart, as a function of s = beta / rho."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.special import ellipkm1

from .._base.arrays import Array


def to_length(coordinate: float | Array) -> Array:
    """Return the ratio of norms that a coordinate tau or theta stands for."""
    length: Array = np.sin(np.pi / 2 * coordinate)
    return length


def to_coordinate(length: float | Array) -> Array:
    """Undo `to_length`; a ratio above 1 gives 1."""
    coordinate: Array = 2 / np.pi * np.arcsin(np.minimum(length, 1))
    return coordinate


def boundary(s: float, tau: Array) -> Array:
    """Return the theta below which stability is guaranteed at this tau."""
    length = to_length(tau)
    return to_coordinate(np.divide(s, length, np.ones_like(length), where=length > s))


def coverage_slope(s: float) -> float:
    """Return the derivative of `coverage`; at s = 1, from the left."""
    return 0.0 if s > 1 else float(4 / math.pi**2 * ellipkm1(s * s))


def coverage(s: float) -> float:
    """Return the region's area, the paper's xi as a fraction."""
    if not 0 < s < 1:
        return float(s >= 1)
    # The slope has a logarithmic singularity at 0, which u = s exp(-v) removes.
    area = quad(lambda v: _weighted_slope(s * math.exp(-v)), 0, 45, epsabs=0)[0]
    return min(1.0, float(area))


def _weighted_slope(u: float) -> float:
    return u * coverage_slope(u) if u > 1e-150 else 0.0


def outline(s: float) -> tuple[Array, Array]:
    """Return points (tau, theta) along the top of the region, dense where it bends."""
    kappa = to_coordinate(s)
    tau = np.r_[0, kappa + (1 - kappa) * np.linspace(0, 1, 200) ** 3]
    return tau, boundary(s, tau)


def coverage_curve(beta: float, rho: float, against: str) -> tuple[Array, Array]:
    """Return values of "kappa", "rho" or "beta", and the coverage at each."""
    x = np.linspace(0, 1, 201)
    if against == "kappa":
        ratios = to_length(x)
    elif against == "rho":
        x = x[1:] * max(10 * beta, 1.5 * rho)
        ratios = beta / x
    else:
        x = x * max(rho, beta)
        ratios = x / rho
    return x, np.array([coverage(s) for s in ratios])
