r"""
The paper's aircraft, and a misleading region
=============================================

The L-1011 example of Bahavarnia and Taha: the update, the radius that vouches for it,
and their Figure 3. A region that is drawn from an overestimated radius holds changes
whose update is unstable.
"""

# %%
# The worked example
# ------------------
# The aircraft flies under static output feedback, and then its dynamics change so much
# that the loop goes unstable. The paper's update is one least-squares step.

import warnings

import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof

plant, F, delta = sof.systems.l1011()
update = plant.perturbed_sof_update(F, delta, method="lstsq")
print(update)

# %%
# The part of the change that no gain can cancel is the residual. It is smaller than
# the proved stability radius of the nominal loop, so the update had to succeed.

radius = plant.real_stability_radius(F)
print(radius)

# %%
# The region shows every change for which that is so, up to twice the radius in norm.

region = plant.stability_region(F, rho=2 * radius.upper, radius=radius)
tau, theta = region.coordinates(delta)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
update.plot(left)
region.plot(right)
right.plot(tau, theta, "ko")
right.annotate(
    "This change", (tau, theta), (-8, -4), textcoords="offset points", ha="right"
)

# %%
# Beside the paper's figures
# --------------------------

cheap = plant.real_stability_radius(F, method="cheap")
heuristic = plant.real_stability_radius(F, method="heuristic")

print(f"{'':32}{'Here':>8}{'Paper':>9}")
for name, here, paper in [
    ("Complex radius", radius.complex_radius, "0.1322"),
    ("Real radius, by the heuristic", heuristic.upper, "0.1931"),
    ("Real radius, proved", radius.lower, "none"),
    ("Cheap upper bound", cheap.upper, "0.3230"),
    ("tau", tau, "0.45"),
    ("theta", theta, "0.45"),
    ("Residual", update.residual_norm, "0.1629"),
    ("Abscissa with the old gain", -update.kept_stability_degree, "0.0483"),
    ("Abscissa with the new gain", -update.stability_degree, "-0.0637"),
]:
    print(f"{name:32}{here:8.4f}{paper:>9}")
print("Correction:", update.correction.round(4), sep="\n")

# %%
# The paper prints its change to four decimals, which can move a last digit.
#
# Figure 3: the region against the true poles
# -------------------------------------------
# A point of the chart stands for many changes: it fixes the sizes of the part that a
# gain cancels and of the residual, but not their directions. Here they are those of the
# paper's change. Each marker is one change, updated, and judged by its poles.

cancelled = -plant.B @ update.correction @ plant.C
residual = delta - cancelled
cancelled /= np.linalg.norm(cancelled)
residual /= np.linalg.norm(residual)


def change_at(tau, theta):
    angle = np.pi * theta / 2
    direction = np.cos(angle) * cancelled + np.sin(angle) * residual
    return region.rho * np.sin(np.pi * tau / 2) * direction


centres = np.linspace(0.025, 0.975, 20)
points = np.array([(tau, theta) for tau in centres for theta in centres])
changes = np.array([change_at(*point) for point in points])
gains = sof.SOFUpdater(plant, F).gain(changes)
poles = np.linalg.eigvals(plant.A + changes + plant.B @ gains @ plant.C)
stable = poles.real.max(axis=1) < 0

# %%
# The left region rests on the proved radius. The right one takes the cheap upper bound
# for the radius, as the paper does to show the danger. It promises stability to
# changes whose update is unstable.

claimed = plant.stability_region(F, region.rho, radius=cheap.upper)
regions = {"(a) Proved radius": region, "(b) Overestimated radius": claimed}

figure, axes = plt.subplots(1, 2, figsize=(10, 5), layout="constrained")
for ax, (title, each) in zip(axes, regions.items(), strict=True):
    each.plot(ax)
    ax.plot(*points[stable].T, ".", color="#666666", ms=3, label="Stable")
    ax.plot(*points[~stable].T, "^", color="k", ms=4, label="Unstable")
    ax.set_title(rf"{title}, $\beta$ = {each.beta:.4f}")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False)
    failures = sum(each.contains(change) for change in changes[~stable])
    print(f"{title}: {failures} unstable updates inside the region")

# %%
# One of them, in full:

bad = change_at(0.7, 0.6)
print("Inside the overestimated region:", claimed.contains(bad))
print("Inside the proved region:", region.contains(bad))

with warnings.catch_warnings():
    warnings.simplefilter("ignore", sof.StabilityWarning)
    print(plant.perturbed_sof_update(F, bad, method="lstsq"))

# %%
# For a bare gain, the default method does not stop at the paper's. It sees that the
# loop is unstable, and tries the other updates.

print(plant.perturbed_sof_update(F, bad))

# %%
# Random tests miss it
# --------------------
# `StabilityRegion.sample` draws the directions at random. Those are far kinder than
# the paper's, and the wrong region passes the test.

print(claimed.sample(cells=10, draws=10))

# %%
# With :math:`\rho = 2`, about five times as large, many random changes do fail.

plant.stability_region(F, rho=2, radius=radius).sample(cells=16, draws=10).plot()

plt.show()
