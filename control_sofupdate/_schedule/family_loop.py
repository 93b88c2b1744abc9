"""The loop of a family and a controller on each cell, with its rounding."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base import limits
from .._base.arrays import EPS, Array
from .._model.feedback import Feedback
from .._model.loop import Loop
from .._model.system import System
from .._numerics.bernstein import Polynomial
from .._stability.cell import LoopCell
from .allowance import SampledCell
from .family import PlantFamily
from .grid import Index, ParameterGrid
from .samples import Misfit, places_in
from .table import GainTable

#: Soundness; larger is safer. An interpolated entry, and so a gain in service, is off
#: by at most this share of the table's largest for each corner and each signal. A
#: corner's term rounds 4 times for each of up to 5 parameters (its place, and its
#: weight), and twice more; joining a controller rounds twice for each signal. Each
#: rounding is eps / 2.
_INTERPOLATION = 16 * EPS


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
        self.grid = ParameterGrid(own.names, axes, known)
        self._nodes: dict[Index, Loop | None] = {}
        size = feedback.loop.plant.packed.size * 4 ** len(axes) * 4
        limits.check_entries("The proof over one cell", size)

    def at(self, values: Sequence[float]) -> Loop | None:
        """Return the loop at a point, or None where a schedule has no gain."""
        feedback = self.feedback
        if self.table:
            own = [values[k] for k in self._order]
            if not self.table.grid.weights(own):
                return None
            feedback = replace(self.table.at(own), goal=feedback.goal)
        return replace(feedback, given=self.family._at(values)).loop

    @cached_property
    def _errors(self) -> tuple[System, Array]:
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
        size = replace(feedback, given=plant, controller=controller).loop.plant
        share = _INTERPOLATION * (2 ** len(self.grid.axes) + sum(plant.gain_shape))
        gains = np.nanmax(abs(table.gains), axis=0) if table else 0 * feedback.F
        return size.unpacked(share * size.packed), share * gains

    def cell(self, face: Array) -> LoopCell | None:
        """Return the loop in the parameters that a face spans, if it has gains.

        Soundness: the augmented plant must be multilinear, as the plant is. It is,
        because `Controller.augment` is affine in the plant, and the blocks of an
        observer's fixed part that hold its model multiply no entry of the plant.
        """
        loops, k = [], int(np.sum(face % 2))
        for index in itertools.product(*map(range, face // 2, (face + 3) // 2)):
            if index not in self._nodes:
                self._nodes[index] = self.at(self.grid.values(index))
            if (loop := self._nodes[index]) is None:
                return None
            loops.append(loop)
        if not k:  # A point is proved as a constant loop in one parameter.
            loops, k = 2 * loops, 1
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
        gains = [loop.F for loop in loops]
        cell = LoopCell.of(A, B, C, D, through(gains, gain_error))
        samples, parent = self.family._samples, self.family_face(face)
        if not samples or not (misfit := samples.misfit(parent)):
            return cell
        frame = places_in(samples.grid.box(parent), self.grid.box(face))
        plants = np.array([loop.plant.packed for loop in loops])
        misfit = Misfit(*map(self.augmented, misfit))
        return SampledCell(cell.parts, frame, frame, plants, np.array(gains), misfit)

    def in_doubt(self, face: Array) -> str:
        """Return why no proof on a face would say anything of the function, or ""."""
        samples, parent = self.family._samples, self.family_face(face)
        return samples.doubts.get(tuple(parent.tolist()), "") if samples else ""

    def family_face(self, face: Array) -> Array:
        """Return the face of the family's own grid in which a face of this one lies."""
        return self.family._grid.face_at(self.grid.box(face).mean(axis=0))

    def augmented(self, changes: Array) -> Array:
        """Return changes of the family's plant as those of the augmented plant."""
        if not (self.feedback.controller.fixed or self.feedback.goal.ports):
            return changes
        first, *others = (
            replace(
                self.feedback, given=self.family._first.unpacked(X)
            ).loop.plant.packed
            for X in (np.zeros(changes.shape[1:]), *changes)
        )
        return np.asarray(np.reshape(others, (-1, *first.shape)) - first)
