"""The real stability radius: on generated families, and on the 112 reference loops."""

import time
import tracemalloc
import warnings
from collections import Counter

import control as ct
import harness
import numpy as np
import scipy.linalg as la
from support import EPS, check_attained, second_order, stable_matrix

import control_sofupdate as sof


def main():
    mechanical_model()
    families()
    reference_loops()


def mechanical(rng, masses):
    """Return unit masses with random coupled springs, and a damper on each."""
    K, D = rng.standard_normal((masses, masses)), np.diag(rng.uniform(0.05, 1, masses))
    identity = np.eye(masses)
    return np.block([[0 * K, identity], [-K @ K.T - identity, -D]])


def processor_time(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def mechanical_model():
    print("A mechanical model of 200 states, against linfnorm of its resolvent")
    print("seed  low/up    radius  linfnorm  ratio  proof")
    for seed in range(3):
        A = mechanical(np.random.default_rng(seed), 100)
        identity = np.eye(len(A))
        other = processor_time(ct.linfnorm, ct.ss(A, identity, identity, 0))[1]
        radius, seconds = processor_time(sof.real_stability_radius, A)
        print(
            f"{seed:>4}{radius.lower / radius.upper:>8.4f}{harness.show(seconds):>10}"
            f"{harness.show(other):>10}{seconds / other:>7.1f}  {radius.lower_method}"
        )
    for masses in (50, 100):
        A = mechanical(np.random.default_rng(0), masses)
        tracemalloc.start()
        sof.real_stability_radius(A)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"Peak memory at {len(A)} states: {peak / A.nbytes:.0f} times that of A")


def family_members(rng):
    """Yield a name, a matrix of 4 to 14 states and options, for each family."""
    modes = int(rng.integers(2, 8))
    light = second_order(rng, modes, 10 ** rng.uniform(-4, -1.3))
    units = 10 ** rng.uniform(-2, 2, 2 * modes)
    block = rng.standard_normal((2 * modes, 3)), rng.standard_normal((2, 2 * modes))
    yield "random", stable_matrix(rng, 2 * modes), {}
    yield "random, discrete", stable_matrix(rng, 2 * modes, 1), {"dt": 1}
    yield "random, (E, H)", stable_matrix(rng, 2 * modes), {"structure": block}
    yield "lightly damped", light, {}
    yield "lightly damped, discrete", la.expm(0.1 * light), {"dt": 0.1}
    yield "lightly damped, (E, H)", light, {"structure": block}
    yield "lightly damped, badly scaled", light * units / units[:, None], {}
    yield "mechanical", mechanical(rng, modes), {}


def families(count=25):
    rows = {}
    for seed in range(count):
        for name, A, options in family_members(np.random.default_rng(seed)):
            radius, seconds = processor_time(sof.real_stability_radius, A, **options)
            rows.setdefault(name, []).append((radius.lower / radius.upper, seconds))
    print(f"\n{f'{count} matrices of each family':<30}within 0.1%  least low/up   time")
    for name, row in rows.items():
        shares, seconds = np.transpose(row)
        print(
            f"{name:<30}{(shares >= 0.999).sum():>11}{shares.min():>14.3f}"
            f"{seconds.sum():>5.1f} s"
        )
    print()


def reference_loops():
    if not harness.have_data():
        return
    print(
        "loop        n        lower        upper  low/up   tight"
        "     ROSTAPACK  time  proof"
    )
    rows = []
    for row, plant, F in harness.loops():
        M = plant.A + plant.B @ F @ plant.C
        radius, seconds = harness.timed(
            lambda plant=plant, F=F: sof.real_stability_radius(plant, F)
        )
        check_attained(radius, M)
        tight = radius
        if radius.lower < 0.999 * radius.upper:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                tight = sof.real_stability_radius(plant, F, tighten=True)
        known = float(row["real_radius_attained"])
        other = float(row["rostapack_hec"] or "nan") / radius.upper
        rounding = len(M) * EPS * np.linalg.norm(M, 2)
        shares = radius.lower / radius.upper, tight.lower / tight.upper
        # The table has ten digits.
        sound = max(radius.lower, tight.lower) <= known * (1 + 5e-10)
        reached = radius.upper <= known * (1 + 1e-6) + rounding
        rows.append((*shares, sound, reached, other, seconds, radius.lower_method))
        print(
            f"{row['name']:<9}{len(M):>4}{radius.lower:>13.6g}{radius.upper:>13.6g}"
            f"{shares[0]:>8.4f}{shares[1]:>8.4f}{other * radius.upper:>14.6g}"
            f"{seconds:>6.2f}  {radius.lower_method}"
        )
    default, tight, sound, reached, other, seconds, proofs = map(
        np.array, zip(*rows, strict=True)
    )
    print(
        f"Of {len(rows)} loops, in {seconds.sum():.0f} s (most {seconds.max():.1f} s):"
    )
    print(f"  lower is below every known perturbation on {sound.sum()}")
    print(f"  upper reaches the best known perturbation on {reached.sum()}")
    print(f"  lower is at least {default.min():.2%} of upper")
    print(f"  within 0.1% on {(default >= 0.999).sum()}, by", end=" ")
    print(dict(Counter(proofs[default >= 0.999].tolist())))
    print(f"  within 0.1% with tighten=True on {(tight >= 0.999).sum()}")
    print(
        f"  ROSTAPACK is over 0.1% too high on {(other > 1.001).sum()}, by up to "
        f"{np.nanmax(other):.1f} times"
    )
