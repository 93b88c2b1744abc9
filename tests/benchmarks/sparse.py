"""Sparse plants: the checked update and the radius's upper bound."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import control as ct
import harness
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import eigs, spsolve
from support import convection_diffusion
from threadpoolctl import threadpool_limits

import control_sofupdate as sof
from control_sofupdate._arguments.feedback import as_feedback_or_matrix
from control_sofupdate._stability.verdict import check_stability

sys.path.insert(0, str(Path(__file__).parents[1] / "stability"))

import oscillators

#: Plants of about 100,000 states whose least damping ratio is 2%, or negative.
OSCILLATORY = {
    "chain": lambda: oscillators.coupled_modes(50_000),
    "chain, a negative damper": lambda: oscillators.coupled_modes(
        50_000, flipped=20_000
    ),
    "membrane": lambda: oscillators.membrane(224),
}


def load(name):
    if name == "convection":
        return convection_diffusion(317)
    data = np.load(harness.DATA / "compleib_sparse" / f"{name}.npz")
    parts = data["A_data"], data["A_indices"], data["A_indptr"]
    return sp.csr_array(parts, shape=tuple(data["A_shape"])), data["B"], data["C"]


def first_gain(A, B, C):
    """Design a gain for the slowest modes, with the rest as a static term."""
    shift, start = 1.5, np.ones(len(B))
    bases = []
    for matrix in (A, A.T):
        vectors = eigs(sp.csc_matrix(matrix), 8, sigma=shift, v0=start)[1]
        bases.append(la.orth(np.c_[vectors.real, vectors.imag], 1e-8))
    right, left = bases
    left = la.pinv(left.T @ right) @ left.T
    slow = ct.ss(left @ (A @ right), left @ B, C @ right, 0)
    if slow.poles().real.max() < 0:
        return sof.design_sof(slow, R=1e4).gain
    whole = C @ spsolve(sp.csc_matrix(shift * sp.identity(len(B)) - A), B)
    D = whole - slow(shift).real
    return sof.design_sof(ct.ss(slow.A, slow.B, slow.C, D), R=100).gain


def measure(name):
    threadpool_limits(1)
    plant = load(name)
    start = f"{name:<11}{len(plant[1]):>8}"
    F = -np.eye(2) if name == "convection" else first_gain(*plant)
    updater, offline = harness.timed(lambda: sof.SOFUpdater(plant, F))
    update, online = harness.timed(lambda: updater.update(0.01 * plant[0], "lstsq"))
    radius, search = harness.timed(lambda: updater.radius)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{start}{offline:>9.1f}{online:>8.1f}{update.stability_degree:>10.4g}"
        f"{search:>8.1f}{radius.upper:>11.5g}{peak:>9.0f}"
    )


def decide(name):
    threadpool_limits(1)
    loop = as_feedback_or_matrix(OSCILLATORY[name](), -0.1, 1, 0).loop
    start = time.process_time()
    verdict = check_stability(loop)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return (
        f"{name:<25}{loop.plant.states:>8}{verdict.check:>11}{verdict.stable!s:>8}"
        f"{seconds:>9.1f}{peak:>9.0f}"
    )


def alone(function, name):
    """Run in a new process, whose peak memory is then its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, name).result()


def main():
    names = ["convection"]
    if harness.have_data():
        names += sorted(
            path.stem for path in harness.DATA.glob("compleib_sparse/*.npz")
        )
    print("plant             n  nominal  update    degree  radius      upper  peak MB")
    print("                        (s)     (s)               (s)")
    for name in names:
        print(alone(measure, name))
    print("\nplant                           n      check  stable  CPU (s)  peak MB")
    for name in OSCILLATORY:
        print(alone(decide, name))
