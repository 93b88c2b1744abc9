"""A validated plant, dense or sparse."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._base.arrays import Array
from .._numerics.lowrank import SparsePlusLowRank
from .._numerics.timebase import Timebase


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

    def to_user(self) -> ct.StateSpace:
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
