"""
Updating an observer-based controller
=====================================

A motor turns a load through a flexible shaft, and only the load's speed is measured.
Design a state feedback on an observer, then update both when the coupling is replaced
by a softer one.
"""

# %%
# The design
# ----------
# The states are the twist of the shaft and the two speeds. With the form
# `controllers.observer_based` the cost is that of LQG control, so the design is the LQR
# gain K on a Kalman filter with the gain L.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof


def drive(stiffness):
    A = [[0, 1, -1], [-stiffness, -0.1, 0.1], [stiffness, 0.1, -0.2]]
    return ct.ss(A, [[0], [1], [0]], [[0, 0, 1]], 0, inputs="torque", outputs="speed")


plant = drive(stiffness=4)
form = sof.controllers.observer_based(RN=0.01)
design = sof.design_sof(plant, Q=[0, 0, 20], R=1, controller=form)
print(design)

# %%
# Follow the optimum
# ------------------
# An update of a design uses "track". The observer takes the new plant as its model,
# and K and L move to the new optimum. The "old gain" is the old controller as it
# stands, with its old model, and it leaves the drive all but undamped.

new_plant = drive(stiffness=1)
tracked = sof.perturbed_sof_update(plant, design, new_plant)
print(tracked)

# %%
# The paper's update
# ------------------
# ``method="lstsq"`` needs no search. It cancels what it can of the change in
# :math:`A - BK` with K, and of that in :math:`A - LC` with L. The twist is not
# measured, so here L stays as it was.

quick = sof.perturbed_sof_update(plant, design, new_plant, method="lstsq")
print(quick)

# %%
# The whole loop
# --------------
# Each verdict is on plant and observer together, six states in all. Close the loops
# yourself, and the poles agree. The law is :math:`u = K(s) y`, hence ``sign=1``.

loops = {
    "Nominal loop": (plant, design, {"color": "#999999", "lw": 4}),
    "Old controller": (new_plant, design, {"color": "#D55E00", "ls": "--"}),
    "New (track)": (new_plant, tracked, {"color": "#0072B2"}),
    "New (lstsq)": (new_plant, quick, {"color": "#009E73", "ls": ":"}),
}
time = np.linspace(0, 12, 601)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
tracked.plot(left)
for label, (system, result, style) in loops.items():
    loop = ct.feedback(system, result.controller, sign=1)
    degree = -loop.poles().real.max()
    print(f"{label:15} {loop.nstates} states, stability degree {degree:7.4f}")
    right.plot(time, ct.impulse_response(loop, time).outputs, label=label, **style)
right.set(xlabel="Time (s)", ylabel="Speed of the load (rad/s)")
right.set_title("After an impulse of torque")
right.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, frameon=False)

plt.show()
