"""The closed loop, as a signal that is added at the plant's inputs or outputs sees it.

With u = K y + d and y = G u + n, where K holds the user's sign:

    u = Si d + K So n,    y = G Si d + So n,    Si = (I - K G)^-1,  So = (I - G K)^-1

Every margin and every peak is one of these four, less a constant. They have the closed
loop's poles, so a stable loop gives stable systems whatever the plant is.
"""

from typing import Literal, TypeAlias

import numpy as np

from .feedback import Feedback
from .generalised import GeneralisedPlant, with_channel
from .system import System

Side: TypeAlias = Literal["inputs", "outputs"]
SIDES: tuple[Side, Side] = "inputs", "outputs"


def _around(feedback: Feedback, at: Side) -> GeneralisedPlant:
    """Return the augmented plant, with w = d or w = n, and z = (u, y)."""
    plant = feedback.plant
    plant.require_dense("A loop's margins")
    (m, p), n = plant.gain_shape, plant.states
    direct = np.vstack([np.eye(m), plant.D])
    B, added = plant.B, direct
    if at == "outputs":
        B, added = np.zeros((n, p)), np.eye(m + p, p, -m)
    C = np.vstack([np.zeros((m, n)), plant.C])
    channel = with_channel(plant, B, C, (direct, added[m:]))
    channel.whole.D[: m + p, :-m] = added
    return feedback.controller.around(channel)


def _closed(feedback: Feedback, at: Side) -> System:
    return feedback.per_plant(_around, at).closed(feedback.F)


def closed_between(feedback: Feedback, source: Side, target: Side) -> System:
    """Return the loop from a signal added at one side of the plant, to u or to y.

    From a side to itself it is the sensitivity S there, and T is I - S. An improper
    controller takes no signal at the outputs, and raises `ValueError`; but in a single
    loop S is the same at both sides.
    """
    m, p = feedback.controlled.gain_shape
    if source == target and m == p == 1:
        source = target = "inputs"
    rows = slice(m) if target == "inputs" else slice(m, None)
    return feedback.once(_closed, source).part(rows, slice(None))


def reference_loop(feedback: Feedback) -> System:
    """Return the loop from r to the plant's outputs, where K acts on y - r."""
    added = feedback.controller.feedforward(feedback.numbers)
    if added is None:
        A, B, C, D = closed_between(feedback, "outputs", "outputs")
        return System(A, -B, C, np.eye(len(D)) - D, feedback.given.timebase)
    outputs = slice(feedback.controlled.gain_shape[0], None), slice(None)
    S, load = (feedback.once(_closed, at).part(*outputs) for at in SIDES[::-1])
    A, B, C, D = added.then(load)
    B[added.states :] -= S.B
    return System(A, B, C, D + np.eye(len(D)) - S.D, S.timebase)
