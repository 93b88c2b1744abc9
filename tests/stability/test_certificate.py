"""Lyapunov certificates, checked in exact arithmetic."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    changed,
    exact,
    exact_solve,
    is_positive_definite,
    loop_degree,
    orthogonal,
    random_loop,
    seeds,
    stable_matrix,
)

import control_sofupdate as sof
from control_sofupdate._model.loop import Loop
from control_sofupdate._numerics.timebase import as_timebase
from control_sofupdate._realisation.validate import as_plant
from control_sofupdate._stability import verdict
from control_sofupdate._stability.certificate import Certificate
from control_sofupdate._stability.certificate_search import fresh_certificate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_timebase = pytest.mark.parametrize("dt", [0, True])


def holds_exactly(P, plant, F, dt):
    A, B, C, D, F, P = map(exact, (plant.A, plant.B, plant.C, plant.D, F, P))
    N = A + B @ F @ exact_solve(exact(np.eye(len(D))) - D @ F, C)
    S = P - N.T @ P @ N if dt else -(N.T @ P + P @ N)
    return (P == P.T).all() and is_positive_definite(P) and is_positive_definite(S)


def near_the_boundary(rng, kind, dt):
    """Return a matrix of order 4 whose worst pole is a hair inside or outside."""
    gap = rng.choice([-1, 1]) * 10.0 ** rng.choice([-16, -15, -14, -13, -12, -9, -4])
    T = np.triu(rng.standard_normal((4, 4)), 1) + np.diag([-gap, -0.3, -0.5, -0.9])
    if kind == "defective":
        T[1, 1] = T[2, 2] = T[0, 0] = -np.sign(gap) * abs(gap) ** 0.25
    if kind == "pair":
        T[:2, :2] = [[-gap, 1], [-1, -gap]]
    Q = orthogonal(rng, 4)
    M = Q @ (la.expm(T) if dt else T) @ Q.T
    units = 10.0 ** rng.uniform(-7, 7, 4) if kind == "scaled" else np.ones(4)
    return M * units[:, None] / units, units


@each_timebase
@pytest.mark.parametrize("feedthrough", [False, True])
@pytest.mark.parametrize("kind", ["real", "pair", "defective", "scaled"])
def test_every_certificate_holds_in_exact_arithmetic(kind, feedthrough, dt):
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(60):
        M, units = near_the_boundary(rng, kind, dt)
        B, C = units[:, None] * rng.standard_normal((4, 1)), rng.standard_normal((2, 4))
        C, D = C / units, 0.3 * feedthrough * rng.standard_normal((2, 1))
        # A large gain makes the loop a difference of large terms.
        F = rng.standard_normal((1, 2)) * 10.0 ** rng.integers(0, 3)
        A = M - B @ F @ la.solve(np.eye(2) - D @ F, C)
        inward = 0.2 * (M if dt else np.eye(4))
        try:
            updater = sof.SOFUpdater(ct.ss(A - inward, B, C, D, dt), F, mask=0 * F)
        except sof.UnstableLoopError:
            continue
        new = ct.ss(A, B, C, D, dt)
        P = updater.certificate
        assert P is None or holds_exactly(P, ct.ss(A - inward, B, C, D), F, dt)
        update = updater.update(new, "lstsq")
        outcomes.add(update.check)
        assert (update.certificate is not None) == (update.check == "lyapunov")
        if update.check == "lyapunov":
            assert holds_exactly(update.certificate, new, update.gain, dt)
    assert outcomes == {"lyapunov", "eigenvalues"}


def test_a_loop_that_is_stable_by_rounding_alone_is_refused():
    # As computed the pole is a few ulps of A inside; exactly, it can be outside.
    rng, fooled = np.random.default_rng(1), 0
    certificate = Certificate.verified(np.eye(1), as_timebase(0))
    for B, F in zip(*rng.uniform(1e3, 2e3, (2, 300, 1, 40)), strict=True):
        F = F.T * (-1) ** np.arange(40)[:, None]
        plant = ct.ss(np.nextafter(-(B @ F), -np.inf), B, 1, 0)
        loop = Loop(as_plant(plant), F)
        fooled += loop.M.item() < 0 and not holds_exactly([[1]], plant, F, 0)
        assert not certificate.proves(loop)
    assert fooled > 10


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e30, 1e200])
def test_extreme_scales_prove_nothing_false(scale):
    certificate = Certificate.verified(np.eye(2), as_timebase(0))
    for A in ([[-1, 0], [0, 1e-9]], [[-1, 3], [3, -1]]):
        plant = as_plant((scale * np.array(A), np.ones(2), np.ones(2)))
        assert not certificate.proves(Loop(plant, np.zeros((1, 1))))


@each_timebase
@given(seeds, st.sampled_from([0.9, 1.0001]))
def test_a_degree_is_proved_only_below_the_true_one(dt, seed, share):
    plant, F = random_loop(np.random.default_rng(seed), dt=dt)
    found = fresh_certificate(Loop(as_plant(plant), F), share * loop_degree(plant, F))
    assert (found is not None) == (share < 1)


def test_the_certificate_spares_the_poles(monkeypatch):
    plant, F, delta = sof.systems.l1011()
    updater = sof.SOFUpdater(plant, F)
    plain = [updater.update(share * delta) for share in (0.01, 1)]
    assert plain[0].check == "eigenvalues"
    assert holds_exactly(plain[0].certificate, plain[0].plant, plain[0].gain, 0)
    assert updater.certificate is not None
    monkeypatch.setattr(verdict, "dense_poles", None)
    for share, expected in zip((0.01, 1), plain, strict=True):
        for change in (share * delta, changed(plant, share * delta)):
            update = updater.update(change)
            assert (update.check, update.stable) == ("lyapunov", True)
            assert_allclose(update.gain, expected.gain, atol=1e-14)
            assert holds_exactly(update.certificate, update.plant, update.gain, 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_fast_path_on_a_plant_whose_signals_pick_states(sign):
    rng = np.random.default_rng(0)
    B = np.eye(50)[:, rng.permutation(50)[:20]] * rng.uniform(1, 2, 20)
    plant = ct.ss(stable_matrix(rng, 50) - np.eye(50), B, 3 * np.eye(47, 50), 0)
    F, delta = (
        0.002 * rng.standard_normal((20, 47)),
        0.002 * rng.standard_normal((50, 50)),
    )
    updater = sof.SOFUpdater(plant, F, sign=sign)
    expected, P = updater.update(delta), updater.certificate
    update = updater.update(delta)
    assert_array_equal(update.gain, expected.gain)
    assert_array_equal(update.certificate, P)
    N = ct.feedback(changed(plant, delta), update.gain, sign=sign).A
    assert la.eigvalsh(N.T @ P + P @ N).max() < 0
    assert update.residual_norm == expected.residual_norm


def test_the_fast_path_still_checks_its_input():
    plant, F, delta = sof.systems.l1011()
    updater = sof.SOFUpdater(plant, F)
    assert updater.certificate is not None
    with pytest.raises(ValueError, match=r"change\[0, 0\] is nan"):
        updater.update(np.nan * delta)
    with pytest.raises(ValueError, match="timebase"):
        updater.update(ct.ss(plant.A, plant.B, plant.C, 0, 0.1))
    with pytest.raises(ValueError, match="another order"):
        updater.update(
            ct.ss(plant.A, plant.B, plant.C, 0, inputs=["aileron", "rudder"])
        )
    small = 0.01 * delta
    update = updater.update(small)
    small[:] = 7
    assert update.residual_norm < 0.01


def test_a_defective_nominal_loop_and_a_sparse_one():
    jordan = ct.ss(np.eye(6, k=1) - np.eye(6), np.ones((6, 1)), np.ones((1, 6)), 0)
    assert holds_exactly(sof.SOFUpdater(jordan, 0).certificate, jordan, [[0]], 0)
    updater = sof.SOFUpdater((-sp.identity(5), np.ones(5), np.ones(5)), 0)
    assert updater.certificate is None
    assert updater.update(0.1 * sp.identity(5)).certificate is None
