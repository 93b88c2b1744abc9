"""Stored updaters with designs and controllers, and the source of public names."""

import inspect
import pickle
from pathlib import Path

import control as ct
import pytest
from numpy.testing import assert_allclose

import control_sofupdate as sof

DATA = Path(__file__).parents[1] / "data"


def sample():
    """Return the updater that tests/data/updater_2.pickle holds."""
    plant = ct.ss(
        [[0, 1], [-1, -2]], [[0], [1]], [[1, 0]], 0, inputs="force", outputs="x"
    )
    design = sof.design_sof(
        plant,
        [5, 1],
        0.1,
        controller=sof.controllers.pid(0.1),
        sign=-1,
        stability_degree=0.5,
        damping=0.4,
        bounds=(0, 20),
        restarts=0,
    )
    updater = sof.SOFUpdater(plant, design)
    assert updater.radius.lower > 0
    return updater


def test_a_pickle_of_format_2_opens_whole():
    stored, fresh = pickle.loads((DATA / "updater_2.pickle").read_bytes()), sample()
    delta = [[0, 0], [0.5, 0.7]]
    old, new = stored.update(delta), fresh.update(delta)
    assert (old.method, old.check, old.sign) == ("track", "lyapunov", -1)
    assert old.cost == pytest.approx(new.cost, rel=1e-3)
    assert old.stability_degree >= 0.5
    assert sorted(old.parameters) == ["kd", "ki", "kp"]
    assert old.controller.output_labels == ["force"]
    assert stored.radius.lower == pytest.approx(fresh.radius.lower, rel=0.05)
    assert stored.radius.perturbation.shape == (2, 2)


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
@pytest.mark.parametrize("K", [ct.tf([1, 2, 0.8], [1, 0]), ct.ss(0, 1, 0.4, 1), 0.5])
def test_round_trips(K, protocol):
    G = ct.tf(1, [1, 3, 3, 1])
    updater = sof.SOFUpdater(G, K, sign=-1)
    stored = pickle.dumps(updater, protocol)
    assert b"control_sofupdate._" not in stored
    updates = [
        one.update(G * ct.tf(2, [0.1, 1]), "match")
        for one in (updater, pickle.loads(stored))
    ]
    assert_allclose(updates[0].gain, updates[1].gain, rtol=1e-6)
    assert updates[0].controller(1j) == pytest.approx(
        updates[1].controller(1j), rel=1e-6
    )


def test_the_certificate_is_taken_along():
    plant, F, delta = sof.systems.l1011()
    updater = sof.SOFUpdater(plant, F)
    assert pickle.loads(pickle.dumps(updater)).update(delta).check == "eigenvalues"
    assert updater.certificate is not None
    assert pickle.loads(pickle.dumps(updater)).update(delta).check == "lyapunov"


def test_a_later_format_says_to_upgrade():
    with pytest.raises(ValueError, match=r"format 4.*Upgrade"):
        sof.SOFUpdater.__new__(sof.SOFUpdater).__setstate__({"format": 4})


@pytest.mark.parametrize("name", sof.__all__)
def test_the_source_of_a_public_name_can_be_read(name):
    assert name in inspect.getsource(getattr(sof, name))
