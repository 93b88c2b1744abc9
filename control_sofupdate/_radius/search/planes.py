"""The upper bound: a search for the plane in which a pair of poles leaves.

A real X puts a pole at z just when it maps x = G(z) y to y for some complex y. The
least such X is [Re y, Im y] pinv([Re x, Im x]). Its norm is minimised over y and
the frequency, from many starts. Every value met is attained, so it bounds the
radius from above.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._numerics.bfgs import minimise
from ..._numerics.timebase import Timebase
from ..channel import NOTHING, Attained, Channel, best_of
from ..proof.levels import Test

Start = tuple[float, Array]

_SCOUTING, _FINISHING = 25, 400  # Evaluations for every start, and for the best.
_FINALISTS = 4


def _columns(vector: Array) -> Array:
    """View a complex vector as the matrix of its real and imaginary parts."""
    return vector.view(float).reshape(-1, 2)


def _turn(x: Array) -> complex:
    """Return the phase that makes Re x the major axis, and Im x the minor one."""
    square = complex(x.dot(x))
    return (square.conjugate() / abs(square)) ** 0.5 if square else 1.0


def plane_perturbation(
    apply: Any, timebase: Timebase, omega: float, x: Array
) -> tuple[Array, Array]:
    """Return (R, V) such that A + R V' has the eigenvector x at this frequency.

    `apply` multiplies by A. Taking R from A itself, not from y, keeps the error of
    the solve for x out of it.
    """
    V, shape = np.linalg.qr(_columns(x * _turn(x)))
    z = timebase.point(omega)
    block = shape @ [[z.real, z.imag], [-z.imag, z.real]] @ np.linalg.inv(shape)
    return V @ block - apply(V), V


class PlaneSearch:
    """Keeps the least perturbation found so far, in the norm "fro" or 2."""

    def __init__(self, channel: Channel, norm: Any, best: Attained = NOTHING) -> None:
        self.channel, self.norm, self.best = channel, norm, best
        #: The best pair of poles found, even if `best` is a real exit.
        self.pair = NOTHING
        self.y: Array | None = None

    def _cost(self, omega: float, y: Array) -> tuple[float, Any, float]:
        """Return log ||X||^2, and its derivatives in y and in the frequency."""
        x, state = self.channel.forward(omega, y)
        turn = _turn(x)
        W, Y = _columns(x * turn), _columns(y * turn)
        p, Q = np.einsum("ij,ij->j", W, W), Y.T.dot(Y)
        # A flatter ellipse than this has lost its minor axis to rounding.
        if not math.inf > p[1] > 1e-20 * p[0]:
            return math.inf, y, 0.0
        if self.norm == "fro":
            value, weight = Q[0, 0] / p[0] + Q[1, 1] / p[1], np.diag(1 / p)
        else:
            values, vectors = np.linalg.eigh(Q / np.sqrt(np.outer(p, p)))
            axis = vectors[:, 1] / np.sqrt(p)
            value, weight = values[1], np.outer(axis, axis)
        if not math.inf > value > 0:
            return math.inf, y, 0.0
        weight *= 2 / value
        direct = Y.dot(weight).view(complex).ravel()
        through = W.dot(-Q.dot(weight) / p[:, None]).view(complex).ravel()
        pulled, costate = self.channel.backward(omega, through / turn)
        slope = -(self.channel.timebase.tangent(omega) * np.vdot(costate, state)).real
        return math.log(value), direct / turn + pulled, slope

    def _descend(self, start: Start, evaluations: int) -> tuple[float, Start]:
        omega, y = start
        with np.errstate(all="ignore"):
            x = self.channel.forward(omega, y)[0]
            turn = _turn(x)
            axes = np.linalg.norm(_columns(x * turn), axis=0)
            y = y * turn / np.linalg.norm(y)
            # In these units each part of y weighs alike, however flat x is.
            scale = np.array([1, max(1e-8, axes[1] / axes[0])])
        width = self.channel.width(omega)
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
            tolerance=1e-11,
            first_step=0.1,
        )
        return value, unpack(point)

    def _attained(self, omega: float, y: Array) -> Attained:
        channel = self.channel
        x = channel.forward(omega, y)[0]
        if channel.structured:
            turn = _turn(x)
            W = _columns(channel.response(omega)[0] @ (y * turn))
            X = _columns(y * turn) @ np.linalg.pinv(W, 0)
        else:
            R, V = plane_perturbation(channel.A.dot, channel.timebase, omega, x)
            X = R @ V.T
        omega = float(channel.timebase.frequency(channel.timebase.point(omega)))
        return Attained(float(np.linalg.norm(X, self.norm)), X, omega)

    def run(self, starts: Iterable[Start], finalists: int = _FINALISTS) -> Attained:
        """Follow every start a little way, and the most promising to the end."""
        scouted = sorted(
            (self._descend(start, _SCOUTING) for start in starts), key=lambda s: s[0]
        )
        seen: list[float] = []
        for value, start in scouted:
            hopeless = value > 2 * math.log(3 * self.best.size + 1e-300)
            if (
                len(seen) == finalists
                or not math.isfinite(value)
                or (seen and hopeless)
            ):
                break
            if any(abs(value - other) < 1e-5 for other in seen):
                continue
            seen.append(value)
            for _ in range(4):  # Each round takes new units.
                before = value
                value, start = self._descend(start, _FINISHING)
                if not before - value > 1e-7:
                    break
            if math.isfinite(value):
                found = self._attained(*start)
                if found.size < self.pair.size:
                    self.pair, self.y = found, start[1]
                self.best = best_of(self.best, found)
        return self.best

    def from_poles(self, *frequencies: float) -> Attained:
        """Start at these frequencies, and at those of the poles that may matter."""
        channel, rng = self.channel, np.random.default_rng(0)
        timebase = channel.timebase
        candidates = np.r_[frequencies, channel.pole_frequencies()]
        inner = candidates[(candidates > 0) & (candidates < timebase.top)]
        # Real poles that meet can leave as a pair too, at a frequency of their order.
        slowest = np.sort(timebase.degree(channel.poles))[:3]
        inner = np.r_[
            inner, np.minimum(abs(slowest), 1 if timebase.discrete else np.inf)
        ]
        peaks = [(*channel.strongest(omega, 3), omega) for omega in np.unique(inner)]
        peaks.sort(key=lambda peak: peak[0])
        for batch in (peaks[:2], peaks[2:]):
            starts = []
            for size, y, omega in batch:
                # No perturbation at all is smaller than `size` here; the factor
                # allows for a better frequency close by.
                if size < 1.5 * self.best.size:
                    noise = rng.standard_normal((len(y), 2)).view(complex).ravel()
                    noise /= np.linalg.norm(noise)
                    starts += [(omega, y + 1e-3 * noise), (omega, y.real + 0.3 * noise)]
            self.run(starts)
        return self.best

    def across_the_dip(self) -> None:
        """Start across the band around the best pair in which there could be a better.

        Repeated poles often leave most cheaply there, off their own frequency, and
        by a perturbation of nearly rank one. A real y starts with just that.
        """
        if self.y is None or self.pair.size > 2 * self.best.size:
            return
        channel, omega, starts = self.channel, self.pair.omega, []
        for side in (-1, 1):
            reach = channel.width(omega) / 64
            for _ in range(16):
                if channel.strongest(omega + side * reach, 3)[0] >= self.best.size:
                    break
                reach *= 1.5
            for share in (0.25, 0.5, 0.75):
                moved = omega + side * share * reach
                y = channel.strongest(moved, 3)[1]
                starts += [(moved, part + 0j) for part in _columns(y * _turn(y)).T]
        self.run(starts)

    def from_test(self, test: Test, gamma: float) -> float:
        """Start from the inputs that are worst in the spectral norm at a frequency."""
        if test.channel.timebase.point(test.omega).imag:
            inputs = test.worst_inputs(gamma)
            # Where singular values coincide, the worst input is a mixture.
            mixtures = np.random.default_rng(0).standard_normal((4, len(inputs)))
            starts = [inputs[0], *mixtures @ inputs]
            if self.norm == 2 and gamma > 0.99:
                starts += test.isometric_inputs()
            self.run((test.omega, y) for y in starts)
        return self.best.size
