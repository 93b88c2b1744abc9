"""The search for a gain of a given stability degree, and why it can fail."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array
from .._base.summary import format_pole
from .._model.loop import Cost, IllPosedError, Loop
from .._model.plant import Plant
from .._numerics.bfgs import minimise
from .abscissa import abscissa
from .quadratic import log_quadratic_cost

# A loop gain this many times the plant's size is past any use, and its poles
# drown in rounding. It bounds searches whose cost has no minimum.
_LARGEST_GAIN = 1e6


@dataclass(frozen=True, eq=False)
class GainSearch:
    """Local searches over the entries of a gain that are free to change."""

    plant: Plant
    mask: Array | None

    @property
    def free(self) -> Array:
        return np.ones(self.plant.gain_shape, bool) if self.mask is None else self.mask

    @property
    def units(self) -> Array:
        """The size at which each entry of the gain changes A by about one."""
        B, C = (
            np.where(norms > 0, norms, 1.0)
            for norms in (la.norm(self.plant.B, axis=0), la.norm(self.plant.C, axis=1))
        )
        return np.asarray(1 / np.outer(B, C))

    @cached_property
    def rate(self) -> float:
        """A typical size of the plant's poles."""
        sizes = np.abs(np.linalg.eigvals(self.plant.A))
        size = float(la.norm(self.plant.A))
        sizes = sizes[sizes > 1e-7 * size]
        return float(np.exp(np.log(sizes).mean())) if sizes.size else size or 1.0

    def jitter(self, F: Array, size: float, rng: np.random.Generator) -> Array:
        """Return F with its free entries moved at random, changing A by `size`."""
        noise = size * self.units * rng.standard_normal(F.shape)
        return np.where(self.free, F + noise, F)

    def descend(
        self,
        cost: Cost,
        F: Array,
        evaluations: int,
        tolerance: float = 0.0,
        target: float = -math.inf,
    ) -> tuple[Array, float]:
        """Minimise `cost` from F, and return the gain and its cost."""
        free, units = self.free, self.units[self.free]
        size = float(la.norm(F[free] / units))
        largest = size + _LARGEST_GAIN * (la.norm(self.plant.A) or 1.0)

        def gain(x: Array) -> Array:
            moved = F.copy()
            moved[free] += x * units
            return moved

        def objective(x: Array) -> tuple[float, Array]:
            if not x @ x < largest**2:
                return math.inf, x
            try:
                value, gradient = cost(Loop(self.plant, gain(x)))
            except (IllPosedError, np.linalg.LinAlgError):
                return math.inf, x
            return value, gradient[free] * units

        x, value = minimise(
            objective,
            np.zeros(len(units)),
            evaluations,
            tolerance=tolerance,
            target=target,
            first_step=0.1 * (size or self.rate),
        )
        return gain(x), value

    def stabilise(self, F: Array, degree: float, evaluations: int) -> Array:
        """Search from F for a gain of this degree, and return the best one seen.

        Descent on the abscissa is quick, but stalls where poles meet. From there
        a smooth cost takes over: that of a loop shifted until it is just stable,
        with the shift taken back step by step.
        """
        best, least = self.descend(abscissa, F, evaluations // 3, target=-degree)
        if not math.isfinite(least):
            return best
        F, value, gap = best, least, 0.1 * self.rate
        rounds = 12
        for _ in range(rounds):
            if least <= -degree:
                break
            cost = log_quadratic_cost(
                np.eye(self.plant.states),
                np.zeros((len(F), len(F))),
                -value - gap - 0.1 * abs(value),
            )
            F, _ = self.descend(cost, F, max(5, evaluations // (2 * rounds)), 1e-4)
            before, value = value, abscissa(Loop(self.plant, F))[0]
            gap /= 2 if value < before - gap else 4
            if value < least:
                best, least = F, value
        return self.descend(abscissa, best, evaluations // 6, target=-degree)[0]

    def obstacle(self, F: Array, degree: float = 0.0) -> str:
        """Name a mode of too low a degree that no gain moves, if there is one."""
        plant, timebase = self.plant, self.plant.timebase
        A = plant.A if self.mask is None else Loop(plant, F).M
        A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
        size = la.norm(A) or 1.0
        B, C = plant.B / scale[:, None], plant.C * scale
        B = B / np.maximum(la.norm(B, axis=0), 1e-300)
        C = C / np.maximum(la.norm(C, axis=1, keepdims=True), 1e-300)
        poles = np.linalg.eigvals(A)
        bad = (timebase.degree(poles) <= degree + 1e3 * EPS * size) & (poles.imag >= 0)
        trial = np.random.default_rng(0).standard_normal(F.shape) * self.free
        for pole in sorted(poles[bad], key=timebase.degree)[:20]:
            shifted = A - pole * np.eye(len(A))
            tests = {
                "it is not controllable from the inputs": np.c_[shifted, size * B],
                "it is not observable from the outputs": np.r_[shifted, size * C],
            }
            if self.mask is not None:
                tests["it is a fixed mode under the mask"] = shifted + size * (
                    B @ trial @ C
                )
            for cause, matrix in tests.items():
                # The pole itself carries rounding, hence the wide allowance.
                if la.svdvals(matrix)[-1] <= 1e4 * EPS * size:
                    mode = format_pole(pole)
                    return f" No feedback can move the mode at {mode}: {cause}."
        return ""
