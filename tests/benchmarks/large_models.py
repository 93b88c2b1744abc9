"""Large models: a PI, and its update for a plant that is 20% slower."""

import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor

import control as ct
import harness
import numpy as np
import scipy.sparse as sp
from support import convection_diffusion
from threadpoolctl import threadpool_limits

import control_sofupdate as sof
from control_sofupdate._numerics import lowrank


def rod(n):
    A = sp.diags([1.0, -2, 1], [-1, 0, 1], shape=(n, n), format="csr")
    return (n + 1) ** 2 * A, (n + 1) ** 2 * np.eye(n, 1), np.eye(1, n, n // 2)


def modes(n):
    """Return modes at 1, 2, 3, ... rad/s, with 2% damping."""
    count = n // 2
    A = sp.block_diag([[[0, 1], [-(w**2), -0.04 * w]] for w in range(1, count + 1)])
    B = np.kron(np.random.default_rng(0).normal(size=count), [0, 1])
    return A, B[:, None], np.kron(np.ones(count), [1, 0])[None]


def plate(n):
    A, B, C = convection_diffusion(round(n**0.5))
    return A, B[:, :1], C[:1]


CASES = [
    (rod, 280, False),
    (rod, 300, False),
    (rod, 1000, False),
    (modes, 280, False),
    (modes, 300, False),
    (rod, 10_000, True),
    (plate, 10_000, True),
    (plate, 100_000, True),
]


def measure(kind, n, sparse):
    threadpool_limits(1)
    kinds, splu = [], lowrank.splu

    def counted(matrix, *arguments, **options):
        kinds.append(matrix.dtype.kind)
        return splu(matrix, *arguments, **options)

    lowrank.splu = counted
    A, B, C = kind(n)
    plant = (A, B, C) if sparse else ct.ss(A.toarray(), B, C, 0)
    design, first = harness.timed(sof.design_pid, plant, "pi")
    counts = f"{kinds.count('c')} complex and {kinds.count('f')} real factorisations"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    _, second = harness.timed(sof.perturbed_sof_update, plant, design, -0.2 * A)
    return (
        f"{kind.__name__:<6}{len(B):>7}: design {harness.show(first)}, {counts}, "
        f"{peak:.0f} MB; guide of {design._feedback.given.guide.states} states; update "
        f"{harness.show(second)}"
    )


def main():
    for case in CASES:  # Each has its own process, for its peak memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, *case).result(), flush=True)
