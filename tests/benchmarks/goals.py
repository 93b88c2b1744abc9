"""Designs for damping over many plants, and stabilisers for a grid from ANDES."""

import andes
import harness
import numpy as np
from support import least_damping

import control_sofupdate as sof
from control_sofupdate import power

STABILISER = sof.controllers.stabiliser(washout=10, lag=0.05)


def from_andes():
    system = andes.load(andes.get_case("kundur/kundur_full.xlsx"))
    plants = [power.from_andes(system, inputs="vref", outputs="omega")]
    system.Line.set_status("Line_4", 0)
    plants.append(power.from_andes(system, inputs="vref", outputs="omega"))
    plant, new = sof.remove_hidden_modes(plants, verbose=False)
    options = {"controller": STABILISER, "mask": np.eye(4), "bounds": (-200, 200)}
    design, slow = harness.timed(sof.design_sof, plant, objective="damping", **options)
    update, quick = harness.timed(plant.perturbed_sof_update, design, new)
    print(
        f"ANDES's Kundur case: damping {least_damping(plant, np.zeros((4, 4))):.1%} to "
        f"{design.damping:.1%} in {slow:.1f} s; after an outage "
        f"{update.kept_damping:.1%}, and tracked {update.damping:.1%} in {quick:.1f} s"
    )


def report(name, plants, **options):
    design, seconds = harness.timed(sof.design_sof, plants, **options)
    least = min(least_damping(plant, design.controller) for plant in plants)
    print(
        f"{name}, {len(plants)} plants: least damping {least:.2%}, stability degree "
        f"{design.stability_degree:.2g}, in {seconds:.0f} s",
        flush=True,
    )


def main():
    from_andes()
    if not harness.have_data():
        return
    problem = harness.studies().problem
    speed, filtered = problem("kundur:speed"), problem("kundur:stabiliser")
    options = {"Q": speed.Q, "R": speed.R, "mask": speed.mask, "damping": 0.05}
    report(
        "Kundur, stabilisers for the LQ cost",
        speed.plants,
        controller=STABILISER,
        **options,
    )
    options = {"objective": "damping", "bounds": (-200, 200), "mask": filtered.mask}
    report("Kundur, most damping with gains up to 200", filtered.plants, **options)
    plants = problem("f16_lateral").plants
    report(
        "F-16 lateral, the same up to 10", plants, objective="damping", bounds=(-10, 10)
    )
