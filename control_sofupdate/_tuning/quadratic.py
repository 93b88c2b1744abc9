"""The LQ cost of a loop, with its derivatives in the gain F."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._base.arrays import Array, scatter
from .._model.loop import Loop, shifted_loop, to_gain_gradient
from .._model.system import System
from .._numerics.bfgs import Inverse
from .._numerics.lyapunov import TRUSTED, Lyapunov, cost_error
from .objective import Objective, symmetric_inverse

# The Hessian's leading term is formed for this many unknowns. Past that its two factors
# are inverted apart, which is exact without a mask.
_FORMED, _FORMED_UNDER_MASK = 16, 400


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
    def error(self) -> float:
        """An estimate of the error in `value`."""
        weight = self.Q + self._KC.T @ self.R @ self._KC
        return cost_error(self.loop.M, self.P, self.X, weight, self.loop.plant.timebase)

    def hessian_factors(self) -> tuple[Array, Array]:
        """Return the factors of the Hessian's leading term, 2 inputs (x) outputs."""
        plant, (left, right) = self.loop.plant, self.loop.sides
        B, C = plant.B @ left, right @ plant.C
        inputs = left.T @ self.R @ left + plant.timebase.discrete * B.T @ self.P @ B
        return inputs, C @ self.X @ C.T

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


def log_quadratic_cost(
    Q: Array, R: Array, degree: float = 0.0
) -> Callable[[Loop], tuple[float, Array]]:
    """Return the logarithm of the LQ cost, infinite for a loop below this degree."""

    def cost(loop: Loop) -> tuple[float, Array]:
        quadratic = QuadraticCost(shifted_loop(loop, degree) if degree else loop, Q, R)
        if not (quadratic.lyapunov.stable and quadratic.value > 0):
            return math.inf, loop.F
        return math.log(quadratic.value), quadratic.gradient / quadratic.value

    return cost


class Quadratic(Objective):
    """The objective "lq" for a static gain. The cost is the logarithm of trace P."""

    smooth = True
    effort = 1500

    def __init__(self, plant: System, Q: Array, R: Array) -> None:
        super().__init__(plant)
        self.Q, self.R = Q, R
        # A search often asks again about the gain that it has just chosen.
        self._last: QuadraticCost | None = None

    def _solved(self, loop: Loop) -> QuadraticCost:
        last = self._last
        if last is None or not np.array_equal(last.loop.F, loop.F):
            last = self._last = QuadraticCost(loop, self.Q, self.R)
        return last

    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        solved = self._solved(loop)
        if not (solved.lyapunov.stable and solved.error < TRUSTED * solved.value):
            return math.inf, loop.F
        return math.log(solved.value), solved.gradient / solved.value

    def inverse_hessian(self, loop: Loop, free: Array) -> Inverse | None:
        solved = self._solved(loop)
        inputs, outputs = solved.hessian_factors()
        if np.linalg.matrix_rank(inputs, hermitian=True) < len(inputs):
            return None
        inputs = 2 * inputs / solved.value
        i, j = np.nonzero(free)
        if len(i) <= (_FORMED if free.all() else _FORMED_UNDER_MASK):
            return symmetric_inverse(inputs[i][:, i] * outputs[j][:, j])
        left, right = symmetric_inverse(inputs), symmetric_inverse(outputs)
        return lambda g: (left @ scatter(g, free) @ right)[free]
