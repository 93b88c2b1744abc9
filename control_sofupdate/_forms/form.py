"""The forms of `control_sofupdate.controllers`, each built for a given plant."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import control as ct
import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from .._base import limits
from .._base.arrays import Array, as_weight
from .._model.controller import Controller, Details
from .._model.generalised import GeneralisedPlant
from .._model.system import System
from .._realisation.validate import require_timebase
from .filter_bank import Filter, on_bank, sampled, with_terms


@dataclass(frozen=True, eq=False, repr=False)
class Form:
    """A kind of controller, for `design_sof`. Make one with `sof.controllers`."""

    kind: str
    options: Details

    def __repr__(self) -> str:
        numbers = {k: v for k, v in self.options.items() if isinstance(v, int | float)}
        return f"{self.kind}({', '.join(f'{k}={v:g}' for k, v in numbers.items())})"

    def controller(self, plant: System, mask: Array | None, sign: int) -> Controller:
        """Return the structure for this plant, with the links that `mask` allows."""
        allowed = np.ones(plant.gain_shape, bool) if mask is None else mask
        if not allowed.any():
            raise ValueError("mask allows no link, so there is no controller to tune.")
        return _BUILDERS[self.kind](plant, sign, allowed, **self.options)


def _filter(plant: System, *parts: ArrayLike) -> Filter:
    A, B, C, D = (np.array(part, float) for part in parts)
    return sampled((A, B, C, D), plant.timebase)


def _pi(plant: System, sign: int, allowed: Array) -> Controller:
    terms = _filter(plant, [[0]], [[1]], [[0], [1]], [[1], [0]])
    return with_terms("pi", plant, sign, allowed, terms, ["kp", "ki"])


def _pid(plant: System, sign: int, allowed: Array, filter_time: float) -> Controller:
    rate = 1 / filter_time
    A, C = np.diag([0, -rate]), np.array([[0, 0], [1, 0], [0, -rate]])
    terms = _filter(plant, A, [[1.0], [rate]], C, [[1.0], [0.0], [rate]])
    if plant.timebase.discrete:
        # The held filter's slope on a ramp is off by this factor.
        step = rate * plant.timebase.period
        for part in terms[2:]:
            part[2] *= -math.expm1(-step) / step
    return with_terms("pid", plant, sign, allowed, terms, ["kp", "ki", "kd"])


def _stabiliser(
    plant: System, sign: int, allowed: Array, washout: float, lag: float
) -> Controller:
    # The states are the slow mean that the washout takes away, and the lagged rest.
    a, b = 1 / washout, 1 / lag
    terms = _filter(
        plant, [[-a, 0], [-b, -b]], [[a], [b]], [[0, 1], [-1, -1]], [[0], [1]]
    )
    found = with_terms("stabiliser", plant, sign, allowed, terms, ["gain", "high_gain"])
    return replace(found, details={"lag": lag})


def _filtered(plant: System, sign: int, allowed: Array, W: System) -> Controller:
    (m, p), (inputs, outputs) = plant.gain_shape, W.gain_shape
    require_timebase(W.timebase, plant.timebase, "The filter W")
    bank = W.A, W.B, W.C, W.D
    if inputs == 1:
        names = ["gain"] if outputs == 1 else [f"gain{k}" for k in range(outputs)]
        return with_terms("filtered", plant, sign, allowed, bank, names)
    if inputs != p:
        raise ct.ControlDimension(
            f"The filter W must have 1 input, or the plant's {p} outputs; got {inputs}."
        )
    signals = np.tile(np.arange(outputs), (m, 1))
    return on_bank("filtered", plant, sign, bank, signals).restricted(allowed)


def _fixed_order(plant: System, sign: int, allowed: Array, order: int) -> Controller:
    if not order:
        return Controller("static", sign, None).restricted(allowed)
    # Inputs that may see the same outputs form one loop, and share its states.
    m, p = plant.gain_shape
    loops = np.unique(allowed[allowed.any(axis=1)], axis=0)[::-1]
    sees = np.repeat(loops, order, axis=0)
    drives, k = (allowed[:, None] == sees).all(axis=2), len(sees)
    limits.DESIGN.check(plant.states + k)
    mask = np.block([[allowed, drives], [sees, (sees[:, None] == sees).all(axis=2)]])
    # F is [[D, C], [B, A]]: e is y and the states, and v is u and their next value.
    D = np.zeros((m + p + k, p + m + k))
    D[:m, p : p + m], D[m : m + p, :p] = np.eye(m), np.eye(p)
    B, C = np.eye(k, p + m + k, p + m), np.eye(m + p + k, k, -m - p)
    fixed = System(np.zeros((k, k)), B, C, D, plant.timebase)
    signs = np.ones(mask.shape)
    signs[:m] = sign
    blocks = {
        "A": (m, m + k, p, p + k),
        "B": (m, m + k, 0, p),
        "C": (0, m, p, p + k),
        "D": (0, m, 0, p),
    }
    return _whole_matrix("fixed_order", sign, mask, fixed, signs, blocks)


def _whole_matrix(
    kind: str,
    sign: int,
    mask: Array,
    fixed: System,
    signs: Array,
    blocks: dict[str, tuple[int, int, int, int]],
) -> Controller:
    """Return a controller whose gain, as users see it, is all of F."""
    positions = np.where(mask, np.arange(mask.size).reshape(mask.shape), -1)
    ports = GeneralisedPlant(fixed, *mask.shape[::-1])
    return Controller(
        kind, sign, None if mask.all() else mask, ports, positions, signs, blocks
    )


def _observer(model: System) -> System:
    """Return the fixed part with v = (u, a correction) and e = (x, y - C x - D u)."""
    n, (m, p) = model.states, model.gain_shape
    B = np.hstack([np.zeros((n, p)), model.B, np.eye(n)])
    C = np.vstack([np.zeros((m, n)), np.eye(n), -model.C])
    D = np.zeros((m + n + p, p + m + n))
    D[:m, p : p + m] = np.eye(m)
    D[m + n :, : p + m] = np.hstack([np.eye(p), -model.D])
    return System(model.A, B, C, D, model.timebase)


def _observer_based(
    plant: System, sign: int, allowed: Array, QN: Array | None, RN: Array | None
) -> Controller:
    if not allowed.all():
        raise ValueError(
            "An observer's model links every output to every input, so it takes no "
            "mask. controllers.fixed_order does."
        )
    n, (m, p) = plant.states, plant.gain_shape
    mask = la.block_diag(np.ones((m, n)), np.ones((n, p))) > 0
    signs = np.ones(mask.shape)
    signs[:m] = -1
    blocks = {"K": (0, m, 0, n), "L": (m, m + n, n, n + p)}
    noise = {"QN": as_weight(QN, "QN", n), "RN": as_weight(RN, "RN", p)}
    found = _whole_matrix("observer_based", sign, mask, _observer(plant), signs, blocks)
    return replace(found, details=noise)


def remodelled(controller: Controller, plant: System) -> Controller:
    """Return the controller for a new plant: an observer takes it as its model."""
    if controller.kind != "observer_based" or controller.fixed is None:
        return controller
    return replace(controller, fixed=replace(controller.fixed, whole=_observer(plant)))


_BUILDERS: dict[str, Callable[..., Controller]] = {
    "fixed_order": _fixed_order,
    "pi": _pi,
    "pid": _pid,
    "stabiliser": _stabiliser,
    "filtered": _filtered,
    "observer_based": _observer_based,
}
