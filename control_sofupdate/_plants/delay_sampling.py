"""A plant with delays behind a zero-order hold, exactly.

Within one period, an input that is late by the fraction f still has its older value,
and then its newer one. An output that is late is read before the period's end, and
kept. The whole periods are shift registers.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._base import limits
from .._base.arrays import Array
from .._model.system import System
from .._numerics.timebase import Timebase
from .delayed import Delayed

#: A delay within this share of a period of a whole number of them is that number.
_WHOLE = 1e-9


def _flow(core: System, period: float) -> Callable[[float], Array]:
    """Return the function that gives [Phi, Gamma] after a share of the period."""
    n, discrete = core.states, core.timebase.discrete
    held = np.eye(n + core.B.shape[1]) * discrete
    held[:n] = np.hstack([core.A, core.B])

    def after(share: float) -> Array:
        if not discrete:
            return np.asarray(la.expm(share * period * held)[:n])
        if share in (0, 1):
            return np.linalg.matrix_power(held, int(share))[:n]
        poles = np.linalg.eigvals(core.A)
        if ((poles.real <= _WHOLE) & (abs(poles.imag) <= _WHOLE)).any():
            raise ValueError(
                "A delay that is no whole number of periods needs the plant between "
                "its samples, and a pole at or left of z = 0 hides that. Give the "
                "delay to the continuous plant, and call .sample(dt) on that."
            )
        return np.asarray(la.fractional_matrix_power(held, share).real[:n])

    return after


def sampled(plant: Delayed, timebase: Timebase) -> System:
    """Return the sampled plant. A core that is sampled already has this timebase."""
    core, n, (m, _) = plant.core, plant.states, plant.gain_shape
    before, after = (
        np.where(abs(k - k.round()) < _WHOLE, k.round(), k)
        for k in (plant.before / timebase.period, plant.after / timebase.period)
    )
    waits = np.ceil((before[:, None] * (plant.spread != 0)).max(axis=0))
    limits.SAMPLED_DELAY.check(n + int(waits.sum() + np.ceil(after).sum()))
    # Each signal is a row over the states and the inputs.
    sizes = [n, *waits.astype(int), *np.ceil(after).astype(int), m]
    x, *registers, u = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
    past, flow = (
        [np.vstack([u[j], registers[j]]) for j in range(m)],
        _flow(core, timebase.period),
    )

    def held(k: int, periods: float) -> Array:
        used = np.flatnonzero(plant.spread[k])
        return np.asarray(
            sum((plant.spread[k, j] * past[j][int(periods)] for j in used), 0 * u[0])
        )

    def state_and_inputs(share: float) -> tuple[Array, Array]:
        whole = flow(share)
        state, inputs = whole[:, :n] @ x, []
        for k, late in enumerate(before):
            older, newer = held(k, math.ceil(late)), held(k, math.floor(late))
            recent = flow(max(share - late % 1, 0))[:, n + k]
            state += np.outer(recent, newer) + np.outer(whole[:, n + k] - recent, older)
            inputs.append(newer if share + _WHOLE >= late % 1 else older)
        return state, np.array(inputs)

    rows, outputs = [state_and_inputs(1)[0], *(one[:-1] for one in past)], []
    for i, late in enumerate(after):
        state, inputs = state_and_inputs(-late % 1)
        kept = np.vstack([core.C[i] @ state + core.D[i] @ inputs, registers[m + i]])
        rows.append(kept[:-1])
        outputs.append(kept[-1])
    order = sum(sizes[:-1])
    (A, B), (C, D) = (
        np.hsplit(half, [order]) for half in (np.vstack(rows), plant.gather @ outputs)
    )
    return System(A, B, C, D, timebase, plant.names)
