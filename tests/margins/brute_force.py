"""Random stable loops, and their margins by brute force with NumPy alone."""

import itertools
import math

import control as ct
import numpy as np
import scipy.linalg as la
from scipy.optimize import brentq, minimize, minimize_scalar
from support import orthogonal, random_loop

import control_sofupdate as sof

KINDS = ["dense", "sampled", "integrators", "resonant", "undamped", "quickly sampled"]
#: Gain factors are compared up to this, and down to its reciprocal.
REACH = 1e5


def _modes(rng, kind):
    """Return a plant with lags, and with the poles that its kind is named for."""
    blocks = [[[-(10 ** rng.uniform(-1, 2))]] for _ in range(rng.integers(1, 4))]
    if kind in ("resonant", "undamped"):
        for w in 10 ** rng.uniform(-1, 1.5, rng.integers(1, 4)):
            decay = w * 10 ** rng.uniform(-4, -1) * (kind == "resonant")
            blocks.append([[-decay, w], [-w, -decay]])
    else:
        blocks.append(np.eye(rng.integers(1, 3), k=1))
    A = la.block_diag(*blocks)
    n, (m, p) = len(A), rng.integers(1, 3, 2)
    Q = orthogonal(rng, n)
    return ct.ss(Q @ A @ Q.T, rng.normal(size=(n, m)), rng.normal(size=(p, n)), 0)


def draw(seed, kind):
    """Return a plant and a controller that stabilises it in negative feedback."""
    rng = np.random.default_rng(seed)
    if kind in ("dense", "sampled"):
        n, m, p = rng.integers(1, [9, 4, 4])
        dt = 0.1 * (kind == "sampled")
        G, F = random_loop(rng, n, m, p, dt, feedthrough=rng.random() < 0.4)
        return G, ct.ss([], [], [], -F, dt)
    G = _modes(rng, kind)
    A, B, C, _ = ct.ssdata(G)
    weights = 10 ** rng.uniform(-2, 2, 2)
    K = ct.lqr(A, B, weights[0] * np.eye(len(A)), np.eye(G.ninputs))[0]
    L = ct.lqr(A.T, C.T, weights[1] * np.eye(len(A)), np.eye(G.noutputs))[0].T
    K = ct.ss(A - B @ K - L @ C, L, K, 0)
    if kind == "quickly sampled":
        dt = 10 ** rng.uniform(-5, -3)
        return ct.c2d(G, dt), ct.c2d(K, dt, "tustin")
    return G, K


def disguised(rng, G, K):
    """Return the loop in other units of states, signals and time, and time's factor."""
    rate, size = 10 ** rng.uniform(-5, 5, 2)

    def changed(sys, gain):
        A, B, C, D = ct.ssdata(sys)
        T, r = 10 ** rng.uniform(-4, 4, (len(A), 1)), 1 if sys.dt else rate
        parts = r * A * T / T.T, r * gain * B * T, C / T.T, gain * D
        return ct.ss(*parts, sys.dt / rate)

    return changed(G, size), changed(K, 1 / size), rate


def _limit(is_stable, steps):
    """Return where stability is first lost along the steps, by bisection; or None."""
    for good, bad in itertools.pairwise(steps):
        if not is_stable(bad):
            for _ in range(30):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if is_stable(middle) else (good, middle)
            return good
    return None


class Brute:
    """The loop L in negative feedback, by its closed-loop poles and on a dense grid."""

    def __init__(self, L):
        self.L, self.dt, self.identity = L, L.dt, np.eye(L.ninputs)
        poles = np.r_[self.poles(0, 1.0), la.eigvals(L.A)]
        s = np.log(poles[poles != 0] + 0j) / self.dt if self.dt else poles
        rates, top = abs(s[: L.nstates]), math.pi / self.dt if self.dt else math.inf
        width = np.maximum(abs(s.real), 1e-5 * s.imag)
        near = s.imag + width * np.sinh(np.linspace(-7, 7, 100))[:, None]
        grid = np.geomspace(rates.min() / 1e4, min(1e5 * rates.max(), top), 3000)
        self.omega = np.union1d(grid, near[(near > grid[0]) & (near < grid[-1])])
        self.S = self.sensitivity(self.omega)

    def closed(self, k=0, factor=1.0):
        """Return the matrices of S, with a factor in channel k."""
        A, B, C, D = ct.ssdata(self.L)
        delta = np.diag(np.where(self.identity[k], factor, 1))
        E = np.linalg.inv(self.identity + delta @ D)
        return A - B @ E @ delta @ C, B @ E, -E @ delta @ C, E

    def poles(self, k, factor):
        return np.linalg.eigvals(self.closed(k, factor)[0])

    def is_stable(self, k, factor):
        poles = self.poles(k, factor)
        return abs(poles).max() < 1 if self.dt else poles.real.max() < 0

    def sensitivity(self, omega):
        (A, B, C, D), s = self.closed(), 1j * np.reshape(omega, (-1, 1, 1))
        points = np.exp(s * self.dt) if self.dt else s
        return C @ np.linalg.solve(points * np.eye(len(A)) - A, B[None]) + D

    def gain(self, k):
        steps = np.geomspace(1, REACH, 150)
        low = _limit(lambda x: self.is_stable(k, x), 1 / steps)
        return low or 0.0, _limit(lambda x: self.is_stable(k, x), steps) or math.inf

    def phase(self, k):
        steps = np.linspace(0, math.pi, 181)
        turn = _limit(lambda x: self.is_stable(k, np.exp(1j * x)), steps)
        return math.degrees(turn or math.inf)

    def delay(self, k):
        if not self.dt and abs(1 / self.closed()[3][k, k] - 1) >= 1:
            return 0.0

        def loop(omega):
            return 1 / self.sensitivity(omega)[0, k, k] - 1

        changes = np.flatnonzero(np.diff(abs(1 / self.S[:, k, k] - 1) > 1))
        found = [
            brentq(lambda w: abs(loop(w)) - 1, *self.omega[i : i + 2], xtol=1e-300)
            for i in changes
        ]
        lags = (np.angle(-loop(w)) % (2 * math.pi) / w for w in found)
        return min(lags, default=math.inf)

    def peak(self, size):
        """Return the peak of ``size(S)``, which takes stacked matrices."""
        values = size(self.S)
        i = values.argmax()
        ends = self.omega[[max(i - 1, 0), min(i + 1, len(values) - 1)]]
        polished = minimize_scalar(
            lambda x: -size(self.sensitivity(ends @ [1 - x, x]))[0], bounds=(0, 1)
        )
        return max(values[i], -polished.fun)

    def structured_peak(self):
        """Return the peak of mu(S - I/2): exact for two channels, else from below."""
        if len(self.identity) == 2:
            return self.peak(lambda S: _mu_of_two(S - self.identity / 2))
        M = self.S - self.identity / 2
        turns = np.random.default_rng(0).uniform(0, 2 * math.pi, (12, len(M[0])))
        radii = abs(np.linalg.eigvals(np.exp(1j * turns)[:, None, None] * M[::10]))
        radii, top = radii.max(axis=2), math.log(self.omega[-1])

        def radius(x):
            M = self.sensitivity(math.exp(min(x[0], top)))[0] - self.identity / 2
            return abs(np.linalg.eigvals(np.exp(1j * x[1:]) * M)).max()

        logs = np.log(self.omega[::10][radii.argmax(axis=1)])
        starts = np.column_stack([logs, turns])
        return max(-minimize(lambda x: -radius(x), x).fun for x in starts)


def _norm(M):
    return np.linalg.norm(M, 2, axis=(1, 2))


def _mu_of_two(M):
    """The best scaling gives the two entries off the diagonal the same size."""
    size = np.sqrt(abs(M[:, 0, 1] * M[:, 1, 0]))[:, None, None]
    return _norm(np.where(np.eye(2), M, size * np.exp(1j * np.angle(M))))


def compare(seed, kind):
    """Return (name, reported, brute force) for each value of a disguised loop.

    Each is arranged so that a larger value claims more robustness. The list is empty
    if the loop that was drawn is not stable.
    """
    (G, K), rng = draw(seed, kind), np.random.default_rng(seed)
    at = "outputs" if seed % 2 else "inputs"
    *loop, rate = disguised(rng, G, K)
    margins = sof.loop_margins(*loop, sign=-1, at=at)
    if not margins.stable:
        return []
    brute, rows = Brute(G * K if seed % 2 else K * G), []
    for k, one in enumerate(margins.loops):
        low, high = np.clip([one.gain, brute.gain(k)], 1 / REACH, REACH).T
        disk = 1 / brute.peak(lambda S, k=k: abs(S[:, k, k] - 0.5))
        rows += [
            ("lower gain", *1 / low),
            ("upper gain", *high),
            ("phase", one.phase, brute.phase(k)),
            ("delay", one.delay * rate, brute.delay(k)),
            ("disk", one.disk, disk),
        ]
    identity = brute.identity
    rows += [
        ("S", 1 / margins.sensitivity, 1 / brute.peak(_norm)),
        ("T", 1 / margins.complementary, 1 / brute.peak(lambda S: _norm(identity - S))),
    ]
    if len(identity) > 1:
        rows += [("multiloop", margins.multiloop_disk, 1 / brute.structured_peak())]
    return rows
