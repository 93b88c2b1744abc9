"""The one holder of (A, B, C, D): for plants, filters and closed loops alike."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .._numerics.lowrank import SparsePlusLowRank
from .._numerics.poles import pole_sizes
from .._numerics.timebase import Timebase
from .plant import Plant


@dataclass(frozen=True, eq=False)
class System(Plant):
    """A system in state space. A is an array, or a `SparsePlusLowRank`.

    In a sparse plant one of B and C may be a sparse matrix too, if it is wide.
    """

    A: Any
    B: Array
    C: Array
    D: Array
    timebase: Timebase
    names: dict[str, list[str]] = field(default_factory=dict)
    #: Whether it came from a transfer function, so that its states mean nothing.
    realised: bool = False

    @classmethod
    def static(cls, D: Array, timebase: Timebase) -> "System":
        """Return the system with no states."""
        return cls(np.zeros((0, 0)), D[:0], D[:, :0], D, timebase)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.A, self.B, self.C, self.D))

    def matrices(self) -> "System":
        return self

    @property
    def sparse(self) -> bool:
        return isinstance(self.A, SparsePlusLowRank)

    @property
    def states(self) -> int:
        return int(self.B.shape[0])

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.B.shape[1], self.C.shape[0]

    @cached_property
    def corner_frequencies(self) -> Array:
        return pole_sizes(self.A, self.timebase)

    def to_user(self) -> ct.StateSpace:
        """Return a new `StateSpace`, or ``(A, B, C)`` for a sparse plant."""
        if self.sparse:
            A = self.A if self.A.left.size else self.A.sparse.copy()
            return (
                A,
                self.B.copy(),
                self.C.copy(),
                *[self.D.copy()] * bool(self.D.any()),
            )
        return ct.StateSpace(
            *(np.array(matrix) for matrix in self),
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

    def require_coordinates(self, purpose: str) -> None:
        if self.realised:
            raise TypeError(
                f"{purpose} cannot take a transfer function, because its state "
                "coordinates are arbitrary. Pass a control.StateSpace in the "
                "coordinates of your model. A transfer function suits method='match', "
                "and the objectives 'h2', 'hinf', 'damping' and 'abscissa'."
            )

    @property
    def packed(self) -> Array:
        """The matrix [[A, B], [C, D]] of a dense plant."""
        return np.vstack([np.hstack([self.A, self.B]), np.hstack([self.C, self.D])])

    def unpacked(self, matrix: Array) -> "System":
        """Return a plant like this one, with another `packed` matrix."""
        n = self.states
        parts = matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]
        return System(*parts, self.timebase, self.names)

    def part(self, outputs: slice, inputs: slice) -> "System":
        """Return the system between some of the signals."""
        picks = {"states": slice(None), "inputs": inputs, "outputs": outputs}
        return replace(
            self,
            B=self.B[:, inputs],
            C=self.C[outputs],
            D=self.D[outputs, inputs],
            names={kind: labels[picks[kind]] for kind, labels in self.names.items()},
        )

    def responses(self, points: Array) -> Array:
        """Return the transfer matrices at points that are not poles, stacked."""
        if not self.states:
            return np.array([self.D + 0j] * len(points))
        A, (scale, _) = la.matrix_balance(self.A, permute=False, separate=True)
        T, U = la.schur(A, output="complex")
        B, C = U.conj().T @ (self.B / scale[:, None]), self.C * scale @ U
        shifted, poles, states = np.asfortranarray(-T), np.diag(T), []
        for point in points:
            np.fill_diagonal(shifted, point - poles)
            states.append(la.blas.ztrsm(1.0, shifted, B))
        return np.asarray(C @ np.array(states) + self.D)
