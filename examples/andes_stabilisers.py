"""
Stabilisers for a grid from ANDES
=================================

Kundur's two-area system has a poorly damped swing between its areas. Take the model
from the simulator ANDES, tune a stabiliser on each machine for 5% damping, and update
them when a tie line goes out. It needs the extra ``andes``.
"""

# %%
# The plants
# ----------
# Each input adds to an exciter's voltage reference, and each output is a machine's
# speed. ``Line_4`` is one of three lines between buses 7 and 8. Speeds do not show the
# mode in which all angles turn together, so `remove_hidden_modes` takes it out of both
# plants, in the same coordinates.

import andes
import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof
from control_sofupdate import power

system = andes.load(andes.get_case("kundur/kundur_full.xlsx"))
intact = power.from_andes(system, inputs="vref", outputs="omega")
system.Line.set_status("Line_4", 0)
outage = power.from_andes(system, inputs="vref", outputs="omega")
plant, new_plant = sof.remove_hidden_modes([intact, outage])

# %%
# The design
# ----------
# A stabiliser is a washout and a lead. The ``mask`` gives each machine only its own
# speed, and the ``bounds`` limit the gain at low and at high frequency. The search
# minimises the LQ cost, with ``damping`` as a hard limit on every mode.

design = sof.design_sof(
    plant,
    controller=sof.controllers.stabiliser(washout=10, lag=0.05),
    mask=np.eye(4, dtype=bool),
    damping=0.05,
    bounds={"gain": (1, 20), "high_gain": (0, 400)},
    restarts=0,
)
print(design)

# %%
# The outage
# ----------
# The design brings its form, mask and limits to the update. This outage slows the swing
# and raises its damping, so the old stabilisers still meet the limit. The update spends
# the surplus: it returns to 5%, at a much lower cost.

update = sof.perturbed_sof_update(plant, design, new_plant)
print(update)

# %%
# The new stabilisers have a far smaller gain at high frequency on machines 1 and
# 2. Every low-frequency gain rests on its lower bound: here it is the lead that damps.

for name in ("gain", "high_gain"):
    for label, result in (("old", design), ("new", update)):
        print(f"{name:10}{label}", result.parameters[name].diagonal().round(1))

# %%
# Check both grids
# ----------------
# An update is for the new plant alone. These stabilisers miss the limit once the line
# is back, so switch them with it, or keep the old ones. To tune one set for several
# grids, give `design_sof` a list of plants.


def least_damping(loop):
    return ct.damp(loop, doprint=False)[1].min()


trials = {
    "No stabilisers": (np.zeros((4, 4)), {"color": "#999999"}),
    "Old stabilisers": (design.controller, {"color": "#D55E00", "ls": "--"}),
    "New stabilisers": (update.controller, {"color": "#0072B2"}),
}
grids = {"Intact": plant, "Line out": new_plant}
time = np.linspace(0, 15, 1501)
pulse = np.outer([0.02, 0, 0, 0], time < 0.2)

figure, axes = plt.subplots(2, sharex=True, sharey=True, layout="constrained")
print("Least damping     Intact  Line out")
for label, (controller, style) in trials.items():
    loops = [ct.feedback(grid, controller, sign=1) for grid in grids.values()]
    print(f"{label:15}", *(f"{least_damping(loop):8.1%}" for loop in loops))
    for ax, loop in zip(axes, loops, strict=True):
        speeds = ct.forced_response(loop, time, pulse).outputs
        ax.plot(time, 60e3 * (speeds[0] - speeds[2]), label=label, **style)
for ax, title in zip(axes, grids, strict=True):
    ax.set(title=title, ylabel=r"$f_1 - f_3$ (mHz)")
axes[1].set_xlabel("Time (s)")
figure.suptitle("After a 2% pulse on the voltage reference of machine 1")
figure.legend(handles=axes[0].lines, loc="outside lower center", ncols=3, frameon=False)

plt.show()
