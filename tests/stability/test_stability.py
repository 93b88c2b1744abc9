"""The test of stability, the Lyapunov solver, and the H-infinity norm."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose
from support import EPS, orthogonal, random_loop, stable_matrix

import control_sofupdate as sof
from control_sofupdate._numerics.lyapunov import Lyapunov
from control_sofupdate._numerics.timebase import as_timebase


def is_stable(A, dt=0):
    n = len(A)
    return sof.hinfnorm(ct.ss(A, np.ones((n, 1)), np.ones((1, n)), 0, dt))[0] < np.inf


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("neighbour", [0, 1e-6, 1e-4, 1e-2, 1])
def test_a_pole_on_the_boundary_never_passes(neighbour, dt):
    # Its neighbour makes it ill-conditioned, so it is often computed well inside.
    T = np.array([[0, 1, 1], [0, -neighbour, 1], [0, 0, -0.5]]) + dt * np.eye(3)
    rng = np.random.default_rng(0)
    for _ in range(40):
        Q = orthogonal(rng, 3)
        assert not is_stable(Q @ T @ Q.T, dt)


@pytest.mark.parametrize("neighbour", [1e-9, 1e-6])
def test_a_pole_on_the_boundary_among_many_slow_ones(neighbour):
    rng = np.random.default_rng(0)
    modes = la.block_diag(*([[-1e-7, k], [-k, -1e-7]] for k in range(1, 16)))
    for first, stable in [(0, False), (-1, True)]:
        for _ in range(10):
            Q = orthogonal(rng, 32)
            T = la.block_diag([[first, 1], [0, -neighbour]], modes)
            assert is_stable(Q @ T @ Q.T) == stable


@pytest.mark.parametrize(("order", "others"), [(4, 0), (8, 0), (8, 200)])
def test_a_defective_pole_that_rounding_could_move_out_never_passes(order, others):
    # Errors of eps move it by eps^(1 / order), several times its distance.
    jordan = np.eye(order, k=1) - 0.6 * EPS ** (1 / order) * np.eye(order)
    rng = np.random.default_rng(39)
    modes = [[[-1e-3, k], [-k, -1e-3]] for k in np.linspace(1, 2, others // 2)]
    for _ in range(5 if others else 100):
        Q = orthogonal(rng, order + others)
        assert not is_stable(Q @ la.block_diag(jordan, *modes) @ Q.T)


def test_real_poles_do_not_crowd_out_a_defective_pair():
    # The real poles are the most crowded, but they share one point of the boundary.
    pair = np.kron(np.eye(4), [[-3e-4, 1], [-1, -3e-4]]) + np.eye(8, k=2)
    T = la.block_diag(pair, -np.diag(np.linspace(1e-4, 2e-4, 32)))
    rng = np.random.default_rng(0)
    for _ in range(30):
        Q = orthogonal(rng, 40)
        assert not is_stable(Q @ T @ Q.T)


def test_the_units_of_the_outputs_do_not_make_a_loop_ill_posed():
    plant, F = random_loop(np.random.default_rng(0), feedthrough=True)
    units = np.array([[1e-8], [1], [1e8]])
    scaled = ct.ss(plant.A, plant.B, units * plant.C, units * plant.D)
    lower = scaled.real_stability_radius(F / units.T).lower
    assert lower == pytest.approx(plant.real_stability_radius(F).lower)


def test_units_and_cascades_do_not_make_a_stable_matrix_fail():
    assert is_stable(la.companion(np.poly([-1, -1e6, -1e6, -1e6])))
    assert is_stable(np.array([[-1e-9, 1], [0, -1e-9]]))


def test_cancellation_in_the_loop_counts_as_rounding():
    # The sum is -0.125 as computed, which is the spacing of numbers near 1e15.
    plant = ct.ss(1e15, 1, 1, 0)
    with pytest.raises(sof.UnstableLoopError, match="within rounding"):
        sof.SOFUpdater(plant, -1e15 - 0.125)


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("n", [1, 7, 130])
def test_lyapunov_against_scipy(n, dt):
    rng = np.random.default_rng(n)
    M, Q = stable_matrix(rng, n, dt), rng.standard_normal((n, n))
    solver = Lyapunov(M, as_timebase(dt))
    for dual, matrix in [(False, M.T), (True, M)]:
        expected = (
            la.solve_discrete_lyapunov(matrix, Q)
            if dt
            else la.solve_continuous_lyapunov(matrix, -Q)
        )
        assert_allclose(
            solver.solve(Q, dual), expected, atol=1e-9 * abs(expected).max()
        )


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-9])
def test_hinfnorm_of_a_resonance(damping):
    peak, omega = sof.hinfnorm(ct.tf([4], [1, 4 * damping, 4]))
    assert peak == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-6)
    assert omega == pytest.approx(2 * np.sqrt(1 - 2 * damping**2), rel=1e-4)


def test_hinfnorm_special_cases():
    assert sof.hinfnorm(ct.tf([1], [1, -1]))[0] == np.inf
    assert sof.hinfnorm(ct.tf([1], [1, 0]))[0] == np.inf
    assert sof.hinfnorm(ct.tf([-3], [1])) == (3, 0)
    assert sof.hinfnorm(ct.ss(-2, 1, 1, 0, None)) == pytest.approx((0.5, 0))
    assert sof.hinfnorm(ct.tf([2, 1], [1, 1]))[0] == pytest.approx(2)
    assert sof.hinfnorm(ct.ss(-0.5, 1, 1, 0, 0.1)) == pytest.approx((2, 10 * np.pi))
    fast = ct.c2d(ct.ss(-1, 1, 1, 0), 1e-7)
    assert sof.hinfnorm(fast)[0] == pytest.approx(1, rel=1e-6)
