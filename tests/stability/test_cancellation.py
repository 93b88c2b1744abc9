"""Verdicts on loops whose terms cancel, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from support import EPS, exact, is_positive_definite

import control_sofupdate as sof
from control_sofupdate._base import limits
from control_sofupdate._numerics.compensated import plus_outer_products

pytestmark = pytest.mark.filterwarnings("ignore::control_sofupdate.StabilityWarning")
STATES = 120


@pytest.fixture(params=["all poles", "small blocks", "iterative"])
def ring(request, monkeypatch):
    """Choose the test that decides; return the coupling that joins all the states."""
    if request.param != "all poles":
        request.getfixturevalue("searched")
        monkeypatch.setattr(limits, "POLES", limits.POLES._replace(states=100))
    return 1e-30 * (request.param == "iterative")


def entry(value, row=0, column=1):
    return sp.csr_array(([value], ([row], [column])), shape=(STATES, STATES))


def at_the_edge(lost, ring, fastest=1.0):
    """Return a stable matrix that is unstable once `lost` is added to entry (0, 1).

    Its first poles are -1 +- sqrt(1.2 x / lost) with x there. The ring moves them by
    far less than that margin.
    """
    A = -sp.diags(np.r_[np.ones(STATES - 1), fastest]) + entry(1.2 / float(lost), 1, 0)
    others = sp.diags([np.r_[0, np.ones(STATES - 2)]] * 2, [-1, 1])
    return sp.csr_array(A + ring * others)


def rounded_feedback(rng, size, ratio):
    """Return B and F, their product as it is rounded, and what that rounding lost.

    The product has about this size, and its two terms are `ratio` times as large.
    """
    while True:
        B, F = np.zeros((STATES, 2)), rng.uniform(1, 1.4, (2, 1))
        B[0] = size * np.array([ratio, 1 - ratio]) / F[:, 0]
        product = (B @ F)[0, 0]
        lost = (exact(B[0]) @ exact(F))[0] - Fraction(product)
        if lost < -0.15 * EPS * size * ratio:
            return B, F, product, lost


def is_called_stable(plant, F, change):
    update = sof.perturbed_sof_update(plant, F, change, method="keep")
    return update.stable and update.check != "open"


@pytest.mark.parametrize("form", ["sparse", "factors", "plant"])
def test_a_huge_change_that_the_feedback_cancels(form, ring):
    rng, C = np.random.default_rng(0), np.eye(1, STATES, 1)
    for _ in range(3):
        B, F, product, lost = rounded_feedback(rng, 1e8, 900)
        A = at_the_edge(lost, ring)
        change = {
            "sparse": entry(-product),
            "factors": sof.LowRank(-product * np.eye(STATES, 1), C.T),
            "plant": (A + entry(-product), B, C),
        }[form]
        assert not is_called_stable((A, B, C), F, change)


def test_feedback_that_cancels_beside_a_fast_pole(ring):
    # The fast pole is as large as the terms, so no norm shows that they cancel.
    rng, C = np.random.default_rng(1), np.eye(1, STATES, 1)
    for _ in range(3):
        B, F, product, lost = rounded_feedback(rng, 1.0, 1e9)
        A = at_the_edge(lost, ring, fastest=1e9)
        assert not is_called_stable((A, 0 * B, C), F, (A + entry(-product), B, C))


def rounded_factors(rng):
    """Return a change of entry (0, 1), its rounded value, and what that lost."""
    left, right = rng.uniform(1e4, 2e4, 2)
    lost = Fraction(left) * Fraction(right) - Fraction(left * right)
    change = sof.LowRank(left * np.eye(STATES, 1), right * np.eye(STATES, 1, -1))
    return (change, left * right, lost) if lost > 0 else rounded_factors(rng)


@pytest.mark.parametrize("states", [2, STATES])
def test_factors_that_cancel_against_a_sparse_plant(states, ring):
    rng, none = np.random.default_rng(2), np.zeros(states)
    for _ in range(3):
        change, product, lost = rounded_factors(rng)
        A = (at_the_edge(lost, ring) + entry(-product))[:states, :states]
        change = sof.LowRank(change.left[:states], change.right[:states])
        assert not is_called_stable((A, none, none), 0, change)


@pytest.mark.parametrize("proof", ["radius", "certificate", None])
def test_factors_that_cancel_against_a_dense_plant(proof):
    change, product, lost = rounded_factors(np.random.default_rng(2))
    A = (at_the_edge(lost, 0) + entry(-product)).toarray()[:2, :2]
    updater = sof.SOFUpdater((A, np.zeros(2), np.zeros(2)), 0)
    if proof:
        getattr(updater, proof)
    update = updater.update(sof.LowRank(change.left[:2], change.right[:2]), "keep")
    assert update.plant.A[0, 1] == lost
    assert not update.stable
    assert update.stability_degree == pytest.approx(1 - 1.2**0.5)


@pytest.mark.parametrize("form", ["factors", "plant"])
@pytest.mark.parametrize("size", [1e8, 1e17, 1e100])
def test_factors_that_cancel_each_other_beside_a_dense_plant(size, form):
    A, none = np.array([[-1.0, 0], [1, -1]]), np.zeros(2)
    change = sof.LowRank(
        [[1.1 * size, 2, -1.1 * size], [0, 0, 0]],
        [[0, 0, 0], [1.3 * size, 1, 1.3 * size]],
    )
    if form == "plant":  # A sparse plant keeps the factors.
        sparse = sp.csr_array(A), none, none
        change = sof.perturbed_sof_update(sparse, 0, change, method="keep").plant
    update = sof.perturbed_sof_update((A, none, none), 0, change, method="keep")
    assert (update.plant.A[0, 1], update.stable) == (2, False)


@pytest.mark.parametrize("rank", [0, 1, 2, 7, 40])
@pytest.mark.parametrize("decades", [0, 3, 30])
def test_factors_are_added_to_the_last_digits(rank, decades):
    rng = np.random.default_rng(rank)
    shape = 2, 6, rank
    left, right = rng.standard_normal(shape) * 10 ** rng.uniform(0, decades, shape)
    A = (10 ** rng.uniform(-20, 0, (6, 6)) - 1) * (left @ right.T)
    truth = exact(A) + exact(left) @ exact(right.T) if rank else exact(A)
    error = exact(plus_outer_products(A, left, right)) - truth
    assert (abs(error) <= 2 * EPS * abs(truth)).all()


@pytest.mark.parametrize("form", ["sparse", "factors", "plant"])
@pytest.mark.parametrize(
    ("states", "size", "check"),
    [(600, 1e9, "eigenvalues"), (4100, 1e9, "open"), (4100, 100, "iterative")],
)
def test_the_guard_sees_a_cancelled_change_in_every_form(states, size, check, form):
    A = sp.diags([1.0, -3, 1], [-1, 0, 1], shape=(states, states), format="csr")
    B = np.eye(states, 1)
    delta = size * sp.csr_array(B) @ sp.csr_array(B.T)
    change = {
        "sparse": delta,
        "factors": sof.LowRank(size * B, B),
        "plant": (A + delta, B, B.T),
    }[form]
    update = sof.perturbed_sof_update((A, B, B.T), 0, change, method="lstsq")
    assert (update.gain.item(), update.check) == (pytest.approx(-size), check)


@pytest.mark.parametrize("form", ["sparse", "factors"])
def test_the_radius_of_a_sparse_loop_whose_terms_cancel(form):
    rng, n, proved = np.random.default_rng(3), 4, 0
    for size in np.geomspace(10, 1e13, 13):
        B, C, F = (rng.standard_normal(shape) for shape in [(n, 2), (2, n), (2, 2)])
        delta = sof.LowRank(-size * B @ F, C.T)
        rounded = delta.toarray()
        change = sp.csr_array(rounded) if form == "sparse" else delta
        plant = -sp.identity(n), B, C
        new = sof.perturbed_sof_update(plant, 0 * F, change, method="keep").plant
        try:
            lower = sof.real_stability_radius(new, size * F).lower
        except sof.UnstableLoopError:
            continue
        M = exact(B) @ exact(size * F) @ exact(C) - exact(np.eye(n))
        M += exact(rounded) if form == "sparse" else exact(delta.left) @ exact(C)
        assert is_positive_definite(-(M + M.T) / 2 - exact(lower * np.eye(n)))
        proved += lower > 0.5
    assert proved >= 3
