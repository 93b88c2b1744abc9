"""Gains to start a search from, by Riccati equations. Each may fail to stabilise.

The weights are the objective's own. Where it has none they come from the response, so
that the gains depend neither on units nor on the plant's states.
"""

import contextlib

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .._numerics.bfgs import symmetric_inverse
from .._numerics.lyapunov import Lyapunov
from .._numerics.riccati import lqr
from .feedback import Feedback
from .generalised import GeneralisedPlant, with_channel
from .loop import gain_from_effective
from .scale import Scale
from .system import System

# Effort only, both. Inputs with a singular weight get this share of their effect on z.
_REGULAR = 1e-6
# The poles are put this factor beyond a stability degree that is asked for.
_BEYOND = 1.05


def _natural_channel(plant: System, scale: Scale) -> GeneralisedPlant:
    """Weigh y and u, and disturb u and y, each in units that give a loop gain of 1."""
    G = scale.response(plant)
    outputs = np.where(G.any(axis=1), la.norm(G, axis=1), 1.0)
    inputs = np.where(G.any(axis=0), la.norm(G / outputs[:, None], axis=0), 1.0)
    m, p = plant.gain_shape
    B = np.pad(plant.B / inputs, ((0, 0), (0, p)))
    C = np.pad(plant.C / outputs[:, None], ((0, m), (0, 0)))
    effort = np.vstack([plant.D / outputs[:, None], np.diag(inputs)])
    return with_channel(
        plant, B, C, (effort, np.c_[plant.D / inputs, np.diag(outputs)])
    )


def _channel(feedback: Feedback, plant: System) -> GeneralisedPlant:
    objective = feedback.goal.objective if plant is feedback.plant else None
    own = objective.channel(feedback) if objective else None
    return own or _natural_channel(plant, feedback.scale)


def _regulator(system: System, feedback: Feedback) -> Array:
    """Return K of u = -K x that makes this system's output least."""
    outputs, degree = (
        np.hstack([system.C, system.D]),
        feedback.goal.limits.region.degree,
    )
    weight, n = outputs.T @ outputs, system.states
    if np.linalg.matrix_rank(system.D) < system.D.shape[1]:
        effects = la.norm(feedback.scale.response(system), axis=0) ** 2
        weight[n:, n:] += np.diag(np.where(effects > 0, _REGULAR * effects, 1.0))
    A, factor = system.timebase.shifted(system.A, _BEYOND * degree)
    return lqr(A, factor * system.B, weight, system.timebase.discrete)


def lqg_gains(feedback: Feedback) -> tuple[Array, Array] | None:
    """Return a state feedback K and an observer's gain L for the plant, if any."""
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):
        if feedback.has_matrices:
            channel = _channel(feedback, feedback.plant)
            z, y, w, u = channel.channels
            A, B, C, D = channel.whole.part(y, w)
            dual = System(A.T, C.T, B.T, D.T, channel.whole.timebase)
            K = _regulator(channel.whole.part(z, u), feedback)
            return K, _regulator(dual, feedback).T
    return None


def projected_gains(feedback: Feedback) -> list[Array]:
    """Return the F whose u is nearest to a state feedback's, in the mean square.

    It is the answer when the state is measured.
    """
    feedback = feedback.guided or feedback
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):
        if feedback.has_matrices and feedback.controller.linear:
            plant = feedback.loop.plant
            channel = _channel(feedback, plant)
            z, _, w, u = channel.channels
            K, noise = (
                _regulator(channel.whole.part(z, u), feedback),
                channel.whole.B[:, w],
            )
            X = Lyapunov(plant.A - plant.B @ K, plant.timebase).solve(
                noise @ noise.T, True
            )
            seen = plant.C @ X @ plant.C.T
            effective = -K @ X @ plant.C.T @ symmetric_inverse(seen)
            return [gain_from_effective(effective, plant.D)]
    return []
