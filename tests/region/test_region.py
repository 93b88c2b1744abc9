"""The region against the paper's integrals and Kronecker forms, and true poles."""

import tracemalloc

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from support import changed, exact, loop_degree, random_loop, seeds

import control_sofupdate as sof

PLANT, F, DELTA = sof.systems.l1011()


def region_of(beta, rho=1.0):
    return PLANT.stability_region(F, rho, radius=beta)


@pytest.mark.parametrize(
    ("beta", "xi"),
    [(0.1, 0.19013551), (0.5, 0.63043694), (0.9, 0.93467645), (1, 1), (3, 1)],
)
def test_coverage(beta, xi):
    region = region_of(beta)
    assert region.coverage == pytest.approx(xi, abs=5e-9)
    area = region.kappa + quad(region.boundary, region.kappa, 1)[0]
    assert region.coverage == pytest.approx(area, abs=1e-8)


def test_corollary_2():
    beta, rho, h = 0.6, 2.0, 1e-6
    region = region_of(beta, rho)
    slope = (
        (region_of(beta, rho + h).coverage - region_of(beta, rho - h).coverage) / 2 / h
    )
    assert region.dcoverage_drho == pytest.approx(slope)
    integral = quad(
        lambda tau: (np.sin(np.pi * tau / 2) ** 2 - 0.09) ** -0.5, region.kappa, 1
    )[0]
    assert region.dcoverage_dbeta == pytest.approx(2 / np.pi / rho * integral)
    assert region_of(2, 2).dcoverage_drho == pytest.approx(-2 / np.pi / 2)
    assert region_of(2, 2).dcoverage_dbeta == pytest.approx(2 / np.pi / 2)
    assert region_of(3, 2).dcoverage_dbeta == 0


@given(seeds, st.floats(0.01, 0.99), st.floats(0, 1))
def test_proposition_1(seed, tau, theta):
    region = region_of(0.2, 0.4)
    delta = region.perturbation(tau, theta, seed)
    assert_allclose(region.coordinates(delta), [tau, theta], atol=1e-12)
    H, d = np.kron(PLANT.C.T, PLANT.B), delta.ravel(order="F")
    cost = d @ (np.eye(25) - H @ np.linalg.pinv(H)) @ d
    expected = (0.4 * np.sin(np.pi * tau / 2) * np.sin(np.pi * theta / 2)) ** 2
    assert cost == pytest.approx(expected, abs=1e-15)
    # And from the paper's parameters to the coordinates.
    phi = np.random.default_rng(seed).standard_normal(25)
    phi[:8] *= np.cos(np.pi * theta / 2) / np.linalg.norm(phi[:8])
    phi[8:] *= np.sin(np.pi * theta / 2) / np.linalg.norm(phi[8:])
    d = 0.4 * np.sin(np.pi * tau / 2) * np.linalg.svd(H)[0] @ phi
    assert_allclose(region.coordinates(d.reshape(5, 5).T), [tau, theta], atol=1e-12)


@given(seeds, st.sampled_from([0, 0.1]), st.booleans())
def test_inside_the_region_the_loop_is_stable(seed, dt, feedthrough):
    rng = np.random.default_rng(seed)
    plant, F = random_loop(rng, 4, 1, 2, dt, feedthrough)
    radius = plant.real_stability_radius(F)
    region = plant.stability_region(F, 3 * radius.upper, radius=radius)
    updater = sof.SOFUpdater(plant, F)
    assert (region.beta, region.proved) == (radius.lower, True)
    deltas = [region.perturbation(t, 0.999 * region.boundary(t), rng) for t in (0.3, 1)]
    for delta in [*deltas, 0.999 * radius.lower / radius.upper * radius.perturbation]:
        assert region.contains(delta)
        assert loop_degree(changed(plant, delta), updater.gain(delta)) > 0
    assert not region.contains(region.perturbation(1, 1.001 * region.boundary(1)))


def test_probability_against_monte_carlo():
    region, rng = region_of(0.8), np.random.default_rng(0)
    directions = rng.standard_normal((3000, 5, 5))
    inside = [region.contains(d / np.linalg.norm(d)) for d in directions]
    assert region.probability() == pytest.approx(np.mean(inside), abs=0.03)
    assert region.probability(0.5 * region.kappa) == 1


def test_full_actuation_has_only_theta_0():
    plant = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)
    region = plant.stability_region(np.zeros((2, 2)), 10)
    assert region.coordinates(np.ones((2, 2)))[1] == 0
    assert region.probability() == 1
    assert_array_equal(region.sample(3, 2).stable_share, [[1, 1, 1]])
    with pytest.raises(ValueError, match="theta is always 0"):
        region.perturbation(0.5, 0.5)


def test_samples():
    samples = PLANT.stability_region(F, 3).sample(8, 10)
    assert (samples.stable_share[samples.guaranteed] == 1).all()
    assert samples.stable_share[-1, -1] < 0.5
    assert_array_equal(samples.guaranteed[:, -1], np.arange(8) < 0)


def test_what_lies_outside_the_chart():
    region = PLANT.stability_region(F, 0.1)
    assert not region.contains(DELTA)
    assert region.coordinates(0 * DELTA) == (0, 0)
    with pytest.raises(ValueError, match="above rho"):
        region.coordinates(DELTA)
    with pytest.raises(ValueError, match="between 0 and 1"):
        region.boundary(1.5)


def test_a_radius_must_be_this_loops():
    with pytest.raises(ValueError, match="another loop"):
        PLANT.stability_region(F, 1, radius=PLANT.real_stability_radius(1.1 * F))
    structured = PLANT.real_stability_radius(F, structure=(PLANT.B, PLANT.C))
    with pytest.raises(ValueError, match="structured"):
        PLANT.stability_region(F, 1, radius=structured)
    complex_ = sof.complex_stability_radius(PLANT.A + PLANT.B @ F @ PLANT.C)
    assert PLANT.stability_region(F, 1, radius=complex_).beta == complex_.lower


def test_memory_is_of_order_n_squared():
    plant, F = random_loop(np.random.default_rng(0), 150, 40, 40)
    tracemalloc.start()
    region = plant.stability_region(F, 1, radius=0.1)
    assert region.contains(region.perturbation(0.5, 0.05))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 8 * 150**2


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-10, 3e-8, 1e-6, 1e-5, 1e-3])
@pytest.mark.parametrize("sides", ["B", "BC"])
def test_what_is_drawn_holds_with_nearly_redundant_signals(gap, sides):
    rng = np.random.default_rng(0)
    plant, _ = random_loop(rng, 4, 2, 2)
    B = np.c_[plant.B, plant.B @ [0.3, 0.7] + gap * rng.standard_normal(4)]
    C = np.r_[
        plant.C, plant.C[:1] + (gap if "C" in sides else 1) * rng.standard_normal(4)
    ]
    plant, F = ct.ss(plant.A - 3 * np.eye(4), B, C, 0), np.zeros((3, 3))
    region, drawn = plant.stability_region(F, 30), 0
    for seed in range(20):
        delta = region.perturbation(0.9, 0.999 * region.boundary(0.9), seed)
        update = plant.perturbed_sof_update(F, delta, method="lstsq")
        residual = exact(delta) + exact(B) @ exact(update.gain) @ exact(C)
        assert np.sum(residual**2) < region.beta**2
        assert region.contains(delta)
        assert abs(update.gain).max() < 1e13
        drawn += region.boundary(0.9) > 0
    assert drawn == 20


def test_a_design_brings_its_mask_to_the_region():
    plant, _, _ = sof.systems.l1011()
    design = sof.design_sof(plant, mask=[[1, 0, 0, 0], [0, 1, 0, 1]], restarts=0)
    region = plant.stability_region(design, 1)
    delta = region.perturbation(0.6, 0.05)
    update = plant.perturbed_sof_update(design, delta, method="lstsq")
    assert update.residual_norm == pytest.approx(
        np.sin(0.3 * np.pi) * np.sin(0.025 * np.pi)
    )
