"""A controller that was tuned elsewhere, and the numbers in it that may move.

Its poles stay, so that an integrator or a notch remains one. A state-space system moves
its C and D. A transfer function moves the coefficients of its numerators that are not
zero, so that a washout remains one too.
"""

import math
from dataclasses import replace

import control as ct
import numpy as np
from numpy.polynomial import polynomial

from .._base.arrays import EPS, Array, as_real, check_shape
from .._model.controller import Controller
from .._model.plant import Plant
from .._model.system import System
from .._numerics.timebase import Timebase, as_timebase
from .._realisation.transfer import realise
from .._realisation.validate import as_plant, require_timebase, signal_names
from .filter_bank import on_bank, side_by_side

_PID_TERMS = 3  # The most coefficients in a PID's numerator, or in its denominator.


class FromStateSpace(Controller):
    kind, state_blocks = "state_space", "C"


class FromTransferFunction(Controller):
    kind, realised = "transfer_function", True

    def parameters(self, numbers: Array) -> dict[str, Array]:
        named = super().parameters(numbers)
        if self.details.get("pid") is not None:
            # The numerator over c is (kd + kp Tf) s^2 + (kp + ki Tf) s + ki.
            c, lag = self.details["pid"]
            terms = (
                np.moveaxis(named["numerators"].reshape(*c.shape, -1), 2, 0)[::-1] / c
            )
            ki, first, second = np.pad(terms, ((0, 3 - len(terms)), (0, 0), (0, 0)))
            named |= {"kp": first - lag * ki, "ki": ki}
            if len(terms) == 3 or lag.any():
                named["kd"] = second - lag * named["kp"]
        return named


def as_controller(
    K: ct.LTI, plant: Plant, sign: int, name: str
) -> tuple[Controller, Array]:
    """Validate a controller with dynamics, and return its structure and its F."""
    if not isinstance(K, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{name} must be a gain, a design, or a linear controller: a "
            f"control.StateSpace or TransferFunction. Got {type(K).__name__}."
        )
    check_shape((K.noutputs, K.ninputs), f"The controller {name}", plant.gain_shape)
    require_timebase(as_timebase(K.dt), plant.timebase, f"The controller {name}")
    build = (
        _from_state_space if isinstance(K, ct.StateSpace) else _from_transfer_function
    )
    controller, gain = build(K, plant, sign, name)
    names = {kind: v for kind, v in signal_names(K).items() if kind != "states"}
    controller = replace(controller, details=controller.details | {"names": names})
    return controller, controller.from_user(gain)


def static_gain(K: object) -> Array | None:
    """Return the gain of a python-control system that has no dynamics."""
    if isinstance(K, ct.StateSpace) and not K.nstates:
        return np.asarray(K.D)
    if isinstance(K, ct.TransferFunction):
        pairs = list(zip(K.num_array.flat, K.den_array.flat, strict=True))
        if all(len(num) == len(den) == 1 for num, den in pairs):
            return np.reshape([num / den for num, den in pairs], K.num_array.shape)
    return None


def _from_state_space(
    K: ct.StateSpace, plant: Plant, sign: int, name: str
) -> tuple[Controller, Array]:
    system, (m, p) = as_plant(K, name=name), plant.gain_shape
    k = system.states
    bank = replace(system, C=np.eye(k + p, k), D=np.eye(k + p, p, -k))
    found = on_bank(
        FromStateSpace, plant, sign, bank, np.tile(np.arange(k + p), (m, 1))
    )
    blocks = {"C": (0, m, 0, k), "D": (0, m, k, k + p)}
    return replace(found, blocks=blocks), np.hstack([system.C, system.D])


def _from_transfer_function(
    K: ct.TransferFunction, plant: Plant, sign: int, name: str
) -> tuple[Controller, Array]:
    (m, p), length = plant.gain_shape, max(map(len, K.num_array.flat))
    numerators, denominators = np.zeros((m, p, length)), np.empty((m, p), object)
    for (i, j), numerator in np.ndenumerate(K.num_array):
        numerators[i, j, -len(numerator) :] = as_real(
            numerator, f"{name}.num[{i}][{j}]"
        )
        denominators[i, j] = as_real(K.den_array[i, j], f"{name}.den[{i}][{j}]")
    if not numerators.any():
        raise ValueError(f"The controller {name} is zero, so it has no number to tune.")
    banks, signals = _banks(numerators, denominators, plant.timebase)
    orders = tuple(bank.D.shape[1] - 1 for bank in banks)
    if any(orders) and plant.timebase.discrete:
        raise ValueError(
            f"The controller {name} is improper: in discrete time it would need future "
            "measurements. Add a filter, or a delay."
        )
    bank, after = side_by_side(banks), False
    if not any(orders):
        rows, indices = _banks(
            numerators.swapaxes(0, 1), denominators.T, plant.timebase
        )
        other = side_by_side(rows)
        if _cost(other) < _cost(bank):
            indices = indices.swapaxes(0, 1)
            signals = np.where(indices < 0, -1, indices * p + np.arange(p)[:, None])
            bank, after = other, True
    found = on_bank(
        FromTransferFunction, plant, sign, bank, signals.reshape(m, -1), after
    )
    pid = None if plant.timebase.discrete else _pid_terms(numerators, denominators)
    return replace(
        found,
        blocks={"numerators": (0, m, 0, p * length)},
        derivatives=orders if any(orders) else (),
        details={"denominators": denominators.tolist(), "pid": pid},
    ), numerators.reshape(m, -1)


def _pid_terms(numerators: Array, denominators: Array) -> Array | None:
    """Return (c, Tf) of each entry, if every denominator is c s (Tf s + 1)."""
    terms = np.zeros((2, *denominators.shape))
    for (i, j), den in np.ndenumerate(denominators):
        if not numerators[i, j].any():
            den = np.array([1.0, 0.0])
        if not (2 <= len(den) <= _PID_TERMS and den[-2] and not den[-1]):
            return None
        terms[:, i, j] = den[-2], (len(den) == _PID_TERMS) * den[0] / den[-2]
    return terms if numerators.shape[2] <= _PID_TERMS else None


def _cost(bank: System) -> tuple[int, int]:
    """Count the poles that the loop has to move, and then all of them."""
    poles = np.linalg.eigvals(bank.A)
    size = abs(poles).max(initial=0.0)
    return int((bank.timebase.degree(poles) <= math.sqrt(EPS) * size).sum()), len(poles)


def _banks(
    numerators: Array, denominators: Array, timebase: Timebase
) -> tuple[list[System], Array]:
    """Return, for each column, the filter with a signal s^k / den for each coefficient.

    A filter's inputs are the column's own and its derivatives. The array holds the
    index of each coefficient's signal among all of them, or -1 for a zero.
    """
    signals, banks, count = np.full(numerators.shape, -1), [], 0
    for j in range(numerators.shape[1]):
        terms = []
        for i, k in np.argwhere(numerators[:, j]):
            signals[i, j, k], count = count, count + 1
            terms.append((np.eye(numerators.shape[2] - k)[0], denominators[i, j]))
        sums = list(zip(numerators[:, j], denominators[:, j], strict=True))
        unused = System.static(np.zeros((0, 1)), timebase)
        banks.append(_bank(terms, sums, timebase) if terms else unused)
    return banks, signals


def _bank(
    terms: list[tuple[Array, Array]],
    sums: list[tuple[Array, Array]],
    timebase: Timebase,
) -> System:
    """Realise one input's terms, with their polynomial parts as feedthrough.

    `sums` are the entries that they add up to. The terms of a sampled entry nearly
    cancel, so the entries are realised with them, and any merging is judged on both.
    """
    count, terms = len(terms), terms + sums
    split: list[tuple[Array, Array]] = [
        polynomial.polydiv(num[::-1], den[::-1]) for num, den in terms
    ]
    width = max(len(quotient) for quotient, _ in split)
    D = np.array(
        [np.pad(quotient, (0, width - len(quotient))) for quotient, _ in split[:count]]
    )
    if not any(rest.any() for _, rest in split):
        return System.static(D, timebase)
    rests, dens = [[rest[::-1]] for _, rest in split], [[den] for _, den in terms]
    A, B, C, _ = realise(ct.tf(rests, dens, timebase.dt or 0), "the controller")
    return System(A, np.pad(B, ((0, 0), (0, width - 1))), C[:count], D, timebase)
