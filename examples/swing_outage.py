"""
Line outages in a swing model
=============================

Five machines of the IEEE 14-bus system lose two of their links. When the angles are
measured, the update cancels the outage exactly. This is the swing example of
Bahavarnia and Taha. It needs no extra.
"""

# %%
# The network
# -----------
# The paper prints the inertias, two link weights and the basis of the angle
# differences. The dampings and the other five weights are reconstructed: they were
# fitted to the gain that it prints.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof
from control_sofupdate import power

directions = np.array([[-2, -2, 1, 3, 0], [-1, -1, 5, -3, 0], [-1, -1, -1, -1, 4]])
directions = np.vstack([directions, [1, -1, 0, 0, 0]]).T
network = power.SwingNetwork(
    inertia=[0.1273, 0.0541, 0.0308, 0.0775, 0.1379],
    damping=[0.04, 0.0975, 0.1, 0.1, 0.03],
    links={
        (1, 2): 15.958,
        (1, 5): 4.0759,
        (2, 3): 4.7165,
        (2, 4): 5.0489,
        (2, 5): 5.2518,
        (3, 4): 5.3693,
        (4, 5): 24.297,
    },
    outputs=["angle", "omega[1]"],
    basis=directions / np.linalg.norm(directions, axis=0),
)
print(network)


def lqr_gain(plant):
    """Return the LQR gain for Q = R = I, projected on the outputs."""
    K, _, _ = ct.lqr(plant, np.eye(plant.nstates), np.eye(plant.ninputs))
    return sof.sof_from_lqr(plant, K)


plant = network.plant
F = lqr_gain(plant)

# %%
# How much may change before the old gain fails?
# ----------------------------------------------
# The real stability radius allows any change of A. The paper finds 0.0917.

print(plant.real_stability_radius(F))

# %%
# Few of those changes can happen in a network, so ask about the link weights alone.
# Here each change is a fraction of its weight, and -1 is an outage. The radius is
# above 1, so the old gain survives any single outage: the least change found that
# breaks the loop takes a weight below zero.

link_radius = network.link_radius(F, relative=True)
print(f"Radius over the links: {link_radius.lower:.4f} to {link_radius.upper:.4f}")
for link, change in zip(network.links, link_radius.perturbation, strict=True):
    print(f"  link {link}: {change:+.1%}")

# %%
# The outage
# ----------
# It lies where the inputs and outputs reach, so no residual is left and the poles
# stay where they were. The price is a much larger gain: the machines now inject the
# power that the lost lines would have carried in a swing. The old gain was stable
# too, a redesign hardly differs from it, and the kick plotted here dies away sooner
# under both than under the update.

new_plant = network.without_links((3, 4), (1, 5)).plant
update = plant.perturbed_sof_update(F, new_plant)
print(update)

gains = {"Old gain": F, "Updated": update.gain, "Redesigned": lqr_gain(new_plant)}
loops = {name: ct.feedback(new_plant, gain, sign=1) for name, gain in gains.items()}
for name, loop in loops.items():
    print(
        f"{name:<11} stability degree {-loop.poles().real.max():.4f}, "
        f"norm of the gain {np.linalg.norm(gains[name]):.2f}"
    )

# Each gain's colour, marker, size of marker and line.
styles = {
    "Old gain": ("#D55E00", "o", 8, "--"),
    "Updated": ("#0072B2", "x", 8, "-"),
    "Redesigned": ("#009E73", "s", 13, ":"),
}
times, kick = np.linspace(0, 7, 1401), np.eye(9)[6]  # Machine 3 is 1 rad/s too fast.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
nominal = ct.feedback(plant, F, sign=1).poles()
left.plot(
    nominal.real, nominal.imag, "o", color="#BBBBBB", ms=12, label="Before the outage"
)
for name, (color, marker, size, line) in styles.items():
    poles = loops[name].poles()
    look = {"color": color, "label": name}
    left.plot(poles.real, poles.imag, marker, ms=size, mfc="none", mew=1.5, **look)
    speeds = np.linalg.norm(
        ct.initial_response(loops[name], times, kick).states[4:], axis=0
    )
    envelope = np.maximum.accumulate(speeds[::-1])[::-1]
    right.semilogy(times, envelope, line, **look)
left.set(title="Poles", xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")
right.set(
    title="After a kick to machine 3",
    xlabel="Time (s)",
    xlim=(0, 6),
    ylabel="Envelope of the speeds' norm (rad/s)",
)
right.legend()
figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig("swing_outage.png", dpi=150)

# %%
# Every single outage
# -------------------
# The update always restores the nominal degree. That is not always a gain: where an
# outage happens to improve the damping, the update undoes that too.

updater = sof.SOFUpdater(plant, F)
print("link     old gain  updated")
for link in network.links:
    result = updater.update(network.without_links(link).plant)
    print(f"{link}  {result.kept_stability_degree:9.4f}{result.stability_degree:9.4f}")
