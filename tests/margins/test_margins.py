"""Margins against reference loops, closed forms and brute force."""

import json
import math
from pathlib import Path

import control as ct
import numpy as np
import pytest
from margins import brute_force
from numpy.testing import assert_allclose

import control_sofupdate as sof
from control_sofupdate._frequency.loop_crossings import (
    gain_crossovers,
    phase_crossovers,
)
from control_sofupdate._realisation.validate import as_system

DATA = json.loads((Path(__file__).parents[1] / "data/margins.json").read_text())
s, z, inf = ct.tf("s"), ct.tf("z"), math.inf


def of(L):
    return sof.loop_margins(L, 1, sign=-1)


def close(found, expected, rtol=1e-6):
    assert np.size(found) == np.size(expected)
    assert_allclose(np.ravel(found), np.ravel(expected), rtol=rtol)


def pade(delay, order):
    """Realise a Padé model from tanh's continued fraction, which is tridiagonal."""
    k, first = np.arange(1, order), np.eye(order, 1)
    J = np.diag(1 / np.sqrt(4 * k * k - 1), 1)
    A, rate = np.linalg.inv(J.T - J - first @ first.T), 2 / delay
    return ct.ss(rate * A, rate * A @ first, 2 * first.T @ A, 1 + 2 * A[0, 0])


@pytest.mark.parametrize("case", DATA["single"], ids=lambda case: case["note"])
def test_reference_loops(case):
    # A delay has endless phase crossovers. Padé gives the five that the file lists, but
    # only a few more, and those are not the delay's.
    L, listed = ct.tf(case["num"], case["den"], case["dt"]), None
    if case["delay"]:
        L, listed = ct.ss(L) * pade(case["delay"], 20), 5
    margins = of(L)
    assert margins.stable == (not case["unstable_poles"])
    close(margins.gain_crossings, case["gain_crossovers"], 1e-5)
    close(margins.phase_crossings[:listed], case["phase_crossovers"], 1e-5)
    if margins.stable:
        close(margins.gain, case["gain_interval"])
        close(margins.phase, min(abs(lag) for _, lag in case["gain_crossovers"]))
        close(margins.delay, case["delay_margin"])
        close(margins.sensitivity, case["peak_sensitivity"])
        close(margins.disk, case["disk_margin"])


@pytest.mark.parametrize("side", ["input", "output"])
def test_the_two_sides_differ(side):
    case = DATA["multiple"][0]
    plant = ct.ss(case["A"], case["B"], case["C"], 0)
    margins = sof.loop_margins(plant, case["K"], sign=-1, at=f"{side}s")
    close([one.disk for one in margins.loops], case[f"disk_margin_each_{side}"])
    close(margins.disk, min(case[f"disk_margin_each_{side}"]))
    close(margins.multiloop_disk, case[f"disk_margin_{side}s"], 1e-4)


def test_wood_berry_column():
    case, plant = DATA["multiple"][1], ct.ss([], [], [], np.zeros((2, 2)))
    for i, j in np.ndindex(2, 2):
        lag = ct.ss(case["gain"][i][j] / (case["lag"][i][j] * s + 1))
        into, out = (ct.ss([], [], [], D) for D in (np.eye(1, 2, j), np.eye(2, 1, -i)))
        plant += out * lag * pade(case["delay"][i][j], 10) * into
    kp = np.diag(case["kp"])
    K = ct.ss(np.zeros((2, 2)), np.eye(2), kp / case["Ti"], kp)
    margins = sof.loop_margins(plant, K, sign=-1)
    loops = margins.loops
    close(margins.multiloop_disk, case["disk_margin_inputs"], 1e-3)
    close([one.disk for one in loops], case["disk_margin_each_input"], 1e-3)
    crossovers = [(one.crossover, one.phase) for one in loops]
    close(crossovers, case["gain_crossover_each_input"], 1e-3)
    limits = [(one.frequencies["gain"][1], one.gain[1]) for one in loops]
    close(limits, case["phase_crossover_each_input"], 1e-3)
    assert (margins.crossover, margins.phase) == crossovers[0]
    assert margins.gain == (0, loops[1].gain[1])


GOLDEN = math.sqrt((1 + math.sqrt(5)) / 2)


@pytest.mark.parametrize(
    ("L", "gain", "where", "phase", "delay"),
    [
        (1 / s, (0, inf), (math.nan, math.nan), 90, math.pi / 2),
        (2 / (s - 1), (0.5, inf), (0, math.nan), 60, math.pi / 3 / math.sqrt(3)),
        (-0.5 / (s + 1), (0, 2), (math.nan, 0), inf, inf),
        (1 / (s + 1), (0, inf), (math.nan, math.nan), 180, inf),
        (0.25 * (1 - s) / (s + 1), (0, 4), (math.nan, inf), inf, inf),
        ((2 * s + 4) / (s + 1), (0, inf), (math.nan, math.nan), inf, 0),
        ((-2 * s - 4) / (s + 1), (0.5, inf), (inf, math.nan), inf, 0),
        (1 / (z - 1), (0, 2), (math.nan, math.pi), 60, 1),
        (0.5 / z**3, (0, 2), None, inf, inf),
        (
            (s + 1) / s**2,
            (0, inf),
            (math.nan, math.nan),
            math.degrees(math.atan(GOLDEN)),
            math.atan(GOLDEN) / GOLDEN,
        ),
        (1.5 * s / (s**2 + 1), (0, inf), (math.nan, math.nan), 90, math.pi / 4),
    ],
)
def test_closed_forms(L, gain, where, phase, delay):
    margins = of(L)
    close([*margins.gain, margins.phase, margins.delay], [*gain, phase, delay])
    if where:
        close(margins.frequencies["gain"], where)
    assert margins.loops[0] is margins
    assert margins.multiloop_disk == margins.disk


def test_a_conditionally_stable_loop():
    # By Routh's test, s^4 + 10 s^3 + k (s + 1)^2 is stable just when 16 k > 100.
    low, high = of(20 * (s + 1) ** 2 / (s**3 * (s + 10))).gain
    close([low, high], [100 / 16 / 20, inf])


def test_a_tangency_counts():
    # |L| touches 1 at 1 rad/s, where L = 1.
    close(np.abs(of(0.2 * s / (s**2 + 0.2 * s + 1)).gain_crossings), [(1, 180)], 1e-5)
    assert len(of(0.2000001 * s / (s**2 + 0.2 * s + 1)).gain_crossings) == 2
    assert not of(0.1999999 * s / (s**2 + 0.2 * s + 1)).gain_crossings


def test_a_resonance_that_a_grid_would_miss():
    margins = of(1 / (s + 2) - 1e-7 * s / (s**2 + 2e-7 * s + 1e4))
    close(margins.gain, (0, 2), 1e-3)
    close(margins.frequencies["gain"][1], 100)


def test_loops_on_the_boundary_are_unstable():
    real = of(1 / s**2)
    assert not real.stable
    assert_allclose(real.gain_crossings, [(1, 0)], atol=1e-6)
    assert of(-1 / (s + 1)).phase_crossings == ((0, 1),)


@pytest.mark.parametrize("dt", [1e-3, 1e-6])
def test_quick_sampling(dt):
    L = ct.ss(ct.tf(2, [1, 3, 3, 1]))
    found, expected = of(ct.c2d(L, dt)), of(L)
    for name in expected.frequencies:
        close(getattr(found, name), getattr(expected, name), 5 * dt + 1e-6)


def test_an_unused_channel():
    plant = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)
    margins = sof.loop_margins(plant, np.diag([0, 2]), sign=-1)
    unused = margins.loops[0]
    assert (unused.gain, unused.phase, unused.disk) == ((0, inf), inf, 2)
    assert math.isnan(unused.crossover)
    close([margins.phase, margins.multiloop_disk], [120, 2], 1e-4)


@pytest.mark.parametrize("at", ["inputs", "outputs"])
def test_an_ideal_pid(at):
    G, K = 1 / (s + 1) ** 3, (s + 1) ** 2 / s
    margins = sof.loop_margins(G, K, sign=-1, at=at)
    close(margins.phase, of(1 / (s * (s + 1))).phase)
    assert margins.noise_gain == inf


def test_the_noise_gain():
    margins = sof.loop_margins(ct.ss(-1, 1, [[1], [1]], 0), [[3, 4]], sign=-1)
    close(margins.noise_gain, 5)
    margins = sof.loop_margins(
        ct.ss(-1, 1, [[1], [1]], 0), [3, 4], sign=-1, at="outputs"
    )
    close([one.noise_gain for one in margins.loops], [3, 4])


def test_crossovers_of_a_sensitivity():
    S = as_system(ct.feedback(1, 8**0.5 / (s + 1) ** 3))
    close([gain_crossovers(S), phase_crossovers(S)], [1, math.sqrt(3)])


@pytest.mark.parametrize("kind", brute_force.KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_against_brute_force(kind, seed):
    rows = brute_force.compare(seed, kind)
    assert rows
    for name, found, true in rows:
        assert found == pytest.approx(true, rel=1e-3), name
