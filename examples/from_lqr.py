"""
From ``control.lqr`` to an updated gain
=======================================

Design a regulator with python-control, turn it into output feedback, and keep it
working when the aircraft loses its roll damping: first by the quickest update, then by
one that stays optimal.
"""

# %%
# A gain on what is measured
# --------------------------
# The L-1011's lateral model has five states and four outputs. `control.lqr` gives a
# state feedback :math:`u = -Kx`, and `sof_from_lqr` projects it on the outputs. Mind
# the sign: the result is for :math:`u = Fy`.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof

plant = sof.systems.l1011().plant
K, _, _ = ct.lqr(plant, np.eye(5), np.eye(2))
F = sof.sof_from_lqr(plant, K)

print("Rows:", plant.input_labels)
print("Columns:", plant.output_labels)
print(F.round(3))

# %%
# A projection can lose stability, and `sof_from_lqr` then warns. `design_sof` searches
# for a gain in that case.
#
# The plant changes
# -----------------
# The roll damping, the effect of the roll rate on itself, goes from -1 to +1.2 per
# second. The change is the matrix that is added to A. A bare gain brings no objective,
# so the update tries the paper's least squares first.

roll = plant.find_state("roll_rate")
delta = np.zeros((5, 5))
delta[roll, roll] = 2.2

update = plant.perturbed_sof_update(F, delta)
print(update)

# %%
# The old gain no longer holds the aircraft, and the new one does. Nearly all of the
# correction goes from the roll rate to the aileron.

print(update.correction.round(3))

# %%
# The roll rate is measured and the controls act on it, so little of this change is
# left over, and the poles return to where they were.

update.plot()

# %%
# The step response
# -----------------
# ``update.closed_loop`` is an ordinary `control.StateSpace` with the plant's signal
# names. Its input is added to the feedback. To close a loop yourself, give
# `control.feedback` the argument ``sign=1``.

loops = [
    ("Nominal loop", ct.feedback(plant, F, sign=1), "#999999", "-", 5),
    ("Old gain", ct.feedback(update.plant, F, sign=1), "#D55E00", "--", 1.5),
    ("New gain", update.closed_loop, "#0072B2", "-", 1.5),
]
aileron, bank = plant.find_input("aileron"), plant.find_output("bank")
time = np.linspace(0, 12, 400)

figure, ax = plt.subplots(layout="constrained")
for label, loop, color, style, width in loops:
    response = ct.step_response(loop[bank, aileron], time)
    ax.plot(time, response.outputs, style, color=color, lw=width, label=label)
ax.set(xlabel="Time (s)", ylabel="Bank angle (deg)", ylim=(-5, 3))
ax.set_title("Response to a 1 degree step of the aileron")
ax.legend()

# %%
# Stay optimal with ``track``
# ---------------------------
# The projected gain is not the best output feedback for its weights, and least squares
# knows nothing of them. `design_sof` takes the gain to a minimum of the LQ cost. A
# design remembers its objective and limits, so its update is "track", which follows
# that minimum to the new plant. Prefer this route when you have weights.

design = sof.design_sof(plant, Q=np.eye(5), R=np.eye(2), initial=F)
tracked = plant.perturbed_sof_update(design, delta)
print(tracked)
print(f"LQ cost: {tracked.cost:.2f} by track, {update.cost:.2f} by least squares")

# %%
# Many changes of one plant
# -------------------------
# `SOFUpdater` does the offline work once. Its ``gain`` is the quickest call, and checks
# nothing. Its ``update`` checks the loop, and once the radius is known it needs no
# poles for a residual that is inside it.

updater = sof.SOFUpdater(plant, F)
print(f"Proved radius: {updater.radius.lower:.4f}")

yaw = plant.find_state("yaw_rate")
for name, state in [("roll", roll), ("yaw", yaw)]:
    change = np.zeros((5, 5))
    change[state, state] = 1.0
    result = updater.update(change)
    print(
        f"Less {name} damping: residual {result.residual_norm:.4f}, "
        f"stable: {result.stable}, decided by: {result.check}"
    )

# %%
# The yaw rate is measured only through a washout filter, so much of that change is
# out of any gain's reach. The radius says nothing there, and the poles decide.

plt.show()
