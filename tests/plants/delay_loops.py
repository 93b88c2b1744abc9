"""Random loops with delays, and their roots by a method of their own."""

from types import SimpleNamespace

import control as ct
import numpy as np

import control_sofupdate as sof


def random_loop(rng):
    """Return a delayed plant, a controller, and the terms of x' = sum A x(t - L)."""
    n, m, p = rng.integers(1, 5), rng.integers(1, 3), rng.integers(1, 3)
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + rng.choice([-0.1, 0, 0.05, 0.5])) * np.eye(
        n
    )
    B, C = rng.standard_normal((n, m)), rng.standard_normal((p, n))
    early, late = rng.uniform(0.05, 1, m), rng.uniform(0, 1, p) * rng.integers(2)
    # A gain with a lag, or with integral action, near one that suits the plant at rest.
    near = np.linalg.pinv(C @ np.linalg.solve(0.3 * np.eye(n) - A, B))
    D = -near * 10 ** rng.uniform(-1, 0.5)
    pole = rng.choice([0.0, -2.0]) if m == p else -2.0
    K = ct.ss(pole * np.eye(p), np.eye(p), 0.1 * D, D)
    terms = [(0.0, np.block([[A, np.zeros((n, p))], [np.zeros((p, n)), K.A]]))]
    for j in range(m):
        terms.append((early[j], np.zeros((n + p, n + p))))
        terms[-1][1][:n, n:] = np.outer(B[:, j], K.C[j])
    for i in range(p):
        terms.append((late[i], np.zeros((n + p, n + p))))
        terms[-1][1][n + i, :n] = C[i]
        for j in range(m):
            terms.append((early[j] + late[i], np.zeros((n + p, n + p))))
            terms[-1][1][:n, :n] = D[j, i] * np.outer(B[:, j], C[i])
    model = ct.ss(A, B, C, 0)

    def response(omega):
        G = np.moveaxis(model(1j * omega, squeeze=False), -1, 0)
        return G * np.exp(-1j * omega[:, None, None] * (late[:, None] + early))

    plant = sof.with_delay(model, input=early, output=late)
    return SimpleNamespace(plant=plant, K=K, terms=terms, response=response)


def abscissa(terms, nodes=40):
    """Return the largest real part of a root, by collocation at Chebyshev points."""
    longest, n = max(delay for delay, _ in terms), len(terms[0][1])
    t = longest * (np.cos(np.pi * np.arange(nodes + 1) / nodes) - 1) / 2
    weights = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
    D = weights / weights[:, None] / (t[:, None] - t + np.eye(nodes + 1))
    D -= np.diag(D.sum(axis=1))
    generator = np.kron(D, np.eye(n))
    generator[:n] = 0
    for delay, A in terms:
        row = weights / np.where(t == -delay, 1e-300, -delay - t)
        generator[:n] += np.kron(row / row.sum(), A)
    return np.linalg.eigvals(generator).real.max()


def peaks_on_a_grid(loop):
    """Return the peaks of S and T at the inputs, and of K S."""
    omega = np.geomspace(1e-5, 1e3, 30001)
    G, K = loop.response(omega), np.moveaxis(loop.K(1j * omega, squeeze=False), -1, 0)
    one = np.eye(G.shape[2])
    S = np.linalg.inv(one - K @ G)
    return [np.linalg.norm(H, 2, axis=(1, 2)).max() for H in (S, one - S, S @ K)]
