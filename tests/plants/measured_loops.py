"""Random loops whose plants are sampled from models, and the truth from their poles."""

import warnings

import control as ct
import numpy as np
import scipy.linalg as la

import control_sofupdate as sof

KINDS = "stable", "unstable", "integrating", "rigid", "resonant", "washout"


def random_plant(rng, kind, p, m):
    """Return a model with poles near 1 rad/s, and its count of unstable ones."""
    blocks = [[[-(10 ** rng.uniform(-0.7, 0.7))]] for _ in range(max(p, m) + 1)]
    for _ in range(rng.integers(1, 3)):
        damping = 10 ** rng.uniform(*((-3, -1) if kind == "resonant" else (-1, 0)))
        rate = 10 ** rng.uniform(-0.5, 0.8)
        blocks.append(rate * np.array([[-damping, 1], [-1, -damping]]))
    extra = {"unstable": [[0.2]], "integrating": [[0.0]], "rigid": [[0, 1], [0, 0]]}
    A = la.block_diag(*blocks, *[extra[kind]] if kind in extra else [])
    B, C = rng.standard_normal((len(A), m)), rng.standard_normal((p, len(A)))
    if kind == "washout":  # One direction of the inputs has no effect at rest.
        x = np.linalg.solve(A, B[:, 0])
        C -= np.outer(C @ x, x) / (x @ x)
    return ct.ss(A, B, C, 0), int(kind == "unstable")


def random_controller(rng, plant):
    """Return a gain, a PI, a lead, an unstable or a resonant controller."""
    gain = np.linalg.pinv(plant(10 ** rng.uniform(-1, 0.5), squeeze=False).real)
    gain *= 10 ** rng.uniform(-1.5, 0.5) * rng.choice([1, 1, 1, -1])
    rate = 10 ** rng.uniform(-1.5, 0)
    A, B, C = [
        ([[-1]], [[1]], [[0]]),
        ([[0]], [[1]], [[rate]]),
        ([[-10 * rate]], [[1]], [[-9 * rate]]),
        ([[rate / 3]], [[1]], [[rate]]),
        ([[0, rate], [-rate, 0]], [[0], [1]], [[0, rate / 3]]),
    ][rng.integers(5)]
    each = np.eye(min(gain.shape))
    one = ct.ss(*(np.kron(each, X) for X in (A, B, C)), each)
    return gain * one if len(each) == gain.shape[1] else one * gain


def outcome(
    seed, kind, shape=(1, 1), points=400, noise=0.0, dt=0, band=(1e-3, 300), told=False
):
    """Return "right", "open", "false stable" or "false unstable", and the truth."""
    rng = np.random.default_rng(seed)
    plant, unstable = random_plant(rng, kind, *shape)
    controller = random_controller(rng, plant)
    if dt:
        plant, controller = plant.sample(dt), controller.sample(dt)
    poles = ct.feedback(plant, controller).poles()
    truth = bool((abs(poles) - 1 if dt else poles.real).max() < -1e-9)
    omega = np.geomspace(band[0], min(band[1], np.pi / (dt or 1e-9)), points)
    z = np.exp(1j * omega * dt) if dt else 1j * omega
    resolvent = z[:, None, None] * np.eye(plant.nstates) - plant.A
    G = (plant.C @ np.linalg.solve(resolvent, plant.B[None])).transpose(1, 2, 0)
    G *= 1 + noise * (rng.standard_normal((*G.shape, 2)) @ [1, 1j])
    powers = np.full(shape, {"integrating": 1, "rigid": 2}.get(kind, 0))
    powers[:, 0] -= kind == "washout"
    data = sof.measured(ct.frd(G, omega, dt=dt), unstable, powers if told else None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sof.StabilityWarning)
        stable = sof.loop_margins(data, controller, sign=-1).stable
    if caught and not stable:
        return "open", truth
    return "right" if stable == truth else f"false {'un' * truth}stable", truth
