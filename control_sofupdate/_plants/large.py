"""A large or a sparse model, as a plant that is known by its response.

A search sees a `Guided` plant, whose loops are those of a small guide. No result holds
one: it holds a `LargePlant`, whose verdicts are those of the model itself.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._base import limits
from .._base.arrays import TINY, Array
from .._frequency.closed import ClosedLoop
from .._frequency.response_plant import ResponsePlant, closed_of, grid_of
from .._model.controller import Controller
from .._model.feedback import Feedback
from .._model.loop import Loop
from .._model.ports import Side
from .._model.response import Response, offsets
from .._model.system import System
from .._numerics.lowrank import SparsePlusLowRank
from .._numerics.matrices import dense, largest_gains, stack_inverse
from .._numerics.timebase import Timebase
from .._stability.verdict import Verdict, check_stability, verdict_of

#: The verdicts on one model, by controller and numbers. Each is costly.
Verdicts = dict[tuple[Controller, bytes], Verdict]


def loop_errors(feedback: Feedback, omega: Array, G: Array, other: Array) -> Array:
    """Return how far two plants' closed loops are apart, over their peaks."""
    timebase = feedback.given.timebase
    K = feedback.controller_responses(offsets(omega, timebase) + timebase.discrete)[0]

    def closed(G: Array) -> list[Array]:
        S = stack_inverse(np.eye(G.shape[1]) - G @ K)
        return [S, S @ G, K @ S, np.eye(G.shape[2]) + K @ S @ G]

    errors = [
        largest_gains(one - two) / (largest_gains(one).max() + TINY)
        for one, two in zip(closed(G), closed(other), strict=True)
    ]
    return np.asarray(np.max(errors, axis=0))


def _sparse_loop(model: System, feedback: Feedback) -> Loop:
    """Return the loop with the controller's states, as a static gain on more states."""
    if not feedback.controller.fixed:
        return Loop(model, feedback.F)
    if any(feedback.controller.derivatives):
        raise ValueError(
            "A sparse plant this large needs a proper controller. Filter the "
            "derivative: for a PID, write kd s / (filter_time s + 1)."
        )
    (A, B, C, D), (a, b, c, d) = model, feedback.controller.fixed.closed(feedback.F)
    none, each = np.zeros(a.shape), np.eye(len(a))
    A = SparsePlusLowRank(
        sp.csr_array(sp.block_diag([A.sparse, sp.csr_array(none)])),
        *(np.pad(factor, [(0, len(a)), (0, 0)]) for factor in (A.left, A.right)),
    )
    B, C = (la.block_diag(dense(side), each) for side in (B, C))
    plant = System(A, B, C, la.block_diag(D, none), model.timebase)
    return Loop(plant, np.block([[d, c], [b, a]]))


def _on(feedback: Feedback, system: System) -> Feedback:
    """Return the same loop around another model."""
    return feedback.per_plant(_first_on, system).with_numbers(feedback.numbers)


def _first_on(feedback: Feedback, system: System) -> Feedback:
    return replace(feedback, given=system)


def model_verdict(model: System, feedback: Feedback, known: Verdicts) -> Verdict:
    """Test a controller on the model itself, unless that is `known`."""
    key = feedback.controller, feedback.numbers.tobytes()
    if key not in known:
        known[key] = (
            check_stability(_sparse_loop(model, feedback))
            if model.sparse
            else verdict_of(replace(feedback, given=model))
        )
    return known[key]


@dataclass(frozen=True, eq=False)
class Guided(ResponsePlant):
    """A large model's guide. Unlike a `System`, it counts against no size limit."""

    small: System
    timebase: Timebase
    names: dict[str, list[str]]

    kind = "guided"

    @property
    def gain_shape(self) -> tuple[int, int]:
        return self.small.gain_shape

    @property
    def corner_frequencies(self) -> Array:
        return self.small.corner_frequencies

    @property
    def integrates(self) -> bool:
        return self.small.integrates

    @property
    def guide(self) -> System:
        return self.small

    @property
    def noun(self) -> str:
        return "a sparse or large plant that is tuned on samples"

    @cached_property
    def _response(self) -> Response:
        return Response(self.small.scaled(self.small.centred().balancing_units()))

    def responses(self, points: Array) -> Array:
        return self._response.at(np.asarray(points, complex) - self.timebase.discrete)

    def verdict(self, feedback: Feedback) -> Verdict:
        return verdict_of(feedback.once(_on, self.small))

    def grid(self, feedback: Feedback, per_decade: int) -> Array:
        return grid_of(feedback.once(_on, self.small), per_decade)

    def closed(self, feedback: Feedback, source: Side, target: Side) -> ClosedLoop:
        return closed_of(feedback.once(_on, self.small), source, target)

    def to_plain(self) -> dict[str, Any]:
        return {"guide": tuple(self.small)}

    @classmethod
    def from_plain(
        cls, values: dict[str, Any], timebase: Timebase, names: dict[str, list[str]]
    ) -> "Guided":
        A, B, C, D = values["guide"]
        return Guided(System(A, B, C, D, timebase), timebase, names)


@dataclass(frozen=True, eq=False)
class LargePlant(Guided):
    """A model, with a guide that was fitted to the loops that will be asked about."""

    model: System
    #: The model's responses at these frequencies, per sample.
    omega: Array
    G: Array
    verdicts: Verdicts = field(default_factory=dict)

    kind = "large"

    @property
    def guided(self) -> Guided:
        return Guided(self.small, self.timebase, self.names)

    @cached_property
    def exact(self) -> System | None:
        """The model in dense form, if its peaks and crossovers are affordable."""
        if self.model.states > limits.MARGINS.states:
            return None
        A, B, C, D = map(dense, self.model)
        return replace(self.model, A=A, B=B, C=C, D=D)

    def to_user(self) -> Any:
        return replace(self.model, names=self.names, timebase=self.timebase).to_user()

    def error(self, feedback: Feedback) -> float:
        """Return how far the guide's loop is from the model's, on the samples."""
        guide = self.responses(
            offsets(self.omega, self.timebase) + self.timebase.discrete
        )
        return float(loop_errors(feedback, self.omega, self.G, guide).max())

    def verdict(self, feedback: Feedback) -> Verdict:
        verdict = model_verdict(self.exact or self.model, feedback, self.verdicts)
        peaks = "peaks and margins are confirmed on the model"
        if not self.exact:
            peaks = (
                f"peaks and margins are those of a guide of {self.small.states} states "
                f"that meets {len(self.omega)} samples of the loop to "
                f"{self.error(feedback):.0e}, and are not proved between them"
            )
        evidence = verdict.evidence or "all poles computed"
        return verdict._replace(evidence=evidence + f"; {peaks}" * verdict.stable)

    def closed(self, feedback: Feedback, source: Side, target: Side) -> ClosedLoop:
        return closed_of(feedback.once(_on, self.exact or self.small), source, target)

    def to_plain(self) -> dict[str, Any]:
        A, B, C, D = self.model
        if self.model.sparse:
            S = sp.csr_array(A.sparse)
            A = (S.data, S.indices, S.indptr), A.left, A.right
        model = A, dense(B), dense(C), D
        return super().to_plain() | {"model": model, "samples": (self.omega, self.G)}

    @classmethod
    def from_plain(
        cls, values: dict[str, Any], timebase: Timebase, names: dict[str, list[str]]
    ) -> "LargePlant":
        (A, B, C, D), (omega, G) = values["model"], values["samples"]
        if isinstance(A, tuple):
            A = SparsePlusLowRank(sp.csr_array(A[0], shape=(len(B),) * 2), *A[1:])
        small = Guided.from_plain(values, timebase, names).small
        return cls(
            small, timebase, names, System(A, B, C, D, timebase, names), omega, G
        )
