"""What a margin costs: LQ designs and their updates on real models, under a spec."""

import warnings

import harness
import numpy as np

import control_sofupdate as sof

SAFE = sof.specs.margins(gain_db=6, phase=35)
#: At every this many changes, a redesign under the spec is the yardstick.
REDESIGNED = 6


def disk_on_a_grid(plant, F):
    """Return the least disk margin of one input, from the poles and their residues."""
    poles, V = np.linalg.eig(plant.A + plant.B @ F @ plant.C)
    if poles.real.max() >= 0:
        return 0.0
    residues = (F @ plant.C @ V) * np.linalg.solve(V, plant.B).T
    s = 1j * np.r_[0, np.geomspace(1e-4, 1e4, 20000), abs(poles.imag)]
    return 1 / abs(0.5 + residues @ (1 / (s - poles[:, None]))).max()


def one_study(study):
    nominal, options = study.plants[0], {"Q": study.Q, "R": study.R, "mask": study.mask}
    design = sof.design_sof(nominal, initial=study.F, require=SAFE, **options)
    updater, rows, redesigns, refused = sof.SOFUpdater(nominal, design), [], [], 0
    free = sof.SOFUpdater(nominal, study.F, **options)
    for k, plant in list(enumerate(study.plants))[1:]:
        try:
            update, took = harness.timed(updater.update, plant)
        except sof.StabilizationError:
            refused += 1
            continue
        disks = (
            disk_on_a_grid(plant, u.gain) for u in (update, free.update(plant, "track"))
        )
        rows.append((update.cost / study.redesign[k] - 1, *disks, took))
        if k % REDESIGNED == 0:
            best = sof.design_sof(
                plant, initial=study.F, require=SAFE, restarts=1, **options
            )
            redesigns.append(update.cost / best.cost - 1)
    price, disk, unguarded, took = np.transpose(rows)
    phases = np.degrees(2 * np.arctan([unguarded.min() / 2, disk.min() / 2]))
    print(
        f"{study.name:18} {len(rows):3} tracked, {refused} refused; worst disk phase "
        f"{phases[0]:4.1f} -> {phases[1]:4.1f} deg; cost {np.median(price):+.1%}, at "
        f"most {price.max():+.1%}; {max(redesigns):+.1%} over a redesign; "
        f"{harness.show(np.median(took))}",
        flush=True,
    )


def main(names=("bicycle", "f16", "kundur")):
    if harness.have_data():
        warnings.simplefilter("ignore", sof.MarginWarning)
        for study in harness.studies().studies():
            if study.name.startswith(names):
                one_study(study)


if __name__ == "__main__":
    harness.run(main)
