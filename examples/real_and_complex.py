r"""
Real against complex radius
===========================

The complex radius is quick to compute and always safe, but a physical plant changes by
real numbers. This shows how far apart the two can be, and what a structure adds.
"""

# %%
# Three radii of one loop
# -----------------------
# A complex perturbation can push one pole of a pair to the axis by itself. A real one
# has to move the conjugate as well, which can cost more. The Frobenius norm, which
# the paper uses, is in turn at least the spectral norm.

import matplotlib.pyplot as plt
import numpy as np

import control_sofupdate as sof

plant, F, _ = sof.systems.l1011()
radius = plant.real_stability_radius(F)

print(sof.complex_stability_radius(plant, F))
print(plant.real_stability_radius(F, norm=2))
print(radius)

# %%
# The solid curve is the least real perturbation, in the Frobenius norm, that puts a
# pole at each frequency, and the bracket is at its lowest point. The dashed curve is
# for complex perturbations. It passes under the proved line, which is for real ones.

radius.plot()

# %%
# The upper bound needs no trust: add its perturbation, and a pair is on the axis.

M = plant.A + plant.B @ F @ plant.C
print(f"Norm: {np.linalg.norm(radius.perturbation):.6f}")
print(np.sort_complex(np.linalg.eigvals(M + radius.perturbation)).round(4) + 0.0)

# %%
# The gap can be wide
# -------------------
# These oscillators all have the poles :math:`-0.1 \pm j`. They differ only in the
# scale :math:`k` of one state:
#
# .. math:: A = \begin{bmatrix} -0.1 & k \\ -1/k & -0.1 \end{bmatrix}.
#
# A real perturbation must cancel the trace, which costs :math:`0.1\sqrt2` whatever
# :math:`k` is, or make A singular. A complex one gets cheaper as soon as :math:`k`
# grows. Less damping widens the gap further.

scales = np.logspace(0, 2.5, 16)
figure, axes = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, damping in zip(axes, [0.1, 0.005], strict=True):
    radii = [
        sof.real_stability_radius([[-damping, k], [-1 / k, -damping]]) for k in scales
    ]
    real = np.array([each.lower for each in radii])
    complex_ = np.array([each.complex_radius for each in radii])
    ax.loglog(scales, real, color="#0072B2", label="Real, proved")
    ax.loglog(scales, complex_, "--", color="#E69F00", label="Complex")
    ax.set(xlabel="Scale of the state, $k$", title=rf"Poles at $-{damping} \pm j$")
    print(f"Damping {damping}: real / complex is up to {max(real / complex_):.1f}")
axes[0].set_ylabel("Stability radius (1/s)")
axes[0].legend()

# %%
# The plot carries a second lesson: a radius depends on the units of the states. Scale
# them so that a change of 1 means about as much in each.
#
# Only some entries can change
# ----------------------------
# The aircraft's first row says that the roll rate is the derivative of the bank angle,
# and its last row is a filter. Neither is uncertain. A ``structure`` leaves them out,
# which can only raise the true radius. Each line is a bracket on it.

E, H = np.eye(5)[:, 1:4], np.eye(5)[1:4]
dampings = np.diag([False, True, True, False, False])
weathercock = np.zeros((5, 5))
weathercock[1, 3] = 1

for name, structure in [
    ("Any entry", None),
    ("The aerodynamic block, as (E, H)", (E, H)),
    ("Yaw and roll damping, as a pattern", dampings),
    ("Yaw due to sideslip, as a direction", [weathercock]),
]:
    bracket = plant.real_stability_radius(F, structure=structure)
    print(f"{name:38}{bracket.lower:.4f} to {bracket.upper:.4f}")

# %%
# A structured radius is about a gain that stays as it is. The residual of an update
# need not have the structure, so `stability_region` takes only the unstructured one.

plt.show()
