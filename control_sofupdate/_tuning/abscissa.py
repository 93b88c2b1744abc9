"""The spectral abscissa of a loop, with its gradient in the gain."""

import numpy as np

from .._base.arrays import Array
from .._model.loop import Loop, to_gain_gradient
from .._numerics.poles import pole_gradients


def abscissa(loop: Loop) -> tuple[float, Array]:
    """Return minus the stability degree, and its gradient."""
    plant = loop.plant
    value, (u, v), _ = pole_gradients(loop.M, plant.timebase)[0]
    return value, to_gain_gradient(loop, np.outer(u @ plant.B, plant.C @ v).real)
