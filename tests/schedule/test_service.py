"""What is served is what was proved: the look-up, the exports and the simulation."""

import itertools
import json
import shutil
import subprocess
from dataclasses import replace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

import control_sofupdate as sof

s, forms = ct.tf("s"), sof.controllers


def with_an_edge(last_gain):
    """Return a schedule on one cell, with an edge from (1, 0) to (2, 0) beside it."""
    gains = {(0, 0): 1, (0, 1): 1, (1, 0): 1, (1, 1): 2, (2, 0): last_gain}
    plants = [ct.ss(1, gain, 1, 0) for gain in gains.values()]
    family = sof.PlantFamily(plants, dict(zip("pq", np.array([*gains]).T, strict=True)))
    return family, sof.schedule_sof(family, sof.design_sof(plants[0]))


def test_an_edge_of_no_cell_is_proved():
    envelope = with_an_edge(3)[1].envelope
    assert envelope.proved == 1
    assert envelope.contains(p=1.5, q=0)
    assert not envelope.contains(p=1.5, q=1e-9)


@pytest.fixture(scope="module")
def reversing():
    """On the edge the input loses its effect, so no gain holds the middle of it."""
    with pytest.warns(UserWarning, match="is proved"):
        return with_an_edge(-0.7)


def test_an_edge_that_cannot_be_held_is_reported(reversing, tmp_path):
    family, schedule = reversing
    schedule.save(tmp_path / "gains.npz")
    for envelope in (
        schedule.envelope,
        sof.GainSchedule.load(tmp_path / "gains.npz").envelope,
    ):
        assert envelope.proved < 1
        assert "among holes" in str(envelope)
        proved = [p for p in np.linspace(1, 2, 201) if envelope.contains(p=p, q=0)]
        assert 20 < len(proved) < 200
        assert all(1 + family(p=p, q=0).B * schedule(p=p, q=0) < 0 for p in proved)


def test_a_saved_proof_of_whole_cells_alone_is_not_complete(reversing, tmp_path):
    """An earlier release proved no edge among holes, and called that 100%."""
    schedule = reversing[1]
    cover = schedule.envelope._cover
    cells = cover._make(part[cover.volumes > 0] for part in cover)
    envelope = replace(schedule.envelope, proved=1.0, _cover=cells)
    replace(schedule, envelope=envelope).save(tmp_path / "gains.npz")
    opened = sof.GainSchedule.load(tmp_path / "gains.npz").envelope
    assert 0.999 < opened.proved < 1
    assert "among holes" in str(opened)


def test_a_point_between_holes_is_judged():
    family = sof.PlantFamily.from_function(
        lambda p: None if 1 < p < 3 else ct.ss(p, 1, 1, 0), p=[0, 1, 2, 3]
    )
    weak, strong = (sof.stability_envelope(family, gain) for gain in (-2, -4))
    assert weak.proved < 1 == strong.proved
    assert (weak.witness, weak.intervals) == ({"p": 3}, [(0, 1)])
    assert strong.contains(p=3)


PROGRAM = r"""
#include "gains.h"
#include <stdio.h>
int main(void) {
    double point[SOF_PARAMETERS], gain[SOF_GAINS];
    while (scanf("%lf %lf", point, point + 1) == 2)
        printf("%d %d\n", sof_proved(point), sof_gain(point, gain, 0));
    return 0;
}
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_header_tells_the_proved_points(reversing, tmp_path):
    family, schedule = reversing
    schedule.export(tmp_path / "gains.h")
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    points = [*itertools.product(np.arange(-10, 211) / 100, (-0.1, 0, 0.3, 1, 1.1))]
    text = " ".join(f"{x:.17g}" for x in np.ravel(points)) + " nan 0"
    output = subprocess.check_output([tmp_path / "main"], input=text, text=True)
    *rows, last = np.array(output.split(), int).reshape(-1, 2).tolist()
    assert last == [0, -1]
    assert {tuple(row) for row in rows} == {(1, 0), (0, 0), (0, -1)}
    for (p, q), (proved, _) in zip(points, rows, strict=True):
        assert proved == schedule.envelope.contains(p=p, q=q)
        assert not proved or 1 + family(p=p, q=q).B * schedule(p=p, q=q) < 0


@pytest.mark.parametrize(("sign", "law"), [(1, "u = +K y"), (-1, "u = -K y")])
def test_every_export_states_the_sign_and_the_proof(sign, law, tmp_path):
    family = sof.PlantFamily([ct.ss(a, 1, 1, 0) for a in (0, 1)], {"a": [0, 1]})
    schedule = sof.schedule_sof(family, sof.design_sof(family(a=0), sign=sign))
    for suffix in ("mat", "csv", "h"):
        schedule.export(tmp_path / f"gains.{suffix}")
    data = loadmat(tmp_path / "gains.mat")
    beside = json.loads((tmp_path / "gains.csv-metadata.json").read_text())
    assert data["sign"] == beside["sign"] == sign
    header = (tmp_path / "gains.h").read_text()
    for text in data["summary"].item(), " ".join(beside["summary"]), header:
        assert law in text
        assert "100% is proved stable" in text


def scheduled(controller, dt=0, size=1):
    """Return a schedule for plants whose gain falls fourfold with the level."""
    coupling = np.eye(size) + 0.3 * np.eye(size, k=1)
    plants = [ct.ss(-np.eye(size), b * coupling, np.eye(size), 0) for b in (1, 0.25)]
    plants = [ct.c2d(plant, dt) if dt else plant for plant in plants]
    family = sof.PlantFamily(plants, {"level": [0, 1]})
    if isinstance(controller, ct.LTI):
        controller = ct.c2d(controller, dt, "tustin") if dt else controller
        return sof.schedule_sof(family, controller, sign=-1, at={"level": 0})
    design = sof.design_sof(
        plants[0], controller=controller, stability_degree=0.2 * (dt or 1), restarts=0
    )
    return sof.schedule_sof(family, design)


PID = 2 + 1 / s + 0.2 * s / (0.1 * s + 1)
WITH_INTEGRATORS = {
    "pi": (forms.pi(), 0, 1),
    "sampled pid": (forms.pid(0.2), 0.1, 1),
    "two loops": (forms.pi(), 0, 2),
    "given": (PID, 0, 1),
    "given, sampled": (PID, 0.05, 1),
    "given in state space": (ct.ss(0, 1, 1, 2), 0, 1),
}


@pytest.mark.filterwarnings("error::control_sofupdate.StabilityWarning")
@pytest.mark.parametrize("name", WITH_INTEGRATORS)
def test_at_rest_the_parameter_has_no_path_through_the_controller(name):
    schedule = scheduled(*WITH_INTEGRATORS[name])
    system, frozen = schedule.system(), schedule.controller(level=0.4)
    m, discrete = frozen.ninputs, frozen.isdtime(strict=True)
    # At rest the error is zero, and the integrators hold the output at 1.
    inputs = np.r_[np.zeros(m), 0.4]
    K = system.linearize(np.zeros(system.nstates), inputs)
    held = np.vstack([K.A - discrete * np.eye(K.nstates), K.C])
    state = np.linalg.lstsq(held, np.r_[np.zeros(K.nstates), np.ones(m)])[0]
    assert_allclose(system.output(0, state, inputs), 1, rtol=1e-6)
    K = system.linearize(state, inputs)
    for point in 0.5 + 0.1j, 2j:
        response = K(point, squeeze=False)
        assert_allclose(response[:, :m], frozen(point, squeeze=False), atol=1e-5)
        assert_allclose(response[:, m], 0, atol=1e-5)


@pytest.mark.parametrize("form", [None, (s + 3) / (s + 1)], ids=["static", "lag"])
def test_a_gain_on_a_signal_that_rests_away_from_zero_warns(form):
    schedule = scheduled(form)
    with pytest.warns(sof.StabilityWarning, match="vary with level.*feedback path"):
        system = schedule.system()
    K = system.linearize(np.zeros(system.nstates or 0), [0, 0.4])
    assert K(1j)[0, 0] == pytest.approx(schedule.controller(level=0.4)(1j), rel=1e-5)


@pytest.mark.filterwarnings("error::control_sofupdate.StabilityWarning")
def test_a_washout_leaves_nothing_at_rest():
    family = sof.PlantFamily(
        [ct.ss([[0, 1], [-k, 0]], [[0], [1]], [[0, 1]], 0) for k in (20, 40)],
        {"k": [20, 40]},
    )
    design = sof.design_sof(family(k=20), controller=forms.stabiliser(), restarts=0)
    system = sof.schedule_sof(family, design).system()
    K = system.linearize(np.zeros(system.nstates), [0, 30])
    state = -np.linalg.solve(K.A, K.B[:, 0])
    assert_allclose(system.linearize(state, [1, 30])(1j)[0, 1], 0, atol=1e-5)
