"""Validation of a plant of any kind, for the calls that need only its response."""

from .._model.plant import Plant, PlantHolder
from .._numerics.timebase import SampleTime, as_timebase
from .._realisation.validate import PlantLike, as_system, require_timebase


def without_matrices(sys: object) -> bool:
    """Tell whether a user's plant is of a kind that has only a response."""
    return isinstance(sys, PlantHolder)


def as_any_plant(sys: PlantLike, dt: SampleTime = None, name: str = "sys") -> Plant:
    """Validate a model, a delayed model or measured data."""
    plant = sys._plant if isinstance(sys, PlantHolder) else sys
    if not isinstance(plant, Plant):
        return as_system(sys, dt, name)
    require_timebase(as_timebase(dt), plant.timebase, f"dt={dt}", name)
    return plant
