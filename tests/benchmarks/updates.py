"""The update methods on the reference loops of up to 40 states, under 5% noise."""

import warnings
from collections import Counter

import control as ct
import harness
import numpy as np
from support import loop_degree, lq_cost

import control_sofupdate as sof

QUICK = "keep", "lstsq", "weighted", "lq"
DRAWS = 8


def trial(updater, new, F):
    """Return each LQ cost (inf if unstable), a redesign's, and auto's choice."""
    costs = {m: lq_cost(new, updater.update(new, m).gain) for m in QUICK}
    try:
        update = updater.update(new)
    except sof.StabilizationError:
        return costs | {"auto": np.inf, "redesign": np.inf}, "refused"
    costs["auto"] = lq_cost(new, update.gain)
    starts = [update.gain, updater.update(new, "lq").gain, F]
    start = min(starts, key=lambda gain: lq_cost(new, gain))
    costs["redesign"] = sof.design_sof(new, initial=start, restarts=0).cost
    return costs, update.method if loop_degree(new, update.gain) > 0 else "UNSTABLE"


def experiment(names):
    rng, trials = np.random.default_rng(0), []
    for _, plant, F in harness.loops():
        if plant.nstates > 40:
            continue
        updater = sof.SOFUpdater(plant, F)
        for _ in range(DRAWS):
            parts = {name: getattr(plant, name) for name in "ABC"}
            for name in names:
                parts[name] = parts[name] * (
                    1 + 0.05 * rng.standard_normal(parts[name].shape)
                )
            trials.append(trial(updater, ct.ss(*parts.values(), 0), F))
    costs = {key: np.array([t[0][key] for t in trials]) for key in trials[0][0]}
    stable = {key: np.isfinite(value) for key, value in costs.items()}
    common = np.all([stable[method] for method in QUICK], axis=0)
    print(f"{', '.join(names)} perturbed, {len(trials)} draws")
    print("  method    stable  rescued  broke  excess cost: median  90th centile")
    medians = {}
    for method in (*QUICK, "auto"):
        excess = costs[method][common] / costs["redesign"][common] - 1
        medians[method], top = np.percentile(excess, [50, 90])
        print(
            f"  {method:<9}{stable[method].sum():>7}"
            f"{(stable[method] & ~stable['keep']).sum():>9}"
            f"{(~stable[method] & stable['keep']).sum():>7}"
            f"{medians[method]:>21.1e}{top:>14.1e}"
        )
    held = stable["keep"] | stable["lstsq"]
    print(f"  auto chose {dict(Counter(t[1] for t in trials))}")
    print(
        f"  auto lost {(held & ~stable['auto']).sum()} that keep or lstsq holds, and "
        f"stabilised {(~held & stable['auto']).sum()} of the other {(~held).sum()}"
    )
    print(f"  median excess of lq: 1/{medians['lstsq'] / medians['lq']:.0f} of lstsq's")


def main():
    if harness.have_data():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sof.StabilityWarning)
            warnings.simplefilter("ignore", sof.MarginWarning)
            experiment("A")
            experiment("ABC")
