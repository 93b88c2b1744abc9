"""Awkward families of plants, each a function that is its own oracle."""

import warnings
from typing import NamedTuple

import control as ct
import numpy as np
import scipy.linalg as la
from support import orthogonal, stable_matrix

import control_sofupdate as sof

KINDS = "stiff", "periodic", "scaled", "sampled", "holes", "broken", "coarse"


class Case(NamedTuple):
    function: object
    axes: dict
    tolerance: float | None
    gain: np.ndarray
    limits: dict


def _shape(rng, kind):
    """Return a function of x in [0, 1], of about unit size."""
    centre, turns = rng.uniform(0.05, 0.95), rng.choice([1, 2, 3, 4, 8, 16, 7.3, 900])
    phase, width = rng.choice([0, np.pi / 2, rng.random()]), rng.uniform(0.02, 0.1)
    shapes = {
        "periodic": [lambda x: np.sin(2 * np.pi * turns * x + phase)],
        "broken": [
            lambda x: 1.0 * (x > centre),
            lambda x: 2 * abs(x - centre),
            lambda x: np.exp(-(((x - centre) / width) ** 2)),
            lambda x: np.sqrt(x),
        ],
    }.get(
        kind,
        [
            lambda x: 4 * x * (1 - x),
            lambda x: (2 * x - 1) ** 3,
            lambda x: 0.2 / (x + 0.15),
            lambda x: np.sin(5 * x + phase),
        ],
    )
    return shapes[rng.integers(len(shapes))]


def case(seed):
    """Return a family of the seed's kind, and a gain that holds some of it."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n, m, p = rng.integers([2, 1, 1], [5, 3, 3])
    names = "pq" if kind == "holes" or rng.random() < 0.1 else "p"
    B, C, F = (rng.standard_normal(shape) for shape in [(n, m), (p, n), (m, p)])
    A = stable_matrix(rng, n) - B @ F @ C
    terms = [
        (
            _shape(rng, kind),
            0.5 * rng.standard_normal((n, n)),
            rng.standard_normal(B.shape),
        )
        for _ in range(2)
    ]
    fast = 10 ** rng.uniform(3, 7) if kind == "stiff" else 0
    dt = 10 ** rng.uniform(-6, -2) if kind == "sampled" else 0
    T = np.eye(n + m * bool(fast))
    if kind == "scaled":
        T = np.diag(10 ** rng.uniform(-7, 7, n))
    elif fast and rng.random() < 0.5:
        T = orthogonal(rng, len(T))
    inverse, (start, span) = np.linalg.inv(T), 10 ** rng.uniform(-1, 2, 2)
    cut = rng.uniform(0.9, 1.6)

    def function(**point):
        x = [max(0, (point[name] - start) / span) for name in names]
        if kind == "holes" and x[0] + x[1] ** 2 > cut:
            return None
        weights = [term[0](x[k % len(x)]) for k, term in enumerate(terms)]
        a = A + sum(w * term[1] for w, term in zip(weights, terms, strict=True))
        b, c = B + 0.2 * weights[0] * terms[0][2], C
        if fast:
            a = np.block([[a, b], [np.zeros((m, n)), -fast * np.eye(m)]])
            b, c = fast * np.eye(n + m, m, -n), np.c_[c, np.zeros((p, m))]
        if dt:
            held = la.expm(dt * np.block([[a, b], [np.zeros((m, n + m))]]))
            a, b = held[:n, :n], held[:n, n:]
        return ct.ss(inverse @ a @ T, inverse @ b, c @ T, 0, dt)

    count = rng.integers(3 if kind == "holes" else 2, 6)
    axes = {name: start + span * np.linspace(0, 1, count) for name in names}
    tolerance = None if kind == "coarse" else 1e-3 if names == "p" else 0.02
    limits = [{}, {}, {"stability_degree": 0.03 * (dt or 1)}, {"damping": 0.1}]
    return Case(function, axes, tolerance, F, limits[rng.integers(4)])


def margin(plant, gain, stability_degree=0, damping=0):
    """Return how far a loop is inside its limits, per unit of time."""
    poles = np.linalg.eigvals(
        plant.A - bool(plant.dt) * np.eye(plant.nstates) + plant.B @ gain @ plant.C
    )
    if plant.dt:
        z = 1 + poles + 0j
        degree, poles = (1 - abs(z).max() - stability_degree) / plant.dt, np.log(z)
    else:
        degree = -poles.real.max() - stability_degree
    return (
        min(degree, (-poles.real / abs(poles)).min() - damping) if damping else degree
    )


class Audit(NamedTuple):
    #: Points at which a claim was tested, and the side claimed at each false one.
    tested: int
    false: list
    envelope: object


def audit(seed, scheduled=False, points=150):
    """Test an envelope's or a schedule's claims on the function's own loops."""
    function, axes, tolerance, F, limits = case(seed)
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        family = sof.PlantFamily.from_function(function, tolerance=tolerance, **axes)
        if scheduled:
            schedule = sof.schedule_sof(family, F, method="track", **limits)
            envelope = schedule.envelope
        else:
            envelope = sof.stability_envelope(family, F, **limits)
    # A false claim is likeliest at the ends of a proved range, or in the least boxes.
    cover = envelope._cover
    boxes = np.flatnonzero(cover.sides)
    picks = [*boxes[np.argsort(cover.volumes[boxes])[:points]]]
    picks += [*rng.choice(boxes, points)] if boxes.size else []
    tested, false = 0, []
    for k in picks:
        low, high = cover.boxes[k]
        place = rng.choice([1e-9, 1 - 1e-9, *rng.random(2)], len(low))
        point = dict(zip(axes, low + place * (high - low), strict=True))
        if (plant := function(**point)) is not None:
            found = margin(plant, schedule(**point) if scheduled else F, **limits)
            tested += 1
            if cover.sides[k] * found < 0:
                false.append(cover.sides[k])
    return Audit(tested, false, envelope)
