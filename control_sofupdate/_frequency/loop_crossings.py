"""The crossovers of a single loop L, found from its sensitivity S = 1 / (1 + L).

S has the closed loop's poles, so integrators and undamped modes of L need no care.
With S~ for S(-s) or S(1/z), which is the conjugate of S on the boundary,

    |L| = 1 where S + S~ = 1,    and L is real where S - S~ = 0.

So each crossover is an eigenvalue of a pencil. No eigenvalue has to be on the boundary
to count: the response is sampled at the frequency of each, between them, and over the
span of the poles. Each change of sign is then solved for on the response itself.

**Rounding.** With x = R B and y' = C R for the resolvent R, a relative error of eps in
each entry of A changes S by at most eps |y|'|A||x|, to first order. A sample that is
within such an error of a crossover has no sign. Between equal signs it is a tangency,
and counts as a crossover.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag, lapack
from scipy.optimize import brentq

from .._base.arrays import EPS, TINY, Array
from .._model.response import Response, offsets
from .._model.system import System
from .._numerics.timebase import pencil_eigenvalues

#: Soundness: the relative error of each entry of a closed loop's matrices.
_ROUNDING = 4 * EPS
#: Soundness, and smaller is safer: S or T counts as zero within this many errors. The
#: gain factor there is 0 or infinite, as at a pole or a zero of L on the boundary.
_ZERO = 30
#: Soundness: the error, as a share of |S|^2 + |T|^2, past which no sample is trusted.
_UNRESOLVED = 1e-3
#: Soundness, where eigenvalues are inaccurate: further samples in a decade, and the
#: factor by which they reach past the poles and the eigenvalues.
_PER_DECADE, _BEYOND = 4, 100.0
#: Stands for S at a closed-loop pole on the boundary, where L is -1.
_INFINITE = 1 / EPS**2
#: Effort only: steps towards one crossover. Bisection alone needs about 60.
_STEPS = 200


def gain_crossovers(S: System) -> Array:
    """Return the sorted frequencies, per sample, at which |L| = 1.

    They may include 0 and the top frequency. It raises `LinAlgError` if rounding hides
    them, as the other functions here do.
    """
    return phase_margins(S)[0]


def phase_crossovers(S: System) -> Array:
    """Return the sorted frequencies, per sample, at which L is finite and negative."""
    return gain_factors(S)[0]


def phase_margins(S: System) -> tuple[Array, Array]:
    """Return the gain crossovers, and the lag in (-pi, pi] that makes L = -1 there."""
    loop = _Loop(S)
    omega = loop.roots(1, lambda s, t: (s - t).real / 2)
    s, t, _ = loop.at(omega)
    lag = np.angle(-t * s.conj())
    return omega, np.where(lag == -math.pi, math.pi, lag + 0.0)


def gain_factors(S: System) -> tuple[Array, Array]:
    """Return the phase crossovers, and the factor that makes L = -1 there."""
    loop = _Loop(S)
    omega = loop.roots(-1, lambda s, _: s.imag)
    s, t, error = loop.at(omega)
    nonzero = np.minimum(abs(s), abs(t)) > _ZERO * (error + EPS)
    keep = nonzero & (s.real * t.real < 0)
    return omega[keep], -s.real[keep] / t.real[keep]


class _Loop:
    """A sensitivity, in states that balance A together with B and C."""

    def __init__(self, S: System) -> None:
        self.timebase, self.direct = S.timebase, float(S.D[0, 0])
        self.constant = not (S.B.any() and S.C.any())
        if not self.constant:
            packed = abs(S.centred().packed)
            packed[-1, -1] = 0
            units = lapack.dgebal(packed, scale=1, permute=0)[3]
            self.system = S.scaled(units[:-1] / units[-1])
            self.response = Response(self.system)

    def at(self, omega: Array) -> tuple[Array, Array, Array]:
        """Return S, T = 1 - S, and a bound on their error, at each frequency."""
        part, error = np.zeros(len(omega), complex), np.zeros(len(omega))
        finite = np.isfinite(omega)
        if finite.any() and not self.constant:
            part[finite], error[finite] = self._dynamic_part(omega[finite])
        error += _ROUNDING * abs(self.direct) * (self.direct != 1)
        return self.direct + part, 1 - self.direct - part, error

    def _dynamic_part(self, omega: Array) -> tuple[Array, Array]:
        (A, B, C, _), one = self.response.system, np.ones(1)
        try:
            x, y = self.response.states(omega, one, one)
        except np.linalg.LinAlgError:
            if len(omega) == 1:
                return _INFINITE * one, 0 * one
            halves = np.hstack(
                [self._dynamic_part(w) for w in np.array_split(omega, 2)]
            )
            return halves[0], halves[1].real
        points = offsets(omega, self.timebase)
        # Weighted by y, the residual removes the solver's error to first order.
        correction = (y * (B + A @ x - points * x)).sum(axis=0)
        terms = abs(B) + abs(self.system.A) @ abs(x) + abs(points * x)
        size = (abs(y) * terms + abs(C.T * x)).sum(axis=0)
        return (C @ x)[0] + correction, _ROUNDING * size

    def _candidates(self, sign: int) -> Array:
        """Return the frequencies of the zeros of S + S~ - 1, or of S - S~."""
        A, B, C, _ = self.response.system
        n, rate = len(A), float(abs(A).max()) or 1.0
        b, c = abs(B).max(), abs(C).max()
        direct = (2 * self.direct - 1) * rate / b / c if sign > 0 else 0.0
        left = block_diag(A / rate, -A / rate, 0.0)
        left[:-1, -1:] = np.vstack([B, -B]) / b
        left[-1] = np.r_[C[0] / c, sign * C[0] / c, direct] / max(1, abs(direct))
        right = np.diag(np.r_[np.ones(2 * n), 0])
        if self.timebase.discrete:  # The eigenvalues are z - 1, and A is A - I.
            right[n:-1, n:] += np.hstack([A, B * rate / b])
        alpha, beta = pencil_eigenvalues(left, right)
        if np.isnan(alpha).any():
            raise np.linalg.LinAlgError("The crossovers' eigenvalues were not found.")
        finite = abs(beta) > EPS * abs(alpha)
        zeros = rate * alpha[finite] / beta[finite]
        return self.timebase.frequency(zeros + self.timebase.discrete)

    def _samples(self, sign: int) -> Array:
        """Return frequencies that part the crossovers, with both ends of the axis."""
        top, found = self.timebase.top, np.empty(0)
        if not self.constant:
            poles = self.response.poles
            resonances = self.timebase.frequency(poles + self.timebase.discrete)
            found = np.r_[self._candidates(sign), resonances, abs(poles)]
            found = found[(found > EPS * abs(poles).max()) & (found < top)]
        if found.size:
            low, high = found.min() / _BEYOND, min(found.max() * _BEYOND, top)
            count = 2 + int(_PER_DECADE * math.log10(high / low))
            found = np.union1d(found, np.geomspace(low, high, count))
        return np.unique(np.r_[0, found, (found[1:] + found[:-1]) / 2, top])

    def roots(self, sign: int, miss: Callable[[Array, Array], Array]) -> Array:
        """Return the frequencies at which ``miss(S, T)`` is zero."""

        def scaled(omega: Array) -> tuple[Array, Array]:
            s, t, error = self.at(omega)
            size = abs(s) ** 2 + abs(t) ** 2  # It keeps a pole of S from being a jump.
            return miss(s, t) / size, error / size

        def value(omega: float) -> float:
            return float(scaled(np.array([omega]))[0][0])

        omega = self._samples(sign)
        values, errors = scaled(omega)
        if not (errors < _UNRESOLVED).all():
            raise np.linalg.LinAlgError("The response is lost in rounding.")
        signed = abs(values) > errors + EPS
        found = [omega[end] for end in (0, -1) if not signed[end]]
        index = np.flatnonzero(signed)
        changes = np.diff(np.sign(values[index])) != 0
        for k in np.flatnonzero(changes | (np.diff(index) > 1)):
            i, j = index[k : k + 2]
            if j > i + 1:
                found.append(omega[i + 1 + abs(values[i + 1 : j]).argmin()])
            elif math.isinf(omega[j]):
                raise np.linalg.LinAlgError("A crossover lies past every eigenvalue.")
            else:
                found.append(brentq(value, *omega[[i, j]], xtol=TINY, maxiter=_STEPS))
        return np.unique(found)
