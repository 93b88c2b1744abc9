"""Exact delays: verdicts against a root finder, and the Wood-Berry column."""

import control as ct
import harness
import numpy as np
from plants.delay_loops import abscissa, peaks_on_a_grid, random_loop

import control_sofupdate as sof

LOOPS = 500


def verdicts():
    rng, rows, ratios = np.random.default_rng(1000), [], []
    for _ in range(LOOPS):
        loop = random_loop(rng)
        found, took = harness.timed(sof.loop_margins, loop.plant, loop.K, sign=1)
        right = found.stable == (abscissa(loop.terms) < -1e-9)
        rows.append((right, found.stable, loop.plant.ninputs > 1, took))
        if found.stable:
            peaks = found.sensitivity, found.complementary, found.noise_gain
            ratios += list(np.divide(peaks, peaks_on_a_grid(loop)))
    right, stable, several, took = np.transpose(rows)
    print(
        f"{right.sum():.0f} of {LOOPS} verdicts agree; {stable.sum():.0f} are stable, "
        f"and {several.sum():.0f} have two inputs; "
        f"median {harness.show(np.median(took))}. "
        f"Peaks over a grid's: {min(ratios):.6f} to {max(ratios):.6f}"
    )


def wood_berry():
    s, specs = ct.tf("s"), sof.specs
    lags = [
        [12.8 / (16.7 * s + 1), -18.9 / (21 * s + 1)],
        [6.6 / (10.9 * s + 1), -19.4 / (14.2 * s + 1)],
    ]
    plant = sof.with_delay(ct.combine_tf(lags), [[1, 3], [7, 3]])
    peaks = [
        kind(1.4, at="outputs") for kind in (specs.sensitivity, specs.complementary)
    ]
    options = {"filter_time": 0.3, "require": [*peaks, specs.noise_gain(0.738)]}
    for name, mask in (("full", None), ("diagonal", np.eye(2))):
        design, took = harness.timed(
            sof.design_pid, plant, objective="tracking", mask=mask, **options
        )
        print(f"Wood-Berry, {name} PID: {design.cost:.3f}, in {harness.show(took)}")


def main():
    verdicts()
    wood_berry()


if __name__ == "__main__":
    harness.run(main)
