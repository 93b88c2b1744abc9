"""Candidates for a Lyapunov certificate.

Every constant here affects effort only: `Certificate` tests whatever is proposed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .._model.loop import Loop
from .certificate import Certificate

# Smith's iteration doubles its horizon this often at most. It is tested once what is
# left of the slowest mode has this squared norm, and given up at that one.
_DOUBLINGS, _DECAYED, _DIVERGED = 64, 0.5, 1e40
# Eigenvectors that are worse conditioned than this make a poor certificate.
_ILL_CONDITIONED = 1e6
# The modes' weights are balanced for this many sweeps, with every coupling at least
# this share of the strongest.
_SWEEPS, _LEAST_COUPLING = 20, 1e-9
# A certificate is built for this share of the loop's degree.
_AIM = 0.5


class Modes(NamedTuple):
    """The poles of a loop, and its eigenvectors, with ``left @ right`` the identity."""

    poles: Array
    left: Array
    right: Array


def modes_of(M: Array) -> Modes | None:
    """Return the modes, unless the eigenvectors are ill-conditioned."""
    M, (scale, _) = la.matrix_balance(M, permute=False, separate=True)
    poles, right = la.eig(M)
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return None
    if not abs(left).max() < _ILL_CONDITIONED:
        return None
    return Modes(poles, left / scale, right * scale[:, None])


def balancing_weights(coupling: Array, sweeps: int) -> Array:
    """Return w for which ``w[i] * coupling[i, j] / w[j]`` has like rows and columns."""
    coupling = coupling - np.diag(np.diag(coupling))
    coupling = coupling / (coupling.max() or 1.0) + _LEAST_COUPLING
    weights = np.ones(len(coupling))
    for _ in range(sweeps):
        # Osborne's iteration, damped because all the weights move at once.
        balanced = np.sqrt((weights @ coupling) / (coupling @ (1 / weights)))
        weights = np.sqrt(weights * balanced)
    return weights


def modal_certificate(
    loop: Loop, modes: Modes | None, degree: float
) -> Certificate | None:
    """Return a certificate for a stable loop that is likely to hold after a change.

    P = W* diag(weights) W, with W the left eigenvectors, proves the loop's whole degree
    for any weights. They are chosen to balance the couplings between modes that would
    arise if each entry of A changed in proportion to its size.
    """
    timebase = loop.plant.timebase
    if modes is not None:
        with np.errstate(all="ignore"):
            margins = timebase.degree(modes.poles) - _AIM * degree
            coupling = abs(modes.left) ** 2 @ loop.plant.A**2 @ abs(modes.right) ** 2
            coupling /= np.outer(margins, margins)
            weights = balancing_weights(coupling, _SWEEPS)
            P = (modes.left.conj().T * weights @ modes.left).real
        certificate = Certificate.verified(P, timebase)
        if certificate and certificate.proves(loop):
            return certificate
    return fresh_certificate(loop, _AIM * degree) or fresh_certificate(loop)


def fresh_certificate(loop: Loop, degree: float = 0.0) -> Certificate | None:
    """Return a certificate for more than this degree, if Smith's iteration finds one.

    With T the loop in discrete time, or its Cayley transform, the sum of (T')^j T^j
    over j < k is a certificate as soon as ||T^k|| < 1. It takes products only (R. A.
    Smith, SIAM J. Appl. Math. 16, 1968).
    """
    timebase, n = loop.plant.timebase, loop.plant.states
    if not np.isfinite(loop.M).all() or (timebase.discrete and degree >= 1):
        return None
    M, _, _, scale, _ = la.lapack.dgebal(timebase.shifted(loop.M, degree)[0], scale=1)
    with np.errstate(all="ignore"):
        T, P = M, np.eye(n)
        if not timebase.discrete:
            # The geometric mean of the poles is the best single shift.
            shift = math.exp(np.linalg.slogdet(M)[1] / n)
            try:
                inverse = np.linalg.inv(M / shift - P)
            except np.linalg.LinAlgError:
                return None
            T, P = P + 2 * inverse, inverse.T.dot(inverse)
        for _ in range(_DOUBLINGS):
            left = np.vdot(T, T)
            if left < _DECAYED:
                found = Certificate.verified(P / np.outer(scale, scale), timebase)
                return found if found and found.proves(loop, degree) else None
            if not left < _DIVERGED:
                break
            P, T = P + T.T.dot(P).dot(T), T.dot(T)
    return None
