"""The LQ sensitivity update: the step that keeps the LQ cost's gradient unchanged.

If F is optimal for the nominal plant, the new gain is optimal for the new plant
to first order in the change.
"""

import numpy as np

from .._base.arrays import EPS, Array, scatter
from .._base.limits import affordable
from .._model.loop import Loop
from .._model.system import System
from .._requirements.lq import QuadraticCost

# Products with the Hessian that a small plant may use, to form it or to iterate.
_PRODUCTS = 400
# Curvature under this share of the largest, for each unknown, is rounding.
_FLAT = 1e3 * EPS
# The iteration ends when its squared residual has fallen by this factor.
_SOLVED = 1e-16


class Sensitivity:
    """The LQ sensitivity update of one nominal loop."""

    def __init__(self, cost: QuadraticCost, mask: Array | None) -> None:
        self.cost, plant = cost, cost.loop.plant
        self.free = np.ones(plant.gain_shape, bool) if mask is None else mask
        # The Hessian's leading term is inputs (x) outputs. It scales the stored
        # Hessian, and preconditions the iteration.
        inputs, outputs = cost.hessian_factors()
        if not inputs.any():
            inputs = np.eye(len(inputs))
        self._sides = [
            np.linalg.pinv(side, hermitian=True) for side in (inputs, outputs)
        ]
        #: The inverse Hessian over the free entries, unless it is too large.
        self.inverse: Array | None = None
        if self.free.sum() <= affordable(plant.states, _PRODUCTS):
            diagonal = np.outer(np.diag(inputs), np.diag(outputs))[self.free]
            self.inverse = self._invert(np.where(diagonal > 0, diagonal, 1.0) ** -0.5)

    def _hessian_product(self, entries: Array) -> Array:
        change = self.cost.gradient_change(scatter(entries, self.free))
        return np.asarray(change[self.free])

    def _invert(self, scale: Array) -> Array:
        columns = [scale * self._hessian_product(step) for step in np.diag(scale)]
        hessian = np.reshape(columns, (len(scale), len(scale)))
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        # Where F is not optimal the Hessian can be indefinite. Absolute values
        # keep the step a descent on the part of the cost that the change brought.
        values = abs(values)
        kept = values > _FLAT * len(values) * values.max(initial=0)
        vectors = scale[:, None] * vectors[:, kept]
        return np.asarray((vectors / values[kept]) @ vectors.T)

    def _iterate(self, rhs: Array) -> Array:
        """Run conjugate gradients, and stop at negative curvature (SciPy's do not)."""
        x, direction, previous, first = (
            np.zeros_like(rhs),
            np.zeros_like(rhs),
            1.0,
            None,
        )
        for _ in range(affordable(self.cost.loop.plant.states, _PRODUCTS)):
            z = (self._sides[0] @ scatter(rhs, self.free) @ self._sides[1])[self.free]
            size = float(rhs @ z)
            first = size if first is None else first
            if size <= _SOLVED * first:
                break
            direction = z + size / previous * direction
            product = self._hessian_product(direction)
            curvature = direction @ product
            if curvature <= 0:
                return x if x.any() else z / 2
            x = x + size / curvature * direction
            rhs, previous = rhs - size / curvature * product, size
        return x

    def _step(self, gradient_change: Array) -> Array:
        """Return the change of the gain that undoes this change of the gradient."""
        rhs = -gradient_change[self.free]
        step = self._iterate(rhs) if self.inverse is None else self.inverse @ rhs
        return scatter(step, self.free)

    def predicted(self, plant: System, delta: Array) -> Array:
        """Return the gain to first order in the change; A changed by `delta`."""
        F, old = self.cost.loop.F, self.cost.loop.plant
        change = [delta, plant.B - old.B, plant.C - old.C, plant.D - old.D]
        return np.asarray(F + self._step(self.cost.gradient_change(0 * F, change)))

    def gain(self, plant: System, delta: Array) -> Array:
        """Return the gain for the new plant, whose A changed by `delta`."""
        cost, old, F = self.cost, self.cost.loop.plant, self.predicted(plant, delta)
        if all(np.array_equal(getattr(plant, k), getattr(old, k)) for k in "BCD"):
            return F
        # B, C and D multiply the gain, so first order is less accurate for them. One
        # more step, on the new plant's true gradient, is taken if it lowers the cost.
        first = QuadraticCost(Loop(plant, F), cost.Q, cost.R)
        if not first.lyapunov.stable:
            return F
        refined = Loop(plant, F + self._step(first.gradient - cost.gradient))
        second = QuadraticCost(refined, cost.Q, cost.R)
        return refined.F if second.lyapunov.stable and second.value < first.value else F
