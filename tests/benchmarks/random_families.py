"""Envelopes and schedules of random families, against the functions' own loops."""

import sys
from collections import Counter
from pathlib import Path

import harness

import control_sofupdate as sof

sys.path.insert(0, str(Path(__file__).parents[1] / "schedule"))

import families

FAMILIES = 560
# Every fifth family gets a schedule; the others keep one gain.
SCHEDULED = 5
OUTCOMES = (
    "falsely proved",
    "falsely unstable",
    "refused",
    "over 50% undecided",
    "over 5% undecided",
    "decided",
    "points tested",
)


def main():
    counts = Counter()
    for seed in range(FAMILIES):
        kind = families.KINDS[seed % len(families.KINDS)]
        try:
            audit = families.audit(seed, scheduled=seed % SCHEDULED == 0)
        except (ValueError, sof.StabilizationError):
            counts[kind, "refused"] += 1
            continue
        undecided = audit.envelope.undecided
        counts[kind, OUTCOMES[3 + (undecided <= 0.5) + (undecided <= 0.05)]] += 1
        counts[kind, "falsely proved"] += 1 in audit.false
        counts[kind, "falsely unstable"] += -1 in audit.false
        counts[kind, "points tested"] += audit.tested
    print(f"{FAMILIES:<19}" + "".join(f"{k:>10}" for k in (*families.KINDS, "all")))
    for outcome in OUTCOMES:
        row = [counts[kind, outcome] for kind in families.KINDS]
        print(f"{outcome:<19}" + "".join(f"{n:>10}" for n in (*row, sum(row))))
    if any(n for (_, outcome), n in counts.items() if outcome.startswith("falsely")):
        raise AssertionError("A claim about a family was false.")


if __name__ == "__main__":
    harness.run(main)
