"""Descriptor models and hidden modes, on the reference grids from ANDES."""

import control as ct
import harness
import numpy as np

import control_sofupdate as sof

FAMILIES = harness.DATA / "families"
POINTS = 1j * np.logspace(-2, 3, 11)


def response_error(plant, E, A, B, C):
    """Return the worst relative difference from direct solves of the full model."""
    eye, errors = np.eye(plant.nstates), []
    for s in POINTS:
        expected = C @ np.linalg.solve(s * E - A, B)
        actual = plant.C @ np.linalg.solve(s * eye - plant.A, plant.B) + plant.D
        errors.append(np.linalg.norm(actual - expected) / np.linalg.norm(expected))
    return max(errors)


def report_descriptor(path):
    data = np.load(path)
    model = [data[key] for key in "EABC"]
    plant, seconds = harness.timed(lambda: sof.from_descriptor(*model))
    print(
        f"{path.stem:<27}{len(model[0]):>4} variables,{plant.nstates:>4} states, error "
        f"{response_error(plant, *model):.0e}, {harness.show(seconds)}"
    )


def report_family(name):
    data = np.load(FAMILIES / f"{name}.npz")
    models = list(zip(data["A"], data["B"], data["C"], strict=True))
    plants = [ct.ss(*model, 0, dt=0, states=list(data["states"])) for model in models]
    reduced, seconds = harness.timed(
        lambda: sof.remove_hidden_modes(plants, verbose=False)
    )
    eye = np.eye(plants[0].nstates)
    error = max(
        response_error(r, eye, *m) for r, m in zip(reduced, models, strict=True)
    )
    print(
        f"{name:<7}{len(plants):>3} points, less {reduced[0].removed_states[0]}, error "
        f"{error:.0e}, {harness.show(seconds)}"
    )


def main():
    if harness.have_data():
        for path in sorted(FAMILIES.glob("*_descriptor*.npz")):
            report_descriptor(path)
        for name in ("kundur", "ieee39", "wecc"):
            report_family(name)


if __name__ == "__main__":
    harness.run(main)
