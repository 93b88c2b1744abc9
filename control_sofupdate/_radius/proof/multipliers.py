"""A lower bound for X = diag(p_k I), with real p, from multipliers at each frequency.

A pole on the boundary means z = G w with w_k = p_k z_k, block by block. Take any
Hermitian W > 0 with the diagonal blocks D, and any Hermitian block-diagonal g. By
Cauchy and Schwarz w*Ww <= ||p||^2 z*Dz, and as p is real, Im(w*gz) = 0. So if

    r^2 G*DG + i (gG - G*g) < W,

no p of length r or less puts a pole at this frequency. As in `cover`, one choice of
(W, g) then settles whole intervals of frequency.
"""

import math

import numpy as np
import scipy.linalg as la

from ..._base.arrays import EPS, Array
from ..._numerics.bfgs import minimise
from ..._numerics.rounding import unit_roundoff
from ..channel import Channel
from .cover import next_frequency, not_covered, whole_boundary
from .levels import on_the_axis

#: The search for W has about twice the square of this many unknowns.
LARGEST = 24
_STEPS = 150
_ROOM = 1e-3  # Left under 1 at a probe, so that its multipliers cover an interval.
_FLOOR = 1e-6  # Of W's eigenvalues, over their sum.


class _Multipliers:
    """W and g, from a vector of real unknowns."""

    def __init__(self, unknowns: Array, blocks: Array) -> None:
        self.blocks = blocks
        self.root, g = unknowns.view(complex).reshape(2, *blocks.shape)
        W = self.root @ self.root.conj().T
        W = (W + W.conj().T) / 2
        self.W = W + _FLOOR * np.trace(W).real * np.eye(len(W))
        self.g = blocks * (g + g.conj().T) / 2

    def ratio(self, G: Array) -> tuple[float, Array]:
        """Return the test's left side over its right, and the gradient of that.

        The length r is already in G, and in g.
        """
        cross = 1j * self.g @ G
        left = G.conj().T @ (self.blocks * self.W) @ G + cross + cross.conj().T
        values, vectors = la.eigh(left, self.W, check_finite=False)
        w = vectors[:, -1]
        z = G @ w
        in_W = self.blocks * np.outer(z, z.conj()) - values[-1] * np.outer(w, w.conj())
        in_W += _FLOOR * np.trace(in_W) * np.eye(len(w))
        in_g = self.blocks * 1j * np.outer(z, w.conj())
        gradient = np.array([2 * in_W @ self.root, in_g + in_g.conj().T])
        return float(values[-1]), gradient.ravel().view(float)

    def error(self, G: Array, moved: float) -> float:
        """Bound the change of `ratio` from rounding, and from G moving by `moved`."""
        values, size = la.eigvalsh(self.W), la.norm(G, 2) + moved
        moved += unit_roundoff(len(G)) * size
        spread = 2 * moved * (values[-1] * size + la.norm(self.g))
        return float((spread + unit_roundoff(len(G)) * values[-1]) / values[0])


def _choose(G: Array, blocks: Array, previous: Array) -> tuple[Array, float]:
    """Search for multipliers, afresh and then from the previous ones."""

    def objective(unknowns: Array) -> tuple[float, Array]:
        try:
            return _Multipliers(unknowns, blocks).ratio(G)
        except np.linalg.LinAlgError:
            return math.inf, unknowns

    found = []
    for start in (_identity(blocks), previous):
        found.append(minimise(objective, start, 200, tolerance=1e-5, target=0.5))
        if found[-1][1] < 0.9:
            break
    return min(found, key=lambda pair: pair[1])


def _identity(blocks: Array) -> Array:
    return np.array([np.eye(len(blocks)), 0 * blocks], complex).ravel().view(float)


def _uncovered(
    channel: Channel,
    remaining: list[tuple[float, float]],
    length: float,
    multipliers: _Multipliers,
) -> list[tuple[float, float]]:
    """Return the parts of `remaining` on which these multipliers fail."""
    threshold = 1 - _ROOM / 4
    # Completing the square in w makes the test that of a gain under 1.
    E, H, g = length * channel.E, channel.H, multipliers.g
    inverse = np.linalg.inv(threshold * multipliers.W)
    A = channel.A + 1j * E @ inverse @ g @ H
    inner = E @ inverse @ E.T
    outer = H.T @ (multipliers.blocks * multipliers.W + g @ inverse @ g) @ H
    balance = math.sqrt(la.norm(outer) / la.norm(inner))
    spectrum = channel.timebase.level_spectrum(A, balance * inner, outer / balance)
    size = la.norm(A) + channel.timebase.discrete + balance * la.norm(inner)

    def judge(omega: float) -> tuple[bool, bool]:
        G, moved = channel.response(omega)
        ratio = multipliers.ratio(length * G)[0]
        holds = ratio + multipliers.error(length * G, length * moved) < 1
        return holds, ratio < threshold

    found = on_the_axis(channel, spectrum, 10 * math.sqrt(EPS) * size, 1.0)
    return not_covered(remaining, found, judge)


def multiplier_bound(
    channel: Channel, owners: Array, upper: float, omega: float, known: float
) -> float:
    """Return a lower bound on ||p||, or 0 if it would not pass `known`.

    `owners` gives the parameter that each input of the channel belongs to.
    """
    blocks, length = owners[:, None] == owners, upper * (1 - _ROOM)
    remaining, unknowns = [whole_boundary(channel, length)], _identity(blocks)
    steps = min(_STEPS, int(2e9 / len(channel.A) ** 3))
    for step in range(steps):
        G = channel.response(omega)[0]
        if step > steps // 3:
            length *= 0.98  # Give way, so that the work ends.
        while length > known:
            unknowns, ratio = _choose(length * G, blocks, unknowns)
            if ratio < 1 - _ROOM:
                break
            length *= max(0.7, (1 - 2 * _ROOM) / math.sqrt(ratio))
        else:
            break
        remaining = _uncovered(
            channel, remaining, length, _Multipliers(unknowns, blocks)
        )
        if not remaining:
            return float(length)
        omega = next_frequency(remaining)
    return 0.0
