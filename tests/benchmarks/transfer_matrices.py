"""Verdicts on loops around random transfer matrices, against exact fractions."""

import sys
from pathlib import Path

import harness

sys.path.insert(0, str(Path(__file__).parents[1] / "model"))

import transfer_loops

LOOPS = 1500
OUTCOMES = (
    "called stable",
    "called unstable",
    "refused, unstable",
    "refused, stable",
    "stable as stored",
    "unstable as stored",
    "right, unstable",
    "right, stable",
)


def main():
    counts = transfer_loops.outcomes(range(LOOPS))
    print(
        f"{LOOPS} loops. 'Called' is wrong. 'As stored' is wrong for the factors, and "
        "right for the rounded coefficients."
    )
    print(f"{'':<19}" + "".join(f"{k:>16}" for k in (*transfer_loops.KINDS, "all")))
    for outcome in OUTCOMES:
        row = [counts[kind, outcome] for kind in transfer_loops.KINDS]
        print(f"{outcome:<19}" + "".join(f"{n:>16}" for n in (*row, sum(row))))
    if any(outcome == "called stable" for _, outcome in counts):
        raise AssertionError("An unstable loop was called stable.")


if __name__ == "__main__":
    harness.run(main)
