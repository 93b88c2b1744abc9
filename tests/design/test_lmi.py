"""The two LMIs: where each is exact, where neither holds, and their limits."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import loop_degree

import control_sofupdate as sof
from control_sofupdate._design import lmi

each_timebase = pytest.mark.parametrize("dt", [0, 0.1])


def integrators(n, dt):
    return np.eye(n, k=1) + bool(dt) * np.eye(n), np.eye(n, 1, 1 - n)


@pytest.fixture
def sdp_alone(monkeypatch):
    monkeypatch.setattr(lmi, "_by_riccati", lambda *_: ())


@each_timebase
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.usefixtures("sdp_alone")
def test_the_whole_state_is_measured(dt, sign):
    C = [[1, 2, 0], [0, 1, 0], [3, 0, 100], [1, 1, 1]]
    plant = ct.ss(*integrators(3, dt), C, [[0.1], [0], [0], [0]], dt)
    assert loop_degree(plant, sof.sof_from_lmi(plant, sign=sign), sign) > 0


@each_timebase
def test_the_dual_is_the_first_lmi_of_the_transpose(dt):
    A, B = integrators(2, dt)
    A, B = np.block([[A, np.zeros((2, 1))], [0, 0, 0.5 if dt else -1]]), [*B, [0]]
    plant = ct.ss(A, B, np.eye(2, 3), 0, dt)
    F = sof.sof_from_lmi(plant)
    assert loop_degree(plant, F) > 0
    transpose = ct.ss(plant.A.T, plant.C.T, plant.B.T, 0, dt)
    assert_allclose(sof.sof_from_lmi(transpose), F.T, rtol=1e-6)


@each_timebase
def test_an_ill_conditioned_state_feedback(dt):
    A, B = integrators(4, dt)
    units = 1e3 ** np.arange(4)
    A, B = A * units / units[:, None], B / units[:, None]
    for plant in (ct.ss(A, B, np.eye(4), 0, dt), ct.ss(A.T, np.eye(4), B.T, 0, dt)):
        assert loop_degree(plant, sof.sof_from_lmi(plant)) > 0


def test_the_lmis_are_only_sufficient():
    plant = ct.ss([[0, 1], [1, -1]], [[0], [1]], [[1, 0]], 0)
    with pytest.raises(sof.StabilizationError, match="infeasible"):
        sof.sof_from_lmi(plant)
    assert loop_degree(plant, -2) > 0


@each_timebase
def test_a_plant_that_no_gain_stabilises(dt):
    with pytest.raises(sof.StabilizationError, match="infeasible"):
        sof.sof_from_lmi(ct.ss(np.diag([2, 0.5]), [0, 1], np.eye(2), 0, dt))


def test_a_hidden_mode_is_pointed_out():
    with pytest.raises(sof.StabilizationError, match="remove_hidden_modes"):
        sof.sof_from_lmi(ct.ss([[0, 1], [0, 1]], [0, 1], [0, 1], 0))


def test_the_discrete_limit_comes_before_the_solver(monkeypatch):
    monkeypatch.delattr(lmi.sdp, "cvxpy")
    with pytest.raises(ValueError, match="discrete time has a limit of 40 states"):
        sof.sof_from_lmi(ct.ss(np.eye(41), np.ones(41), np.ones(41), 0, True))
