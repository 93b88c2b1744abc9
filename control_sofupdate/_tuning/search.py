"""The one local search over a gain: for design, repair, "track" and "match".

Every constant here affects effort only. Callers check the gains that they take.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .._model.loop import IllPosedError, Loop
from .._model.system import System
from .._numerics.bfgs import Inverse, minimise
from .abscissa import abscissa
from .objective import Cost
from .quadratic import log_quadratic_cost

# A loop gain this many times the plant's size is past any use, and its poles
# drown in rounding. It bounds searches whose cost has no minimum.
_LARGEST_GAIN = 1e6
# Poles under this share of the norm of A count as zero in its typical rate.
_ZERO_POLE = 1e-7
# The first step, as a share of the gain or of that rate.
_FIRST_STEP = 0.1
# `stabilise` takes its shift back in this many rounds. It starts this share of the rate
# and of the abscissa beyond the worst pole, and ends a round at this tolerance.
_ROUNDS, _GAP, _ROUND_TOLERANCE = 12, 0.1, 1e-4


class Descent(NamedTuple):
    """Where a search ended."""

    F: Array
    cost: float
    #: False if it ran out of evaluations.
    finished: bool


@dataclass(frozen=True, eq=False)
class GainSearch:
    """Local searches over the free entries of one gain, for one plant or several."""

    plants: tuple[System, ...]
    mask: Array | None
    bounds: tuple[Array, Array] | None = None

    @property
    def plant(self) -> System:
        """The first plant, which sets the scales."""
        return self.plants[0]

    @cached_property
    def free(self) -> Array:
        return np.ones(self.plant.gain_shape, bool) if self.mask is None else self.mask

    @cached_property
    def units(self) -> Array:
        """The size at which each entry of the gain changes A by about one."""
        B, C = (
            np.where(norms > 0, norms, 1.0)
            for norms in (
                np.linalg.norm(self.plant.B, axis=0),
                np.linalg.norm(self.plant.C, axis=1),
            )
        )
        return np.asarray(1 / np.outer(B, C))

    @cached_property
    def rate(self) -> float:
        """A typical size of the plant's poles."""
        sizes = np.abs(np.linalg.eigvals(self.plant.A))
        size = float(la.norm(self.plant.A))
        sizes = sizes[sizes > _ZERO_POLE * size]
        return float(np.exp(np.log(sizes).mean())) if sizes.size else size or 1.0

    def size(self, F: Array) -> float:
        """Return by about how much the free entries change A."""
        return float(la.norm(F[self.free] / self.units[self.free], check_finite=False))

    def clipped(self, F: Array) -> Array:
        """Return the nearest gain within the bounds."""
        return np.clip(F, *self.bounds) if self.bounds else F

    def jitter(self, F: Array, size: float, rng: np.random.Generator) -> Array:
        """Return F with its free entries moved at random, changing A by `size`."""
        noise = size * self.units * rng.standard_normal(F.shape)
        return self._reflected(np.where(self.free, F + noise, F))[0]

    def _reflected(self, F: Array) -> tuple[Array, Array | float]:
        """Fold F into the bounds, as between two mirrors; return the slopes too.

        A search over the folded cost needs no constraints. A bound that holds is a
        kink, which BFGS follows as it does the objective's own.
        """
        if not self.bounds:
            return F, 1.0
        low, high = self.bounds
        if ((low <= F) & (high >= F)).all():
            return F, 1.0
        with np.errstate(invalid="ignore", divide="ignore"):
            past = np.maximum(low - F, F - high) % (2 * (high - low))
            back = past > high - low
            past = np.nan_to_num(np.where(back, 2 * (high - low) - past, past))
            folded = np.where(low > F, low + past, np.where(high < F, high - past, F))
        slopes = np.where(((low > F) | (high < F)) & ~back, -1.0, 1.0) * (low < high)
        return np.clip(folded, low, high), slopes

    def descend(
        self,
        cost: Cost,
        F: Array,
        evaluations: int,
        tolerance: float = 0.0,
        target: float = -math.inf,
        *,
        inverse: Inverse | None = None,
        negligible: float = 0.0,
    ) -> Descent:
        """Minimise `cost` from F. The options are those of `bfgs.minimise`."""
        free, units = self.free, self.units[self.free]
        size, used = self.size(F), 0
        largest = size + _LARGEST_GAIN * (np.linalg.norm(self.plant.A) or 1.0)

        def gain(x: Array) -> tuple[Array, Array | float]:
            moved = F.copy()
            moved[free] += x * units
            return self._reflected(moved)

        def objective(x: Array) -> tuple[float, Array]:
            nonlocal used
            used += 1
            if not x @ x < largest**2:
                return math.inf, x
            moved, slopes = gain(x)
            value, gradient = evaluate(cost, moved)
            return value, (gradient * slopes)[free] * units

        x, value = minimise(
            objective,
            np.zeros(len(units)),
            evaluations,
            tolerance=tolerance,
            target=target,
            first_step=_FIRST_STEP * (size or self.rate),
            first_inverse=None if inverse is None else _in_units(inverse, units),
            negligible=negligible,
        )
        return Descent(gain(x)[0], value, used <= evaluations)

    def abscissa(self, F: Array) -> tuple[float, Array]:
        """Return minus the least stability degree over the plants, and its gradient."""
        found = (abscissa(Loop(plant, F)) for plant in self.plants)
        return max(found, key=lambda pair: pair[0])

    def degree(self, F: Array) -> float:
        """Return the least stability degree over the plants, or -inf if ill-posed."""
        return -evaluate(self.abscissa, F)[0]

    def smooth_cost(self, degree: float = 0.0, R: float = 0.0) -> Cost:
        """Return the sum of the plants' log LQ costs, infinite below this degree."""
        weight = R * np.eye(self.plant.gain_shape[0])
        costs = [
            log_quadratic_cost(np.eye(p.states), weight, degree) for p in self.plants
        ]

        def total(F: Array) -> tuple[float, Array]:
            found = [
                cost(Loop(p, F)) for cost, p in zip(costs, self.plants, strict=True)
            ]
            return sum(value for value, _ in found), np.sum(
                [g for _, g in found], axis=0
            )

        return total

    def stabilise(self, F: Array, degree: float, evaluations: int) -> Array:
        """Search from F for a gain of this degree, and return the best one seen.

        Descent on the abscissa is quick, but stalls where poles meet. From there
        a smooth cost takes over: that of a loop shifted until it is just stable,
        with the shift taken back step by step.
        """
        best, least, _ = self.descend(
            self.abscissa, F, evaluations // 3, target=-degree
        )
        if not math.isfinite(least):
            return best
        F, value, gap = best, least, _GAP * self.rate
        steps = max(5, evaluations // (2 * _ROUNDS))
        for _ in range(_ROUNDS):
            if least <= -degree:
                break
            cost = self.smooth_cost(-value - gap - _GAP * abs(value))
            F = self.descend(cost, F, steps, _ROUND_TOLERANCE).F
            before, value = value, -self.degree(F)
            # A round that gained little stood too far off.
            gap /= 2 if value < before - gap else 4
            if value < least:
                best, least = F, value
        return self.descend(self.abscissa, best, evaluations // 6, target=-degree).F


def evaluate(cost: Cost, F: Array) -> tuple[float, Array]:
    """Return the cost and its gradient, with inf for a loop that cannot be formed."""
    try:
        return cost(F)
    except (IllPosedError, np.linalg.LinAlgError):
        return math.inf, F


def _in_units(inverse: Inverse, units: Array) -> Inverse:
    if isinstance(inverse, np.ndarray):
        return np.asarray(inverse / np.outer(units, units))
    return lambda g: inverse(g / units) / units
