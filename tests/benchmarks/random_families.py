"""Envelopes and schedules of random families, against the functions' own loops."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import harness

import control_sofupdate as sof

sys.path.insert(0, str(Path(__file__).parents[1] / "schedule"))

import families

FAMILIES = 511
# Every fifth family gets a schedule; the others keep one gain.
SCHEDULED = 5
OUTCOMES = (
    "falsely proved",
    "falsely unstable",
    "refused",
    "over 50% undecided",
    "5 to 50% undecided",
    "decided",
    "points tested",
)


def outcomes(seed):
    try:
        audit = families.audit(seed, scheduled=seed % SCHEDULED == 0)
    except (ValueError, sof.StabilizationError):
        return {"refused": 1}
    if audit.false:
        print(f"Seed {seed} has {len(audit.false)} false claims.", flush=True)
    undecided = audit.envelope.undecided
    return {
        "falsely proved": 1 in audit.false,
        "falsely unstable": -1 in audit.false,
        "over 50% undecided": undecided > 0.5,
        "5 to 50% undecided": 0.05 < undecided <= 0.5,
        "decided": undecided <= 0.05,
        "points tested": audit.tested,
    }


def main():
    counts = Counter()
    with ProcessPoolExecutor() as pool:
        for seed, found in enumerate(pool.map(outcomes, range(FAMILIES))):
            kind = families.KINDS[seed % len(families.KINDS)]
            counts.update({(kind, outcome): int(n) for outcome, n in found.items()})
    print(f"{FAMILIES:<19}" + "".join(f"{k:>10}" for k in (*families.KINDS, "all")))
    for outcome in OUTCOMES:
        row = [counts[kind, outcome] for kind in families.KINDS]
        print(f"{outcome:<19}" + "".join(f"{n:>10}" for n in (*row, sum(row))))
    if any(n for (_, outcome), n in counts.items() if outcome.startswith("falsely")):
        raise AssertionError("A claim about a family was false.")


if __name__ == "__main__":
    harness.run(main)
