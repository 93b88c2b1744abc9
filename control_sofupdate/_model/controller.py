"""A controller as a fixed system around a static gain.

The fixed part has the inputs (y, v) and the outputs (u, e), and the gain closes
v = F e. Joined to a plant, the fixed part gives an augmented plant from v to e, on
which F is a static output feedback. So one search tunes every kind of controller.

Inside the package the user's sign is part of F. It is put in by `from_user` and taken
out by `to_user`, and nowhere else.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from .._base.arrays import EPS, Array
from .generalised import GeneralisedPlant
from .system import System

#: What a form needs to rebuild or describe itself: plain values only.
Details = dict[str, Any]
# A Markov parameter C A^k B is zero if, for each state, it is under this share of its
# terms. A realisation leaves a few roundings in each.
_ZERO_MARKOV = 100 * EPS


@dataclass(frozen=True, eq=False)
class Controller:
    """The structure of a controller, for plants of one size and timebase."""

    #: "static", or the form's name.
    kind: str
    sign: int
    #: The entries of F that may change; None is all.
    mask: Array | None
    #: The fixed part, which has no feedthrough from y to u; None for a static gain.
    fixed: GeneralisedPlant | None = None
    #: For each number of the user's gain, its index in the flattened F, or -1 for a
    #: number that is always 0; and the sign that it has there.
    positions: Array | None = None
    signs: Array | None = None
    #: The named blocks of the user's gain, as (top, bottom, left, right).
    blocks: dict[str, tuple[int, int, int, int]] = field(default_factory=dict)
    #: How many derivatives of each output of the plant the fixed part takes too.
    derivatives: tuple[int, ...] = ()
    details: Details = field(default_factory=dict)

    @property
    def states(self) -> int:
        return self.fixed.whole.states if self.fixed else 0

    def to_user(self, F: Array) -> Array:
        """Return the tuned numbers, as users see them."""
        if self.positions is None:
            return np.asarray(self.sign * F + 0.0)
        return np.asarray(self.signs * np.append(F, 0.0)[self.positions] + 0.0)

    def from_user(self, gain: Array) -> Array:
        """Undo `to_user`."""
        if self.fixed is None or self.positions is None:
            return self.sign * gain
        F = np.zeros(self.fixed.ncon * self.fixed.nmeas + 1)
        F[self.positions] = self.signs * gain
        return F[:-1].reshape(self.fixed.ncon, self.fixed.nmeas)

    def parameters(self, F: Array) -> dict[str, Array]:
        """Return the tuned numbers in the form's own terms."""
        gain = self.to_user(F)
        named = {name: gain[a:b, c:d] for name, (a, b, c, d) in self.blocks.items()}
        if self.kind == "stabiliser":
            ratio = np.zeros_like(named["gain"])
            np.divide(
                named["high_gain"], named["gain"], ratio, where=named["gain"] != 0
            )
            named["lead"] = self.details["lag"] * ratio
        if self.kind == "transfer_function" and self.details.get("pid") is not None:
            # The numerator over c is (kd + kp Tf) s^2 + (kp + ki Tf) s + ki.
            c, lag = self.details["pid"]
            terms = np.moveaxis(gain.reshape(*c.shape, -1), 2, 0)[::-1] / c
            ki, first, second = np.pad(terms, ((0, 3 - len(terms)), (0, 0), (0, 0)))
            named |= {"kp": first - lag * ki, "ki": ki}
            if len(terms) == 3 or lag.any():
                named["kd"] = second - lag * named["kp"]
        return named or {"gain": gain}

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
        realised = plant.realised or self.kind == "transfer_function"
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
