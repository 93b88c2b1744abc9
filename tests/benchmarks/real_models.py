"""The updates on real aircraft, bicycle and grid models, beside a redesign."""

import warnings

import harness
import numpy as np
from support import least_damping, lq_cost

import control_sofupdate as sof

METHODS = "keep", "auto", "match", "track"
# A redesign is timed on this many changes of each study.
TIMED = 8


def gain(updater, new, method):
    try:
        return updater.update(new, method).gain
    except sof.StabilizationError:
        return None


def compare(name, plants, F, Q, R, mask=None, redesign=None):
    """Print one study's row, and return each method's cost over the redesign's."""
    options = {"Q": Q, "R": R, "mask": mask}
    updater, changes = sof.SOFUpdater(plants[0], F, **options), plants[1:]
    updater.update(plants[0], "track")
    if redesign is None:
        redesign = [sof.design_sof(new, **options).cost for new in changes]
    ratios, damping, times = {}, {}, {}
    for method in METHODS:
        found = [harness.timed(gain, updater, new, method) for new in changes]
        pairs = [(new, G) for new, (G, _) in zip(changes, found, strict=True)]
        costs = [np.inf if G is None else lq_cost(new, G, Q, R) for new, G in pairs]
        ratios[method] = np.array(costs) / redesign
        damping[method] = min(
            -1 if G is None else least_damping(p, G) for p, G in pairs
        )
        times[method] = np.array([seconds for _, seconds in found])
    some = np.linspace(0, len(changes) - 1, TIMED).astype(int)
    cold, warm = (
        np.median(
            [
                harness.timed(sof.design_sof, changes[k], **options, **start)[1]
                for k in some
            ]
        )
        / np.median(times["track"][some])
        for start in (
            {},
            {
                "initial": F,
                "restarts": 0 if np.isfinite(ratios["keep"]).all() else None,
            },
        )
    )
    print(
        f"{name:<18}{len(changes):>4}"
        + "".join(f"{(ratios[m] <= 1.01).sum():>6}" for m in METHODS)
        + "".join(f"{damping[m]:>7.1%}" for m in METHODS)
        + "".join(f"{harness.show(np.median(times[m])):>9}" for m in METHODS[2:])
        + f"{cold:>7.0f}{warm:>6.0f}",
        flush=True,
    )
    return ratios


def main():
    print(
        f"{'':<22}{'within 1% of a redesign':>24}{'least damping':>28}"
        f"{'median time':>18}{'design/track':>13}"
    )
    print(
        f"{'study':<18}{'runs':>4}"
        + "".join(f"{m:>6}" for m in METHODS)
        + "".join(f"{m:>7}" for m in METHODS)
        + f"{'match':>9}{'track':>9}{'cold':>7}{'warm':>6}"
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        plants = [sof.systems.bicycle(speed) for speed in (4, *np.linspace(1, 10, 19))]
        Q, R = np.diag([100.0, 10, 1, 1]), np.eye(1)
        compare("systems.bicycle", plants, sof.design_sof(plants[0], Q, R).gain, Q, R)
        if not harness.have_data():
            return
        found = [
            compare(s.name, s.plants, s.F, s.Q, s.R, s.mask, s.redesign[1:])
            for s in harness.studies().studies()
        ]
    ratios = {m: np.concatenate([one[m] for one in found]) for m in METHODS}
    for method, ratio in ratios.items():
        print(
            f"{method:<6} of {len(ratio)}: stable {np.isfinite(ratio).sum()}, within "
            f"1% {(ratio <= 1.01).sum()}, worse than the old gain "
            f"{(ratio > ratios['keep'] * (1 + 1e-9)).sum()}, at most {ratio.max():.3g} "
            "times a redesign's cost"
        )
