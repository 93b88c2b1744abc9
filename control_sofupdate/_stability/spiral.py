"""The curve of constant damping in discrete time, and the side of it that poles are on.

Proves
    A pole z has more than the damping zeta just if |z| < exp(-k |arg z|), with
    k = zeta / sqrt(1 - zeta^2). That region holds z = 0. Its edge is the spiral
    exp((i - k) omega) for 0 <= omega <= pi, with its mirror image.

    `in_schur_basis` encloses, in one polynomial with its error, a matrix that is
    similar to the loop and a block triangular matrix T whose poles are known. That set
    of matrices is connected. So if none of them has a pole on the spiral, the loop has
    as many poles on each side of it as T, throughout the box. `Spiral.reach` says how
    much of the spiral lies in a disc, and `Spiral.side` places the poles of T.

Rounding
    The Schur form is not trusted: the distance of its basis from an orthogonal one,
    and that of T from the loop, are measured and join the error. The poles of T and the
    points of the spiral are formulas of a few operations, which `_ROUNDING` covers.
"""

import cmath
import math

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, TINY, Array
from .._numerics.bernstein import Polynomial
from .blocks import block_labels, members
from .dense import balancing_units

#: Soundness; larger is safer. Times |i - k|, it bounds the relative error of a point of
#: the spiral. That is under 20 eps, most of it from the 4 eps in the exponent.
_ROUNDING = 1e-14
#: Soundness: below this ratio, a geometric series is at most twice its first term.
_CONTRACTION = 0.5
#: Effort only: a smaller entry is the allowance for underflow, and couples nothing.
_UNCOUPLED = 1e-200


class Spiral:
    """The upper half of the curve on which poles have one damping ratio."""

    def __init__(self, damping: float) -> None:
        self._decay = damping / math.sqrt((1 - damping) * (1 + damping))
        self._speed = math.hypot(self._decay, 1)

    def point(self, omega: float) -> complex:
        return cmath.exp(complex(-self._decay, 1) * omega)

    def reach(self, centre: complex, radius: float) -> tuple[float, float]:
        """Return how far back and on, in omega, a disc about a `point` holds it.

        At z the spiral moves at |i - k| |z|. So it slows down ahead, and t behind it is
        faster by exp(kt), which leaves log(1 + k on) / k >= on / (1 + k on).
        """
        on = (1 - _ROUNDING) * radius / (self._speed * (abs(centre) + TINY))
        on = min(max(on - _ROUNDING, 0.0), 2 * math.pi)
        return on / (1 + self._decay * on), on

    def side(self, poles: Array) -> int:
        """Return 1 if all the poles have the damping, -1 if one has not, and else 0."""
        edge = np.exp(-self._decay * abs(np.angle(poles)))
        doubt = _ROUNDING * self._speed * edge + TINY
        if (abs(poles) > edge + doubt).any():
            return -1
        return int((abs(poles) < edge - doubt).all())


def in_schur_basis(N: Polynomial) -> tuple[Polynomial, Array]:
    """Return a polynomial that is similar to N, and the poles of a matrix in its error.

    The basis is that of the first corner's Schur form, balanced. A defective pole, as
    of delays or a deadbeat loop, then has couplings as small as its rounding allows.
    """
    if not np.isfinite(N.size + N.error).all():
        raise np.linalg.LinAlgError("The loop overflows.")
    n, first = len(N.error), (0,) * len(N.shape)
    labels = block_labels(1.0 * (N.size + N.error > _UNCOUPLED))
    labels = np.zeros(n) if labels is None else labels
    # Block by block, so that rounding does not close a chain of delays into a ring.
    blocks, corner = members(labels), N.coefficients[first]
    forms = [la.schur(corner[block][:, block]) for block in blocks]
    T, U = (la.block_diag(*parts) for parts in zip(*forms, strict=True))
    order = np.concatenate(blocks)
    labels = labels[order]
    N = Polynomial(N.coefficients[..., order[:, None], order], N.error[order][:, order])
    # With G = I - U'U, the inverse of U is U' + (G + G^2 + ...) U'. The allowance has
    # eps for eps / 2, which pays for the rounding of the bound itself.
    G = abs(np.eye(n) - U.T @ U) + (n + 2) * EPS * (abs(U.T) @ abs(U))
    ratio = G.sum(axis=1).max()
    if not ratio < _CONTRACTION:
        raise np.linalg.LinAlgError("The Schur vectors are not orthogonal.")
    error = (G + 2 * ratio**2 * (labels[:, None] == labels)) @ abs(U.T)
    N = Polynomial(N.constant(U.T).coefficients, error) @ N @ N.constant(U)
    # Above the diagonal blocks T may have any entries, so it takes those of N.
    gap = abs(N.coefficients[first] - T) * (labels[:, None] >= labels)
    N = Polynomial(N.coefficients, (N.error + gap) * (1 + 2 * EPS))
    modes = np.cumsum(np.r_[0, T.diagonal(-1) == 0])
    # What couples the states of a mode, or of a block, would stall a single balancing.
    for groups in (np.arange(n), modes, labels):
        N = _balanced(N, groups)
    return N, _poles(T)


def _balanced(N: Polynomial, groups: Array) -> Polynomial:
    """Balance the couplings between groups of states, by scaling each as a whole."""
    member = 1.0 * (groups[:, None] == np.unique(groups))
    units = member @ balancing_units(member.T @ (N.size + N.error) @ member)
    return N.times(units / units[:, None])


def _poles(T: Array) -> Array:
    """Return the poles of a real Schur form, each to two roundings.

    LAPACK's blocks of order two are [[a, b], [c, a]], with bc < 0.
    """
    omega = np.sqrt(abs(T.diagonal(1))) * np.sqrt(abs(T.diagonal(-1)))
    return np.asarray(T.diagonal() + 1j * (np.r_[omega, 0] - np.r_[0, omega]))
