"""The upper bound: a search for the plane in which a pair of poles leaves.

A real X puts a pole at z just when it maps x = G(z) y to y for some complex y. The
least such X is [Re y, Im y] pinv([Re x, Im x]). Its norm is minimised over y and
the frequency, from many starts. Every value met is attained, so it bounds the
radius from above.
"""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from ..._base.arrays import TINY, Array
from ..._numerics.bfgs import minimise
from ..._numerics.timebase import Timebase
from ..channel import NOTHING, Attained, Channel, Norm, best_of
from .starts import isometric_inputs, worst_inputs

#: A frequency and an input y.
Start: TypeAlias = tuple[float, Array]

#: Effort only: evaluations of the short descent from every start.
_SHORT_DESCENT = 25
#: Effort only: evaluations of a full descent.
_FULL_DESCENT = 400
#: Effort only: the most starts of one batch that get full descents.
_FINALISTS = 4
#: Effort only: the most full descents in a row, each in new units.
_RESTARTS = 4
#: Effort only: they go on while they gain this much in log ||X||^2.
_PROGRESS = 1e-7
#: Effort only: starts this close in log ||X||^2 are taken for the same minimum.
_SAME = 1e-5
#: Effort only: a start that is still this many times the best size is given up.
_HOPELESS = 3
#: Effort only: a descent's least gain in log ||X||^2.
_TOLERANCE = 1e-11
#: Effort only: its first step.
_FIRST_STEP = 0.1
#: Soundness of `upper`: if the squared axes of the ellipse of x have a smaller ratio
#: than this, the minor one is lost to rounding.
_FLATTEST = 1e-20
#: Effort only: the least unit of Im y, over that of Re y.
_LEAST_UNIT = 1e-8
#: Effort only: power steps for a start.
_POWER_STEPS = 3
#: Effort only: how many of the slowest poles give a start.
_SLOWEST = 3
#: Effort only: this many of the highest peaks go first, so that the rest can be pruned.
_FIRST_PEAKS = 2
#: Effort only: a frequency is skipped if its complex radius is this many times the best
#: size. The factor allows for a better frequency close by.
_PRUNED = 1.5
#: Effort only: noise that breaks a start's symmetry.
_SLIGHT_NOISE = 1e-3
#: Effort only: noise that leads off a real start.
_STRONG_NOISE = 0.3
#: Effort only: the band around a pair is searched unless it costs this many real-pole
#: crossings.
_RELEVANT = 2
#: Effort only: the band's edge is sought from this fraction of the resonance's width.
_BAND_START = 1 / 64
#: Effort only: the most steps to that edge.
_BAND_STEPS = 16
#: Effort only: the factor by which those steps grow.
_BAND_GROWTH = 1.5
#: Effort only: the fractions of the way to that edge at which descents start.
_BAND_FRACTIONS = (0.25, 0.5, 0.75)
#: Effort only: random mixtures of the worst inputs that are tried beside the worst.
_MIXTURES = 4
#: Effort only: above this gamma the real radius may be the complex one.
_NEARLY_COMPLEX = 0.99


def _columns(vector: Array) -> Array:
    """View a complex vector as the matrix of its real and imaginary parts."""
    return vector.view(float).reshape(-1, 2)


def _major_phase(x: Array) -> complex:
    """Return the phase that makes Re x the major axis, and Im x the minor one."""
    square = complex(x.dot(x))
    return (square.conjugate() / abs(square)) ** 0.5 if square else 1.0


def plane_perturbation(
    apply: Callable[[Array], Array], timebase: Timebase, omega: float, x: Array
) -> tuple[Array, Array]:
    """Return (R, V) such that A + R V' has the eigenvector x at this frequency.

    `apply` multiplies by A. Taking R from A itself, not from y, keeps the error of
    the solve for x out of it.
    """
    V, shape = np.linalg.qr(_columns(x * _major_phase(x)))
    z = timebase.point(omega)
    block = shape @ [[z.real, z.imag], [-z.imag, z.real]] @ np.linalg.inv(shape)
    return V @ block - apply(V), V


class PlaneSearch:
    """Keeps the least perturbation found so far, in the norm "fro" or 2."""

    def __init__(self, channel: Channel, norm: Norm, best: Attained = NOTHING) -> None:
        self.channel, self.norm, self.best = channel, norm, best
        #: The best pair of poles found, even if `best` is a real-pole crossing.
        self.pair = NOTHING
        self.y: Array | None = None

    def _cost(self, omega: float, y: Array) -> tuple[float, Array, float]:
        """Return log ||X||^2, and its derivatives in y and in the frequency."""
        x, state = self.channel.forward(omega, y)
        phase = _major_phase(x)
        W, Y = _columns(x * phase), _columns(y * phase)
        # The descents spend their time here, so the 2 x 2 algebra is on plain numbers.
        (major, _), (_, minor) = W.T.dot(W).tolist()
        if not math.inf > minor > _FLATTEST * major:
            return math.inf, y, 0.0
        (a, b), (_, c) = Y.T.dot(Y).tolist()
        # The gradient of ||X||^2 in Y is 2 Y [[d, e], [e, f]].
        if self.norm == "fro":
            value, d, e, f = a / major + c / minor, 1 / major, 0.0, 1 / minor
        else:
            axes = np.sqrt([major, minor])
            values, vectors = np.linalg.eigh([[a, b], [b, c]] / np.outer(axes, axes))
            (u, v), value = (vectors[:, 1] / axes).tolist(), float(values[1])
            d, e, f = u * u, u * v, v * v
        if not math.inf > value > 0:
            return math.inf, y, 0.0
        d, e, f = 2 * d / value, 2 * e / value, 2 * f / value
        # A complex entry turns the two columns back by the phase, and joins them.
        back = phase.conjugate()
        direct = Y.dot([back * complex(d, e), back * complex(e, f)])
        through = W.dot(
            [
                -back * complex(a * d + b * e, a * e + b * f) / major,
                -back * complex(b * d + c * e, b * e + c * f) / minor,
            ]
        )
        pulled, costate = self.channel.backward(omega, through)
        slope = -(self.channel.timebase.tangent(omega) * np.vdot(costate, state)).real
        return math.log(value), direct + pulled, slope

    def _descend(
        self, start: Start, evaluations: int, fixed: bool = False
    ) -> tuple[float, Start]:
        omega, y = start
        with np.errstate(all="ignore"):
            x = self.channel.forward(omega, y)[0]
            phase = _major_phase(x)
            axes = np.linalg.norm(_columns(x * phase), axis=0)
            y = y * phase / np.linalg.norm(y)
            # In these units each part of y weighs alike, however flat x is.
            scale = np.array([1, max(_LEAST_UNIT, axes[1] / axes[0])])
        width = 0.0 if fixed else self.channel.width(omega)
        if not np.isfinite(y).all():
            return math.inf, start

        def unpack(point: Array) -> Start:
            parts = point[1:].reshape(-1, 2) * scale
            return omega + width * point[0], parts.view(complex).ravel()

        def objective(point: Array) -> tuple[float, Array]:
            value, gradient, slope = self._cost(*unpack(point))
            full = np.empty_like(point)
            full[0], full[1:] = slope * width, (_columns(gradient) * scale).ravel()
            return value, full

        point = np.r_[0.0, (_columns(y) / scale).ravel()]
        point, value = minimise(
            objective,
            point / np.linalg.norm(point),
            evaluations,
            tolerance=_TOLERANCE,
            first_step=_FIRST_STEP,
        )
        return value, unpack(point)

    def _converge(
        self, value: float, start: Start, fixed: bool = False
    ) -> tuple[float, Start]:
        for _ in range(_RESTARTS):
            before = value
            value, start = self._descend(start, _FULL_DESCENT, fixed)
            if not before - value > _PROGRESS:
                break
        return value, start

    def _attained(self, omega: float, y: Array) -> Attained:
        channel = self.channel
        x = channel.forward(omega, y)[0]
        if channel.structured:
            phase = _major_phase(x)
            W = _columns(channel.response(omega)[0] @ (y * phase))
            X = _columns(y * phase) @ np.linalg.pinv(W, 0)
        else:
            R, V = plane_perturbation(channel.A.dot, channel.timebase, omega, x)
            X = R @ V.T
        omega = float(channel.timebase.frequency(channel.timebase.point(omega)))
        return Attained(float(np.linalg.norm(X, self.norm)), X, omega)

    def run(self, starts: Iterable[Start]) -> None:
        """Follow every start a little way, and the most promising to the end."""
        ranked = sorted(
            (self._descend(start, _SHORT_DESCENT) for start in starts),
            key=lambda s: s[0],
        )
        seen: list[float] = []
        for value, start in ranked:
            hopeless = value > 2 * math.log(_HOPELESS * self.best.size + TINY)
            if (
                len(seen) == _FINALISTS
                or not math.isfinite(value)
                or (seen and hopeless)
            ):
                break
            if any(abs(value - other) < _SAME for other in seen):
                continue
            seen.append(value)
            value, start = self._converge(value, start)
            if math.isfinite(value):
                found = self._attained(*start)
                if found.size < self.pair.size:
                    self.pair, self.y = found, start[1]
                self.best = best_of(self.best, found)

    def from_poles(self, *frequencies: float) -> Attained:
        """Start at these frequencies, and at those of the poles that may matter."""
        channel, rng = self.channel, np.random.default_rng(0)
        timebase = channel.timebase
        candidates = np.r_[frequencies, channel.pole_frequencies()]
        inner = candidates[(candidates > 0) & (candidates < timebase.top)]
        # Real poles that meet can leave as a pair too, at a frequency of their order.
        slowest = np.sort(timebase.degree(channel.poles))[:_SLOWEST]
        inner = np.r_[
            inner, np.minimum(abs(slowest), 1 if timebase.discrete else np.inf)
        ]
        peaks = [
            (*channel.power_iteration(omega, _POWER_STEPS), omega)
            for omega in np.unique(inner)
        ]
        peaks.sort(key=lambda peak: peak[0])
        for batch in (peaks[:_FIRST_PEAKS], peaks[_FIRST_PEAKS:]):
            starts = []
            for size, y, omega in batch:
                # No perturbation at all is smaller than `size` here.
                if size < _PRUNED * self.best.size:
                    noise = rng.standard_normal((len(y), 2)).view(complex).ravel()
                    noise /= np.linalg.norm(noise)
                    starts += [
                        (omega, y + _SLIGHT_NOISE * noise),
                        (omega, y.real + _STRONG_NOISE * noise),
                    ]
            self.run(starts)
        return self.best

    def across_the_band(self) -> None:
        """Start across the band around the best pair in which there could be a better.

        Repeated poles often leave most cheaply there, off their own frequency, and
        by a perturbation of nearly rank one. A real y starts with just that.
        """
        if self.y is None or self.pair.size > _RELEVANT * self.best.size:
            return
        channel, omega, starts = self.channel, self.pair.omega, []
        for side in (-1, 1):
            offset = channel.width(omega) * _BAND_START
            for _ in range(_BAND_STEPS):
                if (
                    channel.power_iteration(omega + side * offset, _POWER_STEPS)[0]
                    >= self.best.size
                ):
                    break
                offset *= _BAND_GROWTH
            for fraction in _BAND_FRACTIONS:
                start = omega + side * fraction * offset
                y = channel.power_iteration(start, _POWER_STEPS)[1]
                starts += [
                    (start, part + 0j) for part in _columns(y * _major_phase(y)).T
                ]
        self.run(starts)

    def from_frequency(self, omega: float, gamma: float) -> float:
        """Start from the inputs that are worst in the spectral norm at a frequency."""
        if self.channel.timebase.point(omega).imag:
            inputs = worst_inputs(self.channel, omega, gamma)
            # Where singular values coincide, the worst input is a mixture.
            mixtures = np.random.default_rng(0).standard_normal(
                (_MIXTURES, len(inputs))
            )
            starts = [inputs[0], *mixtures @ inputs]
            if self.norm == 2 and gamma > _NEARLY_COMPLEX:
                starts += isometric_inputs(self.channel, omega)
            self.run((omega, y) for y in starts)
        return self.best.size

    def least_at(self, omega: float, inputs: Iterable[Array]) -> tuple[float, Array]:
        """Return the least size found for a pair at this very frequency, and its y.

        The descents start from `inputs`, and from the input that G amplifies most.
        """
        starts = [self.channel.power_iteration(omega, _POWER_STEPS)[1], *inputs]
        ranked = [self._descend((omega, y), _SHORT_DESCENT, True) for y in starts]
        value, start = self._converge(*min(ranked, key=lambda found: found[0]), True)
        return math.exp(value / 2), start[1]
