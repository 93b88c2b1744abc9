"""
Retuning a PID loop with a delay
================================

A PID controller was tuned by hand, and then the process gets twice the gain and half as
much delay again. Retune it so that the loop keeps its margins and responds much as it
did, with no weights to choose.
"""

# %%
# The loop as it was tuned
# ------------------------
# The process has two lags and a delay of 2 s, which `with_delay` keeps exact. The
# controller is an ordinary transfer function.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof

s = ct.tf("s")


def process(gain, delay):
    return sof.with_delay(gain / ((10 * s + 1) * (2 * s + 1)), delay)


plant = process(gain=1, delay=2)
pid = 2.5 + 0.22 / s + 3.5 * s / (0.5 * s + 1)

# %%
# Retune it
# ---------
# ``sign=-1`` is the usual negative feedback. The update keeps the controller's poles,
# here the integrator and the filter. It moves the three gains to hold the old peak
# sensitivity, with the step response that is nearest to the nominal one. The old
# controller is still stable on the new process, but only just.

new_plant = process(gain=2, delay=3)
update = sof.perturbed_sof_update(plant, pid, new_plant, sign=-1)
print(update)

# %%
# Or design afresh
# ----------------
# With no tuning worth keeping, `design_pid` finds the gains that reject a load best,
# with peaks of S and T of 1.4.

design = sof.design_pid(new_plant, filter_time=0.5)
print(design)

# %%
# Step responses
# --------------
# Each ``controller`` is a python-control system. A finely sampled plant holds its delay
# in its states, so the usual tools apply. No tuning can take away the extra second.

loops = {
    "Nominal loop": (plant, pid, {"color": "#999999", "lw": 4}),
    "Old PID": (new_plant, pid, {"color": "#D55E00", "ls": "--"}),
    "Retuned PID": (new_plant, update.controller, {"color": "#0072B2"}),
    "Designed afresh": (new_plant, design.controller, {"color": "#009E73", "ls": ":"}),
}
period = 0.02
time = np.arange(3000) * period

figure, ax = plt.subplots(layout="constrained")
print(f"{'':16}Peak sensitivity  Overshoot")
for label, (G, K, style) in loops.items():
    loop = ct.feedback(G.sample(period) * ct.c2d(ct.ss(K), period, "tustin"))
    y = ct.step_response(loop, time).outputs
    peak = sof.loop_margins(G, K, sign=-1).sensitivity
    print(f"{label:16}{peak:16.2f}{max(y.max() - 1, 0):11.0%}")
    ax.plot(time, y, label=label, **style)
ax.set(xlabel="Time (s)", ylabel="Output", title="Response to a step of the set-point")
figure.legend(loc="outside lower center", ncols=4, frameon=False)
plt.show()
