"""Validation of plants and gains: what users pass becomes a `Plant` and a `Loop`."""

from dataclasses import replace
from typing import TypeAlias

import control as ct
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._base import limits
from .._base.arrays import (
    Array,
    MatrixLike,
    Sparse,
    as_mask,
    as_matrix,
    as_sparse,
    check_choice,
    check_shape,
)
from .._numerics.lowrank import LowRank, SparsePlusLowRank
from .._numerics.matrices import Matrix, stored_like
from .._numerics.timebase import SampleTime, Timebase, as_timebase
from .loop import Loop
from .plant import Plant

#: A `StateSpace`, or ``(A, B, C)`` with a dense or a sparse A.
PlantLike: TypeAlias = ct.StateSpace | tuple[MatrixLike, ArrayLike, ArrayLike]
#: A matrix that is added to A, or the whole new plant.
Change: TypeAlias = MatrixLike | LowRank | PlantLike

_SIGNALS = {"states": "x", "inputs": "u", "outputs": "y"}


def is_plant(value: object) -> bool:
    """Tell a system or an (A, B, C) tuple from a matrix."""
    if isinstance(value, ct.InputOutputSystem):
        return True
    if not (isinstance(value, tuple) and len(value) == 3):
        return False
    first = value[0]
    if isinstance(first, list | tuple):
        return bool(first) and isinstance(first[0], list | tuple | np.ndarray)
    return len(getattr(first, "shape", ())) == 2


def as_plant(sys: PlantLike, dt: SampleTime = None, name: str = "sys") -> Plant:
    """Validate a `StateSpace` or an ``(A, B, C)`` tuple."""
    parts: tuple[MatrixLike | None, ...]
    if isinstance(sys, ct.StateSpace):
        parts, timebase = (sys.A, sys.B, sys.C, sys.D), as_timebase(sys.dt)
        if dt is not None and not _same_timebase(as_timebase(dt), timebase):
            raise ValueError(f"dt={dt} contradicts {name}, which has dt={sys.dt}.")
        names = {}
        for kind, letter in _SIGNALS.items():
            labels = list(getattr(sys, f"{kind[:-1]}_labels"))
            if labels != [f"{letter}[{i}]" for i in range(len(labels))]:
                names[kind] = labels
        counts = sys.nstates, sys.ninputs, sys.noutputs
        _require_signals(counts, name)
    elif isinstance(sys, ct.TransferFunction):
        raise TypeError(
            f"{name} is a transfer function: its state coordinates are arbitrary, so "
            "a change of A has no meaning. Pass a control.StateSpace in the "
            "coordinates of your model."
        )
    elif isinstance(sys, tuple) and len(sys) == 3:
        parts, timebase, names = (*sys, None), as_timebase(dt), {}
    else:
        raise TypeError(
            f"{name} must be a control.StateSpace or a tuple (A, B, C); got "
            f"{type(sys).__name__}."
        )
    A = _as_square(parts[0], f"{name}.A")
    B = as_matrix(parts[1], f"{name}.B", (A.shape[0], None))
    C = as_matrix(parts[2], f"{name}.C", (None, A.shape[0]))
    _require_signals((len(B), B.shape[1], len(C)), name)
    shape = len(C), B.shape[1]
    D = as_matrix(np.zeros(shape) if parts[3] is None else parts[3], f"{name}.D", shape)
    return Plant(A, B, C, D, timebase, names)


def _require_signals(counts: tuple[int, int, int], name: str) -> None:
    missing = [kind for kind, count in zip(_SIGNALS, counts, strict=True) if not count]
    if missing:
        raise ct.ControlDimension(f"{name} has no {' and no '.join(missing)}.")


def _as_square(value: MatrixLike, name: str) -> Matrix:
    if isinstance(value, SparsePlusLowRank):
        return value
    if sp.issparse(value):
        A: Matrix = SparsePlusLowRank(sp.csr_array(as_sparse(value, name)))
    else:
        limits.POLES.check(min(getattr(value, "shape", ()), default=0))
        A = as_matrix(value, name)
    check_shape(A.shape, name, (A.shape[0], A.shape[0]))
    return A


def as_gain(value: ArrayLike, name: str, shape: tuple[int, int], sign: int) -> Array:
    """Validate a gain, and return it with `sign` multiplied in."""
    check_choice(sign, "sign", (1, -1))
    if isinstance(value, tuple) and len(value) == 3 and np.ndim(value[1]) == 2:
        raise TypeError(
            f"{name} is the whole tuple from control.lqr. Pass K alone: "
            "K, _, _ = control.lqr(...)."
        )
    if isinstance(getattr(value, "gain", None), np.ndarray):
        raise TypeError(f"{name} is a whole {type(value).__name__}. Pass its .gain.")
    return np.asarray(sign * as_matrix(value, name, shape))


def as_gain_mask(mask: ArrayLike | None, plant: Plant) -> Array | None:
    """Validate the entries of a gain that may change; None is all of them."""
    free = None if mask is None else as_mask(mask, "mask", plant.gain_shape)
    return None if free is None or free.all() else free


def as_loop(sys: PlantLike, F: ArrayLike, sign: int, dt: SampleTime = None) -> Loop:
    """Validate a plant and its gain."""
    plant = as_plant(sys, dt)
    return Loop(plant, as_gain(F, "F", plant.gain_shape, sign))


def as_loop_or_matrix(
    sys: PlantLike | MatrixLike, F: ArrayLike | None, sign: int, dt: SampleTime
) -> Loop:
    """Validate a loop, a plant with no gain, or a bare square matrix."""
    check_choice(sign, "sign", (1, -1))
    if not is_plant(sys):
        if F is not None:
            raise TypeError("F needs a plant with B and C, but sys is a bare matrix.")
        A = _as_square(sys, "sys")
        sys = A, np.zeros((A.shape[0], 1)), np.zeros((1, A.shape[0]))
    plant = as_plant(sys, dt)
    if F is None:
        return Loop(plant, np.zeros(plant.gain_shape))
    return Loop(plant, as_gain(F, "F", plant.gain_shape, sign))


def as_delta(
    delta: MatrixLike | LowRank, name: str, states: int
) -> Array | Sparse | LowRank:
    """Validate a change of A: an array, a CSR matrix or a `LowRank`."""
    shape = states, states
    if isinstance(delta, LowRank):
        check_shape(delta.shape, name, shape)
        return delta
    return (as_sparse if sp.issparse(delta) else as_matrix)(delta, name, shape)


def as_changed_plant(
    change: Change, old: Plant, name: str = "change"
) -> tuple[Plant, Matrix]:
    """Return the plant after `change`, and the change of A in the plant's form."""
    if is_plant(change):
        dt = old.timebase.dt if isinstance(change, tuple) else None
        new = _comparable(as_plant(change, dt, name), old)
        A = stored_like(new.A, old.A)
        return replace(new, A=A), A - old.A
    delta = stored_like(as_delta(change, name, old.states), old.A)
    return replace(old, A=old.A + delta), delta


def _same_timebase(one: Timebase, other: Timebase) -> bool:
    unspecified = one.dt is True or other.dt is True
    return one.discrete == other.discrete and (
        unspecified or one.period == other.period
    )


def _comparable(new: Plant, old: Plant) -> Plant:
    """Check that `new` has the signals of `old`, and give it the names it lacks."""
    if not _same_timebase(new.timebase, old.timebase):
        raise ValueError(
            f"The new plant has another timebase: dt={new.timebase.dt}, where the "
            f"nominal plant has dt={old.timebase.dt}."
        )
    sizes = [(plant.states, *plant.gain_shape) for plant in (new, old)]
    for kind, has, had in zip(_SIGNALS, *sizes, strict=True):
        if has != had:
            raise ct.ControlDimension(
                f"The new plant has {has} {kind}, where the nominal plant has {had}."
            )
        if kind in new.names and new.names[kind] != old.names.get(
            kind, new.names[kind]
        ):
            pairs = zip(new.names[kind], old.names[kind], strict=True)
            now, before = next(pair for pair in pairs if pair[0] != pair[1])
            reordered = set(new.names[kind]) == set(old.names[kind])
            raise ValueError(
                f"The new plant's {kind} have "
                f"{'another order' if reordered else 'other names'}: {now!r} stands "
                f"where the nominal plant has {before!r}."
            )
    timebase = old.timebase if new.timebase.dt is True else new.timebase
    if np.array_equal(new.B, old.B) and np.array_equal(new.C, old.C):
        new = replace(new, B=old.B, C=old.C)  # The factors of B and C still serve.
    return replace(new, names=old.names | new.names, timebase=timebase)
