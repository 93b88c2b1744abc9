"""The paper's update, against its Kronecker forms and against python-control."""

import pickle
from pathlib import Path

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import changed, degree, random_loop, seeds

import control_sofupdate as sof
from control_sofupdate._update import lstsq

pytestmark = pytest.mark.filterwarnings("ignore::control_sofupdate.StabilityWarning")
sizes = st.integers(1, 6)


def vec(matrix):
    return matrix.ravel(order="F")


@given(seeds, sizes, sizes, sizes)
def test_the_update_is_optimal(seed, n, m, p):
    rng = np.random.default_rng(seed)
    plant, F = random_loop(rng, n, m, p)
    delta = rng.standard_normal((n, n))
    update = plant.perturbed_sof_update(F, delta, method="lstsq")
    H = np.kron(plant.C.T, plant.B)
    g = np.linalg.lstsq(H, -vec(delta), rcond=None)[0]
    assert_allclose(vec(update.correction), g, atol=1e-8 * abs(g).max())
    least = np.linalg.norm(H @ g + vec(delta))
    assert update.residual_norm == pytest.approx(least, abs=1e-9)
    for step in rng.standard_normal((5, m * p)):
        assert (
            np.linalg.norm(H @ (g + step) + vec(delta)) >= update.residual_norm - 1e-9
        )


@pytest.mark.parametrize("deficient", [False, True])
def test_large_factors(deficient):
    rng = np.random.default_rng(0)
    B, C, delta = (rng.standard_normal(s) for s in [(40, 35), (45, 40), (40, 40)])
    B[:, 0] = B[:, 1] if deficient else B[:, 0]
    gain = sof.SOFUpdater((-np.eye(40), B, C), np.zeros((35, 45))).gain(delta)
    assert_allclose(
        gain, -np.linalg.pinv(B, 1e-12) @ delta @ np.linalg.pinv(C), atol=1e-11
    )


def test_corollary_1():
    plant, F, delta = sof.systems.l1011()
    (Ub, sb, Vbt), (Uc, sc, Vct) = np.linalg.svd(plant.B), np.linalg.svd(plant.C)
    omega = np.kron(np.eye(5, 4) * sc, np.eye(5, 2) * sb)
    Uo, so, Vot = np.linalg.svd(omega)
    Uh, Vh = np.kron(Vct.T, Ub) @ Uo, np.kron(Uc, Vbt.T) @ Vot.T
    g = -Vh @ ((Uh.T @ vec(delta))[:8] / so)
    assert_allclose(vec(sof.SOFUpdater(plant, F).gain(delta) - F), g, atol=1e-13)


@pytest.mark.parametrize("method", ["lstsq", "weighted", "lq", "keep"])
@given(seeds, st.sampled_from([0, 0.1]), st.booleans(), st.sampled_from([1, -1]))
def test_the_loop_is_that_of_control_feedback(method, seed, dt, feedthrough, sign):
    rng = np.random.default_rng(seed)
    plant, F = random_loop(rng, dt=dt, feedthrough=feedthrough)
    parts = plant.A, plant.B, plant.C, plant.D
    new = ct.ss(*(M * (1 + 0.2 * rng.standard_normal(M.shape)) for M in parts), dt)
    update = plant.perturbed_sof_update(sign * F, new, sign=sign, method=method)
    expected = ct.feedback(new, update.gain, sign=sign)
    for name in "ABCD":
        actual = getattr(update.closed_loop, name)
        assert_allclose(actual, getattr(expected, name), rtol=1e-8, atol=1e-10)
    assert update.stability_degree == pytest.approx(degree(expected.A, dt))
    assert update.stable == (degree(expected.A, dt) > 0)
    assert_allclose(np.poly(update.poles), np.poly(expected.A), rtol=1e-6, atol=1e-9)
    assert_allclose(update.correction, update.gain - sign * F)
    residual = expected.A - ct.feedback(plant, F, sign=1).A
    assert update.residual_norm == pytest.approx(np.linalg.norm(residual))
    if method == "lstsq":  # The normal equations.
        assert_allclose(new.B.T @ residual @ new.C.T, 0, atol=1e-8)


def test_a_small_residual_keeps_its_digits():
    plant = ct.ss(-np.eye(2), [[1], [0]], np.eye(2), 0)
    update = plant.perturbed_sof_update([[0, 0]], [[1e3, 1e3], [1e-9, 0]])
    assert update.residual_norm == pytest.approx(1e-9, abs=0)


def test_names_survive():
    plant, F, delta = sof.systems.l1011()
    for change in (delta, changed(plant, delta)):
        update = plant.perturbed_sof_update(F, change)
        for system in (update.plant, update.closed_loop):
            assert system.state_labels == plant.state_labels
            assert system.input_labels == plant.input_labels
            assert system.output_labels == plant.output_labels


def test_the_lqr_gain_goes_in_as_it_is():
    plant = ct.ss([[0, 1], [1, 0]], [[0], [1]], np.eye(2), 0)
    K, _, poles = ct.lqr(plant, np.eye(2), 1)
    update = plant.perturbed_sof_update(K, [[0, 0], [2, 3]], sign=-1)
    assert_allclose(update.gain, K + np.array([2, 3]))
    assert_allclose(np.sort(update.poles), np.sort(poles), rtol=1e-6)


def picking_loop(rng, order):
    B = np.eye(6)[:, order] * rng.uniform(1, 2, len(order))
    C = np.eye(6)[order[:2]] * rng.uniform(1, 2, (2, 1))
    return ct.ss(-np.eye(6), B, C, 0), np.zeros((len(order), 2))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda rng: random_loop(rng, 6, 2, 4),
        lambda rng: random_loop(rng, 6, 4, 2),
        lambda rng: random_loop(rng, 6, 3, 2, feedthrough=True),
        lambda rng: picking_loop(rng, [2, 3, 4]),
        lambda rng: picking_loop(rng, [5, 0, 3]),
    ],
)
def test_every_path_of_gain_agrees(make, masked, sign):
    rng = np.random.default_rng(0)
    plant, F = make(rng)
    mask = (np.indices(F.shape).sum(axis=0) % 2 == 0) | (not masked)
    updater = sof.SOFUpdater(plant, sign * F, sign=sign, mask=mask)
    factors = sof.LowRank(*0.1 * rng.standard_normal((2, 6, 2)))
    few = np.zeros((6, 6))
    few[[3, 5], [2, 0]] = 0.3, -0.2
    deltas = np.array([factors.toarray(), few])
    expected = [updater.update(delta, "lstsq").gain for delta in deltas]
    assert_allclose(updater.gain(deltas), expected, atol=1e-8)
    assert_allclose(updater.gain(factors), expected[0], atol=1e-8)
    assert updater.gain(deltas[:0]).shape == (0, *F.shape)
    for delta, gain in zip(deltas, expected, strict=True):
        assert_allclose(updater.gain(delta), gain, atol=1e-8)
        assert_allclose(updater.gain(sp.csc_matrix(delta)), gain, atol=1e-8)
        assert_array_equal(gain[~mask], sign * F[~mask])
        if not plant.D.any():
            H = np.kron(plant.B, plant.C.T)[:, mask.ravel()]
            g = np.linalg.lstsq(H, -delta.ravel(), rcond=None)[0]
            assert_allclose((sign * gain - F)[mask], g, atol=1e-12)


def test_a_large_mask_is_solved_by_iteration(monkeypatch):
    rng = np.random.default_rng(0)
    plant, F = random_loop(rng, 8, 4, 5)
    mask, delta = rng.random(F.shape) < 0.6, rng.standard_normal((8, 8))
    stored = sof.SOFUpdater(plant, F, mask=mask).gain(delta)
    monkeypatch.setattr(lstsq, "_STORED_COLUMNS", 0)
    assert_allclose(sof.SOFUpdater(plant, F, mask=mask).gain(delta), stored, atol=1e-11)


def test_a_mask_with_feedthrough_is_optimal_in_the_true_loop():
    rng = np.random.default_rng(3)
    plant, F = random_loop(rng, feedthrough=True)
    mask = np.array([[1, 0, 1], [0, 1, 0]], bool)
    new = changed(plant, 0.3 * rng.standard_normal((5, 5)))
    update = plant.perturbed_sof_update(F, new, mask=mask, method="lstsq")
    nominal = ct.feedback(plant, F, sign=1).A
    for step in 1e-4 * rng.standard_normal((20, 2, 3)) * mask:
        other = ct.feedback(new, update.gain + step, sign=1).A
        assert np.linalg.norm(other - nominal) > update.residual_norm


def test_sof_from_lqr():
    plant, _, _ = sof.systems.l1011()
    K, _, _ = ct.lqr(plant, np.eye(5), np.eye(2))
    assert_allclose(sof.sof_from_lqr(plant, K), -K @ np.linalg.pinv(plant.C))
    assert_allclose(sof.sof_from_lqr(plant, K, sign=-1), K @ np.linalg.pinv(plant.C))
    through = ct.ss(plant.A, plant.B, np.eye(5), 0.1 * np.ones((5, 2)))
    loop = ct.feedback(through, sof.sof_from_lqr(through, K), sign=1)
    assert_allclose(loop.A, plant.A - plant.B @ K, atol=1e-12)
    blind = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    with pytest.warns(sof.StabilityWarning, match="does not stabilise") as caught:
        sof.sof_from_lqr(blind, [[1, 2]])
    assert caught[0].filename == __file__


def test_pickles():
    plant, F, delta = sof.systems.l1011()
    updater = sof.SOFUpdater(plant, -F, sign=-1, mask=F != 0, Q=2, R=[1, 3])
    before = updater.update(delta, "lq")
    assert updater.radius is updater.radius
    stored = pickle.dumps(updater)
    assert b"control_sofupdate._" not in stored
    copy = pickle.loads(stored)
    assert_array_equal(copy.update(delta, "lq").gain, before.gain)
    assert copy.update(0.1 * delta).check == "radius"
    assert copy.update(delta).plant.state_labels == plant.state_labels
    assert_array_equal(copy.radius.perturbation, updater.radius.perturbation)
    assert str(pickle.loads(pickle.dumps(before))) == str(before)


def test_a_pickle_of_format_1_opens():
    # Of SOFUpdater(plant, -F, sign=-1, Q=2) for the L-1011, with its radius.
    updater = pickle.loads(
        (Path(__file__).parents[1] / "data/updater_1.pickle").read_bytes()
    )
    plant, F, delta = sof.systems.l1011()
    assert updater.update(delta).check == "radius"
    expected = plant.perturbed_sof_update(F, delta, method="lq", Q=2).gain
    assert_allclose(updater.update(delta, "lq").gain, -expected)


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="format 2"):
        sof.SOFUpdater.__new__(sof.SOFUpdater).__setstate__({"format": 2})
