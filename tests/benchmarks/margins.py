"""Margins: random loops against brute force, and the time that they take."""

import math
import sys
from collections import Counter
from pathlib import Path

import harness
import numpy as np
from support import random_loop

import control_sofupdate as sof
from control_sofupdate._margins.result import margins_line

sys.path.insert(0, str(Path(__file__).parents[1] / "margins"))

import brute_force

LOOPS, TOLERANCE = 150, 1e-3


def against_brute_force(loops=LOOPS):
    print(f"{loops} loops of each kind; values that differ by over {TOLERANCE:.1%}")
    for kind in brute_force.KINDS:
        counts = Counter({"too large": 0, "too small": 0, "refused": 0})
        for seed in range(loops):
            try:
                rows = brute_force.compare(seed, kind)
            except ValueError as error:
                counts["refused"] += 1
                print(f"  {kind} {seed}: {error.__cause__ or error}")
                continue
            counts.update({"stable loops": bool(rows), "values": len(rows)})
            for name, found, true in rows:
                if not math.isclose(found, true, rel_tol=TOLERANCE):
                    counts["too large" if found > true else "too small"] += 1
                    print(f"  {kind} {seed}: {name} {found:.6g} for {true:.6g}")
        print(f"{kind}: " + ", ".join(f"{n} {name}" for name, n in counts.items()))


def times():
    print("States, inputs: a summary's line; with the printed margins; with all")
    for n, m in [(4, 1), (10, 3), (20, 20), (50, 3), (100, 3), (145, 1), (300, 1)]:
        plant, F = random_loop(np.random.default_rng(0), n, m, m)
        margins = sof.loop_margins(plant, F, sign=1)
        steps = (margins_line, margins._feedback), (repr, margins)
        steps += ((dict, margins.frequencies),)
        seconds = np.cumsum([harness.timed(*step)[1] for step in steps])
        print(f"{n}, {m}: " + "; ".join(map(harness.show, seconds)))


def main():
    against_brute_force()
    times()


if __name__ == "__main__":
    harness.run(main)
