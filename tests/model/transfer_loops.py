"""Random loops around transfer matrices, and their stability in exact fractions.

Each entry is built from known factors, and rounded once. Its critical factor, an
unstable or a marginal one, is the same in all entries or differs a little. The
controller is tuned as if it were the same, so it stabilises a realisation that has
merged too much.
"""

import itertools
import warnings
from collections import Counter
from fractions import Fraction
from typing import NamedTuple

import control as ct
import numpy as np

import control_sofupdate as sof

KINDS = "plain", "stiff", "scaled", "sampled", "quickly sampled"
#: The least difference between two critical poles that are not equal. It is ten times
#: the 1e-12 of the fastest pole, or the 1e-7 of the next one, that counts as rounding.
CLOSEST = 1e-4


def exact(coefficients):
    numbers = np.atleast_1d(coefficients).tolist()
    return np.array([Fraction(a) for a in numbers], dtype=object)


def trimmed(p):
    return p[next((k for k, a in enumerate(p) if a), len(p) - 1) :]


def times(*factors):
    product = exact(1)
    for factor in factors:
        product = np.convolve(product, factor)
    return trimmed(product)


def divide(p, q):
    """Return the quotient and the remainder."""
    p, quotient = p.copy(), []
    for k in range(len(p) - len(q) + 1):
        quotient.append(p[k] / q[0])
        p[k : k + len(q)] -= quotient[-1] * q
    return exact(quotient or 0), trimmed(p)


def gcd(p, q):
    while q.any():
        p, q = q / q[0], divide(p, q / q[0])[1]
    return p


def lcm(p, q):
    return times(p, divide(q, gcd(p, q))[0])


def minor(matrix, rows, columns):
    """Return a minor of a matrix of pairs (num, den), in its lowest terms."""
    num, den = exact(0), exact(1)
    for order in itertools.permutations(columns):
        sign = (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
        nums, dens = zip(
            *(matrix[i][j] for i, j in zip(rows, order, strict=True)), strict=True
        )
        num = np.polyadd(times(num, *dens), sign * times(den, *nums))
        den = times(den, *dens)
    common = gcd(den, trimmed(num))
    return divide(trimmed(num), common)[0], divide(den, common)[0]


def minors(matrix):
    p, m = len(matrix), len(matrix[0])
    return {
        (rows, columns): minor(matrix, rows, columns)
        for size in range(1, min(p, m) + 1)
        for rows in itertools.combinations(range(p), size)
        for columns in itertools.combinations(range(m), size)
    }


def pole_polynomial(all_minors):
    """Return the least common denominator of the minors, after McMillan."""
    poles = exact(1)
    for _, den in all_minors.values():
        poles = lcm(poles, den)
    return poles


def substituted(p, degree, top, bottom):
    """Return ``p(top / bottom) * bottom**degree``."""
    total = exact(0)
    for k, a in enumerate(p[::-1]):
        total = np.polyadd(total, a * times(*[top] * k, *[bottom] * (degree - k)))
    return total


def has_stable_roots(p, discrete):
    """Apply Routh's test."""
    if discrete:
        p = substituted(p, len(p) - 1, exact([1, 1]), exact([-1, 1]))
    p = p * (1 if p[0] > 0 else -1)
    while len(p) > 1 and p[0] > 0 and p[1] > 0:
        odd, ratio, p = p[3::2], p[0] / p[1], p[1:].copy()
        p[1 : 2 * len(odd) : 2] -= ratio * odd
    return len(p) == 1 and p[0] > 0


def is_stable(G, K, discrete):
    """Judge the loop of minimal realisations under negative feedback.

    det(I + G K) is 1 plus the products of matching minors (Cauchy and Binet).
    """
    plant, controller = minors(G), minors(K)
    poles = pole_polynomial(plant), pole_polynomial(controller)
    total = times(*poles)
    for (rows, columns), (num, den) in plant.items():
        gain, lag = controller[columns, rows]
        rest = divide(poles[0], den)[0], divide(poles[1], lag)[0]
        total = np.polyadd(total, times(num, gain, *rest))
    return has_stable_roots(trimmed(total), discrete)


def stored(sys):
    """Return the entries of a transfer matrix, exactly as it holds them."""
    return [
        [(exact(num), exact(den)) for num, den in zip(*row, strict=True)]
        for row in zip(sys.num_array, sys.den_array, strict=True)
    ]


def rounded(matrix, dt):
    num, den = (
        [[(pair[k] / pair[1][0]).astype(float) for pair in row] for row in matrix]
        for k in (0, 1)
    )
    return ct.tf(num, den, dt)


def sampled(matrix, dt):
    """Put (z - 1) / dt for s, which keeps the factors rational."""
    step = exact([1, -1]), exact(dt)
    return [
        [tuple(substituted(p, len(pair[1]) - 1, *step) for p in pair) for pair in row]
        for row in matrix
    ]


class Loop(NamedTuple):
    kind: str
    G: ct.TransferFunction
    K: ct.TransferFunction
    #: The entries of G and of K before they were rounded.
    factors: tuple

    def is_stable(self):
        return is_stable(*self.factors, self.G.dt)

    def is_stable_as_stored(self):
        return is_stable(stored(self.G), stored(self.K), self.G.dt)


#: Critical factors with poles of the size a, each with a controller that suits it.
CRITICAL = {
    "unstable": (lambda a: [1, -a], ([3], [1])),
    "integrator": (lambda a: [1, 1 - a], ([2, 0.5], [1, 0])),
    "pendulum": (lambda a: [1, 0, -a * a], ([64, 64], [1, 16])),
    "undamped": (lambda a: [1, 0, a * a], ([32, 16], [1, 16])),
    "unstable pair": (lambda a: [1, -a / 4, a * a], ([32, 16], [1, 16])),
    "double integrator": (lambda a: [1, 1 - a, 0], ([32, 16], [1, 16])),
}


def random_loop(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]

    def number(low, high):
        """Return a power of 10 with an exponent in this range, to three digits."""
        return Fraction(f"{10 ** rng.uniform(low, high):.2e}")

    p, m = [(2, 1), (1, 2), (2, 2), (3, 1)][rng.integers(4)]
    critical, (num, den) = list(CRITICAL.values())[rng.integers(len(CRITICAL))]
    fastest = 7 if kind == "stiff" else 2.2
    lags = [exact([1 / number(1.5, fastest), 1]) for _ in range(3)]
    shared_lags = rng.random() < 0.4
    spread = number(np.log10(CLOSEST), -0.3) * int(rng.random() < 0.55)
    odd = rng.integers(p), rng.integers(m)
    G = [[None] * m for _ in range(p)]
    for i, j in np.ndindex(p, m):
        factor = exact(critical(1 + spread * int((i, j) == odd)))
        own = lags[:2] if shared_lags else [lag for lag in lags if rng.random() < 0.5]
        if not shared_lags and p == m:
            # A sum keeps the residue's rank at 1, whatever the lags.
            lag = lags[rng.integers(3)]
            G[i][j] = np.polyadd(lag, factor * number(-4, -3)), times(factor, lag)
        else:
            G[i][j] = exact(1), times(factor, *own)
    K = [[(exact(0), exact(1))] * p for _ in range(m)]
    if rng.random() < 0.15:  # A washout, which hides an integrator.
        num, den = np.polymul(num, [1, 0]), np.polymul(den, [1, 0.125])
        num, den = (num[:-1], den[:-1]) if den[-1] == 0 else (num, den)
    row, column = rng.integers(m), rng.integers(p)
    K[row][column] = exact(num), exact(den)
    if rng.random() < 0.3:  # A weaker entry, which shares the first one's poles.
        place = ((row + 1) % m, column) if m > 1 else (row, (column + 1) % p)
        K[place[0]][place[1]] = exact(num) / 8, times(exact(den), lags[0])
    if kind == "scaled":
        outputs, inputs = ([number(-9, 9) for _ in range(k)] for k in (p, m))
        second = exact([number(-5, 5), 0]), exact(1)
        for i, j in np.ndindex(p, m):
            unit = outputs[i] * inputs[j]
            for matrix, a, b, gain in (G, i, j, unit), (K, j, i, 1 / unit):
                top, bottom = (
                    substituted(q, len(q) - 1, *second) for q in matrix[a][b]
                )
                matrix[a][b] = gain * top, bottom
    dt = {"sampled": number(-2.7, -2.2), "quickly sampled": number(-5.5, -3)}.get(kind)
    if dt:
        G, K = sampled(G, dt), sampled(K, dt)
    return Loop(kind, rounded(G, float(dt or 0)), rounded(K, float(dt or 0)), (G, K))


def verdict(G, K):
    """Return whether the package calls the loop stable, or None if it refuses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return sof.perturbed_sof_update(G, K, G, sign=-1, method="keep").stable
        except sof.UnstableLoopError:
            return False
        except ValueError as error:
            if "ill-conditioned" in str(error):
                return None
            raise


def outcome(loop):
    """Compare the package's verdict with the exact one.

    Rounding the coefficients can change the truth. A verdict that is wrong for the
    factors but holds for the coefficients as they are stored is counted apart.
    """
    said = verdict(loop.G, loop.K)
    if said is None:
        return "refused, stable" if loop.is_stable() else "refused, unstable"
    if said == loop.is_stable():
        return "right, stable" if said else "right, unstable"
    if said == loop.is_stable_as_stored():
        return "stable as stored" if said else "unstable as stored"
    return "called stable" if said else "called unstable"


def outcomes(seeds):
    """Count the loops by their kind and their outcome."""
    return Counter((loop.kind, outcome(loop)) for loop in map(random_loop, seeds))
