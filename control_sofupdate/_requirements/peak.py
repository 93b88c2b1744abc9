"""A bound on the peak gain of one of the closed loop's responses.

A value is always the confirmed peak of a system in state space. Samples give the search
its pieces and gradients.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._base import limits
from .._base.arrays import TINY, Array
from .._frequency.hinfnorm import peak_gain
from .._frequency.weighting import LimitCurve
from .._model.feedback import Feedback
from .._model.ports import Side, closed_between
from .._model.samples import SampledLoop, Samples
from .._model.system import System
from .._numerics.timebase import as_timebase
from .._realisation.validate import require_timebase
from .._stability.verdict import verdict_of
from .spec import Spec, band_maxima, largest

# Effort only: the gradient of a peak at 0 or at infinity is taken this factor beyond
# the poles, since the plant or the controller may have no value there.
_FAR = 1e4


@dataclass(frozen=True, eq=False, repr=False)
class Peak(Spec):
    """The largest singular value of a response, over all frequencies."""

    #: The `LimitCurve`'s fields, if the bound is to be multiplied by one.
    curve: tuple[Any, ...] | None = None

    size_limit = limits.PEAKS
    #: The response is that between two `sides`, less this many times the identity.
    shift: ClassVar[float] = 0.0

    @property
    def sides(self) -> tuple[Side, Side]:
        raise NotImplementedError

    @cached_property
    def _curve(self) -> LimitCurve | None:
        return LimitCurve(*self.curve) if self.curve else None

    def limit_curve(self, omega: Array) -> Array:
        """Return the limit at frequencies in radians per unit of time."""
        if self._curve is None:
            return np.full(omega.shape, self.bound)
        period = as_timebase(self._curve.dt).period
        return self.bound * self._curve.magnitude(omega * period)

    def systems(self, feedback: Feedback) -> list[System | None]:
        """Return the systems whose peaks count. None has an infinite one."""
        A, B, C, D = closed_between(feedback, *self.sides)
        return [
            System(A, B, C, D - self.shift * np.eye(*D.shape), feedback.given.timebase)
        ]

    def responses(self, feedback: Feedback, loop: SampledLoop) -> Array:
        """Return the samples of the one of `systems`."""
        H = loop.between(*self.sides)
        return H - self.shift * np.eye(H.shape[1]) if self.shift else H

    def factors(
        self, feedback: Feedback, loop: SampledLoop, k: Array
    ) -> tuple[Array, Array]:
        """Return the factors around dF in the change of `responses`, at samples k."""
        return loop.factors(*self.sides, k)

    def _peak(self, feedback: Feedback) -> tuple[float, float]:
        if not verdict_of(feedback).stable:
            return math.inf, 0.0
        systems = self.systems(feedback)
        if curve := self._curve:
            systems = [one and curve.divide(one) for one in systems]
        return max(peak_gain(one) if one else (math.inf, 0.0) for one in systems)

    def attained(self, feedback: Feedback) -> float:
        return feedback.once(self._peak)[0]

    def excess(self, feedback: Feedback) -> float:
        return math.log(self.attained(feedback) / self.bound + TINY)

    def worst_frequency(self, feedback: Feedback) -> float:
        timebase = feedback.given.timebase
        rates = abs(timebase.equivalent(verdict_of(feedback).poles)[0])
        ends = rates.min() / _FAR, min(rates.max() * _FAR, timebase.top)
        return float(np.clip(feedback.once(self._peak)[1], *ends))

    def cost(self, feedback: Feedback, smoothing: float = 0.0) -> tuple[float, Array]:
        if (excess := self.excess(feedback)) == math.inf:
            return excess, feedback.F
        samples = Samples(feedback, np.array([self.worst_frequency(feedback)]))
        return excess, largest(self.pieces(feedback, SampledLoop(samples, feedback.F)))[
            1
        ]

    def pieces(self, feedback: Feedback, loop: SampledLoop) -> tuple[Array, Array]:
        """Return each band's peak, of both singular values that may meet there."""
        H, omega = self.responses(feedback, loop), loop.samples.omega
        limit = self.bound * (self._curve.magnitude(omega) if self._curve else 1)
        single = H[0].size == 1
        ratios = (abs(H[:, 0, 0]) if single else _largest_gains(H)) / limit + TINY
        k = band_maxima(ratios)[:, 0]
        before, after = self.factors(feedback, loop, k)
        if single:
            slopes = before.swapaxes(1, 2) * after.swapaxes(1, 2) / (H[k] + TINY)
            return np.log(ratios[k]), slopes.real
        U, gains, Vh = np.linalg.svd(H[k], full_matrices=False)
        # The second counts as its share of the first: its logarithm could be -inf.
        shares = gains[:, :2] / (gains[:, :1] + TINY)
        rows = U[:, :, :2].conj().swapaxes(1, 2) @ before
        columns = Vh[:, :2].conj() @ after.swapaxes(1, 2)
        slopes = (rows[..., None] * columns[:, :, None]).real
        slopes /= gains[:, :1, None, None] + TINY
        slopes += (1 - shares[..., None, None]) * slopes[:, :1]
        values = np.log(ratios[k, None]) + shares - 1
        return values.ravel(), slopes.reshape(-1, *feedback.F.shape)

    def check(self, feedback: Feedback) -> None:
        super().check(feedback)
        if self._curve:
            known = feedback.given.timebase
            own = as_timebase(self._curve.dt)
            require_timebase(own, known, f"The bound on the {self.quantity}")

    def report(self, feedback: Feedback) -> str:
        return super().report(feedback) + " of it" * bool(self.curve)

    def __str__(self) -> str:
        if self.curve:
            return f"a {self.quantity.removeprefix('peak ')} under its curve"
        return f"a {self.quantity} of {self.bound:.4g}"


def _largest_gains(H: Array) -> Array:
    """Return the largest singular value of each matrix of a stack."""
    H = H if H.shape[1] <= H.shape[2] else H.swapaxes(1, 2)
    rows = (H.real**2 + H.imag**2).sum(axis=2)
    if H.shape[1] > 2:
        return np.sqrt(np.linalg.eigvalsh(H @ H.conj().swapaxes(1, 2))[:, -1])
    if H.shape[1] == 1:
        return np.asarray(np.sqrt(rows[:, 0]))
    coupling, (a, b) = abs((H[:, 0] * H[:, 1].conj()).sum(axis=1)), rows.T
    return np.asarray(np.sqrt((a + b) / 2 + np.hypot((a - b) / 2, coupling)))
