"""A user's PID has kp, ki and kd, and nothing else has."""

import itertools

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_sofupdate as sof
from control_sofupdate._arguments.feedback import as_feedback
from control_sofupdate._realisation.validate import as_plant

s, z = ct.tf("s"), ct.tf([1, 0], 1, True)
PID = 3 + 2 / s + 0.1 * s / (0.05 * s + 1)
RULES = "zoh", "tustin", "backward_diff", "euler"
FORMS = pytest.mark.parametrize("form", [ct.tf, ct.ss])


def feedback(K):
    B, C = np.ones((1, K.noutputs)), np.ones((K.ninputs, 1))
    return as_feedback(as_plant(ct.ss(-0.5, B, C, 0, K.dt)), K, -1)


def terms(K):
    found = feedback(K)
    named = found.controller.parameters(found.numbers)
    return {k: named[k].squeeze() for k in ("kp", "ki", "kd") if k in named}


@FORMS
@pytest.mark.parametrize(
    ("K", "expected"),
    [
        (PID, {"kp": 3, "ki": 2, "kd": 0.1}),
        (-PID, {"kp": -3, "ki": -2, "kd": -0.1}),
        (3 + 2 / s, {"kp": 3, "ki": 2}),
        (2 / s, {"kp": 0, "ki": 2}),
        (3 + 0.1 * s / (0.05 * s + 1), {"kp": 3, "kd": 0.1}),
        (3 + 2 / (z - 1) + 5 * (z - 1) / z, {"kp": 3, "ki": 2, "kd": 5}),
        (3 + 5 * (z - 1) / z, {"kp": 3, "kd": 5}),
        (3 + 2 / (z - 1) + 10 * (z - 1) / (z + 1), {"kp": 3, "ki": 2, "kd": 5}),
    ],
)
def test_one_loop(form, K, expected):
    assert terms(form(K)) == pytest.approx(expected)
    assert feedback(form(K)).controller.integrates == ("ki" in expected)


def test_an_ideal_derivative():
    assert terms(100 + 200 / s + 10 * s) == {"kp": 100, "ki": 200, "kd": 10}
    assert terms(100 + 10 * s) == {"kp": 100, "kd": 10}
    assert not terms(1 + s + s**2)
    assert not terms((1 + s + s**2) / (s + 1))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("route", ["tf", "ss", "tf to ss", "ss to tf"])
def test_every_rule_of_sampling(rule, route):
    for h, Tf in itertools.product((0.3, 1e-2, 1e-4), (2, 0.11, 1e-3)):
        K = 3 + 2 / s + 0.1 * s / (Tf * s + 1)
        K = getattr(ct, route[-2:])(ct.c2d(getattr(ct, route[:2])(K), h, rule))
        kp, ki, kd = terms(K).values()
        a, w = K.poles().sum().real - 1, np.exp(1j * np.array([0.01, 0.3, 3]))
        rebuilt = kp + ki * h / (w - 1) + kd * (1 - a) / h * (w - 1) / (w - a)
        assert_allclose(rebuilt, K(w), rtol=1e-9 + 1e-14 / (1 - a) ** 2)
        assert ki == pytest.approx(2, rel=1e-5)


@FORMS
@pytest.mark.parametrize("dt", [0, 0.1, 1e-3])
@pytest.mark.parametrize(
    "K",
    [
        (s + 1) / (s + 1e-7),
        (s + 1) * (s + 2) / ((s + 1e-5) * (s + 20)),
        (s + 1) ** 2 / s**2,
        (s + 1) ** 2 / (s**2 + 1e-4),
        s / (s + 1),
        1 / (s + 1),
        (s + 3) / (s - 1),
        PID / (s + 1),
    ],
)
def test_other_controllers_say_nothing(form, dt, K):
    K = ct.c2d(form(K), dt) if dt else form(K)
    assert not terms(K)


def test_the_units_of_a_state_do_not_hide_a_lag():
    assert not terms(ct.ss(np.diag([-1e-3, -1e3]), [[1e-20], [1]], [[1e20, -1]], 1))


@FORMS
@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.filterwarnings("ignore:Badly conditioned")
def test_many_loops(form, dt):
    other = 1 + 4 / s + 0.3 * s / (0.2 * s + 1)
    entries = [[PID, 0 * s, 7 + 0 * s], [0 * s, other, 0 * s]]
    if form is ct.tf:
        entries[1][0], entries[1][2] = other, 5 + s / (0.1 * s + 1)
    if dt:
        entries = [[ct.c2d(k, dt, "euler") for k in row] for row in entries]
    if form is ct.ss and not ct.slycot_check():
        pytest.skip("python-control needs slycot to realise a transfer matrix")
    found, full = terms(form(ct.combine_tf(entries))), form is ct.tf
    assert_allclose(found["kp"], [[3, 0, 7], [full, 1, 5 * full]], atol=1e-9)
    assert_allclose(found["ki"], [[2, 0, 0], [4 * full, 4, 0]], atol=1e-9)
    assert_allclose(found["kd"], [[0.1, 0, 0], [0.3 * full, 0.3, full]], atol=1e-9)


def test_two_filters_on_one_input_would_mix():
    assert not terms(ct.ss(np.diag([0, -5, -9]), np.ones((3, 1)), np.eye(2, 3, 1), 0))


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_form_s_controller_reads_as_its_own_numbers(dt):
    G = ct.c2d(1 / (s + 1) ** 3, dt) if dt else 1 / (s + 1) ** 3
    form = sof.controllers.pid(0.2)
    design = sof.design_sof(
        G, controller=form, objective="abscissa", bounds=(0, 2), sign=-1, restarts=0
    )
    for K in design.controller, ct.tf(design.controller):
        assert_allclose(list(terms(K).values()), design.gain[0])


@pytest.mark.parametrize("K", [PID, ct.ss(PID), 3 + 2 / s + 0.1 * s, "result"])
def test_a_given_pid_starts_a_form(K):
    G, options = 1 / (s + 1) ** 2, {"objective": "abscissa", "sign": -1, "restarts": 0}
    if isinstance(K, str):
        K = sof.perturbed_sof_update(G, PID, G, sign=-1, method="keep")
    options["bounds"] = {"kp": (0, 4), "ki": (0, 4), "kd": (0, 4)}
    with pytest.raises(ValueError, match=r"kp is read.*controllers\.pid"):
        sof.design_sof(G, initial=K, **options)
    one, other = (
        sof.design_sof(G, controller=sof.controllers.pid(0.05), initial=k, **options)
        for k in (K, [[3, 2, 0.1]])
    )
    assert one.cost == pytest.approx(other.cost, rel=1e-2)


def test_a_pid_does_not_start_a_pi():
    form = sof.controllers.pi()
    with pytest.raises(TypeError, match="initial is a system"):
        sof.design_sof(1 / (s + 1), controller=form, initial=PID, objective="abscissa")
