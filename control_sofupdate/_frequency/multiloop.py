"""The peak of the structured singular value, for one complex scalar in each channel.

**Inequality.** At each frequency mu(M) is at most the gain of D M D^-1, for any
positive diagonal D. The least such gain equals mu for up to three channels (Packard and
Doyle, Automatica 29, 1993). The best D at one frequency serves on every interval where
that gain stays under the level, and the level's crossings give those intervals. More D
are found until no interval is left. The level is returned, so it errs upwards.
"""

import math

import numpy as np
from scipy.optimize import minimize

from .._base.arrays import EPS, TINY, Array
from .._model.response import Response
from .._model.system import System
from .crossings import bilinear, crossings

#: Effort only: the share by which the level lies above the highest value found.
_SLACK = 1e-5
#: Effort only: the slack doubles after each so many scalings, so that the search ends.
_PATIENCE = 12
#: Effort only: scalings after which the peak counts as unresolved.
_ROUNDS = 20 * _PATIENCE
#: Effort only: the bound on log D. A triangular M has its best D at infinity.
_WIDEST = 40.0
#: Soundness: the error in A, over its norm, that the level's crossings may incur.
_ALLOWED = 1e3 * EPS


def structured_peak(M: System, start: float) -> tuple[float, float]:
    """Bound a stable system's peak of mu from above, and return its frequency too.

    The search begins at the frequency `start`. Frequencies are per sample.
    """
    if M.timebase.discrete:
        start = math.tan(start / 2) if start < math.pi else math.inf
        peak, omega = structured_peak(bilinear(M.centred()), start)
        return peak, 2 * math.atan(omega)
    A, B, C, D = M = M.scaled(M.balancing_units())
    response, allowed = Response(M), _ALLOWED * float(np.linalg.norm(A))
    best = max((_best_scaling(M.response_at(w))[0], w) for w in (0.0, start, math.inf))
    if not (B.any() and C.any()):
        return best[0], 0.0
    edges = np.unique(np.r_[0, abs(response.poles), math.inf])
    low, high, omega = edges[:-1], edges[1:], best[1]
    for count in range(_ROUNDS):
        value, d = _best_scaling(M.response_at(omega))
        best = max(best, (value, omega))
        level = best[0] * (1 + _SLACK * 2 ** (count // _PATIENCE))
        ratios, left, right = d[:, None] / d, d[:, None] * C, B / d
        even = math.sqrt(abs(left).max() / abs(right).max())
        scaled = System(A, right * even, left / even, ratios * D, M.timebase)
        cuts = crossings(scaled, level, allowed)
        cuts = cuts[((cuts[:, None] > low) & (cuts[:, None] < high)).any(axis=1)]
        low, high = np.sort(np.r_[low, cuts]), np.sort(np.r_[high, cuts])
        middle = np.where(np.isinf(high), 2 * low, (low + high) / 2)
        gains = np.linalg.norm(ratios * response.at(1j * middle), 2, axis=(1, 2))
        low, high = low[gains > level], high[gains > level]
        if not low.size:
            return level, best[1]
        omega = float(middle[gains.argmax()])
    raise np.linalg.LinAlgError("The scalings do not cover every frequency.")


def _best_scaling(M: Array) -> tuple[float, Array]:
    """Return the least gain of D M D^-1 that was found, and the diagonal of D."""

    def cost(logs: Array) -> tuple[float, Array]:
        U, values, Vh = np.linalg.svd(np.exp(logs[:, None] - logs) * M)
        return math.log(values[0] + TINY), abs(U[:, 0]) ** 2 - abs(Vh[0]) ** 2

    bounds = [(-_WIDEST, _WIDEST)] * len(M)
    logs = minimize(cost, np.zeros(len(M)), jac=True, bounds=bounds).x
    return math.exp(cost(logs)[0]), np.exp(logs)
