"""A controller whose numbers vary over a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._base.arrays import Array
from .._model.feedback import Feedback
from .grid import ParameterGrid


@dataclass(frozen=True, eq=False)
class GainTable:
    """The F of one controller at each point of a grid, multilinear in between."""

    grid: ParameterGrid
    #: The controller's structure and goal, on a plant that gives the signals' names.
    feedback: Feedback
    #: A row for each point of the grid; nan where it is not known.
    gains: Array
    #: For an observer: its fixed part at each point, as `System.packed`.
    models: Array | None = None

    def at(self, values: Sequence[float], clamp: bool = False) -> Feedback:
        """Return the controller at a point, on the plant that gives the names."""
        F = self.grid.interpolate(self.gains, values, clamp)
        controller = self.feedback.controller
        if self.models is not None and (fixed := controller.fixed):
            model = self.grid.interpolate(self.models, values, clamp)
            fixed = replace(fixed, whole=fixed.whole.unpacked(model))
            controller = replace(controller, fixed=fixed)
        return replace(self.feedback, controller=controller, numbers=F)
