"""What the search needs to know of an objective."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from .._base.arrays import Array
from .._model.loop import Loop
from .._model.system import System
from .._numerics.bfgs import Inverse

#: A function of the gain, with its gradient; inf where the gain is not allowed.
Cost = Callable[[Array], tuple[float, Array]]
# Curvature below this share of the largest is rounding.
_FLAT = 1e-11


class Objective(ABC):
    """An objective on one plant."""

    #: Whether `cost` has a continuous gradient.
    smooth: ClassVar[bool] = False
    #: The evaluations that one search of a small plant may use.
    effort: ClassVar[int]

    def __init__(self, plant: System) -> None:
        #: The augmented plant, on which F is a static gain.
        self.plant = plant

    @abstractmethod
    def cost(self, loop: Loop, softness: float = 0.0) -> tuple[float, Array]:
        """Return what the search minimises, and its gradient in F.

        It has no units: a change of 0.01 is about 1% of the objective. An objective
        that is a maximum may round off its kinks, over a width of `softness`.
        """

    def value(self, cost: float) -> float:
        """Return the objective as users know it."""
        return math.exp(cost)

    def inverse_hessian(self, loop: Loop, free: Array) -> Inverse | None:
        """Estimate it for `cost`, over the free entries, if that is cheap."""
        return None

    def metric(self, loop: Loop, free: Array) -> Array | None:
        """Return a matrix in whose norm a unit step changes `cost` by about one."""
        return None

    def lead(self) -> "Objective | None":
        """Return a smooth objective whose minimum is a good start for this one."""
        return None


def soft_maximum(values: Array, softness: float) -> tuple[float, Array]:
    """Return the log-sum-exp of this width, and its derivative in each value."""
    top = int(np.argmax(values))
    if not softness:
        return float(values[top]), np.eye(1, len(values), top)[0]
    weights = np.exp((values - values[top]) / softness)
    total = weights.sum()
    return float(values[top] + softness * math.log(total)), weights / total


def symmetric_inverse(matrix: Array) -> Array:
    """Return a semidefinite inverse of a Hessian, whatever the units of its rows.

    Negative curvature counts as positive, and directions with none are left out.
    """
    diagonal = abs(np.diag(matrix))
    scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * (matrix + matrix.T) / 2 * scale)
    kept = abs(values) > _FLAT * abs(values).max(initial=0)
    vectors = scale[:, None] * vectors[:, kept]
    return np.asarray(vectors / abs(values[kept]) @ vectors.T)
