"""A design on plants of any order: the large ones are tuned through their guides."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from .._base.sweep import Workers
from .._model.feedback import Feedback
from .._model.plant import Plant
from .._plants.fitting import fitting, is_large, tuned_on_guides
from .polish import sorted_poles
from .result import SOFDesign


def at_any_order(
    design: Callable[[list[Plant]], SOFDesign],
    plants: list[Plant],
    workers: Workers,
    progress: bool | None,
) -> SOFDesign:
    """Return ``design(plants)``, for a goal that needs only their responses."""
    if not any(is_large(plant, len(plants)) for plant in plants):
        return design(plants)

    def tune(guides: list[Plant]) -> tuple[SOFDesign, Sequence[Feedback]]:
        found = design(guides)
        return found, found._loops

    with fitting(plants, workers, progress) as fits:
        found, loops = tuned_on_guides(fits, tune)
        first = replace(found._feedback, given=loops[0].given)
        aim, timebase = first.goal.objective, first.given.timebase
        assert aim
        cost = aim.value(max(map(aim.excess, loops)), first)
    found = replace(found, cost=cost, _feedback=first, _plant_loops=tuple(loops))
    if not found.poles.size:  # One of the plants has none.
        return found
    poles = sorted_poles(loops)
    return replace(
        found,
        poles=poles,
        stability_degree=float(timebase.degree(poles).min()),
        damping=float(min(timebase.damping(poles), default=math.nan)),
    )
