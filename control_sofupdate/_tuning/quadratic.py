"""Costs of a loop, with their derivatives in the gain F."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .._model.validate import Loop
from .._numerics.lyapunov import Lyapunov
from .._numerics.timebase import Timebase


def pole_gradients(M: Array, timebase: Timebase, count: int = 1) -> list[Any]:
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
        u = u / (overlap if abs(overlap) > 1e-100 else 1e-100)
        worst.append((-float(timebase.degree(poles[k])), (u, v), complex(poles[k])))
    return worst


def to_gain_gradient(loop: Loop, gradient: Array) -> Array:
    """Turn a gradient in the effective gain into one in F."""
    if not loop.plant.D.any():
        return gradient
    left, right = loop.sides
    return np.asarray(left.T @ gradient @ right.T)


def abscissa(loop: Loop) -> tuple[float, Array]:
    """Return minus the stability degree, and its gradient."""
    plant = loop.plant
    value, (u, v), _ = pole_gradients(loop.M, plant.timebase)[0]
    return value, to_gain_gradient(loop, np.outer(u @ plant.B, plant.C @ v).real)


def shifted_loop(loop: Loop, degree: float) -> Loop:
    """Return a loop that is stable just when this one has more than this degree."""
    A, factor = loop.plant.timebase.shifted(loop.plant.A, degree)
    return Loop(replace(loop.plant, A=A, B=factor * loop.plant.B), loop.F)


class QuadraticCost:
    """The LQ cost trace P of a stable loop, for initial states of unit covariance."""

    def __init__(self, loop: Loop, Q: Array, R: Array) -> None:
        self.loop, self.Q, self.R = loop, Q, R
        self.lyapunov = Lyapunov(loop.M, loop.plant.timebase)
        self._KC = loop.K @ loop.plant.C
        self._N = loop.plant.timebase.lyapunov_factor(loop.M)

    @cached_property
    def P(self) -> Array:
        """The cost to go."""
        return self.lyapunov.solve(self.Q + self._KC.T @ self.R @ self._KC)

    @cached_property
    def X(self) -> Array:
        """The state's Gramian."""
        return self.lyapunov.solve(np.eye(len(self.Q)), dual=True)

    @cached_property
    def _W(self) -> Array:
        return np.asarray(self.R @ self._KC + self.loop.plant.B.T @ self.P @ self._N)

    @property
    def value(self) -> float:
        return float(np.trace(self.P))

    @property
    def gradient(self) -> Array:
        return to_gain_gradient(self.loop, 2 * self._W @ self.X @ self.loop.plant.C.T)

    def gradient_change(
        self, dF: Array, change: Sequence[Array] | None = None
    ) -> Array:
        """Return the derivative of `gradient` along dF and (dA, dB, dC, dD)."""
        plant, K, KC = self.loop.plant, self.loop.K, self._KC
        B, C, D, P, X, N = plant.B, plant.C, plant.D, self.P, self.X, self._N
        change = change or [np.zeros_like(part) for part in (plant.A, B, C, D)]
        dA, dB, dC, dD = change
        left, right = self.loop.sides
        dK = left @ dF @ right + K @ dD @ K
        dKC = dK @ C + K @ dC
        dM = dA + dB @ KC + B @ dKC
        factor = plant.timebase.lyapunov_factor
        dN = factor(dM) - factor(np.zeros_like(dM))
        half = dM.T @ P @ N + dKC.T @ self.R @ KC
        dP = self.lyapunov.solve(half + half.T)
        half = dM @ X @ N.T
        dX = self.lyapunov.solve(half + half.T, dual=True)
        dW = self.R @ dKC + (dB.T @ P + B.T @ dP) @ N + B.T @ P @ dN
        g = 2 * self._W @ X @ C.T
        dg = 2 * ((dW @ X + self._W @ dX) @ C.T + self._W @ X @ dC.T)
        dleft, dright = dK @ D + K @ dD, dD @ K + D @ dK
        return np.asarray((left.T @ dg + dleft.T @ g) @ right.T + left.T @ g @ dright.T)
