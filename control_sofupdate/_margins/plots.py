"""The picture of a loop's margins."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import control as ct
from matplotlib.axes import Axes

if TYPE_CHECKING:
    from .result import LoopMargins


def plot_margins(margins: "LoopMargins", ax: Sequence[Axes] | None) -> ct.ControlPlot:
    raise NotImplementedError
