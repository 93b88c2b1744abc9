"""The sizes that a search goes by, all taken from the loop's response.

So they follow the units of time and of the signals, and no choice of states changes
them. Every constant here affects effort only.
"""

import contextlib
import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.arrays import Array
from .plant import Plant

if TYPE_CHECKING:
    from .feedback import Feedback

# Responses are taken at this angle, off the boundary, where no resonance dominates.
_DIRECTION = np.exp(1j * np.pi / 3)
# A band is sampled at this many points, or for a metric up to the second.
_POINTS, _MOST_POINTS = 6, 30
#: A combination of numbers is given at least this share of the largest one's effect.
CANCELLED = 1e-7


def effects_of(left: Array, right: Array, free: Array) -> Array:
    """Return ``left dF right`` as a real column, for each free entry of F."""
    i, j = np.nonzero(free)
    effects = np.einsum("kan,knb->kabn", left[:, :, i], right[:, j]).reshape(-1, len(i))
    return np.asarray(np.r_[effects.real, effects.imag])


def unrelated_steps(effects: Array, least: float) -> Array:
    """Return columns of steps whose effects are orthonormal, or else this share."""
    sizes = np.linalg.norm(effects, axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    _, values, Vt = np.linalg.svd(effects / sizes, False)
    return np.asarray(Vt.T / np.maximum(values, least * values[0]) / sizes[:, None])


class Scale:
    """The time scale of one plant, and the units of its controller's numbers."""

    def __init__(self, feedback: "Feedback") -> None:
        self._feedback = feedback

    @cached_property
    def corners(self) -> Array:
        """The plant's corner frequencies, no lower than a degree that is asked for.

        Integrators alone have none. Then that degree or the controller sets the pace.
        """
        feedback, degree = self._feedback, self._feedback.goal.limits.region.degree
        corners, fixed = (
            feedback.controlled.corner_frequencies,
            feedback.controller.fixed,
        )
        if not (corners.size or degree) and fixed:
            corners = fixed.whole.corner_frequencies
        return np.maximum(corners, degree) if corners.size else np.array([degree or 1])

    @cached_property
    def rate(self) -> float:
        """A typical size of the poles; at most 1 in discrete time."""
        most = 1.0 if self._feedback.given.timebase.discrete else math.inf
        return min(float(np.exp(np.log(self.corners).mean())), most)

    @cached_property
    def pace(self) -> float:
        """A frequency at which the plant still responds well: a likely crossover."""
        return math.sqrt(self.rate * min(self.corners.min(), self.rate))

    def response(self, plant: Plant) -> Array:
        """Return a plant's response at the `pace`."""
        return np.asarray(plant.responses(self._points(np.array([self.pace])))[0])

    def _points(self, frequencies: Array) -> Array:
        return np.asarray(
            frequencies * _DIRECTION + self._feedback.given.timebase.discrete
        )

    @cached_property
    def centre(self) -> Array:
        """The numbers from which a controller's size is measured: mostly zeros."""
        feedback, mask = self._feedback, self._feedback.controller.mask
        typical = feedback.controller.typical(feedback)
        return typical if mask is None else np.where(mask, typical, feedback.numbers)

    @cached_property
    def units(self) -> Array:
        """How far from the `centre` each number closes a loop with gain 1."""
        return self.units_at(self.centre, self.pace, self.rate)

    @cached_property
    def top_units(self) -> Array:
        """The same at the plant's highest corner."""
        return self.units_at(self.centre, self.corners.max(), self.corners.max())

    def _factors(self, numbers: Array, frequencies: Array) -> tuple[Array, Array]:
        """Return the factors of the relative change of I - G K, left dF right."""
        feedback, points = (
            self._feedback.with_numbers(numbers),
            self._points(frequencies),
        )
        G = feedback.controlled.responses(points)
        K, left, right = feedback.controller_responses(points)
        # Each output is measured against its own response.
        sizes = np.linalg.norm(G, axis=2)[:, None]
        sizes = np.where(sizes > 0, sizes, 1.0)
        G, K = G / sizes.swapaxes(1, 2), K * sizes
        return np.linalg.solve(np.eye(G.shape[1]) - G @ K, G @ left), right * sizes

    def inverse_metric(
        self, numbers: Array, free: Array, low: float, high: float
    ) -> Array:
        """Return the inverse of the metric in which a unit step changes the loop by 1.

        It serves numbers whose effects nearly cancel, so it is not formed from squares.
        """
        count = min(_POINTS + free.sum(), _MOST_POINTS)
        left, right = self._factors(numbers, np.geomspace(low, high, count))
        root = unrelated_steps(effects_of(left, right, free), CANCELLED)
        return np.asarray(root @ root.T)

    def units_at(self, numbers: Array, low: float, high: float) -> Array:
        """Return the change of each number that changes the loop by 1 in this band."""
        feedback, effects = self._feedback, np.zeros(numbers.shape)
        frequencies = np.geomspace(low, high, _POINTS if high > low else 1)
        with np.errstate(all="ignore"), contextlib.suppress(ValueError):
            left, right = self._factors(numbers, frequencies)
            inputs = np.linalg.norm(left, axis=1)[:, :, None]
            effects = (inputs * np.linalg.norm(right, axis=2)[:, None]).max(axis=0)
        if not feedback.controller.linear:
            slopes = abs(feedback.controller.jacobian(numbers))
            effects = (effects.ravel() @ slopes).reshape(numbers.shape)
        # A number with no effect here, such as a feedforward gain, keeps its own units.
        units = 1 / np.where((effects > 0) & (effects < np.inf), effects, 1)
        return np.asarray(np.minimum(units, feedback.controller.largest_units))

    def top_gain(self, numbers: Array) -> float:
        """Return about the loop gain of these numbers at the plant's highest corner."""
        return float(np.linalg.norm((numbers - self.centre) / self.top_units))
