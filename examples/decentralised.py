r"""
Decentralised control
=====================

Three inverted pendulums are joined by springs, and each motor sees only its own
pendulum. A ``mask`` keeps the design and every update to that wiring.
"""

# %%
# The plant and its wiring
# ------------------------
# Pendulum :math:`i` has the angle :math:`\varphi_i`, the angular acceleration
# :math:`u_i` from its motor, and a tendency :math:`g_i` to fall:
#
# .. math:: \ddot\varphi_i = g_i \varphi_i + u_i
#           + \sum_j k_{ij} (\varphi_j - \varphi_i).

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof


def pendulums(gravity, springs):
    links = np.diff(np.eye(3), axis=0)
    stiffness = np.diag(gravity) - links.T @ np.diag(springs) @ links
    A = np.kron(np.eye(3), [[0, 1], [0, 0]]) + np.kron(stiffness, [[0, 0], [1, 0]])
    outputs = [f"{name} {i}" for i in (1, 2, 3) for name in ("angle", "rate")]
    return ct.ss(A, np.kron(np.eye(3), [[0], [1]]), np.eye(6), 0, outputs=outputs)


plant = pendulums(gravity=[4, 5, 6], springs=[3, 3])
mask = np.kron(np.eye(3), [1, 1]).astype(bool)

local = sof.design_sof(plant, mask=mask)
central = sof.design_sof(plant)
print(local.gain.round(2))
print(f"LQ cost: {local.cost:.1f} with this wiring, {central.cost:.1f} with all wires")

# %%
# A local change has a local cure
# -------------------------------
# The third pendulum becomes top-heavy. Its own motor can cancel that, so the residual
# is zero, and one entry of the gain moves. These updates take the bare gain, for which
# the paper's least squares comes first.

updater = sof.SOFUpdater(plant, local.gain, mask=mask)
heavy = updater.update(pendulums(gravity=[4, 5, 15], springs=[3, 3]))
print(heavy)
print(heavy.correction.round(2) + 0.0)

# %%
# A change of the coupling has none
# ---------------------------------
# The first spring becomes five times as stiff. To cancel that, motors 1 and 2 would
# each need the other's angle. Under the mask, least squares cancels only each
# pendulum's pull on itself. That takes away stiffness which the loop needs, and the
# paper's update breaks a loop that the old gain still holds. The default method sees
# this, and here it keeps the old gain.

stiff = pendulums(gravity=[4, 5, 6], springs=[15, 3])
paper = updater.gain(stiff.A - plant.A)
abscissa = ct.feedback(stiff, paper, sign=1).poles().real.max()
print(f"Largest real part of a pole with the paper's gain: {abscissa:+.3f}")

update = updater.update(stiff)
print(update)
print("Entries outside the mask are still zero:", not update.gain[~mask].any())

# %%
# Pass the design instead of its gain, and the update is "track". It brings the mask
# along, and finds the least LQ cost that this wiring allows nearby.

print(plant.perturbed_sof_update(local, stiff))

# %%
# Ask for a margin
# ----------------
# With ``stability_degree``, a gain that is only just stable will not do. If no quick
# update reaches it, a search near the old gain takes over, under the same mask.

fast = updater.update(stiff, stability_degree=2.5)
print(fast)

# %%
# The picture compares the corrections. Without the mask the update is exact, but it
# needs two wires that are not there.

gains = {
    "Least squares, no mask": plant.perturbed_sof_update(local.gain, stiff).gain,
    "Least squares, masked": paper,
    "Repair, masked": fast.gain,
}
figure, axes = plt.subplots(3, figsize=(6.4, 6), sharex=True, layout="constrained")
for ax, (title, gain) in zip(axes, gains.items(), strict=True):
    correction = (gain - local.gain).round(1)
    ax.imshow(correction, cmap="PuOr", vmin=-30, vmax=30, aspect="auto")
    for (row, column), value in np.ndenumerate(correction):
        ax.text(column, row, f"{value:g}" if value else "", ha="center", va="center")
    ax.set_yticks(range(3), [f"motor {i}" for i in (1, 2, 3)])
    ax.set_xticks(range(6), plant.output_labels)
    degree = -ct.feedback(stiff, gain, sign=1).poles().real.max()
    ax.set_title(f"{title}: stability degree {degree:.2f}")
figure.suptitle("Corrections to the gain")

plt.show()
