"""Sampling a function of parameters on a grid, finely enough to interpolate it."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from .._base import limits
from .._base.arrays import TINY, Array
from .._model.plant import SIGNALS, Plant
from .._model.validate import PlantLike, as_system, like_plant

Point: TypeAlias = tuple[float, ...]
# The grid is refined at most this often, and to at most this many points.
_ROUNDS, _MOST_POINTS = 8, 2000


class Sampler:
    """Calls a function once at each point, and checks that its plants are alike."""

    def __init__(
        self, function: Callable[..., PlantLike | None], names: Sequence[str]
    ) -> None:
        self._function, self._names = function, names
        self._found: dict[Point, Plant | None] = {}
        self.first: Plant | None = None

    def __call__(self, point: Point) -> Plant | None:
        if point not in self._found:
            named = dict(zip(self._names, point, strict=True))
            sys = self._function(**named)
            where = "the plant at " + ", ".join(f"{k}={x:g}" for k, x in named.items())
            self._found[point] = (
                None if sys is None else family_member(sys, where, self.first)
            )
            self.first = self.first or self._found[point]
        return self._found[point]

    def error(self, ends: Sequence[Point], middle: Point) -> float:
        """Return how far the mean of some plants is from the plant amid them."""
        plants = [self(point) for point in ends]
        true = self(middle) if all(plants) else None
        if true is None:
            return 0.0
        mean = true.unpacked(
            np.mean([plant.packed for plant in plants if plant], axis=0)
        )
        # In balanced states, so that no unit hides an entry.
        scale = la.matrix_balance(
            abs(true.A) + abs(mean.A), permute=False, separate=True
        )[1][0]

        def parts(plant: Plant) -> tuple[Array, ...]:
            A = plant.A - plant.timebase.discrete * np.eye(plant.states)
            return (
                A * scale / scale[:, None],
                plant.B / scale[:, None],
                plant.C * scale,
                plant.D,
            )

        sizes = np.max(
            [[la.norm(X) for X in parts(p)] for p in (true, *plants) if p], axis=0
        )
        gaps = [la.norm(a - b) for a, b in zip(parts(true), parts(mean), strict=True)]
        return float(np.max(gaps / np.maximum(sizes, TINY)))

    def coarse(self, axes: list[Array], tolerance: float) -> list[list[float]]:
        """Return, for each axis, the middles of the intervals that are too long."""
        middles: list[list[float]] = [[] for _ in axes]
        for k, axis in enumerate(axes):
            others = list(
                itertools.product(*(a.tolist() for a in axes[:k] + axes[k + 1 :]))
            )
            for low, high in itertools.pairwise(axis.tolist()):
                middle = (low + high) / 2
                lines = (
                    [(*rest[:k], x, *rest[k:]) for x in (low, high, middle)]
                    for rest in others
                )
                if any(self.error(line[:2], line[2]) > tolerance for line in lines):
                    middles[k].append(middle)
        return middles

    def refined(self, axes: list[Array], tolerance: float) -> list[Array]:
        """Return axes on which the interpolation is within about `tolerance`."""
        for _ in range(_ROUNDS):
            middles = self.coarse(axes, tolerance)
            finer = [
                np.union1d(axis, new) for axis, new in zip(axes, middles, strict=True)
            ]
            if not any(middles) or math.prod(map(len, finer)) > _MOST_POINTS:
                break
            axes = finer
        return axes


def family_member(sys: PlantLike, name: str, first: Plant | None) -> Plant:
    """Validate one plant of a family against the first."""
    plant = as_system(sys, name=name)
    plant.require_coordinates("A family, which interpolates its plants' matrices,")
    plant.require_dense("A family")
    limits.FAMILY.check(plant.states)
    roles = name[0].upper() + name[1:] if " " in name else name, "the first plant"
    return like_plant(plant, first, tuple(SIGNALS), roles) if first else plant
