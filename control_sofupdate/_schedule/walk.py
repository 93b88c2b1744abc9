"""Building a schedule: tune outwards from the design's plant, prove, and refine.

The constants affect effort and margins only. The envelope says what is proved.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from .._base.arrays import Array
from .._base.errors import (
    MarginWarning,
    StabilityWarning,
    StabilizationError,
    SweepInterrupted,
    silenced,
)
from .._base.sweep import INTERRUPTED, Failure, Runner, Workers, sweeping
from .._model.generalised import GeneralisedPlant
from .._model.goal import Limits
from .._model.system import System
from .._requirements import Damping, Degree
from .._update.choice import Update
from .._update.nominal import Nominal
from .cover import Cover
from .envelope import StabilityEnvelope
from .family import PlantFamily
from .family_loop import FamilyLoop
from .grid import Index, ParameterGrid
from .prove import prove_envelope
from .sampling import Point
from .schedule import GainSchedule
from .table import GainTable

# Gains are tuned this factor inside the limits, since a gain that sits on a limit at
# two points can hardly be proved between them.
_INSIDE = 1.05
# The grid is refined at most this often, and to at most this many times its points,
# plus the third number.
_ROUNDS, _GROWTH, _SPARE_POINTS = 4, 6, 200


def _tune(
    nominal: Nominal,
    method: str,
    limits: Limits,
    seed: int,
    item: tuple[System, list[Array]],
) -> Array:
    """Return the gain for one plant, given its neighbours' gains."""
    plant, hints = item
    region, discrete = limits.region, plant.timebase.discrete
    inside = limits.including(
        Degree(
            min(
                _INSIDE * region.degree,
                (1 + region.degree) / 2 if discrete else math.inf,
            )
        ),
        Damping(min(_INSIDE * region.damping, (1 + region.damping) / 2)),
    )

    def within(limits: Limits) -> Array:
        update = Update.of(nominal, plant, method, limits, seed)
        with silenced(MarginWarning):
            return update.tuned(method, hints)._feedback.numbers

    if region:
        with contextlib.suppress(StabilizationError):
            return within(inside)
    return within(limits)


class Walk:
    """The gains of one schedule, as they are found."""

    def __init__(
        self,
        family: PlantFamily,
        nominal: Nominal,
        method: str,
        limits: Limits,
        seed: int,
    ) -> None:
        self.family, self.limits, self.method = family, limits, method
        self.feedback = replace(nominal.feedback, given=family._first)
        self._tune = functools.partial(_tune, nominal, method, limits, seed)
        self.grid = family._grid
        self.gains: dict[Point, Array] = {}
        self.failures: dict[Point, str] = {}

    def _neighbours(self, index: Index) -> Iterator[Index]:
        for k, step in itertools.product(range(len(index)), (-1, 1)):
            other = (*index[:k], index[k] + step, *index[k + 1 :])
            if 0 <= other[k] < len(self.grid.axes[k]) and self.grid.known[other]:
                yield other

    def _point(self, index: Index) -> Point:
        return tuple(self.grid.values(index))

    def _batch(
        self, run: Runner, indices: list[Index], hints: list[list[Array]]
    ) -> None:
        points = [self._point(index) for index in indices]
        items = [(self.family._at(p), h) for p, h in zip(points, hints, strict=True)]
        for outcome, point in zip(run(self._tune, items), points, strict=True):
            if isinstance(outcome, Failure):
                self.failures[point] = outcome.reason
            else:
                self.gains[point] = outcome
                self.failures.pop(point, None)

    def _hints(self, index: Index) -> list[Array]:
        points = map(self._point, self._neighbours(index))
        return [self.gains[point] for point in points if point in self.gains]

    def outwards(self, start: Index, workers: Workers, progress: bool | None) -> None:
        """Tune the grid in waves, each from the gains of the one before."""
        left = set(map(tuple, np.argwhere(self.grid.known).tolist())) - {start}
        with sweeping(workers, progress, "Points", len(left) + 1) as run:
            wave = [start]
            while wave:
                self._batch(run, wave, [self._hints(index) for index in wave])
                near = {
                    other for index in wave for other in self._neighbours(index)
                } & left
                # Past a hole that cuts the grid in two, the walk starts again.
                wave = sorted(near) or sorted(left)[:1]
                left -= set(wave)

    def table(self) -> GainTable:
        grid, controller = self.grid, self.feedback.controller
        points = [self._point(index) for index in np.ndindex(grid.known.shape)]
        missing = np.full(self.feedback.F.shape, np.nan)
        gains = np.array([self.gains.get(point, missing) for point in points])
        known = np.reshape([point in self.gains for point in points], grid.known.shape)
        models = None
        if controller.holds_model and controller.fixed:
            models = np.full(
                (len(points), *controller.fixed.whole.packed.shape), np.nan
            )
            for row in np.flatnonzero(known):
                fixed = self.feedback.on(self.family._at(points[row])).controller.fixed
                models[row] = cast(GeneralisedPlant, fixed).whole.packed
        return GainTable(
            ParameterGrid(grid.names, grid.axes, known), self.feedback, gains, models
        )

    def prove(
        self, table: GainTable, workers: Workers, progress: bool | None
    ) -> StabilityEnvelope:
        limits = self.limits.region
        return prove_envelope(
            FamilyLoop(self.family, self.feedback, table), limits, workers, progress
        )

    def refine(
        self,
        table: GainTable,
        envelope: StabilityEnvelope,
        workers: Workers,
        progress: bool | None,
    ) -> bool:
        """Halve the cells that have gains but no proof. Return False if none can be."""
        cells = np.unique(envelope._cover.cells[envelope._cover.sides <= 0], axis=0)
        loop = FamilyLoop(self.family, self.feedback, table)
        cells = cells[
            [
                bool(table.grid.weights(x)) and not loop.in_doubt(loop.grid.face_at(x))
                for x in cells.mean(axis=1)
            ]
        ]
        axes = [
            np.union1d(axis, cells[:, :, k].mean(axis=1))
            for k, axis in enumerate(self.grid.axes)
        ]
        most = _GROWTH * self.family._grid.known.size + _SPARE_POINTS
        if not cells.size or math.prod(map(len, axes)) > most:
            return False
        nodes = list(itertools.product(*(axis.tolist() for axis in axes)))
        known = [bool(self.family._grid.weights(node)) for node in nodes]
        self.grid = ParameterGrid(
            self.grid.names, axes, np.reshape(known, tuple(map(len, axes)))
        )
        indices, hints = [], []
        for index, node in zip(np.ndindex(self.grid.known.shape), nodes, strict=True):
            if node in self.gains or not table.grid.weights(node):
                continue
            # A new point elsewhere takes the interpolated gain, which changes nothing.
            self.gains[node] = table.grid.interpolate(table.gains, node)
            if ((cells[:, 0] <= node) & (node <= cells[:, 1])).all(axis=1).any():
                indices.append(index)
                corners = cast(tuple[list[int], list[float]], table.grid.weights(node))[
                    0
                ]
                hints.append([self.gains.pop(node), *table.gains[corners]])
        with sweeping(workers, progress, "New points", len(indices)) as run:
            self._batch(run, indices, hints)
        return True

    def build(
        self, start: Index, workers: Workers, progress: bool | None
    ) -> GainSchedule:
        """Return the schedule of which the most is proved."""
        best: GainSchedule | None = None
        try:
            self.outwards(start, workers, progress)
            if not self.gains:
                reason = self.failures[self._point(start)].partition(": ")[2]
                raise StabilizationError(
                    f"No point of the family got a gain. At the first: {reason}"
                )
            for round_ in range(_ROUNDS + 1):
                table = self.table()
                with silenced(StabilityWarning):
                    envelope = self.prove(table, workers, progress)
                if best is None or envelope.proved > best.envelope.proved:
                    best = self._schedule(table, envelope)
                if round_ == _ROUNDS or not self.refine(
                    table, envelope, workers, progress
                ):
                    break
        except KeyboardInterrupt as stop:
            raise SweepInterrupted(
                best or self._partial(getattr(stop, "partial", None))
            ) from None
        return cast(GainSchedule, best)

    def _schedule(self, table: GainTable, envelope: StabilityEnvelope) -> GainSchedule:
        return GainSchedule(self.method, envelope, table, tuple(self.failures.items()))

    def _partial(self, envelope: StabilityEnvelope | None) -> GainSchedule | None:
        """Return the gains found so far, with nothing claimed that was not proved."""
        if not self.gains:
            return None
        if envelope is None:
            cover = Cover.undecided(self.grid.box(self.grid.pieces))
            notes = (("not examined", INTERRUPTED),)
            envelope = StabilityEnvelope._of(
                self.grid, cover, self.limits.region, None, notes
            )
        return self._schedule(self.table(), envelope)
