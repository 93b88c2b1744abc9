"""One response of a closed loop, and what specs and margins ask of it.

The responses are those of `_model.ports`. Each kind of plant answers in its own way: a
model in state space by eigenvalues, and others by enclosures or on samples. A question
that rounding leaves open raises `LinAlgError`. Frequencies are per sample.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np
from scipy.optimize import brentq

from .._base.arrays import TINY, Array
from .._model.feedback import Feedback
from .._model.ports import Side
from .._model.response import offsets
from .._model.samples import SampledLoop, Samples
from .._model.system import System
from .._numerics.matrices import balanced_stack, largest_gains
from . import loop_crossings
from .multiloop import structured_peak
from .peak import confirmed_peak
from .weighting import LimitCurve

#: Some of the signals.
Picks: TypeAlias = slice | Array | list[int]
Kind = TypeVar("Kind", bound="ClosedLoop")
# S or T counts as zero under this size. L has a pole or a zero there, and no crossover.
_ZERO = 1e-9
# At an end of the grid, L counts as real within this angle.
_REAL = 0.03


class ClosedLoop(ABC):
    """A response H of a closed loop. Its peaks count only if that is stable."""

    @abstractmethod
    def part(self: Kind, rows: Picks, columns: Picks) -> Kind:
        """Return the response between some of the signals."""

    @abstractmethod
    def responses(self, omega: Array) -> Array:
        """Return H at positive, finite frequencies, stacked."""

    @abstractmethod
    def peak(
        self, shift: float = 0.0, curve: LimitCurve | None = None
    ) -> tuple[float, float]:
        """Return the peak gain of H - shift I over the curve, and its frequency."""

    @abstractmethod
    def structured_peak(self, shift: float, start: float) -> tuple[float, float]:
        """Return the like for mu, with a scalar in each channel. It errs upwards."""

    @abstractmethod
    def phase_margins(self) -> tuple[Array, Array]:
        """For a 1 x 1 sensitivity, return the gain crossovers and their lags."""

    @abstractmethod
    def gain_factors(self) -> tuple[Array, Array]:
        """For a 1 x 1 sensitivity, return the phase crossovers and their factors."""

    @property
    def ends_high(self) -> bool:
        """For a sensitivity, whether some |L| is 1 or more at infinite frequency."""
        return False


@dataclass(frozen=True, eq=False)
class RationalLoop(ClosedLoop):
    """A response in state space."""

    system: System

    def part(self, rows: Picks, columns: Picks) -> "RationalLoop":
        A, B, C, D = self.system
        parts = A, B[:, columns], C[rows], D[rows][:, columns]
        return RationalLoop(System(*parts, self.system.timebase))

    def responses(self, omega: Array) -> Array:
        timebase = self.system.timebase
        return self.system.responses(offsets(omega, timebase) + timebase.discrete)

    def _less(self, shift: float) -> System:
        D = self.system.D
        return replace(self.system, D=D - shift * np.eye(*D.shape))

    def peak(
        self, shift: float = 0.0, curve: LimitCurve | None = None
    ) -> tuple[float, float]:
        system = curve.divide(self._less(shift)) if curve else self._less(shift)
        return confirmed_peak(system) if system else (math.inf, 0.0)

    def structured_peak(self, shift: float, start: float) -> tuple[float, float]:
        return structured_peak(self._less(shift), start)

    def phase_margins(self) -> tuple[Array, Array]:
        return loop_crossings.phase_margins(self.system)

    def gain_factors(self) -> tuple[Array, Array]:
        return loop_crossings.gain_factors(self.system)

    @property
    def ends_high(self) -> bool:
        S = self.system
        return not S.timebase.discrete and bool((S.D.diagonal() <= 0.5).any())


@dataclass(frozen=True, eq=False)
class LoopOnGrid(ClosedLoop):
    """A response whose every peak and change of sign shows on a grid."""

    feedback: Feedback
    sides: tuple[Side, Side]
    omega: Array
    #: The picks that `part` has made, in turn.
    picks: tuple[tuple[Picks, Picks], ...] = ()

    def part(self: "Grid", rows: Picks, columns: Picks) -> "Grid":
        return replace(self, picks=(*self.picks, (rows, columns)))

    def responses(self, omega: Array) -> Array:
        loop = SampledLoop(Samples(self.feedback, omega), self.feedback.F)
        H = loop.between(*self.sides)
        for rows, columns in self.picks:
            H = H[:, rows][:, :, columns]
        return H

    @cached_property
    def _on_grid(self) -> Array:
        return self.responses(self.omega)

    def _largest(self, gains: Array) -> tuple[float, float]:
        if not np.isfinite(gains).all():
            raise np.linalg.LinAlgError("The response overflows.")
        return float(gains.max()), float(self.omega[gains.argmax()])

    def peak(
        self, shift: float = 0.0, curve: LimitCurve | None = None
    ) -> tuple[float, float]:
        H = self._on_grid - shift * np.eye(*self._on_grid.shape[1:])
        limit = curve.magnitude(self.omega) if curve else 1.0
        return self._largest(largest_gains(H) / limit)

    def structured_peak(self, shift: float, start: float) -> tuple[float, float]:
        H = self._on_grid - shift * np.eye(*self._on_grid.shape[1:])
        return self._largest(largest_gains(H * balanced_stack(H)))

    def phase_margins(self) -> tuple[Array, Array]:
        return lags_between(self, self.omega[:-1], self.omega[1:])

    def gain_factors(self) -> tuple[Array, Array]:
        return factors_between(self, self.omega[:-1], self.omega[1:])


Grid = TypeVar("Grid", bound=LoopOnGrid)


def _roots(
    S: ClosedLoop, low: Array, high: Array, miss: Callable[[Array], Array]
) -> Array:
    """Solve ``miss(S) = 0`` on each of these intervals where it changes sign."""

    def at(omega: float) -> float:
        return float(miss(S.responses(np.array([omega])))[0, 0, 0])

    edges, where = np.unique(np.r_[low, high], return_inverse=True)
    signs = (miss(S.responses(edges))[:, 0, 0] > 0)[where].reshape(2, -1)
    found = []
    for ends in np.c_[low, high][signs[0] != signs[1]]:
        values = np.array([at(end) for end in ends])  # Near 0, these may round alike.
        crosses = values.prod() < 0
        found.append(
            brentq(at, *ends, xtol=TINY) if crosses else ends[abs(values).argmin()]
        )
    return np.unique(found)


def lags_between(S: ClosedLoop, low: Array, high: Array) -> tuple[Array, Array]:
    """Return `phase_margins`, given intervals that each hold at most one crossover."""
    found = _roots(S, low, high, lambda s: s.real - 0.5)
    s = S.responses(found)[:, 0, 0] if found.size else found
    return found, np.angle((s - 1) * np.conj(s))


def factors_between(S: ClosedLoop, low: Array, high: Array) -> tuple[Array, Array]:
    """Return `gain_factors`, given intervals that each hold at most one crossover.

    The lowest edge stands for 0, and the highest may be the Nyquist frequency. L is
    real at both, with no change of sign.
    """
    first, last = low.min(), high[high == math.pi]
    found = np.unique(np.r_[first, _roots(S, low, high, np.imag), last])
    s = S.responses(found)[:, 0, 0]
    t = 1 - s
    sizes = np.minimum(abs(s), abs(t))
    keep = (abs(s.imag) <= _REAL * sizes) & (sizes > _ZERO) & (s.real * t.real < 0)
    return np.where(found == first, 0, found)[keep], -s.real[keep] / t.real[keep]
