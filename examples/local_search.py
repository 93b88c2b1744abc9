r"""
A local search that goes wrong
==============================

A search for the smallest destabilising perturbation can stop at one that is not the
smallest, and nothing in its answer shows it. The paper reports this of the HEC method
of Guglielmi, Gürbüzbalaban, Mitchell and Overton: on a randomised L-1011 it gives
0.0586, where the radius is 0.0320. A search of ten lines falls into the same trap.
"""

# %%
# The search
# ----------
# A pair of poles has an invariant plane. Let the two columns of V be an orthonormal
# basis of any plane, and :math:`T_0` be :math:`V^T M V` with its trace taken out. Then
# :math:`X = (V T_0 - M V) V^T` gives :math:`M + X` two poles whose sum is zero, so it
# is not stable. The search turns the plane until X is as small as it gets.

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import control_sofupdate as sof

plant, F, _ = sof.systems.l1011_randomized()
M = plant.A + plant.B @ F @ plant.C


def perturbation(plane):
    V = np.linalg.qr(plane.reshape(-1, 2)).Q
    T = V.T @ M @ V
    return (V @ (T - np.trace(T) / 2 * np.eye(2)) - M @ V) @ V.T


def search(mode):
    start = np.column_stack([mode.real, mode.imag]).ravel()
    found = minimize(lambda plane: np.linalg.norm(perturbation(plane)), start)
    return perturbation(found.x)


# %%
# The natural start is the pair nearest to the axis. Try the other pair as well.

poles, modes = np.linalg.eig(M)
pairs = sorted(np.flatnonzero(poles.imag > 0), key=lambda k: -poles[k].real)
found = [search(modes[:, k]) for k in pairs]
for k, X in zip(pairs, found, strict=True):
    print(f"From the pole at {poles[k]:.3f}: {np.linalg.norm(X):.4f}")

# %%
# The first is the figure that the paper gives for HEC. The second is better, and it is
# wrong too.
#
# The bracket
# -----------
# `real_stability_radius` also searches, but then it proves that nothing smaller exists,
# at any frequency.

radius = plant.real_stability_radius(F)
print(radius)

# %%
# Each search found the bottom of its own valley. The lowest point is at frequency
# zero, and belongs to the real pole, although both pairs are nearer to the axis.

ax = radius.plot(omega=np.geomspace(0.05, 3, 200)).axes[0, 0]
for X, name in zip(found, ["First", "Second"], strict=True):
    moved = np.linalg.eigvals(M + X)
    point = abs(moved[moved.real.argmax()].imag), np.linalg.norm(X)
    ax.plot(*point, "s", color="#D55E00")
    ax.annotate(
        f"{name} search",
        point,
        (point[0], 0.25 if name == "First" else 0.16),
        ha="right" if name == "First" else "center",
        arrowprops={"arrowstyle": "-", "lw": 0.6},
    )

# %%
# The solid curve is the least real perturbation that puts a pole at each frequency.
# It does not lead down to the marker at the left: it jumps at frequency zero, where one
# pole has to move and not two. These are the paths of the poles as each perturbation
# grows.

shares = np.linspace(0, 1, 25)
paths = {"First search": found[0], "Smallest perturbation": radius.perturbation}
figure, axes = plt.subplots(
    1, 2, figsize=(9, 4), sharex=True, sharey=True, layout="constrained"
)
for ax, (title, X) in zip(axes, paths.items(), strict=True):
    path = np.linalg.eigvals([M + share * X for share in shares]).ravel()
    ax.plot(path.real, path.imag, ".", color="#0072B2", ms=3)
    ax.plot(poles.real, poles.imag, "o", color="#666666", label="Nominal poles")
    ax.axvline(0, color="k", ls="--", lw=0.8)
    ax.set(xlabel="Real part (1/s)", title=f"{title}, norm {np.linalg.norm(X):.4f}")
axes[0].set_ylabel("Imaginary part (rad/s)")
axes[0].legend(loc="upper left")

# %%
# What the mistake costs
# ----------------------
# Whoever believes the first search takes this change for a safe one.

believed = np.linalg.norm(found[0])
change = 0.9 * believed / radius.upper * radius.perturbation
print(f"Norm {np.linalg.norm(change):.4f}, under the believed {believed:.4f}")
print(f"Largest real part of a pole: {np.linalg.eigvals(M + change).real.max():+.4f}")

# %%
# The paper's second case is its 14-bus swing model, for which it reports 0.2231 from
# HEC. Any figure above ``upper`` is an overestimate.

swing = sof.systems.swing14()
print(swing.plant.real_stability_radius(swing.gain))

plt.show()
