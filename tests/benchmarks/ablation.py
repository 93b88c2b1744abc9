"""What each bound of the real radius earns: the brackets that widen without it."""

import itertools
import math
import warnings
from contextlib import ExitStack
from unittest import mock

import harness
import numpy as np
import scipy.linalg as la
from radius import family_members, mechanical
from support import second_order, stable_matrix

import control_sofupdate as sof
from control_sofupdate._radius import bracket, structured
from control_sofupdate._radius.proof import cells, cover, frobenius, multipliers

#: A bracket has widened if lower / upper falls by this fraction.
WIDER = 1e-3


def zero(*_):
    return 0.0


def none(*_):
    return None


def unchanged(_, bounds, *__):
    return bounds


def uncovered(channel, level, omega, **_):
    return cover.Cover(0.0, omega)


#: Where each bound is computed, a stand-in that proves nothing, and the `lower_method`
#: under which it gives `lower`; None for any.
BOUNDS = {
    "real 2-norm": (bracket, "cover", uncovered, "real 2-norm"),
    "compound": (bracket, "compound_bound", zero, "compound"),
    "compound (iterative)": (bracket, "compound_bound", zero, "compound (iterative)"),
    "SDP": (bracket, "sdp_bound", zero, "SDP"),
    "dominant": (frobenius.FrobeniusCover, "_dominant", none, "dominant"),
    "two-axis": (frobenius.FrobeniusCover, "_two_axis", none, "two-axis"),
    "guardian": (structured, "guardian_bound", zero, "guardian"),
    "multipliers": (multipliers, "multiplier_bound", zero, "multipliers"),
    "centres": (multipliers, "_central", lambda *_: (None, math.inf), "multipliers"),
    "cells": (cells, "cell_bound", zero, "cells"),
    "diagonal factors": (structured, "_diagonal_spectral", unchanged, "real 2-norm"),
    "no structure": (structured, "_unstructured", unchanged, None),
}
#: Larger problems that always run, because some bound matters on no small one.
LARGER = [
    "mechanical, seed 21",
    "mechanical 8, tighten",
    "5 of 5 springs",
    "5 masses and 30 fast poles, seed 1",
    "30 directions",
    "nearly undamped stiffness",
]


def main(most_states=6):
    """Run the small problems; with ``most_states=300``, all of them."""
    chosen = [
        (name, A, options)
        for name, A, options in problems()
        if len(A) <= most_states or name in LARGER
    ]
    losses = {bound: [] for bound in BOUNDS}
    for name, A, options in chosen:
        whole, used = traced(A, options)
        for bound in used:
            owner, function, stand_in, _ = BOUNDS[bound]
            with mock.patch.object(owner, function, stand_in):
                losses[bound].append((loss(whole, solve(A, options)), name))
    structured_ones = sum("structure" in options for _, _, options in chosen)
    print(f"{len(chosen)} problems, of which {structured_ones} have a structure")
    print(f"{'bound':<22}      rerun  wider without  worst loss")
    for bound, found in losses.items():
        wider = sum(size >= WIDER for size, _ in found)
        worst, name = max(found, default=(0, ""))
        print(f"{bound:<22}{len(found):>11}{wider:>15}{worst:>12.1%}  {name}")


def solve(A, options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return sof.real_stability_radius(A, **options)


def traced(A, options):
    """Return the radius, and the bounds from which its `lower` may have come."""
    used = set()

    def watched(bound, function, stand_in):
        def call(*given, **named):
            result = function(*given, **named)
            if result is not stand_in(*given, **named):
                used.add(bound)
            return result

        return call

    with ExitStack() as stack:
        for bound, (owner, function, stand_in, _) in BOUNDS.items():
            spy = watched(bound, getattr(owner, function), stand_in)
            stack.enter_context(mock.patch.object(owner, function, spy))
        radius = solve(A, options)
    proof = radius.lower_method
    return radius, [bound for bound in used if BOUNDS[bound][3] in (None, proof)]


def loss(whole, ablated):
    """Return the fraction of lower / upper that was lost; of lower, with no upper."""
    widening = ablated.upper / whole.upper if math.isfinite(whole.upper) else 1
    return 1 - ablated.lower / whole.lower / widening if whole.lower else 0.0


def springs(rng, masses):
    """Return a lightly damped chain of masses, and the directions of its springs."""
    ends = np.eye(masses) - np.eye(masses, k=-1)
    links = [rng.uniform(1, 4) * np.outer(end, end) for end in ends]
    identity, D = np.eye(masses), np.diag(rng.uniform(0.02, 0.2, masses))
    A = np.block([[0 * D, identity], [-sum(links), -D]])
    return A, [np.pad(-link, ((masses, 0), (0, masses))) for link in links]


def structures(rng, A):
    """Return the options of twelve structures, with few and with many parameters."""
    n, normal = len(A), rng.standard_normal

    def block(inputs, outputs, norm="fro"):
        return {"structure": (normal((n, inputs)), normal((outputs, n))), "norm": norm}

    def pattern(count):
        entries = rng.permutation(np.flatnonzero(A))[:count]
        return {"structure": np.isin(np.arange(n * n), entries).reshape(n, n)}

    def directions(count, rank):
        return {"structure": list(normal((count, n, rank)) @ normal((count, rank, n)))}

    return {
        "block 1 x 1": block(1, 1),
        "3 entries": pattern(3),
        "2 full directions": directions(2, n),
        "block 3 x 2": block(3, 2),
        "8 entries": pattern(8),
        "4 directions of rank 1": directions(4, 1),
        "block 3 x 2, spectral norm": block(3, 2, 2),
        "30 entries": pattern(30),
        "9 directions of rank 1": directions(9, 1),
        "block 3 x 1, spectral norm": block(3, 1, 2),
        "half block": block(n // 2 + 1, n // 2 + 1),
        "8 directions of rank 2": directions(8, 2),
    }


def generated_plants(rng):
    """Yield a name, a matrix and its sampling time, for 4 to 60 states."""
    for modes in (2, 4, 6, 10, 16, 30):
        light = second_order(rng, modes, 10 ** rng.uniform(-3, -1.3))
        yield f"mechanical {2 * modes}", mechanical(rng, modes), 0
        yield f"lightly damped {2 * modes}", light, 0
        yield f"random {2 * modes}", stable_matrix(rng, 2 * modes), 0
        yield f"lightly damped {2 * modes}, discrete", la.expm(0.1 * light), 0.1
        yield f"random {2 * modes}, discrete", stable_matrix(rng, 2 * modes, 1), 1


def problems():
    """Yield a name, a stable matrix and the options of its radius."""
    rng, loops = np.random.default_rng(0), []
    if harness.have_data():
        loops = [(row["name"], P.A + P.B @ F @ P.C, 0) for row, P, F in harness.loops()]
    generated = list(generated_plants(rng))
    for name, A, dt in loops + generated:
        yield name, A, {"dt": dt}
    for name, A, dt in generated:
        yield f"{name}, spectral norm", A, {"dt": dt, "norm": 2}
        if len(A) <= 8 and not dt:
            yield f"{name}, tighten", A, {"tighten": True}
    for seed in range(25):
        for name, A, options in family_members(np.random.default_rng(seed)):
            yield f"{name}, seed {seed}", A, options
    for states in (100, 200, 300):
        yield f"random {states}", stable_matrix(rng, states), {}
        yield f"mechanical {states}", mechanical(rng, states // 2), {}
    # The plants take the structures in turn, so that each size meets each structure.
    turn = itertools.count(0, 5)
    for name, A, dt in [loop for loop in loops if len(loop[1]) <= 60][::4] + generated:
        choices = list(structures(rng, A).items())
        for _ in range(3):
            kind, options = choices[next(turn) % len(choices)]
            yield f"{name}, {kind}", A, {"dt": dt, **options}
    for masses, count in [(3, 3), (5, 5), (8, 8), (15, 4), (15, 15), (30, 8)]:
        A, links = springs(rng, masses)
        yield f"{count} of {masses} springs", A, {"structure": links[:count]}
    yield from special_problems()


def special_problems():
    """Yield the kinds of problem that need a bound which the others do without."""
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A = la.block_diag(mechanical(rng, 5), -np.diag(rng.uniform(5, 50, 30)))
        yield f"5 masses and 30 fast poles, seed {seed}", A, {}
    rng = np.random.default_rng(1)
    A, links = springs(rng, 26)
    yield "26 of 26 springs", A, {"structure": links}
    directions = rng.standard_normal((30, 40, 1)) @ rng.standard_normal((30, 1, 40))
    yield "30 directions", stable_matrix(rng, 40), {"structure": list(directions)}
    entry = np.eye(50)[:, [25]], np.eye(50)[[0]]
    yield "nearly undamped stiffness", second_order(rng, 25, 1e-6), {"structure": entry}
