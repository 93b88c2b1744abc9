"""Systems whose H-infinity norm is hard, and an oracle for it in mpmath."""

import control as ct
import mpmath as mp
import numpy as np
import scipy.linalg as la
from scipy import signal
from support import orthogonal, second_order, stable_matrix


def partial_fractions(sys):
    """Return the poles and a function z -> G(z), from the data exactly as stored."""
    if isinstance(sys, ct.TransferFunction):
        num, den = ([mp.mpf(float(a)) for a in p[0][0]] for p in (sys.num, sys.den))
        companion = mp.matrix(np.eye(len(den) - 1, k=-1))
        for k, a in enumerate(den[1:]):
            companion[0, k] = -a / den[0]

        def value(coefficients, z):
            total = 0
            for a in coefficients:
                total = total * z + a
            return total

        return mp.eig(companion)[0], lambda z: [[value(num, z) / value(den, z)]]
    poles, V = mp.eig(mp.matrix(sys.A))
    left = (mp.matrix(sys.C) * V).tolist()
    right = (mp.inverse(V) * mp.matrix(sys.B)).T.tolist()
    residues = [
        [[a * b for a, b in zip(c, r, strict=True)] for r in right] for c in left
    ]

    def response(z):
        modes = [1 / (z - pole) for pole in poles]
        return [
            [mp.fdot(r, modes) + float(d) for r, d in zip(row, through, strict=True)]
            for row, through in zip(residues, sys.D, strict=True)
        ]

    return poles, response


@mp.workdps(70)
def swept_norm(sys, omega):
    """Return the norm from a refined sweep, and the gain at `omega` (per sample)."""
    poles, response = partial_fractions(sys)
    top = np.pi if sys.dt else np.inf

    def gain(w):
        z = mp.expj(w) if sys.dt else mp.mpc(0, min(w, 1e40))
        return la.norm(np.array(response(z), dtype=complex), 2)

    rates = np.array([complex(mp.log(p + 1e-30) if sys.dt else p) for p in poles])
    if rates.real.max() >= 0:
        return np.inf, np.inf
    # Steps of a fifth of the distance to the nearest pole resolve every peak.
    grid, end = [0.0], min(top, 1e3 * abs(rates).max())
    while grid[-1] < end:
        step = min(abs(1j * grid[-1] - rates).min(), top) / 5
        grid.append(min(grid[-1] + max(step, np.spacing(grid[-1])), end))
    values = np.array([gain(w) for w in grid])
    best = max(values.max(), gain(top))
    for k in np.argsort(-values)[:40]:
        near = slice(max(k - 1, 0), k + 2)
        if (
            values[k]
            == values[near].max()
            > max(0.9 * best, values[near].min() * (1 + 1e-9))
        ):
            low, high = grid[near][0], grid[near][-1]
            for _ in range(22):
                inner = low + 0.45 * (high - low), high - 0.45 * (high - low)
                left, right = map(gain, inner)
                low, high = (low, inner[1]) if left > right else (inner[0], high)
                best = max(best, left, right)
    return best, gain(0 if np.isnan(omega) else omega)


def random_system(rng, dt=None, n=None):
    dt = rng.choice([0, 0.1]) if dt is None else dt
    n, (m, p) = n or rng.integers(1, 7), rng.integers(1, 4, 2)
    B, C, D = (rng.standard_normal(shape) for shape in [(n, m), (p, n), (p, m)])
    return ct.ss(stable_matrix(rng, n, dt), B, C, rng.choice([0, 1, 30]) * D, dt)


def badly_scaled(rng):
    sys = random_system(rng)
    units, gain = 10 ** rng.uniform(-9, 9, sys.nstates), 10 ** rng.uniform(-20, 20)
    rate = 1 if sys.dt else 10 ** rng.uniform(-9, 9)
    A = np.triu(sys.A) if rng.random() < 0.3 else sys.A
    A, B = rate * A * units / units[:, None], rate * sys.B / units[:, None]
    return ct.ss(A, B, gain * sys.C * units, gain * sys.D, sys.dt)


def high_pass(rng):
    omega, damping = 10 ** rng.uniform(-3, 4), rng.uniform(0.2, 0.72)
    return ct.tf([1, 0, 0], [1, 2 * damping * omega, omega**2])


def loop_gain(rng):
    lags = 10 ** rng.uniform(-0.5, 1.5, rng.integers(1, 4))
    return ct.tf(
        rng.uniform(0.02, 0.8) * lags.min() * lags.prod(), np.poly([0, *-lags])
    )


def sensitivity(rng):
    return ct.feedback(1, loop_gain(rng))


def quickly_sampled(rng):
    period = 10 ** rng.uniform(-4, -2)
    if rng.random() < 0.4:
        return ct.c2d(ct.ss(sensitivity(rng)), period / 1000)
    sys = ct.feedback(1, ct.tf(ct.c2d(ct.ss(loop_gain(rng)), 3 * period)))
    return sys if rng.random() < 0.5 else ct.tf2ss(sys, method="scipy")


def any_filter(rng):
    kind = rng.choice(["butter", "cheby1", "cheby2", "ellip", "bessel"])
    band = rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
    analog = rng.random() < 0.5
    edge = 10 ** rng.uniform(-5, 6) if analog else rng.uniform(0.03, 0.7)
    edge = (
        edge * np.array([1, rng.uniform(1.05, 1.4)])
        if "band" in band
        else edge * (1 + 0.35)
    )
    order = rng.integers(1, 6 if "band" in band else 10)
    num, den = signal.iirfilter(order, edge, 1, 40, band, analog, kind)
    sys = ct.tf(num, den, not analog)
    if rng.random() < 0.5 or abs(num[0]) < 1e-10:
        return sys
    return ct.ss(*signal.tf2ss(num, den), sys.dt)


def reduction_error(rng):
    n = rng.integers(4, 9)
    rates, weights = 10 ** rng.uniform(-0.5, 0.7, n), rng.uniform(0.5, 1, (n, 1))
    full = ct.ss(np.diag(-rates), weights, weights.T, 0)
    if rng.random() < 0.5:
        return full - ct.balred(
            full, min(n - 1, 5), rng.choice(["truncate", "matchdc"])
        )
    full, Q = random_system(rng, n=4), orthogonal(rng, 4)
    B = full.B + 10 ** rng.uniform(-12, -5) * rng.standard_normal(full.B.shape)
    A = full.A + 1e-13 * rng.standard_normal((4, 4))
    return full - ct.ss(Q @ A @ Q.T, Q @ B, full.C @ Q.T, full.D, full.dt)


def resonant(rng):
    modes = rng.integers(1, 8)
    A = second_order(rng, modes, 10 ** rng.uniform(-9, -2))
    sys = random_system(rng, 0, 2 * modes)
    dt = rng.choice([0, 0.25])
    return ct.ss(la.expm(A * dt) if dt else A, sys.B, sys.C, sys.D, dt)


def stiff(rng):
    # Each mode peaks near 1, however slow it is.
    omega, damping = 10 ** rng.uniform(-5, 5, 4), rng.uniform(0.05, 0.5, 4)
    A = la.block_diag(
        *(
            w * np.array([[-z, 1], [-1, -z]])
            for w, z in zip(omega, damping, strict=True)
        )
    )
    root = np.repeat(np.sqrt(omega * damping), 2)
    B, C = (
        root[:, None] * rng.standard_normal((8, 2)),
        root * rng.standard_normal((2, 8)),
    )
    Q = orthogonal(rng, 8) if rng.random() < 0.5 else np.eye(8)
    return ct.ss(
        Q @ A @ Q.T, Q @ B, C @ Q.T, rng.choice([0, 3]) * rng.standard_normal((2, 2))
    )


FAMILIES = [
    random_system,
    badly_scaled,
    high_pass,
    sensitivity,
    quickly_sampled,
    any_filter,
    reduction_error,
    resonant,
    stiff,
]
