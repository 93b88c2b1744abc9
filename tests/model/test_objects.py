"""python-control's own objects, large sparse signals, and refusals that come first."""

import pickle
import tracemalloc

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    random_loop,
)

import control_sofupdate as sof
from control_sofupdate._stability import verdict


def built(stiffness, names=None):
    mass = ct.ss(
        [[0, 1], [-stiffness, -1]],
        [[0], [1]],
        [[1, 0]],
        0,
        inputs="f",
        outputs="y",
        states=names,
    )
    motor = ct.ss(-10, 10, 1, 0, inputs="u", outputs="f")
    return ct.interconnect([mass, motor], inputs="u", outputs="y")


def test_names_that_python_control_made_up_are_no_names():
    for names in (None, ["x", "v"]):
        assert sof.perturbed_sof_update(built(1, names), -1, built(1.2, names)).stable
    assert sof.perturbed_sof_update(built(1), -1, built(1.2, ["x", "v"])).stable
    assert len(sof.PlantFamily.from_function(built, stiffness=[1, 2])) == 2
    with pytest.raises(ValueError, match="states have"):
        sof.perturbed_sof_update(built(1, ["x", "v"]), -1, built(1.2, ["v", "x"]))


@pytest.mark.parametrize(
    ("old", "new", "dt"),
    [
        (0.3, 3 * 0.1, 0.3),
        (0.1, None, 0.1),
        (None, 0.1, 0.1),
        (True, 0.1, 0.1),
        (0.1, True, 0.1),
    ],
)
def test_timebases_compare_as_common_timebase_does(old, new, dt):
    update = sof.perturbed_sof_update(
        ct.ss(0.5, 1, 1, 0, old), 0, ct.ss(0.6, 1, 1, 0, new)
    )
    assert update.closed_loop.dt == pytest.approx(dt)
    assert update.stability_degree == pytest.approx(0.5)


@pytest.mark.parametrize("gain", [ct.ss([], [], [], -2), ct.tf(-4, 2)])
def test_a_static_system_is_a_gain(gain):
    plant = ct.ss(1, 1, 1, 0)
    assert plant.perturbed_sof_update(gain, 0.5).gain == [[-2.5]]
    assert plant.real_stability_radius(gain).upper == 1
    assert plant.stability_region(gain, 1).beta == pytest.approx(1)


def test_four_matrices():
    plant, F = random_loop(np.random.default_rng(0), feedthrough=True)
    parts, delta = (plant.A, plant.B, plant.C, plant.D), 0.01 * np.eye(5)
    expected = plant.perturbed_sof_update(F, delta).gain
    assert_allclose(
        sof.perturbed_sof_update(parts, F, (plant.A + delta, *parts[1:])).gain, expected
    )
    assert sof.hinfnorm(([[-1]], [[1]], [[1]], [[1]]))[0] == pytest.approx(2)
    sparse = sof.perturbed_sof_update((sp.csr_array(plant.A), *parts[1:]), F, delta)
    assert_allclose(sparse.gain, expected)
    assert_array_equal(sparse.plant[3], plant.D)


@pytest.mark.parametrize("default", [True, 0.1, None])
def test_a_changed_default_dt(default):
    systems = sof.systems
    with ct.config.defaults({"control.default_dt": default}):
        plants = [
            make().plant
            for make in (systems.l1011, systems.l1011_randomized, systems.swing14)
        ]
        plant = systems.bicycle(4)
        update = plant.perturbed_sof_update(
            ct.tf([[[17], [-12], [60]]], [[[1], [1], [1e-3, 10]]], 0), plant
        )
    assert [
        one.dt for one in (*plants, plant, update.closed_loop, update.controller)
    ] == [0] * 6


def test_a_hidden_mode_is_pointed_out():
    plant = ct.ss([[0, 1], [0, -1]], [[0], [1]], [[0, 1]], 0)
    for call in (
        lambda: sof.SOFUpdater(plant, -1),
        lambda: plant.real_stability_radius(-1),
        lambda: plant.stability_region(-1, 1),
        lambda: sof.design_sof(plant),
    ):
        with pytest.raises(ValueError, match="remove_hidden_modes"):
            call()


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("orthogonal_rows", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_wide_sparse_side_gives_the_dense_result(transposed, orthogonal_rows, masked):
    rng, n = np.random.default_rng(0), 130
    A, B = sp.diags(-np.linspace(3, 9, n)), rng.standard_normal((n, 2)) / 10
    C = sp.diags(rng.uniform(1, 2, n)) @ sp.eye(n, 120) + (
        not orthogonal_rows
    ) * 0.3 * sp.eye(n, 120, -1)
    B, C = (C, B.T) if transposed else (B, C.T)
    F = 0.01 * rng.standard_normal((B.shape[1], C.shape[0]))
    delta = sp.random(n, n, 0.05, random_state=0) / 10
    mask = (rng.random(F.shape) < 0.7) | (not masked)
    updater = pickle.loads(pickle.dumps(sof.SOFUpdater((A, B, C), F, mask=mask)))
    update = updater.update(delta)
    whole = [X.toarray() if sp.issparse(X) else X for X in (A, B, C)]
    expected = sof.perturbed_sof_update(tuple(whole), F, delta, mask=mask)
    assert sp.issparse(update.plant[1 if transposed else 2])
    for gain in (
        update.gain,
        updater.gain(delta),
        updater.update((A + delta, B, C)).gain,
    ):
        assert_allclose(gain, expected.gain, atol=1e-9)
    assert update.residual_norm == pytest.approx(expected.residual_norm)
    assert "is stable" in str(update)


def test_measuring_every_state_forms_nothing_dense():
    eye = sp.identity(5000, format="csr")
    tracemalloc.start()
    update = sof.perturbed_sof_update(
        (-eye, np.eye(5000, 1), eye), np.zeros((1, 5000)), eye / 100
    )
    assert update.closed_loop[0].shape == (5000, 5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (update.gain[0, 0], update.stable) == (pytest.approx(-0.01), True)
    assert peak < 0.2 * 8 * 5000**2


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda plant, m=method: plant.perturbed_sof_update(0, plant.A, method=m)
            for method in ("lq", "weighted", "repair", "track", "match", "best")
        ),
        lambda plant: plant.perturbed_sof_update(0, np.eye(3)),
        lambda plant: plant.stability_region(0, 1),
        lambda plant: sof.PlantFamily([plant] * 2, {"p": [0, 1]}),
    ],
)
def test_refusals_come_before_any_pole(call, monkeypatch):
    monkeypatch.setattr(verdict, "dense_poles", None)
    with pytest.raises(ValueError, match=r"limit of|Unknown method|must have shape"):
        call(ct.ss(-np.eye(1001), np.ones(1001), np.ones(1001), 0))
