"""The updates that project the change on what the gain can reach.

The paper's measures the residual R by ||R||. The Gramian-weighted one measures
``||P^(1/2) R X^(1/2)||``: it cancels first what the states visit most and what
costs most afterwards.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._base.arrays import EPS, Array
from .._model.loop import IllPosedError, Loop, gain_from_effective
from .._model.system import System
from .._numerics.lyapunov import gramian_root
from .._numerics.matrices import Matrix, frobenius_norm, plus_product, thin_factors
from .._requirements.lq import QuadraticCost
from .lstsq import LeastSquares
from .sparse_lstsq import WideLeastSquares

# Gauss-Newton's most steps, and how often each may be halved.
_NEWTON_STEPS, _HALVINGS = 50, 12
#: Soundness: covers the rounding of a norm of up to a million entries.
_NORM_ROUNDING = 1 + 1e-9


def loop_change(old: Loop, new: Loop, delta: Matrix) -> Matrix:
    """Return ``new.M - old.M``, given the change of A, which is not summed again."""
    if new.plant.B is old.plant.B and new.plant.C is old.plant.C:
        if new.K is old.K:
            return delta
        terms = [thin_factors(old.plant.B, new.K - old.K, old.plant.C)]
    else:
        terms = [
            thin_factors(new.plant.B, new.K, new.plant.C),
            thin_factors(old.plant.B, -old.K, old.plant.C),
        ]
    left, right = np.hstack([t[0] for t in terms]), np.vstack([t[1] for t in terms])
    return plus_product(delta, left, right)


def within_radius(old: Loop, new: Loop, radius: float) -> bool:
    """Tell whether the loops' matrices, rounding included, differ by less than this."""
    if not radius or new.plant.sparse or old.plant.sparse:
        return False
    # The last term is for the sum of A and its change.
    rounding = np.linalg.norm(new.rounding + old.rounding + EPS * abs(new.plant.A))
    return bool(np.linalg.norm(new.M - old.M) * _NORM_ROUNDING + rounding < radius)


class Projection:
    """The paper's update of one nominal loop."""

    def __init__(self, nominal: Loop, mask: Array | None) -> None:
        self.nominal, self.mask = nominal, mask

    def _weigh(self, residual: Matrix) -> Matrix:
        return residual

    def _solver(self, B: Array, C: Array) -> LeastSquares:
        wide = sp.issparse(B) or sp.issparse(C)
        return (WideLeastSquares if wide else LeastSquares)(B, C, self.mask)

    def updated(self, delta: Array) -> Loop:
        """Return the updated loop for a change of the plant's own block of A."""
        plant = self.nominal.plant
        delta = np.pad(delta, (0, plant.states - len(delta)))
        plant = replace(plant, A=plant.A + delta)
        return Loop(plant, self.gain(plant, delta))

    @cached_property
    def solver(self) -> LeastSquares:
        """The factors for the nominal B and C."""
        return self._solver(self.nominal.plant.B, self.nominal.plant.C)

    def gain(self, plant: System, delta: Matrix) -> Array:
        """Return the gain for the new plant, whose A changed by `delta`."""
        old = self.nominal
        if self.mask is not None and plant.D.any():
            return self._through_feedthrough(plant, delta)
        same = plant.B is old.plant.B and plant.C is old.plant.C
        solver = self.solver if same else self._solver(plant.B, plant.C)
        # Without a mask, the effective gain is updated and then mapped back.
        K = old.K if self.mask is None else old.F
        direct = replace(plant, D=np.zeros_like(plant.D))
        change = loop_change(old, Loop(direct, K), delta)
        return gain_from_effective(K + solver.correction(self._weigh(change)), plant.D)

    def _through_feedthrough(self, plant: System, delta: Matrix) -> Array:
        """Run Gauss-Newton: the mask is on F, and the loop is not linear in F."""

        def residual(F: Array) -> tuple[float, Matrix]:
            change = self._weigh(loop_change(self.nominal, Loop(plant, F), delta))
            return frobenius_norm(change), change

        F = self.nominal.F
        size, change = residual(F)
        for _ in range(_NEWTON_STEPS):
            left, right = Loop(plant, F).sides
            step = self._solver(plant.B @ left, right @ plant.C).correction(change)
            for trial in (F + step / 2**k for k in range(_HALVINGS)):
                try:
                    found = residual(trial)
                except IllPosedError:
                    continue
                if found[0] < size:
                    F, (size, change) = trial, found
                    break
            else:
                break
        return F


class WeightedProjection(Projection):
    """The Gramian-weighted update of one nominal loop."""

    def __init__(self, cost: QuadraticCost, mask: Array | None) -> None:
        super().__init__(cost.loop, mask)
        self._left, self._right = gramian_root(cost.P).T, gramian_root(cost.X)

    def _weigh(self, residual: Matrix) -> Matrix:
        return np.asarray(self._left @ residual @ self._right)

    def _solver(self, B: Array, C: Array) -> LeastSquares:
        return super()._solver(self._left @ B, C @ self._right)
