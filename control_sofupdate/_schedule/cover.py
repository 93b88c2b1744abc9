"""Covering a family's grid with boxes that are proved stable, or proved not to be.

`_stability.cell` has the proof. Here the loop is formed at the corners of each cell,
with the rounding of interpolation. The other constants affect effort only.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import limits
from .._base.arrays import EPS, Array
from .._model.feedback import Feedback
from .._model.goal import HardLimits
from .._model.grid import Index, ParameterGrid
from .._model.loop import Loop
from .._model.plant import Plant
from .._numerics.bernstein import Polynomial
from .._stability.cell import LoopCell
from .._stability.cell_search import CellProver
from .._stability.subdivision import Part, Subdivision
from .family import PlantFamily
from .table import GainTable

#: Soundness; larger is safer. An interpolated entry, and so a gain in service, is off
#: by at most this share of the table's largest for each corner and each signal. A
#: corner's term rounds 4 times for each of up to 5 parameters (its place, and its
#: weight), and twice more; joining a controller rounds twice for each signal. Each
#: rounding is eps / 2.
_INTERPOLATION = 16 * EPS
# A small family may examine this many boxes, shared among the cells that a boundary is
# likely to cross. If every cell is hard, the total is at most _AT_WORST times that.
_BOXES, _AT_WORST = 6000, 8
_FEWEST = 24  # For one cell.
# A box costs about twice as much at this many states, and with each parameter past
# three.
_SMALL = 25
# A limit on the damping multiplies that: in continuous time, and with discrete time's
# discs.
_DAMPING_COST = 2, 20
# Where a boundary crosses a cell, the work ends when this share of the proved volume is
# left open: for one parameter, and for more.
_RESOLUTION = 1e-4, 0.02
# In a grid of many cells that share is larger, up to this.
_COARSEST = 0.06
# What is open with no stable corner matters this much less; and a proved volume counts
# as at least the second share.
_LESSER, _LEAST_PROVED = 0.2, 0.02


class Cover(NamedTuple):
    """Boxes within the cells of a grid, each with its verdict."""

    #: For each box, the corners of its cell, and its own as shares of that cell.
    cells: Array
    parts: Array
    #: 1 where the limits are proved to hold, -1 where proved not to, and else 0.
    sides: Array

    @property
    def volumes(self) -> Array:
        return np.asarray(
            np.prod(
                np.diff(self.cells, axis=1) * np.diff(self.parts, axis=1), axis=(1, 2)
            )
        )

    @property
    def boxes(self) -> Array:
        """The corners of each box, in the parameters' own units."""
        return np.asarray(self.cells[:, :1] + self.parts * np.diff(self.cells, axis=1))

    def around(self, values: Sequence[float] | Array) -> Array:
        """Mark the boxes that hold a point."""
        low, high = self.cells[:, 0], self.cells[:, 1]
        place = (values - low) / (high - low)
        inside = (low <= values) & (values <= high)
        return np.asarray(
            (inside & (self.parts[:, 0] <= place) & (place <= self.parts[:, 1])).all(
                axis=1
            )
        )


class CellResult(NamedTuple):
    """The boxes of one cell, and its worst corner with the margin there."""

    parts: Array
    sides: Array
    worst: tuple[float, Array] | None


def _priority(part: Part) -> float:
    return -part.volume * (_LESSER if part.finding.margins.max() < 0 else 1)


def cover_cell(
    prover: CellProver, boxes: int, resolution: float, cell: LoopCell
) -> CellResult:
    """Halve one cell until it is decided, to the resolution, or `boxes` are used."""
    k = len(cell.parts[0].shape)
    division = Subdivision(cell, prover, k, _priority)
    worst: tuple[float, Array] | None = None
    proved, left, new = 0.0, 0.0, division.decided + division.open
    while True:
        for part in new:
            proved += part.volume * (part.finding.side > 0)
            left -= _priority(part) * (not part.finding.side)
            margins = part.finding.margins
            if margins.min() < (worst[0] if worst else 0):
                corner = np.unravel_index(np.argmin(margins), margins.shape)
                worst = float(margins.min()), np.where(corner, part.high, part.low)
        # With no boundary in sight, the whole cell may yet be proved.
        resolved = worst and left <= resolution * max(
            proved, _LEAST_PROVED if proved else _LESSER
        )
        if division.next is None or resolved or division.examined >= boxes:
            break
        left += _priority(division.next)
        new = division.halve()
    parts = division.decided + division.open
    return CellResult(
        np.array([(part.low, part.high) for part in parts]),
        np.array([part.finding.side for part in parts], np.int8),
        worst,
    )


class FamilyLoop:
    """A family under a controller that is fixed or scheduled, on the grid of both."""

    def __init__(
        self, family: PlantFamily, feedback: Feedback, table: GainTable | None
    ) -> None:
        self.family, self.feedback, self.table = family, feedback, table
        own, axes = family._grid, list(family._grid.axes)
        self._order = (
            [own.names.index(name) for name in table.grid.names] if table else []
        )
        for k, axis in zip(self._order, table.grid.axes if table else (), strict=True):
            axes[k] = np.union1d(
                axes[k], axis[(axis > axes[k][0]) & (axis < axes[k][-1])]
            )
        nodes = list(itertools.product(*(axis.tolist() for axis in axes)))
        known = np.reshape(
            [bool(own.weights(node)) for node in nodes], tuple(map(len, axes))
        )
        self.grid, self._sample = (
            ParameterGrid(own.names, axes, known),
            feedback.loop.plant,
        )
        self._nodes: dict[Index, Loop | None] = {}
        size = self._sample.packed.size * 4 ** len(axes) * 4
        limits.check_entries("The proof over one cell", size)

    def at(self, values: Sequence[float], plant: Plant | None = None) -> Loop | None:
        """Return the loop at a point, or None where a schedule has no gain."""
        feedback = self.feedback
        if self.table:
            own = [values[k] for k in self._order]
            if not self.table.grid.weights(own):
                return None
            feedback = replace(self.table.at(own), goal=feedback.goal)
        return replace(feedback, whole=plant or self.family._at(values)).loop

    @cached_property
    def _errors(self) -> tuple[Plant, Array]:
        """Bound the rounding in the augmented plant and in the gain, at any node."""
        feedback, table, controller = (
            self.feedback,
            self.table,
            self.feedback.controller,
        )
        plant = self.family._first.unpacked(np.nanmax(abs(self.family._table), axis=0))
        if fixed := controller.fixed:
            W = abs(fixed.whole.packed)
            if table and table.models is not None:
                W = np.nanmax(abs(table.models), axis=0)
            controller = replace(
                controller, fixed=replace(fixed, whole=fixed.whole.unpacked(W))
            )
        size = replace(feedback, whole=plant, controller=controller).loop.plant
        share = _INTERPOLATION * (2 ** len(self.grid.axes) + sum(plant.gain_shape))
        gains = np.nanmax(abs(table.gains), axis=0) if table else 0 * feedback.F
        return size.unpacked(share * size.packed), share * gains

    def cell(self, corner: Array) -> LoopCell | None:
        """Return the loop over the cell with this lowest corner, if it has gains.

        Soundness: the augmented plant must be multilinear, as the plant is. It is,
        because `Controller.augment` is affine in the plant, and the blocks of an
        observer's fixed part that hold its model multiply no entry of the plant.
        """
        loops, k = [], len(corner)
        for step in np.ndindex((2,) * k):
            index = tuple((corner + step).tolist())
            if index not in self._nodes:
                self._nodes[index] = self.at(self.grid.values(index))
            if (loop := self._nodes[index]) is None:
                return None
            loops.append(loop)
        errors, gain_error = self._errors

        def through(corners: list[Array], error: Array) -> Polynomial:
            return Polynomial.through(
                np.reshape(corners, (2,) * k + error.shape), error
            )

        A, B, C, D = (
            through(
                [getattr(loop.plant, name) for loop in loops], getattr(errors, name)
            )
            for name in "ABCD"
        )
        return LoopCell.of(A, B, C, D, through([loop.F for loop in loops], gain_error))

    def effort(self, asked: HardLimits) -> tuple[int, float]:
        """Return the boxes that one cell may use, and the resolution to aim at."""
        k, cells = len(self.grid.axes), len(self.grid.cells)
        cost = (1 + (self._sample.states / _SMALL) ** 2) * 2 ** max(0, k - 3)
        if asked.damping:
            cost *= _DAMPING_COST[self._sample.timebase.discrete]
        boxes = _BOXES / cost / cells * min(cells ** (1 / k), _AT_WORST)
        # A boundary crosses only about one cell in this many.
        resolution = _RESOLUTION[k > 1] * cells ** (1 / k)
        return max(_FEWEST, int(boxes)), min(resolution, _COARSEST)
