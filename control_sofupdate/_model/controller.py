"""A controller: named numbers, and a fixed system around the static gain F they give.

The fixed part has the inputs (y, v) and the outputs (u, e), and the gain closes
v = F e. Joined to a plant, the fixed part gives an augmented plant from v to e, on
which F is a static output feedback. So one search tunes every kind of controller.

The numbers are a matrix of F's shape. In most forms they are F itself. Inside the
package the user's sign is part of them. It is put in by `from_user` and taken out by
`to_user`, and nowhere else.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .._base.arrays import EPS, Array
from .generalised import GeneralisedPlant
from .plant import Plant
from .system import System

if TYPE_CHECKING:
    from .feedback import Feedback

#: What a form needs to rebuild or describe itself: plain values only.
Details = dict[str, Any]
#: Each kind of controller under its name, for stored files.
KINDS: dict[str, type["Controller"]] = {}
# A Markov parameter C A^k B is zero if, for each state, it is under this share of its
# terms. A realisation leaves a few roundings in each.
_ZERO_MARKOV = 100 * EPS


@dataclass(frozen=True, eq=False)
class Controller:
    """The structure of a controller, for plants of one size and timebase.

    This class is the static gain. Each form is a subclass, with no further fields.
    """

    sign: int
    #: The numbers that may change; None is all.
    mask: Array | None
    #: The fixed part, which has no feedthrough from y to u; None for a static gain.
    fixed: GeneralisedPlant | None = None
    #: For each entry of the user's gain, its index in the flattened numbers, or -1 for
    #: one that is always 0; and the sign that it has there.
    positions: Array | None = None
    signs: Array | None = None
    #: The named blocks of the user's gain, as (top, bottom, left, right).
    blocks: dict[str, tuple[int, int, int, int]] = field(default_factory=dict)
    #: How many derivatives of each output of the plant the fixed part takes too.
    derivatives: tuple[int, ...] = ()
    details: Details = field(default_factory=dict)

    kind: ClassVar[str] = "static"
    #: Whether F is the numbers. If not, write `augmented_gain` and `jacobian`.
    linear: ClassVar[bool] = True
    #: Whether the fixed part is a model of the plant, which `on` renews.
    holds_model: ClassVar[bool] = False
    #: Whether its states stem from a transfer function, and so mean nothing.
    realised: ClassVar[bool] = False
    #: The blocks whose rows or columns are states, and not the plant's signals.
    state_blocks: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        KINDS.setdefault(cls.kind, cls)

    @property
    def states(self) -> int:
        return self.fixed.whole.states if self.fixed else 0

    @property
    def integrates(self) -> bool:
        """Whether it is there to give integral action."""
        return False

    @property
    def scales(self) -> bool:
        """Whether a multiple of the numbers gives that multiple of the controller."""
        return self.linear and not {"A", "L"} & set(self.state_blocks)

    @property
    def advice(self) -> str:
        """What to add to the error of an update that found no numbers."""
        return ""

    @property
    def largest_units(self) -> Array | float:
        """The most that a search's unit step may change each number, if not linear."""
        return np.inf

    def augmented_gain(self, numbers: Array) -> Array:
        """Return F."""
        return numbers

    def jacobian(self, numbers: Array) -> Array:
        """Return the derivative of the flattened F in the flattened numbers."""
        return np.eye(numbers.size)

    def to_user(self, numbers: Array) -> Array:
        """Return the numbers as users see them: the gain."""
        if self.positions is None:
            return np.asarray(self.sign * numbers + 0.0)
        return np.asarray(self.signs * np.append(numbers, 0.0)[self.positions] + 0.0)

    def from_user(self, gain: Array) -> Array:
        """Undo `to_user`."""
        if self.fixed is None or self.positions is None:
            return self.sign * gain
        numbers = np.zeros(self.fixed.ncon * self.fixed.nmeas + 1)
        numbers[self.positions] = self.signs * gain
        return numbers[:-1].reshape(self.fixed.ncon, self.fixed.nmeas)

    def bounds_of(self, low: Array, high: Array, numbers: Array) -> tuple[Array, Array]:
        """Return the two ends, in either order, that keep the user's gain in bounds.

        Where that leaves a choice, they lie around these numbers.
        """
        return self.from_user(low), self.from_user(high)

    def parameters(self, numbers: Array) -> dict[str, Array]:
        """Return the numbers by name, in the form's own terms."""
        gain = self.to_user(numbers)
        named = {name: gain[a:b, c:d] for name, (a, b, c, d) in self.blocks.items()}
        return named or {"gain": gain}

    def gain_of(self, system: System) -> Array | None:
        """Return the user's gain for which the form is this system, if it can tell."""
        return None

    def on(self, plant: Plant) -> "Controller":
        """Return the structure for another plant."""
        return self

    def typical(self, feedback: "Feedback") -> Array:
        """Return numbers at which each has its usual effect: the centre of a search."""
        return np.zeros(feedback.numbers.shape)

    def starts(self, feedback: "Feedback") -> list[Array]:
        """Return numbers to start a design from, if the form knows better ones."""
        return []

    def predicted(self, old: "Feedback", new: "Feedback") -> list[Array]:
        """Return numbers to start an update from, if the form knows better ones."""
        return []

    def times(self, numbers: Array, factor: float) -> Array | None:
        """Return the numbers of a multiple of the controller, if that is simple."""
        free = True if self.mask is None else self.mask
        return np.where(free, factor, 1) * numbers if self.scales else None

    def augment(self, plant: System) -> System:
        """Join the fixed part to the plant's last inputs u and last outputs y.

        In the result v and e stand in their place. The other signals stay.
        """
        if self.fixed is None:
            return plant
        plant.require_dense("A controller with states")
        plant = _with_derivatives(plant, self.derivatives)
        W, (u, e, y, v) = self.fixed.whole, self.fixed.channels
        inputs = plant.gain_shape[0] - len(W.C[u])
        outputs = len(plant.C) - W.B[:, y].shape[1]
        # The rows are (dx, z, y), and the columns (x, the controller's states, w, v).
        left, right = np.vstack([plant.A, plant.C]), np.vstack([plant.B, plant.D])
        other, driven = right[:, :inputs], right[:, inputs:]
        rows = np.hstack([left, driven @ W.C[u], other, driven @ W.D[u, v]])
        n, k = plant.states, W.states
        own = np.vstack([W.B[:, y], W.D[e, y]]) @ rows[n + outputs :]
        own[:, n : n + k] += np.vstack([W.A, W.C[e]])
        own[:, n + k + inputs :] += np.vstack([W.B[:, v], W.D[e, v]])
        top = np.vstack([rows[:n], own[:k]])
        bottom = np.vstack([rows[n : n + outputs], own[k:]])
        (A, B), (C, D) = (np.hsplit(half, [n + k]) for half in (top, bottom))
        realised = plant.realised or self.realised
        return System(A, B, C, D, plant.timebase, {}, realised)

    def around(self, plant: GeneralisedPlant) -> GeneralisedPlant:
        """Return `augment` of a generalised plant."""
        if self.fixed is None:
            return plant
        whole = self.augment(plant.whole)
        return GeneralisedPlant(whole, self.fixed.nmeas, self.fixed.ncon)

    def restricted(self, allowed: Array | None) -> "Controller":
        """Hold each entry of F on a path from y to u that is not `allowed`."""
        if allowed is None or allowed.all():
            return self
        free = allowed
        if self.fixed is not None:
            drives, sees = self._paths(self.fixed)
            free = ~(drives @ ~allowed @ sees)
        return replace(self, mask=free if self.mask is None else free & self.mask)

    def links(self, shape: tuple[int, int]) -> Array:
        """Return which outputs can drive which inputs, on a plant with this shape."""
        if self.fixed is None or self.mask is None or shape == (1, 1):
            return np.ones(shape, bool)
        return self._links

    @cached_property
    def _links(self) -> Array:
        assert self.fixed
        drives, sees = self._paths(self.fixed)
        return np.asarray(drives.T @ self.mask @ sees.T)

    def feedforward(self, numbers: Array) -> System | None:
        """Return what a reference adds to u, beside its share of the error."""
        return None

    def _paths(self, fixed: GeneralisedPlant) -> tuple[Array, Array]:
        """Return which u each row of F reaches, and which y reach each column."""
        W, (u, e, y, v) = fixed.whole, fixed.channels
        k, inputs, outputs = W.states, W.B.shape[1], len(W.C)
        # The nodes are the states, the inputs and the outputs of the fixed part.
        edges = np.zeros((k + inputs + outputs,) * 2, bool)
        edges[:k, : k + inputs] = np.hstack([W.A, W.B]) != 0
        edges[k + inputs :, : k + inputs] = np.hstack([W.C, W.D]) != 0
        gain = edges[k : k + inputs, k + inputs :]
        gain[v, e] = True if self.mask is None else self.mask
        reach = np.isfinite(shortest_path(edges, unweighted=True))
        reach = reach[k + inputs :, k : k + inputs]
        counts = np.add(self.derivatives or np.zeros(reach[e, y].shape[1], int), 1)
        channel = np.repeat(np.eye(len(counts), dtype=bool), counts, axis=0)
        return reach[u, v].T, (reach[e, y] @ channel).T


def _with_derivatives(plant: System, orders: tuple[int, ...]) -> System:
    """Follow each of the last outputs by its derivatives, up to these orders."""
    if not any(orders):
        return plant
    system, rows = np.hstack([plant.A, plant.B]), []
    n, padding = plant.states, (0,) * (len(plant.C) - len(orders))
    for row, order in zip(np.hstack([plant.C, plant.D]), padding + orders, strict=True):
        size = abs(row)
        for _ in range(order):
            if (abs(row[n:]) > _ZERO_MARKOV * n * size[n:]).any():
                raise ValueError(
                    "The controller is improper, and the plant does not roll off "
                    "enough to make the loop proper. Filter the derivative: for a "
                    "PID, write kd s / (filter_time s + 1)."
                )
            rows.append(np.r_[row[:n], 0 * row[n:]])
            row, size = row[:n] @ system, size[:n] @ abs(system)
        rows.append(row)
    C, D = np.hsplit(np.array(rows), [n])
    return replace(plant, C=C, D=D, names={})
