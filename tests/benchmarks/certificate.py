"""The checked update with a Lyapunov certificate, for a 2% load step."""

import control as ct
import numpy as np
from harness import best_times, show

import control_sofupdate as sof
from control_sofupdate import power


def measure(case):
    grid = power.Grid(case, outputs=slice(-3))
    old, new = grid.plant, grid.with_load(1.02).plant
    Q, R, delta = np.eye(old.nstates), np.eye(old.ninputs), new.A - old.A
    F = sof.sof_from_lqr(old, ct.lqr(old, Q, R)[0])
    plain, updater = sof.SOFUpdater(old, F), sof.SOFUpdater(old, F)
    assert updater.certificate is not None
    assert updater.update(new).check == "lyapunov"
    N = updater.update(new).closed_loop.A
    matrix, plant, poles, lqr, eigvals = best_times(
        lambda: updater.update(delta).stable,
        lambda: updater.update(new).stable,
        lambda: plain.update(delta).stable,
        lambda: ct.lqr(new, Q, R),
        lambda: np.linalg.eigvals(N),
        rounds=15,
    )
    print(
        f"{case:<9}{old.nstates:>5}{show(matrix):>10}{lqr / matrix:>7.1f}"
        f"{eigvals / matrix:>9.1f}"
        f"{show(plant):>10}{lqr / plant:>7.1f}{eigvals / plant:>9.1f}"
        f"{show(poles):>10}{poles / eigvals:>9.1f}"
    )


def main():
    print(
        f"{'':<10}{'from delta: time, and x faster':>30}"
        f"{'from the new plant':>22}{'by the poles':>19}"
    )
    print(
        f"{'case':<9}{'n':>5}"
        + f"{'time':>10}{'lqr':>7}{'eigvals':>9}" * 2
        + f"{'time':>10}{'/eigvals':>9}"
    )
    for buses in (9, 14, 39, 118):
        measure(f"case{buses}")
