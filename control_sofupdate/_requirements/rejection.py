"""How well a loop rejects a step: the objectives "disturbance" and "tracking".

The peak of H / s is at most the integrated absolute error after a step through H, and
near it unless the response rings. It needs no simulation, and serves several loops too.
Without integral action that error is infinite, and "disturbance" is the peak of S G.
"""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._frequency.weighting import integrated
from .._model.feedback import Feedback
from .._model.samples import SampledLoop
from .._model.system import System
from .peak import Peak


def _in_use(feedback: Feedback) -> dict[str, Array | slice]:
    """Return the inputs and the outputs that the controller closes loops through."""
    links = feedback.controller.links(feedback.controlled.gain_shape)
    sides = {
        "inputs": np.asarray(links.any(axis=1)),
        "outputs": np.asarray(links.any(axis=0)),
    }
    return {at: slice(None) if used.all() else used for at, used in sides.items()}


class _StepError(Peak):
    """A response over s, between the signals in use: no others can settle at 0."""

    sees_integrator = True

    def _over_s(self, feedback: Feedback) -> bool:
        return True

    def _picks(self, feedback: Feedback) -> tuple[Array | slice, Array | slice]:
        used = feedback.per_plant(_in_use)
        return used["outputs"], used[self.sides[0]]

    def _weights(self, feedback: Feedback, loop: SampledLoop) -> Array:
        offsets = loop.samples.offsets[:, None, None]
        return (loop.samples.timebase.period / offsets) ** self._over_s(feedback)

    def systems(self, feedback: Feedback) -> list[System | None]:
        (H,), (rows, columns) = super().systems(feedback), self._picks(feedback)
        assert H
        H = replace(H, B=H.B[:, columns], C=H.C[rows], D=H.D[rows][:, columns])
        if self._over_s(feedback):
            H = integrated(H)
            return [H and replace(H, C=H.timebase.period * H.C)]
        return [H]

    def responses(self, feedback: Feedback, loop: SampledLoop) -> Array:
        (rows, columns), H = self._picks(feedback), loop.between(*self.sides)
        return np.asarray(H[:, rows][:, :, columns] * self._weights(feedback, loop))

    def factors(
        self, feedback: Feedback, loop: SampledLoop, k: Array
    ) -> tuple[Array, Array]:
        (rows, columns), (before, after) = (
            self._picks(feedback),
            loop.factors(*self.sides, k),
        )
        return before[:, rows] * self._weights(feedback, loop)[k], after[:, :, columns]


class Disturbance(_StepError):
    name, sides = "disturbance", ("inputs", "outputs")
    quantity = label = "load error"

    def _over_s(self, feedback: Feedback) -> bool:
        return feedback.controller.integrates


class Tracking(_StepError):
    name, sides = "tracking", ("outputs", "outputs")
    quantity = label = "tracking error"

    def check(self, feedback: Feedback) -> None:
        super().check(feedback)
        plant, used = feedback.plant, feedback.per_plant(_in_use)
        inputs, outputs = plant.D[used["outputs"]][:, used["inputs"]].T.shape
        if inputs < outputs or not (feedback.controller.integrates or plant.integrates):
            raise ValueError(
                "objective='tracking' is infinite here: following a step needs "
                "integral action, and an input for each output. Use a PI or a PID, "
                "fewer outputs, or objective='disturbance'."
            )
