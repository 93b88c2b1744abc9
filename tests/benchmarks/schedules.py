"""Envelopes and schedules: how much is proved, and how quickly."""

import itertools
import tracemalloc
import warnings

import control as ct
import harness
import numpy as np
from scipy.interpolate import RegularGridInterpolator
from support import lq_cost

import control_sofupdate as sof


def bicycle():
    family = sof.PlantFamily.from_function(
        sof.systems.bicycle, speed=np.linspace(1, 10, 10)
    )
    riderless, seconds = harness.timed(sof.stability_envelope, family, np.zeros((1, 3)))
    ((low, high),) = riderless.intervals
    print(f"Riderless bicycle: {low:.4f} to {high:.4f} m/s, in {harness.show(seconds)}")
    design = sof.design_sof(family(speed=4), [100, 10, 1, 1])
    schedule, seconds = harness.timed(sof.schedule_sof, family, design)
    print(
        "Its gain for 4 m/s is proved on "
        f"{sof.stability_envelope(family, design).proved:.1%}, and the schedule on "
        f"{schedule.envelope.proved:.1%}, in {harness.show(seconds)}"
    )
    look_up(schedule, {"speed": 3.3})


def look_up(schedule, point):
    table = RegularGridInterpolator(tuple(schedule.axes.values()), schedule.gains)
    values = list(point.values())
    np.testing.assert_allclose(schedule(**point), table(values)[0], rtol=1e-12)
    ours, theirs = harness.best_times(lambda: schedule(**point), lambda: table(values))
    print(
        f"  a look-up takes {harness.show(ours)}, {theirs / ours:.1f}x quicker than "
        "SciPy's"
    )


def two_directions():
    """Along each of two parameters, each entry of A moves by 30% of a normal draw."""
    rng, rows = np.random.default_rng(0), []
    corners = np.array(list(itertools.product((-1, 1), repeat=2)))
    for row, plant, F in harness.loops():
        if plant.nstates > 30:
            continue
        directions = 0.3 * plant.A * rng.standard_normal((2, *plant.A.shape))
        plants = [
            ct.ss(plant.A + np.tensordot(p, directions, 1), plant.B, plant.C, 0)
            for p in corners
        ]
        with warnings.catch_warnings():  # Changes this large can pass for new states.
            warnings.filterwarnings("ignore", "Among the plants")
            family = sof.PlantFamily(plants, {"p": corners[:, 0], "q": corners[:, 1]})
        envelope, seconds = harness.timed(sof.stability_envelope, family, F)
        points = rng.uniform(-1, 1, (600, 2))
        loops = plant.A + plant.B @ F @ plant.C + np.tensordot(points, directions, 1)
        stable = np.linalg.eigvals(loops).real.max(axis=1) < 0
        proved = np.array([envelope.contains(p=p, q=q) for p, q in points])
        assert not (proved & ~stable).any(), row["name"]
        if stable.any():
            rows.append((proved.sum() / stable.sum(), seconds))
            if rows[-1][0] < 0.9:
                print(
                    f"  {row['name']}: {proved.sum()} of {stable.sum()} stable samples",
                    flush=True,
                )
    shares, seconds = np.transpose(rows)
    print(
        f"Two directions: {(shares >= 0.9).sum()} of {len(rows)} loops have 90% of "
        f"their stable area proved; median {np.median(seconds):.2f} s, most "
        f"{seconds.max():.1f} s"
    )


def f16():
    for study in harness.studies().studies():
        if not study.name.startswith("f16"):
            continue
        speed, altitude = study.data["params"].T[:2]
        family = sof.PlantFamily(study.plants, {"speed": speed, "altitude": altitude})
        design = sof.design_sof(
            study.plants[0], study.Q, study.R, initial=study.F, restarts=0
        )
        schedule, seconds = harness.timed(sof.schedule_sof, family, design)
        costs = [
            lq_cost(plant, schedule(speed=v, altitude=h), study.Q, study.R)
            for plant, v, h in zip(study.plants, speed, altitude, strict=True)
        ]
        tracemalloc.start()
        sof.schedule_sof(family, design)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"{study.name}: {schedule.envelope.proved:.2%} proved on "
            f"{schedule.gains.shape[:2]} points; within 2% of a redesign at "
            f"{(costs <= 1.02 * study.redesign).sum()} of {len(costs)}; {seconds:.1f} "
            f"s, {peak / 1e6:.0f} MB"
        )
    look_up(schedule, {"speed": 512.0, "altitude": 12345.0})


def main():
    bicycle()
    if harness.have_data():
        f16()
        two_directions()
