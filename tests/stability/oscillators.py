"""Sparse oscillatory loops: chains, beams and swing grids, in both timebases."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp


def chain(rng, masses):
    """Return the stiffness over the mass of a chain, and the masses."""
    stretch = sp.eye(masses + 1, masses) - sp.eye(masses + 1, masses, k=-1)
    springs = sp.diags(rng.uniform(0.5, 2, masses + 1))
    ground = rng.choice([0, 0.01, 1]) * sp.identity(masses)
    return stretch.T @ springs @ stretch + ground, rng.uniform(0.5, 2, masses)


def beam(rng, masses):
    """Return the same for a simply supported beam on an elastic bed."""
    bend = sp.diags([1.0, -2, 1], [-1, 0, 1], shape=(masses, masses))
    stiffness = bend @ sp.diags(rng.uniform(0.8, 1.2, masses)) @ bend
    bed = 10 ** rng.uniform(-5, -1) * sp.identity(masses)
    return 1e4 * (stiffness + bed), rng.uniform(0.8, 1.2, masses)


def swing_grid(rng, masses):
    """Return the same for machines on a ring with chords, tied to an infinite bus."""
    start = np.r_[np.arange(masses), rng.integers(0, masses, masses // 4)]
    end = (
        start + np.r_[np.ones(masses, int), rng.integers(2, 20, masses // 4)]
    ) % masses
    lines = sp.identity(masses, format="csr")
    lines = lines[start] - lines[end]
    ties = sp.diags(10.0 * (np.arange(masses) % 50 == 0))
    stiffness = lines.T @ sp.diags(rng.uniform(5, 50, len(start))) @ lines + ties
    return stiffness, rng.uniform(0.1, 1, masses)


def oscillatory_loop(seed, masses=None):
    """Return (A, B, C), a gain and dt. Odd seeds have one negative damper."""
    rng = np.random.default_rng(seed)
    masses = masses or int(rng.integers(55, 200))
    K, inertia = (chain, beam, swing_grid)[seed // 2 % 3](rng, masses)
    K = sp.csr_array(sp.diags(1 / inertia) @ K)
    squares = la.eigvals(K.toarray()).real
    slow, fast = np.sqrt([squares.min(), squares.max()])
    # Rayleigh damping, whose least ratio lies between the extreme frequencies.
    ratio, at = 10 ** rng.uniform(-2.6, -1.2), slow * (fast / slow) ** rng.random()
    D = sp.lil_array(ratio * (at * sp.identity(masses) + K / at))
    if seed % 2:
        k = rng.integers(masses)
        D[k, k] -= 10 ** rng.uniform(0.3, 2) * D[k, k]
    identity = sp.identity(masses)
    A = sp.csr_array(sp.bmat([[None, identity], [-K, -D]]))
    B = np.eye(2 * masses)[:, masses + rng.choice(masses, 2, replace=False)]
    F = -ratio * at * np.eye(2)
    if seed // 6 % 2 == 0:
        return (A, B, B.T), F, 0
    # The semi-implicit Euler step, which keeps the matrix sparse and adds no damping.
    dt = min(rng.uniform(0.05, 1) / fast, 0.3 / abs(D.diagonal()).max())
    velocity = sp.hstack([-dt * K, identity - dt * D])
    position = sp.eye(masses, 2 * masses) + dt * velocity
    drive = dt * np.r_[dt * B[masses:], B[masses:]]
    return (sp.csr_array(sp.vstack([position, velocity])), drive, B.T), F, dt


def least_damping(plant, F, dt):
    """Return the least damping ratio and the stability degree, from dense algebra."""
    A, B, C = plant
    poles = la.eigvals(A.toarray() + B @ F @ C)
    s = np.log(poles) if dt else poles
    degree = 1 - abs(poles).max() if dt else -poles.real.max()
    return (-s.real / abs(s)).min(), degree


def coupled_modes(modes, damping=0.02, flipped=None):
    """Return an irreducible plant with modes from 1 to 100 rad/s of about this damping.

    Its stiffness is positive definite, so it is stable unless a damper is flipped.
    """
    omega = np.geomspace(1, 100, modes)
    stretch = sp.eye(modes - 1, modes) - sp.eye(modes - 1, modes, k=1)
    K = sp.diags(omega**2) + stretch.T @ sp.diags(0.002 * omega[1:] ** 2) @ stretch
    dampers = 2 * damping * omega
    if flipped is not None:
        dampers[flipped] *= -1
    A = sp.csr_array(sp.bmat([[None, sp.identity(modes)], [-K, -sp.diags(dampers)]]))
    B = np.eye(2 * modes, 1, -modes)
    return A, B, B.T


def membrane(side, damping=0.02):
    """Return a square membrane with Rayleigh damping of at least this ratio."""
    line = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(side, side))
    K, identity = sp.kronsum(line, line), sp.identity(side**2)
    D = damping * (identity / 4 + 4 * K)
    B = np.eye(2 * side**2, 1, -(side**2) - side // 2)
    return sp.csr_array(sp.bmat([[None, identity], [-K, -D]])), B, B.T
