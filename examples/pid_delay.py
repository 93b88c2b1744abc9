"""
Retuning a PID loop with a delay
================================

A PID controller was tuned by hand, and then the process gets twice the gain and half as
much delay again. Retune it so that the loop responds much as it did, with transfer
functions alone and no weights to choose.
"""

# %%
# The loop as it was tuned
# ------------------------
# The process has two lags and a delay of 2 s, for which `control.pade` gives a rational
# model. The controller is an ordinary transfer function.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof

s = ct.tf("s")


def process(gain, delay):
    return gain / ((10 * s + 1) * (2 * s + 1)) * ct.tf(*ct.pade(delay, 3))


plant = process(gain=1, delay=2)
pid = 2.5 + 0.22 / s + 3.5 * s / (0.5 * s + 1)

# %%
# Retune it
# ---------
# ``sign=-1`` is the usual negative feedback. For a controller with states the method is
# "match": it keeps the controller's poles, here the integrator and the filter, and
# moves the rest to bring the response nearest to the nominal one. The old controller
# is still stable on the new process, but only just.

new_plant = process(gain=2, delay=3)
update = sof.perturbed_sof_update(plant, pid, new_plant, sign=-1)
print(update)

# %%
# Or design afresh
# ----------------
# With no tuning worth keeping, `design_sof` finds the three gains. This asks for the
# fastest decay with a damping ratio of at least 0.6.

design = sof.design_sof(
    new_plant,
    controller=sof.controllers.pid(filter_time=0.5),
    sign=-1,
    objective="abscissa",
    damping=0.6,
)
print(design)

# %%
# Margins and step responses
# --------------------------
# Each ``controller`` is a python-control system, so the usual tools apply. The
# retuning wins back the phase margin and most of the gain margin. No tuning can take
# away the extra second of delay.

loops = {
    "Nominal loop": (plant * pid, {"color": "#999999", "lw": 4}),
    "Old PID": (new_plant * pid, {"color": "#D55E00", "ls": "--"}),
    "Retuned PID": (new_plant * update.controller, {"color": "#0072B2"}),
    "Designed afresh": (new_plant * design.controller, {"color": "#009E73", "ls": ":"}),
}
time = np.linspace(0, 60, 601)

figure, ax = plt.subplots(layout="constrained")
print(f"{'':16}Gain margin  Phase margin  Overshoot")
for label, (loop, style) in loops.items():
    gain_margin, phase_margin, *_ = ct.stability_margins(loop)
    y = ct.step_response(ct.feedback(loop), time).outputs
    overshoot = max(y.max() - 1, 0)
    print(f"{label:16}{gain_margin:11.2f}{phase_margin:10.0f} deg{overshoot:11.0%}")
    ax.plot(time, y, label=label, **style)
ax.set(xlabel="Time (s)", ylabel="Output", title="Response to a step of the set-point")
figure.legend(loc="outside lower center", ncols=4, frameon=False)

# %%
# The ripple before each response starts belongs to the Padé model, and the verdicts
# are about that model too. Raise its order until the margins stop moving.
#
# "match" weighs a slow tail lightly, so a larger change can leave the integral action
# weak. Pass ``stability_degree`` to set the slowest decay that you accept.

plt.show()
