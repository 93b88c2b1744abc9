"""The door for plants and gains: what users pass becomes a `Plant` and a `Loop`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import scipy.sparse as sp

from .._base import limits
from .._base.arrays import (
    EPS,
    Array,
    as_mask,
    as_matrix,
    as_sparse,
    check_choice,
    check_shape,
)
from .._numerics.lowrank import LowRank, SparsePlusLowRank
from .._numerics.timebase import Timebase, as_timebase

_SIGNALS = {"states": "x", "inputs": "u", "outputs": "y"}


class IllPosedError(ValueError):
    """The feedthrough closes an algebraic loop that has no solution."""


@dataclass(frozen=True, eq=False)
class Plant:
    """A validated plant. A is an array, or a `SparsePlusLowRank`."""

    A: Any
    B: Array
    C: Array
    D: Array
    timebase: Timebase
    #: Signal names by kind, for the kinds that do not have the default ones.
    names: dict[str, list[str]]

    @property
    def sparse(self) -> bool:
        return isinstance(self.A, SparsePlusLowRank)

    @property
    def states(self) -> int:
        return len(self.B)

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.B.shape[1], len(self.C)

    def to_user(self) -> Any:
        """Return a new `StateSpace`, or ``(A, B, C)`` for a sparse plant."""
        if self.sparse:
            A = self.A if self.A.left.size else self.A.sparse.copy()
            return A, self.B.copy(), self.C.copy()
        return ct.StateSpace(
            *(np.array(matrix) for matrix in (self.A, self.B, self.C, self.D)),
            self.timebase.dt,
            remove_useless_states=False,
            **self.names,
        )

    def require_dense(self, purpose: str) -> None:
        if self.sparse:
            raise ValueError(
                f"{purpose} needs a dense plant: pass a control.StateSpace, after "
                "reducing the model if it is large."
            )


@dataclass(frozen=True, eq=False)
class Loop:
    """A plant under u = F y; the user's sign is already in F."""

    plant: Plant
    F: Array

    @cached_property
    def _feedthrough(self) -> tuple[Array, Array]:
        """The effective gain, and the size of each entry's rounding, over eps."""
        if not self.plant.D.any():
            return self.F, abs(self.F)
        inverse, size = invert_feedthrough(self.plant.D, self.F)
        return self.F @ inverse, abs(self.F) @ size

    @property
    def K(self) -> Array:
        """The effective gain F (I - DF)^-1, with which u = K C x."""
        return self._feedthrough[0]

    @cached_property
    def M(self) -> Any:
        """The closed-loop matrix."""
        A, B, C = self.plant.A, self.plant.B, self.plant.C
        if self.plant.sparse:
            return A.plus_product(B @ self.K, C.T)
        return A + B @ self.K @ C

    @cached_property
    def feedback_size(self) -> Array:
        """Entry by entry, the size of the terms that were summed to give BKC."""
        return np.asarray(abs(self.plant.B) @ self._feedthrough[1] @ abs(self.plant.C))

    @property
    def rounding(self) -> Array:
        """Entry by entry, a bound on the rounding error in a dense `M`."""
        summed = sum(self.F.shape) * self.feedback_size + abs(self.M)
        return np.asarray(EPS * summed * (self.feedback_size > 0))

    @property
    def sides(self) -> tuple[Array, Array]:
        """The matrices around dF in the derivative of the effective gain."""
        D = self.plant.D
        return np.eye(D.shape[1]) + self.K @ D, np.eye(len(D)) + D @ self.K

    def closed(self) -> Plant:
        """Return the closed loop, from an input added to u to the output y."""
        plant = self.plant
        left, right = self.sides
        return replace(
            plant, A=self.M, B=plant.B @ left, C=right @ plant.C, D=plant.D @ left
        )


def invert_feedthrough(D: Array, F: Array) -> tuple[Array, Array]:
    """Return (I - DF)^-1, or raise if the loop is ill-posed.

    The second matrix is the size of each entry's rounding, over eps. Neither it nor
    the test depends on the units of the outputs.
    """
    identity = np.eye(len(D))
    matrix = identity - D @ F
    try:
        inverse = np.linalg.inv(matrix)
        # A step of refinement makes the error small entry by entry.
        inverse += inverse @ (identity - matrix @ inverse)
        spread = abs(inverse) @ (identity + abs(D) @ abs(F))
        condition = np.abs(np.linalg.eigvals(spread)).max()
    except np.linalg.LinAlgError:
        condition = np.float64(np.inf)
    if not condition * sum(D.shape) * EPS < 0.1:
        raise IllPosedError(
            "The loop is ill-posed: I - sign * D F is singular, so the feedthrough "
            "leaves u undetermined."
        )
    return inverse, spread @ abs(inverse)


def gain_from_effective(K: Array, D: Array) -> Array:
    """Return the F whose effective gain is K."""
    return K @ invert_feedthrough(-D, K)[0] if D.any() else K


def is_plant(value: Any) -> bool:
    """Tell a system or an (A, B, C) tuple from a matrix."""
    if isinstance(value, ct.InputOutputSystem):
        return True
    if not (isinstance(value, tuple) and len(value) == 3):
        return False
    first = value[0]
    if isinstance(first, list | tuple):
        return bool(first) and isinstance(first[0], list | tuple | np.ndarray)
    return len(getattr(first, "shape", ())) == 2


def as_plant(sys: Any, dt: Any = None, name: str = "sys") -> Plant:
    """Validate a `StateSpace` or an ``(A, B, C)`` tuple."""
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


def _as_square(value: Any, name: str) -> Any:
    if isinstance(value, SparsePlusLowRank):
        return value
    if sp.issparse(value):
        A: Any = SparsePlusLowRank(sp.csr_array(as_sparse(value, name)))
    else:
        limits.POLES.check(min(getattr(value, "shape", ()), default=0))
        A = as_matrix(value, name)
    check_shape(A.shape, name, (A.shape[0], A.shape[0]))
    return A


def as_gain(value: Any, name: str, shape: tuple[int, int], sign: Any) -> Array:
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


def as_gain_mask(mask: Any, plant: Plant) -> Array | None:
    """Validate the entries of a gain that may change; None is all of them."""
    free = None if mask is None else as_mask(mask, "mask", plant.gain_shape)
    return None if free is None or free.all() else free


def as_loop(sys: Any, F: Any, sign: Any, dt: Any = None) -> Loop:
    """Validate a plant and its gain."""
    plant = as_plant(sys, dt)
    return Loop(plant, as_gain(F, "F", plant.gain_shape, sign))


def as_loop_or_matrix(sys: Any, F: Any, sign: Any, dt: Any) -> Loop:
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


def as_delta(delta: Any, name: str, states: int) -> Any:
    """Validate a change of A: an array, a CSR matrix or a `LowRank`."""
    shape = states, states
    if isinstance(delta, LowRank):
        check_shape(delta.shape, name, shape)
        return delta
    return (as_sparse if sp.issparse(delta) else as_matrix)(delta, name, shape)


def as_changed_plant(
    change: Any, old: Plant, name: str = "change"
) -> tuple[Plant, Any]:
    """Return the plant after `change`, and the change of A in the plant's form."""
    if is_plant(change):
        dt = old.timebase.dt if isinstance(change, tuple) else None
        new = _comparable(as_plant(change, dt, name), old)
        A = _in_form(new.A, old)
        return replace(new, A=A), A.plus(old.A, -1) if old.sparse else A - old.A
    delta = _in_form(as_delta(change, name, old.states), old)
    return replace(old, A=old.A.plus(delta) if old.sparse else old.A + delta), delta


def _in_form(matrix: Any, plant: Plant) -> Any:
    """Return the matrix as dense or as sparse, as the plant's A is."""
    if not plant.sparse:
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    if isinstance(matrix, SparsePlusLowRank):
        return matrix
    if isinstance(matrix, LowRank):
        return SparsePlusLowRank(sp.csr_array(matrix.shape), *matrix)
    return SparsePlusLowRank(sp.csr_array(matrix))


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
