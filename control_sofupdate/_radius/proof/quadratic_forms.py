"""Quadratic forms that keep a pole off the boundary, on whole intervals of frequency.

Inequality
    A real X puts a pole at z just when y = X x and x = G(z) y for some y other than 0.
    For a level b and a scale gamma > 0, write such a pair as the real vector

        w = (b Re x, b Im x / gamma, Re y, Im y / gamma).

    `dominant` and `two_axis` build symmetric matrices Q such that, if ||X||_F <= b,
    w'Qw <= 0 on a subspace of these w of dimension `index` + 1. All w with x = G y form
    the graph of G; let N be an orthonormal basis of it. By Courant and Fischer, if

        eigenvalue number `index` + 1 of N'QN, from the least, is positive,

    there is no such X at this frequency. That eigenvalue is continuous in the
    frequency, and it equals a threshold t only where Q - t I is singular on the graph.
    Those frequencies are real eigenvalues of a matrix of order 4n, or of a pencil in
    discrete time, so `level_sets` turns one evaluation into a proof for an interval.

Rounding
    The graph is the range of a matrix S with a block I, so its least singular value is
    at least 1. Hence the computed N is within the angle ``a = u ||S|| + (error of S)``
    of the graph, with u the `backward_error`, and the eigenvalue is off by at most
    ``(2 a + 5 u) ||Q||``, plus the error of Q itself. (An angle near 1 makes that more
    than any eigenvalue.) The threshold is above this allowance. The positions of the
    crossings are checked again: the eigenvalue is evaluated at the ends and in the
    middle of every interval, and with a structure, where the allowance peaks at the
    resonances, at the poles' frequencies too. That no crossing is missed rests on the
    test in `level_sets.on_the_axis`. Without a structure the caller takes
    `Channel.rounding` off the final bound.

Reference
    ``docs/guarantees.rst``. The level sets are those of Byers (1988), see `level_sets`,
    for a general form in place of ||y||^2 - b^2 ||x||^2.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, Array
from ..._numerics.rounding import backward_error
from ..._numerics.timebase import (
    eigenvalues,
    logarithms_near_circle,
    pencil_eigenvalues,
)
from ..channel import Channel, real_form
from .level_sets import (
    DOUBLE_SAFETY,
    SIMPLE_SAFETY,
    Crossings,
    Interval,
    balancing_factor,
    not_covered,
    on_the_axis,
)

#: Soundness: the threshold is this many allowances for rounding. Larger is safer; at
#: least 1, so that an eigenvalue at the threshold is positive when it is computed.
_ALLOWANCES = 1.5
#: Soundness: the threshold also has this fraction of the eigenvalue where the form was
#: chosen, as a margin for the error of the crossings. Larger is safer; under 1, or
#: nothing is covered.
_MARGIN = 0.01
#: Soundness: the threshold may use up this fraction of the form's block in y. Smaller
#: is safer; under 1, because the eigenvalue problem inverts what is left.
_DEFINITE = 0.5
#: Soundness: backward errors in the eigenvalue. Larger is safer; at least 5: two for N
#: not being quite orthonormal, two for the products in N'QN, and one for the solver.
_ROUNDOFFS = 5
#: Multiplication by i, on the real and imaginary parts.
_J = np.array([[0.0, -1.0], [1.0, 0.0]])


@dataclass(frozen=True, eq=False)
class Form:
    """The matrix Q, with the level and the scale that define its coordinates."""

    Q: Array
    level: float
    gamma: float
    #: How many eigenvalues may be negative on the graph.
    index: int
    #: Bounds on the spectral norms of Q, and of the rounding error in its entries.
    norm: float
    error: float


def graph(P: Array) -> Array:
    """Return an orthonormal basis of the vectors (P y, y)."""
    return np.linalg.qr(np.vstack([P, np.eye(P.shape[1])]))[0]


def margin(channel: Channel, form: Form, omega: float) -> tuple[float, float]:
    """Return the eigenvalue that must be positive, and its allowance for rounding."""
    if channel.structured:
        G, error = channel.response(omega)
        block = form.level * real_form(G, form.gamma)
        N, angle = graph(block), form.level * error * max(form.gamma, 1 / form.gamma)
    else:
        # The same graph as the vectors (x, inv(P) x), so nothing need be inverted.
        block = real_form(channel.characteristic(omega), form.gamma) / form.level
        N, angle = np.roll(graph(block), len(block), axis=0), 0.0
    norm = min(la.norm(block), math.sqrt(la.norm(block, 1) * la.norm(block, np.inf)))
    roundoff = backward_error(len(N))
    angle += roundoff * (1 + norm)
    if not channel.structured:
        # z is on the boundary only to rounding, and z - A may be far smaller than z.
        # Only the error of its imaginary part is scaled by gamma.
        timebase, scale = channel.timebase, max(form.gamma, 1 / form.gamma)
        scale = max(1.0, scale * timebase.point(omega).imag)
        angle += timebase.point_error(omega) * scale / form.level
    value = np.linalg.eigvalsh(N.T @ form.Q @ N)[form.index]
    allowance = (2 * angle + _ROUNDOFFS * roundoff) * form.norm + form.error
    return float(value), float(allowance)


def form_crossings(channel: Channel, form: Form, threshold: float) -> Crossings | None:
    """Return every frequency at which N'QN may have the eigenvalue `threshold`.

    The result is None if the eigenvalue problem cannot be formed accurately.
    """
    scale, split = np.diag([1, form.gamma]), 2 * len(channel.H)
    E = np.kron(scale, channel.E)
    H = form.level * np.kron(np.linalg.inv(scale), channel.H)
    Q = form.Q - threshold * np.eye(len(form.Q))
    xx, xy, yy = Q[:split, :split], Q[:split, split:], Q[split:, split:]
    least = np.linalg.eigvalsh(yy)[0]
    if not threshold < _DEFINITE * (least + threshold):
        return None
    # Let Z be z as a real matrix, s the state and p the multiplier of Z s = A s + E y.
    # The form is stationary in y at y = -inv(yy) (yx H s + E'p), which leaves
    #     Z s = A s - inner p,      Z'p = A'p + outer s,      with this A.
    solved = np.linalg.solve(yy, np.hstack([xy.T, E.T]))
    A = np.kron(np.eye(2), channel.A) - E @ solved[:, :split] @ H
    inner, outer = E @ solved[:, split:], H.T @ (xx - xy @ solved[:, :split]) @ H
    balance = balancing_factor(inner, outer)
    M = np.block([[A, -balance * inner], [outer / balance, A.T]])
    # Together, (cos + K sin) (s, p) = M (s, p), or in continuous time omega K = M.
    K = np.kron(la.block_diag(_J, _J.T), np.eye(len(channel.A)))
    if not np.isfinite(M).all():
        return None
    # A real eigenvalue problem keeps its symmetry whatever its errors. The transposed
    # one rounds differently, so it supplies the mirror images that measure them.
    discrete = channel.timebase.discrete
    spectrum, again = _spectrum(M, K, discrete), _spectrum(M.T, K.T, discrete)
    size = math.sqrt(la.norm(M, 1) * la.norm(M, np.inf)) + discrete
    near = (DOUBLE_SAFETY * math.sqrt(EPS) + SIMPLE_SAFETY * EPS) * size
    narrowest = min(form.gamma, 1 / form.gamma)
    return on_the_axis(channel, spectrum, near, narrowest, again)


def _spectrum(M: Array, K: Array, discrete: bool) -> Array:
    """Return i times the complex frequencies at which the system is singular."""
    if not discrete:
        return np.asarray(1j * eigenvalues(K.T @ M))
    # As K^2 = -I, cos + K sin = inv(I - t K) (I + t K) with t = tan(omega / 2).
    identity = np.eye(len(M))
    alpha, beta = pencil_eigenvalues(M - identity, K @ (M + identity))
    return logarithms_near_circle(beta + 1j * alpha, beta - 1j * alpha)


def uncovered(
    channel: Channel, form: Form, omega: float, sets: list[list[Interval]]
) -> list[list[Interval]]:
    """Return the parts of each set of intervals on which the form proves nothing.

    `omega` is the frequency for which the form was chosen.
    """
    value, error = margin(channel, form, omega)
    threshold = _ALLOWANCES * error + _MARGIN * value
    clear = value - error > threshold
    found = form_crossings(channel, form, threshold) if clear else None
    if found is None:
        return sets
    if channel.structured:
        found = found.with_points(channel.pole_frequencies())

    @functools.cache
    def condition(omega: float) -> tuple[bool, bool]:
        value, error = margin(channel, form, omega)
        return value > error, value - error > threshold

    return [not_covered(intervals, found, condition) for intervals in sets]
