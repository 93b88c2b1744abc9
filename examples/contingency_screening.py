"""
Screening every line outage
===========================

Which outages does a gain survive, and which does the update rescue? This takes each
branch of the 39-bus New England system out in turn, then tries the worst case on the
nonlinear model. It needs the extra ``power``.
"""

# %%
# A gain for the intact grid
# --------------------------
# It is the LQR gain, projected on all states but the last three.

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof
from control_sofupdate import power


def lqr_gain(plant):
    """Return the LQR gain for Q = R = I, projected on the outputs."""
    weights = np.eye(plant.nstates), np.eye(plant.ninputs)
    return sof.sof_from_lqr(plant, ct.lqr(plant, *weights)[0])


grid = power.Grid("case39", outputs=slice(-3))
F = lqr_gain(grid.plant)
print(grid)

# %%
# The screening
# -------------
# Some branches are a generator's only way into the network. Their outage makes an
# island, which no gain can mend, and their rows say so.

screening = power.screen_outages(grid, F)
print(screening)

table = screening.table
columns = ["from_bus", "to_bus", "method", "kept_degree", "updated_degree"]
print(table.sort_values("kept_degree")[columns].head(8).round(4))

figure, ax = plt.subplots(figsize=(11, 4.5), layout="constrained")
screening.plot(ax=ax)
figure.savefig("contingency_screening.png", dpi=150)

# %%
# The update rescues the two outages that the old gain does not survive. For most of
# the others the two differ little, and for some the update costs a little margin.

benefit = (table.updated_degree - table.kept_degree).dropna()
print(
    f"Of {len(benefit)} outages, the update adds over 0.005 1/s in "
    f"{(benefit > 0.005).sum()}, and lowers the degree in {(benefit < 0).sum()}, by "
    f"{-benefit.min():.4f} 1/s at most."
)

# %%
# The worst outage, on the nonlinear model
# ----------------------------------------
# The table is about small deviations from the new equilibrium. Only a simulation
# tells whether the grid gets there from the old one. Here the voltages collapse under
# the old gain. The update holds them, though a redesign settles sooner.

worst = int(table.kept_degree.idxmin())
after = grid.without_branches(worst)
trials = {
    "Old gain": (F, "#D55E00", "--"),
    "Updated": (screening.gains[worst], "#0072B2", "-"),
    "Redesigned": (lqr_gain(after.plant), "#009E73", ":"),
}
times = np.linspace(0, 40, 401)
signals = [f"v[{bus}]" for bus in grid.buses.index]
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, (gain, color, line) in trials.items():
    degree = -ct.feedback(after.plant, gain, sign=1).poles().real.max()
    try:
        run = after.simulate(gain, times, start=grid)
        print(f"{name}, degree {degree:.4f}: holds the grid")
    except (power.PowerFlowError, sof.UnstableLoopError) as error:
        print(f"{name}, degree {degree:.4f}: {error}")
        run = after.simulate(gain, times[times < error.time], start=grid)
        name += ", until it fails"
    distance = abs(run.outputs[signals].T - after.buses.v.to_numpy()).max(axis=1)
    ax.semilogy(run.time, distance, line, color=color, label=name)
ax.set(
    title=f"Branch {table.from_bus[worst]}-{table.to_bus[worst]} opens at t = 0",
    xlabel="Time (s)",
    ylabel="Largest voltage error (per unit)",
)
ax.legend()
figure.savefig("contingency_response.png", dpi=150)
