"""The verdicts: sparse oscillatory loops, the dense check's cost, and the norm's."""

import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path
from unittest import mock

import control as ct
import harness
import numpy as np
from support import random_loop, second_order, stable_matrix

import control_sofupdate as sof
from control_sofupdate._arguments.feedback import as_feedback_or_matrix
from control_sofupdate._base import limits
from control_sofupdate._model.loop import Loop
from control_sofupdate._stability import sparse
from control_sofupdate._stability.verdict import check_stability

sys.path.insert(0, str(Path(__file__).parents[1] / "stability"))
sys.path.insert(0, str(Path(__file__).parents[1] / "frequency"))

import norms
import oscillators

LOOPS = 600
#: The least damping ratio from which a stable loop ought to be decided.
DAMPED = 0.005


@mock.patch.object(sparse, "_CHEAP", sparse.SMALL)
def oscillatory_loops():
    """Judge them as if they were too large to have all their poles computed at once."""
    print(
        f"{LOOPS} chains, beams and swing grids, with all poles as a last resort or not"
    )
    counts, seconds = {True: Counter(), False: Counter()}, Counter()
    for seed in range(LOOPS):
        plant, F, dt = oscillators.oscillatory_loop(seed)
        damping, degree = oscillators.least_damping(plant, F, dt)
        kind = "unstable" if degree <= 0 else "damped" if damping >= DAMPED else "light"
        for resort, count in counts.items():
            limit = limits.POLES if resort else limits.POLES._replace(states=0)
            with mock.patch.object(limits, "POLES", limit):
                start = time.process_time()
                verdict = check_stability(as_feedback_or_matrix(plant, F, 1, dt).loop)
                seconds[resort] += time.process_time() - start
            right = "right" if verdict.stable == (degree > 0) else "wrong"
            count[kind, "open" if verdict.check == "open" else right] += 1
            count[kind, "missed"] += abs(verdict.degree / degree - 1) > 1e-3
    print("last resort  loops       right  wrong   open  degree off by 0.1%")
    for resort, count in counts.items():
        for kind in ("unstable", "damped", "light"):
            cells = (count[kind, key] for key in ("right", "wrong", "open", "missed"))
            print(f"{resort!s:<13}{kind:<10}" + "".join(f"{n:>7}" for n in cells))
        print(f"{'':<13}{harness.show(seconds[resort] / LOOPS)} a loop")


def dense_check():
    print("\nThe dense check, over numpy.linalg.eigvals\nstates  continuous  discrete")
    for n in (4, 12, 20, 40, 200, 1000):
        ratios = []
        for dt in (0, True):
            plant, F = random_loop(np.random.default_rng(n), n, dt=dt)
            loop = as_feedback_or_matrix(plant, F, 1, None).loop
            check, poles = harness.best_times(
                lambda loop=loop: check_stability(Loop(loop.plant, loop.F)),
                partial(np.linalg.eigvals, loop.M),
                rounds=7 if n < 1000 else 2,
            )
            ratios.append(check / poles)
        print(f"{n:>6}{ratios[0]:>12.1f}{ratios[1]:>10.1f}")


def system(kind, n, rng):
    dt = kind == "discrete"
    A = (
        second_order(rng, n // 2, 0.002)
        if kind == "resonant"
        else stable_matrix(rng, n, dt)
    )
    B, C, D = (rng.standard_normal(shape) for shape in [(n, 2), (2, n), (2, 2)])
    if kind == "peak at inf":
        return ct.ss(A - A.T - np.eye(n), B, -B.T, 5 * n * np.eye(2))
    return ct.ss(A, B, C, 5 * D * (kind == "with D"), dt)


def norm_speed():
    kinds = "random", "with D", "discrete", "resonant", "peak at inf"
    print("\nhinfnorm, over control.linfnorm (median of 5 systems)")
    print("states" + "".join(f"{kind:>13}" for kind in kinds))
    for n in (10, 50, 100, 200):
        rng, row = np.random.default_rng(n), f"{n:>6}"
        for kind in kinds:
            times = [
                harness.best_times(
                    partial(sof.hinfnorm, G), partial(ct.linfnorm, G), rounds=3
                )
                for G in (system(kind, n, rng) for _ in range(5))
            ]
            row += f"{np.median([ours / theirs for ours, theirs in times]):>13.1f}"
        print(row)


def norm_accuracy(count=50):
    print(f"\nhinfnorm against a sweep in 70 digits, {count} systems of each kind")
    print("kind              worst error  infinite, as within rounding")
    for family in norms.FAMILIES:
        worst = infinite = 0
        for seed in range(count):
            G = family(np.random.default_rng(seed))
            found, exact = sof.hinfnorm(G)[0], norms.swept_norm(G, 0)[0]
            if found < np.inf:
                worst = max(worst, abs(found / exact - 1))
            infinite += exact < found == np.inf
        print(f"{family.__name__:<18}{worst:>11.0e}{infinite:>10}")


def main():
    oscillatory_loops()
    dense_check()
    norm_speed()
    norm_accuracy()


if __name__ == "__main__":
    harness.run(main)
