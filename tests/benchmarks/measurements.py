"""Designs and updates on measured responses: a steering mirror and a motor."""

from collections import Counter

import control as ct
import numpy as np
from harness import DATA, have_data, run, show, timed
from plants.measured_loops import KINDS, outcome

import control_sofupdate as sof


def peaks(data, controller):
    """Return the peaks of S, T and S G / s at the outputs, on the raw samples."""
    s = 1j * data.omega
    G = data.frdata.transpose(2, 0, 1)
    K = controller(s, squeeze=False).transpose(2, 0, 1)
    identity = np.eye(G.shape[1])
    S = np.linalg.inv(identity + G @ K)
    responses = S, identity - S, S @ G / s[:, None, None]
    return [np.linalg.norm(H, 2, axis=(1, 2)).max() for H in responses]


def report(label, data, controller, seconds=None):
    Ms, Mt, load = peaks(data, controller)
    stable = sof.loop_margins(data, controller, sign=-1).stable
    time = f", {show(seconds)}" if seconds else ""
    print(f"{label}: stable {stable}, Ms {Ms:.3f}, Mt {Mt:.3f}, load {load:.4g}{time}")


def motor():
    file = np.load(DATA / "measured/two_mass_motor_frf.npz")
    response = file["response"][0, 0] * file["current_loop"]
    data = ct.frd(response, 2 * np.pi * file["freq_hz"])
    s, require = ct.tf("s"), [sof.specs.sensitivity(2), sof.specs.complementary(2)]
    report("Motor, the prototype", data, 563 + 51000 / s + 3.04 * s / (3e-4 * s + 1))
    design, seconds = timed(sof.design_pid, data, filter_time=3e-4, require=require)
    report("Motor, design_pid", data, design.controller, seconds)
    gains = (f"{name} {x.item():.4g}" for name, x in design.parameters.items())
    print(f"  {', '.join(gains)}; over all frequencies {design.cost:.4g}")


def mirror():
    file = np.load(DATA / "measured/steering_mirror_frf.npz")
    kept = file["freq_hz"] > 10
    omega = 2 * np.pi * file["freq_hz"][kept]
    levels = [ct.frd(response[..., kept], omega) for response in file["response"]]
    require = [
        spec(1.4, at="outputs")
        for spec in (sof.specs.sensitivity, sof.specs.complementary)
    ]
    design, seconds = timed(sof.design_pid, levels[0], "pi", require=require)
    report("Mirror, level 1", levels[0], design.controller, seconds)
    print(f"  over all frequencies {design.cost:.4g}; the prototype reached 0.046")
    for k, level in enumerate(levels[1:], 2):
        report(f"Level {k}, kept", level, design.controller)
        update, seconds = timed(sof.perturbed_sof_update, levels[0], design, level)
        report(f"Level {k}, updated", level, update.controller, seconds)
    robust, seconds = timed(sof.design_pid, levels, "pi", require=require)
    print(f"One PI for all levels: {robust.cost:.4g}, {show(seconds)}")
    for k, level in enumerate(levels, 1):
        report(f"  level {k}", level, robust.controller)


def verdicts():
    narrow = {"band": (0.05, 10)}
    for label, options in {
        "One loop": {},
        "Two loops": {"shape": (2, 2)},
        "Sampled": {"dt": 0.1},
        "3% noise": {"noise": 0.03},
        "7 points a decade": {"points": 40},
        "A narrow band": narrow,
        "The same, integrators not given": narrow | {"told": False},
    }.items():
        options = {"told": True} | options
        found = (
            outcome(seed, kind, **options) for kind in KINDS for seed in range(100)
        )
        print(f"{label}: {dict(Counter(word for word, _ in found))}")


def main():
    verdicts()
    if have_data():
        motor()
        mirror()


if __name__ == "__main__":
    run(main)
