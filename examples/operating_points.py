r"""
Scheduling a nonlinear plant
============================

A cooled reactor is tuned where it is tame, and then has to run at any temperature and
flow. Find where the fixed controller holds, schedule it over the rest, and try both on
the nonlinear model.
"""

# %%
# The reactor
# -----------
# A stirred tank holds an exothermic reaction. Its states are the concentration
# :math:`c` in mol/L and the temperature :math:`T` in K, with time in minutes. Only the
# temperature is measured, and the input is the temperature of the coolant. The
# constants are those of a common benchmark, which public implementations credit to
# Henson and Seborg, *Nonlinear Process Control* (1997).

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof

VOLUME, FEED = 100, 350  # L, and K. The feed holds 1 mol/L.
HEAT, COOLING = 5e4 / 239, 5e4 / (239 * VOLUME)  # K L/mol, and 1/min.


def rates(c, T, coolant, flow):
    reacted = 7.2e10 * np.exp(-8750 / T) * c
    return [
        flow / VOLUME * (1 - c) - reacted,
        flow / VOLUME * (FEED - T) + HEAT * reacted + COOLING * (coolant - T),
    ]


reactor = ct.nlsys(
    lambda t, x, u, params: rates(*x, u[0], params["flow"]),
    lambda t, x, u, params: x[1],
    states=["c", "T"],
    inputs="coolant",
    outputs="T",
    params={"flow": 100},
)

# %%
# The family of plants
# --------------------
# `PlantFamily.from_nonlinear` finds the equilibrium at each point of a grid, and
# linearises there. The flow, in L/min, is a parameter of the model. The set-point is
# not, so ``trim`` says what it asks for. The grid is refined until the interpolated
# plants are within ``tolerance`` of the true ones.


def trim(setpoint, flow):
    return {"initial_state": [0.5, setpoint], "inputs": [300], "outputs": [setpoint]}


family = sof.PlantFamily.from_nonlinear(
    reactor,
    trim,
    setpoint=np.linspace(320, 380, 13),
    flow=np.linspace(60, 140, 5),
    tolerance=0.02,
)
print(family)

# %%
# One design, and its envelope
# ----------------------------
# A PI controller is designed at 320 K and 100 L/min. Every mode must decay at 0.5 per
# minute or faster, and both gains are limited. `stability_envelope` proves
# where the controller is stable, between the grid's points too.

design = sof.design_sof(
    family(setpoint=320, flow=100),
    controller=sof.controllers.pi(),
    sign=-1,
    Q=[0, 1],
    R=1,
    stability_degree=0.5,
    bounds={"kp": (0, 20), "ki": (0, 15)},
)
print(design)

fixed = sof.stability_envelope(family, design)
print(fixed)

# %%
# The schedule
# ------------
# `schedule_sof` follows the design's optimum across the grid, within its limits, and
# proves the interpolated gains in the same way. The gains rise where the reaction tends
# to run away. The hatching is where the fixed controller is proved stable.

schedule = sof.schedule_sof(family, design)
print(schedule)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
schedule.envelope.plot(left, old=fixed)
schedule.plot(right)

# The path that is simulated below.
time = np.linspace(0, 40, 2001)
setpoint = np.interp(time, [2, 32], [320, 375])
flow = np.interp(time, [2, 32], [80, 125])
left.annotate(
    "",
    (setpoint[-1], flow[-1]),
    (setpoint[0], flow[0]),
    arrowprops={"arrowstyle": "->"},
)
left.set(xlabel="Set-point (K)", ylabel="Flow (L/min)")
right.set_xlabel("Set-point (K)")

# %%
# On the nonlinear model
# ----------------------
# The proofs are about the interpolated linear models, with the parameters held still.
# So simulate a sweep, along the arrow. `GainSchedule.system` is the controller, with
# the parameters as further inputs. Its integrator finds the coolant temperature that
# each set-point needs. For the simulation the flow becomes an input, and the coolant is
# measured from its first value.

start = ct.find_operating_point(reactor, params={"flow": 80}, **trim(320, 80))
tank = ct.nlsys(
    lambda t, x, u, params: rates(*x, start.inputs[0] + u[0], u[1]),
    lambda t, x, u, params: x[1],
    states=2,
    inputs=["coolant", "flow"],
    outputs="T",
)
error = ct.summing_junction(["setpoint", "-T"], "e_T")

figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(time, setpoint, color="#BBBBBB", lw=5, label="Set-point")
for label, controller, style in [
    ("Fixed", design.controller, {"color": "#D55E00", "ls": "--", "lw": 1}),
    ("Scheduled", schedule.system(), {"color": "#0072B2"}),
]:
    loop = ct.interconnect(
        [tank, controller, error], inputs=["setpoint", "flow"], outputs=["T", "coolant"]
    )
    T, coolant = ct.input_output_response(
        loop,
        time,
        [setpoint, flow],
        [start.states, 0],
        solve_ivp_method="LSODA",
        solve_ivp_kwargs={"rtol": 1e-6},
    ).outputs
    print(f"{label}: at most {abs(T - setpoint).max():.1f} K from the set-point")
    top.plot(time, T, label=label, **style)
    bottom.plot(time, start.inputs[0] + coolant, **style)
top.set_ylabel("Reactor (K)")
top.legend(loc="upper left")
bottom.set(xlabel="Time (min)", ylabel="Coolant (K)")

plt.show()
