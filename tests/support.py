"""Generated systems, and oracles that share no code with the package."""

from fractions import Fraction

import control as ct
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import strategies
from scipy.optimize import minimize

EPS = np.finfo(float).eps
seeds = strategies.integers(0, 2**32 - 1)


def degree(M, dt=0):
    poles = np.linalg.eigvals(M)
    return 1 - abs(poles).max() if dt else -poles.real.max()


def loop_degree(plant, F, sign=1):
    return degree(ct.feedback(plant, F, sign=sign).A, plant.dt)


def least_damping(plant, F, sign=1):
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nanmin(ct.damp(ct.feedback(plant, F, sign=sign), doprint=False)[1])


def orthogonal(rng, n):
    return np.linalg.qr(rng.standard_normal((n, n)))[0]


def stable_matrix(rng, n, dt=0):
    A = rng.standard_normal((n, n))
    margin = rng.uniform(0.05, 0.6)
    if dt:
        return A * (1 - margin) / (1 - degree(A, dt))
    return A + (degree(A) - margin) * np.eye(n)


def random_loop(rng, n=5, m=2, p=3, dt=0, feedthrough=False):
    """Return a plant, and a gain that stabilises it under u = F y."""
    B, C, F = (rng.standard_normal(shape) for shape in [(n, m), (p, n), (m, p)])
    D = 0.2 * feedthrough * rng.standard_normal((p, m))
    F *= 0.3
    A = stable_matrix(rng, n, dt) - B @ F @ np.linalg.inv(np.eye(p) - D @ F) @ C
    return ct.ss(A, B, C, D, dt), F


def changed(plant, delta):
    return ct.ss(plant.A + delta, plant.B, plant.C, plant.D, plant.dt)


def lq_cost(plant, F, Q=None, R=None):
    """Return trace P from SciPy's Lyapunov solvers, or inf for an unstable loop."""
    KC = F @ np.linalg.inv(np.eye(plant.noutputs) - plant.D @ F) @ plant.C
    M = plant.A + plant.B @ KC
    if degree(M, plant.dt) <= 0:
        return np.inf
    weight = np.eye(len(M)) if Q is None else Q
    weight = weight + KC.T @ (KC if R is None else R @ KC)
    if plant.dt:
        return np.trace(la.solve_discrete_lyapunov(M.T, weight))
    return np.trace(la.solve_continuous_lyapunov(M.T, -weight))


def finite_differences(function, F, step=1e-6):
    gradient = np.zeros(F.shape)
    for index in np.ndindex(F.shape):
        move = np.zeros(F.shape)
        move[index] = step
        gradient[index] = (function(F + move) - function(F - move)) / (2 * step)
    return gradient


def second_order(rng, modes, damping):
    """Return a lightly damped structure in its physical coordinates."""
    Q, omega = orthogonal(rng, modes), rng.uniform(0.5, 10, modes)
    K, D = Q * omega**2 @ Q.T, Q * (2 * damping * omega) @ Q.T
    return np.block([[np.zeros((modes, modes)), np.eye(modes)], [-K, -D]])


def convection_diffusion(side, speed=20.0):
    """Return (A, B, C) for heat that drifts over a square of side x side points."""
    h = 1 / (side + 1)
    ones = np.ones(side - 1)
    second = sp.diags([ones, -2 * np.ones(side), ones], [-1, 0, 1]) / h**2
    first = sp.diags([-ones, ones], [-1, 1]) / (2 * h)
    A = sp.kronsum(second - speed * first, second, format="csr")
    x = np.tile(np.arange(1, side + 1) * h, side)
    y = np.repeat(np.arange(1, side + 1) * h, side)

    def patches(*centres):
        return np.array([h * (np.hypot(x - a, y - b) < 0.15) for a, b in centres])

    return A, patches((0.2, 0.3), (0.2, 0.7)).T, patches((0.6, 0.3), (0.7, 0.7))


def brute_force_radius(A, dt=0, norm="fro", change=None, shape=None, starts=8):
    """Return the least destabilising norm that SLSQP finds over all the entries."""
    shape, change = shape or A.shape, change or (lambda X: X)
    rng, best, unit = np.random.default_rng(1), np.inf, degree(A, dt)

    def margin(x):
        return degree(A + change(unit * x.reshape(shape)), dt) / unit

    def size(x):
        return np.linalg.norm(x.reshape(shape), norm if len(shape) == 2 else 2)

    for _ in range(starts):
        x = minimize(
            lambda x: size(x) ** 2,
            rng.standard_normal(np.prod(shape)),
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda x: -margin(x)},
            options={"ftol": 1e-12, "maxiter": 100},
        ).x
        for stretch in 1 + np.geomspace(1e-10, 1, 11):
            if np.isfinite(x).all() and margin(stretch * x) <= 0:
                best = min(best, unit * size(stretch * x))
    return best


def check_attained(radius, A, dt=0):
    """Assert that the perturbation has the norm `upper` and reaches the boundary."""
    X = radius.perturbation
    size = np.linalg.norm(X, radius.norm if X.ndim == 2 else 2)
    assert 0 <= radius.lower <= radius.upper
    assert abs(size - radius.upper) <= 1e-12 * size
    assert radius.real == np.isrealobj(X) or radius.frequency in (0, np.pi / (dt or 1))
    z = np.exp(1j * radius.frequency * dt) if dt else 1j * radius.frequency
    moved = A + radius.delta
    # A singular value, since a defective pole is too sensitive to compute.
    gap = la.svdvals(z * np.eye(len(A)) - moved)[-1]
    assert gap <= 1e-12 * (la.norm(A) + la.norm(radius.delta) + bool(dt))


def poles_of(plant, K, sign=1):
    """Return the poles of a plant under a controller, by python-control."""
    return ct.feedback(ct.ss(plant), ct.ss(K), sign=sign).poles()


def plant_lq_cost(plant, K, sign=1):
    """Return the LQ cost, with unit weights, from the plant's own initial states."""
    n, (p, m) = plant.nstates, plant.D.shape
    C = np.vstack([np.eye(n + m, n), plant.C])
    D = np.vstack([np.eye(n + m, m, -n), plant.D])
    whole = ct.ss(plant.A, np.c_[np.eye(n), plant.B], C, np.c_[0 * C, D], plant.dt)
    return h2_norm(whole.lft(sign * K, m, p)) ** 2


def h2_norm(sys):
    """Return the H2 norm from SciPy's Lyapunov solvers."""
    if degree(sys.A, sys.dt) <= 0:
        return np.inf
    if sys.dt:
        P = la.solve_discrete_lyapunov(sys.A.T, sys.C.T @ sys.C)
    else:
        P = la.solve_continuous_lyapunov(sys.A.T, -sys.C.T @ sys.C)
    return np.sqrt(abs(np.trace(sys.B.T @ P @ sys.B)) + np.sum(sys.D**2))


def exact(matrix):
    """Return a matrix of floats as one of fractions."""
    return np.vectorize(Fraction, otypes=[object])(np.asarray(matrix, float))


def is_positive_definite(S):
    """Decide it for a symmetric matrix of fractions, by elimination."""
    while len(S):
        if S[0, 0] <= 0:
            return False
        S = S[1:, 1:] - np.outer(S[1:, 0], S[0, 1:]) / S[0, 0]
    return True


def exact_solve(A, B):
    """Solve A X = B in fractions."""
    M = np.hstack([A, B])
    for k in range(len(A)):
        pivot = k + np.argmax(abs(M[k:, k]))
        M[[k, pivot]] = M[[pivot, k]]
        row = M[k] / M[k, k]
        M = M - np.outer(M[:, k], row)
        M[k] = row
    return M[:, len(A) :]
