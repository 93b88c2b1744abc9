"""The paper's update for an observer-based controller.

The loop's poles are those of A - BK and of A - LC, and each is the paper's problem: the
first with every state measured, and the second with every state driven.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.loop import Loop
from .._model.system import System
from .._numerics.matrices import Matrix
from .nominal import Nominal
from .projection import Projection


def observer_gain(nominal: Nominal, new: Feedback, delta: Matrix) -> Array:
    """Return F = diag(-K, L) for a new plant, which the observer now models."""
    old, plant = nominal.feedback.plant, new.plant
    m, n = plant.gain_shape[0], plant.states
    identity = np.eye(n)

    def updated(F: Array, half: Callable[[System], System]) -> Array:
        return Projection(Loop(half(old), F), None).gain(half(plant), delta)

    K = updated(new.F[:m, :n], lambda one: replace(one, C=identity, D=0 * one.B))
    L = -updated(-new.F[m:, n:], lambda one: replace(one, B=identity, D=0 * one.C))
    return np.asarray(la.block_diag(K, L))
