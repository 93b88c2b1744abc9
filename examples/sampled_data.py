r"""
A sampled-data loop
===================

A computer reads the sensors ten times a second, and holds the controls in between.
Every function works in discrete time when the plant has a ``dt``. The one thing to get
right is what the change is.
"""

# %%
# A design in discrete time
# -------------------------
# The plant is the L-1011 behind a zero-order hold. The stability degree is now 1 less
# the spectral radius.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof

aircraft = sof.systems.l1011().plant
period = 0.1
sampled = aircraft.sample(period)
design = sof.design_sof(sampled)
print(design)

# %%
# Pass the new plant
# ------------------
# The aircraft loses its roll damping. That changes one entry of the continuous A, but
# sampling spreads it over A and B. So sample the changed aircraft, and pass the whole
# plant. With the bare gain the update is the paper's; the design itself would be
# updated by "track".

delta = np.zeros((5, 5))
delta[2, 2] = 3.0
damaged = ct.ss(aircraft.A + delta, aircraft.B, aircraft.C, aircraft.D)
new_plant = damaged.sample(period)
print(f"A moves by {np.linalg.norm(new_plant.A - sampled.A):.3f}")
print(f"B moves by {np.linalg.norm(new_plant.B - sampled.B):.3f}")

update = sampled.perturbed_sof_update(design.gain, new_plant)
print(update)
ax = update.plot().axes[0, 0]
ax.set_aspect("auto")
ax.set(xlim=(0.8, 1.15), ylim=(-0.2, 0.2), title="Poles, near the unit circle")

# %%
# The radius is that of the sampled loop's matrix, so it is a change per sample.

radius = sampled.real_stability_radius(design.gain)
print(radius)
print("The residual is inside it:", update.residual_norm < radius.lower)

# %%
# Between the samples
# -------------------
# The discrete model is exact at the sampling instants. To see between them, hold each
# input for ten steps of a finer model. The aircraft starts at a bank of 5 degrees.

fine = damaged.sample(period / 10)
time = np.arange(600) * fine.dt


def fly(gain):
    x, history = np.array([5.0, 0, 0, 0, 0]), []
    for step in range(len(time)):
        if step % 10 == 0:
            u = gain @ fine.C @ x
        history.append((x[0], u[1]))
        x = fine.A @ x + fine.B @ u
    return np.transpose(history)


figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
for label, gain, color, style in [
    ("Old gain", design.gain, "#D55E00", "--"),
    ("New gain", update.gain, "#0072B2", "-"),
]:
    bank, aileron = fly(gain)
    top.plot(time, bank, style, color=color, label=label)
    bottom.step(time, aileron, style, where="post", color=color)
top.set(ylabel="Bank angle (deg)", ylim=(-12, 12))
top.legend()
bottom.set(xlabel="Time (s)", ylabel="Aileron (deg)", ylim=(-12, 12))

# %%
# Why not update in continuous time?
# ----------------------------------
# A gain that was designed and updated in continuous time knows nothing of the hold.
# That does no harm while the sampling is fast. At the slowest rate here, its spectral
# radius is above 1.

continuous = aircraft.perturbed_sof_update(sof.design_sof(aircraft).gain, delta)

print("Period   Spectral radius with the update made in")
print("         continuous time   discrete time")
for h in [0.02, 0.1, 0.3, 0.5, 0.7]:
    before, after = aircraft.sample(h), damaged.sample(h)
    held = abs(ct.feedback(after, continuous.gain, sign=1).poles()).max()
    discrete = before.perturbed_sof_update(sof.design_sof(before).gain, after)
    print(f"{h:4} s {held:17.3f} {1 - discrete.stability_degree:15.3f}", end="")
    print(f"  ({discrete.method})")

plt.show()
