"""A system's response at complex points, against mpmath."""

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from support import stable_matrix

from control_sofupdate._model import response
from control_sofupdate._model.system import System
from control_sofupdate._numerics.timebase import as_timebase


def random_system(n, dt=0, octaves=0):
    rng = np.random.default_rng(n)
    A = stable_matrix(rng, n)
    B, C, D = map(rng.standard_normal, [(n, 3), (2, n), (2, 3)])
    if dt:
        A, B = la.expm(dt * A), dt * B
    units = 10.0 ** (0.3 * rng.uniform(-octaves, octaves, n))
    return System(A, B, C, D, as_timebase(dt)).scaled(units)


def exact_response(system, point):
    with mp.workdps(80):
        A, B, C, D = (mp.matrix(matrix.tolist()) for matrix in system)
        G = C * mp.inverse(point() * mp.eye(A.rows) - A) * B + D
        return np.array(G.tolist(), complex)


@pytest.mark.parametrize("dt", [0, 1e-9])
@pytest.mark.parametrize("octaves", [0, 40])
@pytest.mark.parametrize(("n", "count"), [(4, 2), (14, 2), (14, 40)])
def test_units_and_quick_sampling_cost_no_digits(n, count, octaves, dt):
    system, s = random_system(n, dt, octaves), np.linspace(0.5j, 1 + 2j, count)
    points = np.exp(s * dt) if dt else s
    found = system.responses(points)
    assert found.shape == (count, 2, 3)
    for k in 0, -1:
        exact = exact_response(system, lambda k=k: mp.mpc(points[k]))
        assert_allclose(found[k], exact, rtol=1e-11)
    exact = exact_response(system, lambda: mp.expj(dt) if dt else 1j)
    assert_allclose(system.response_at(dt or 1), exact, rtol=1e-11)


def test_batches_change_nothing(monkeypatch):
    system, points = random_system(5), 1j * np.arange(7)
    expected = system.responses(points)
    monkeypatch.setattr(response, "_ENTRIES", 60)
    assert_allclose(system.responses(points), expected, rtol=1e-14)


def test_no_states_no_points_and_an_infinite_frequency():
    system = random_system(3)
    A, B, C, D = system
    static = System(A[:0, :0], B[:0], C[:, :0], D, system.timebase)
    assert np.array_equal(static.responses([1j, 2]), [D, D])
    for one in system, static:
        assert one.responses([]).shape == (0, 2, 3)
        assert np.array_equal(one.response_at(np.inf), D)


@pytest.mark.parametrize("entry", [-1.0, np.nan, np.inf])
def test_a_pole_or_an_overflow_raises(entry):
    one = np.ones((1, 1))
    with pytest.raises(np.linalg.LinAlgError):
        System(entry * one, one, one, one, as_timebase(0)).responses([-1])
