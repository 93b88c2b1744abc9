"""Validation of a plant of any kind, for the calls that need only its response."""

import control as ct

from .._model.plant import Plant, PlantHolder
from .._numerics.timebase import SampleTime, as_timebase
from .._plants.measured import MeasuredPlant
from .._realisation.validate import PlantLike, as_system, require_timebase


def without_matrices(sys: object) -> bool:
    """Tell whether a user's plant is of a kind that has only a response."""
    return isinstance(sys, PlantHolder | ct.FRD)


def as_any_plant(sys: PlantLike, dt: SampleTime = None, name: str = "sys") -> Plant:
    """Validate a model, a delayed model or measured data."""
    plant = sys._plant if isinstance(sys, PlantHolder) else sys
    if isinstance(sys, ct.FRD):
        # The frequencies are in the units of one timebase, so it cannot be left open.
        timebase = as_timebase((dt or 0) if sys.dt is None else sys.dt)
        plant = MeasuredPlant.of(sys, timebase, name)
    if not isinstance(plant, Plant):
        return as_system(sys, dt, name)
    require_timebase(as_timebase(dt), plant.timebase, f"dt={dt}", name)
    return plant
