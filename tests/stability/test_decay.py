"""The sparse verdict on loops that hide an unstable pole, or that seem to."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from support import convection_diffusion, degree

import control_sofupdate as sof
from control_sofupdate._arguments.feedback import as_feedback_or_matrix
from control_sofupdate._base import limits
from control_sofupdate._numerics.lowrank import Factorisation, SparsePlusLowRank
from control_sofupdate._numerics.timebase import as_timebase
from control_sofupdate._realisation.validate import as_plant
from control_sofupdate._stability import decay
from control_sofupdate._stability.search import PoleSearch
from control_sofupdate._stability.verdict import check_stability, stabilises

spec = importlib.util.spec_from_file_location(
    "oscillators", Path(__file__).with_name("oscillators.py")
)
oscillators = importlib.util.module_from_spec(spec)
spec.loader.exec_module(oscillators)

pytestmark = pytest.mark.usefixtures("searched")


@pytest.fixture
def no_last_resort(monkeypatch):
    """Treat small loops as those are treated whose poles cannot all be computed."""
    monkeypatch.setattr(limits, "POLES", limits.POLES._replace(states=100))


def check(plant, F=0, dt=0):
    return check_stability(as_feedback_or_matrix(plant, F, 1, dt).loop)


def bare(A):
    return sp.csr_array(A), np.zeros(A.shape[0]), np.zeros(A.shape[0])


def structure(K, D):
    return sp.csr_array(sp.bmat([[None, sp.identity(K.shape[0])], [-K, -D]]))


def free_chain(masses):
    stretch = sp.eye(masses - 1, masses) - sp.eye(masses - 1, masses, k=1)
    return stretch.T @ stretch


@pytest.mark.usefixtures("no_last_resort")
@pytest.mark.parametrize("seed", range(12))
def test_oscillatory_loops_against_their_dense_poles(seed):
    loop = oscillators.oscillatory_loop(seed, masses=60)
    exact = oscillators.least_damping(*loop)[1]
    verdict = check(*loop)
    assert (verdict.check, verdict.stable) == ("iterative", exact > 0)
    assert verdict.degree >= exact - 1e-6 * abs(exact)
    assert ("chance below 1e-10" if exact > 0 else "confirmed") in verdict.evidence


@pytest.mark.usefixtures("no_last_resort")
@pytest.mark.parametrize("flipped", [0, 37, 211, 299])
def test_one_negative_damper(flipped):
    plant = oscillators.coupled_modes(300, flipped=flipped)
    verdict = check(plant)
    assert (verdict.check, verdict.stable) == ("iterative", False)
    assert verdict.degree == pytest.approx(degree(plant[0].toarray()))


def hidden_pair(margin, dt, coupling=1.0):
    """Return a triangular matrix with this degree, to be tested as one block."""
    rates = np.r_[np.geomspace(1, 30, 59) * (-0.2 + 1j), -margin + 7j]
    poles = np.exp(0.05 * rates) if dt else rates
    blocks = [[[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles]
    M = sp.block_diag(blocks) + coupling * (0.05 if dt else 1) * sp.eye(120, k=-2)
    return SparsePlusLowRank(sp.csr_array(M))


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("margin", [-1e-3, -1e-11, 0, 1e-16, 1e-5])
def test_decay_alone_never_passes_a_pole_that_the_search_cannot_confirm(
    margin, dt, monkeypatch
):
    monkeypatch.setattr(PoleSearch, "_confirm", lambda *_: None)
    search = PoleSearch(hidden_pair(margin, dt), as_timebase(dt), False)
    search.survey()
    assert decay.decays(search, 1500) == (margin > 1e-10)


def test_wrong_solves_cannot_pass_an_unstable_matrix(monkeypatch):
    # With these solves every real step halves the vectors.
    search = PoleSearch(hidden_pair(-0.1, 0), as_timebase(0), True)
    search.survey()

    class Wrong(Factorisation):
        def __init__(self, point):
            self.point, self.size = point, 1

        def solve(self, rhs, adjoint=False):
            return rhs / (4 * self.point)

    monkeypatch.setattr(search.resolvents, "at", Wrong)
    assert not decay.decays(search)


@pytest.mark.usefixtures("no_last_resort")
@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_rigid_body_mode(dt):
    K, picks = free_chain(70), np.eye(140)
    A, B, C = structure(K, 0.4 * K), picks[:, [100]], picks[[30, 100]]
    plant = (sp.identity(140) + dt * A, dt * B, C) if dt else (A, B, C)
    verdict = check(plant, [[-0.5, -1]], dt)
    exact = degree(plant[0].toarray() + plant[1] @ [[-0.5, -1]] @ C, dt)
    assert (verdict.check, verdict.stable) == ("iterative", True)
    assert verdict.degree == pytest.approx(exact)
    for loose in ([[0, -1]], [[0, 0]]):  # One pole at rest, and a defective pair.
        verdict = check(plant, loose, dt)
        assert (verdict.check, verdict.stable) == ("iterative", False)


@pytest.mark.usefixtures("no_last_resort")
def test_clustered_and_spread_poles():
    K = sp.diags([-1.0, 4, -1], [-1, 0, 1], shape=(900, 900))
    verdict = check(bare(structure(K, 0.2 * sp.identity(900))))
    assert (verdict.check, verdict.stable) == ("iterative", True)
    assert verdict.degree == pytest.approx(0.1)
    # Nearly separate modes with 30% damping, over twelve decades.
    omega = sp.diags(np.geomspace(1e-4, 1e8, 150))
    K = omega @ sp.diags([1e-3, 1, 1e-3], [-1, 0, 1], shape=(150, 150)) @ omega
    verdict = check(bare(structure(K, 0.6 * omega)))
    assert (verdict.check, verdict.stable) == ("iterative", True)
    assert verdict.degree == pytest.approx(3e-5, rel=1e-3)


@pytest.mark.usefixtures("no_last_resort")
def test_the_units_of_the_states_do_not_matter():
    A = oscillators.coupled_modes(80, 0.05)[0]
    units = 10 ** np.random.default_rng(0).uniform(-8, 8, 160)
    verdict = check(bare(1e-7 * sp.diags(units) @ A @ sp.diags(1 / units)))
    assert (verdict.check, verdict.stable) == ("iterative", True)
    assert verdict.degree == pytest.approx(1e-7 * degree(A.toarray()), rel=1e-6, abs=0)


def test_a_long_cascade_has_all_its_poles_computed():
    cars = sp.identity(3000)
    A = sp.kron(cars, [[0, 1], [-2, -0.6]]) + sp.kron(
        sp.eye(3000, k=-1), [[0, 0], [2, 0.6]]
    )
    verdict = check(bare(A))
    assert (verdict.check, verdict.stable, len(verdict.poles)) == (
        "eigenvalues",
        True,
        6000,
    )
    assert verdict.degree == pytest.approx(0.3)


def test_feedback_joins_blocks_and_every_block_counts():
    heat, lags = convection_diffusion(12)[0], sp.eye(3, k=-1) - sp.identity(3)
    A = sp.block_diag([heat, lags, heat], format="csr")
    plant = A, np.eye(291)[:, [144]], np.eye(291)[[146]]
    for gain in (-7.9, -8.1):  # Three equal lags reach the boundary at a gain of 8.
        verdict = check(plant, gain)
        assert (verdict.check, verdict.stable) == ("iterative", gain > -8)
        assert verdict.degree == pytest.approx(1 - np.cbrt(-gain) / 2)
    assert "dissipativity" in check(plant, -7.9).evidence


def undamped_in_all_but_name():
    K = sp.diags([-1.0, 2.5, -1], [-1, 0, 1], shape=(150, 150))
    return bare(structure(K, 1e-7 * sp.identity(150)))


def test_all_the_poles_are_the_last_resort():
    verdict = check(undamped_in_all_but_name())
    assert (verdict.check, verdict.stable, verdict.evidence) == (
        "eigenvalues",
        True,
        "",
    )
    assert verdict.degree == pytest.approx(5e-8)


@pytest.mark.usefixtures("no_last_resort")
def test_an_open_verdict_returns_and_warns(monkeypatch):
    monkeypatch.setattr(decay, "_MOST_STEPS", 300)
    plant = undamped_in_all_but_name()
    verdict = check(plant)
    assert (verdict.check, verdict.stable) == ("open", True)
    assert "OPEN" in verdict.evidence
    assert not stabilises(as_plant(plant), np.zeros((1, 1)))
    with pytest.warns(sof.StabilityWarning, match="the nominal loop is open"):
        sof.SOFUpdater(plant, 0)


@pytest.mark.usefixtures("no_last_resort")
@pytest.mark.parametrize("dt", [0, True])
def test_a_required_degree_does_not_rest_on_the_search(dt, monkeypatch):
    M = hidden_pair(0.05, dt).sparse + 1e-6 * sp.eye(120, k=2)
    exact = degree(M.toarray(), dt)
    plant, F = as_plant(bare(M), dt), np.zeros((1, 1))
    found = PoleSearch.poles.fget

    def without_the_worst(search):
        poles = found(search)
        return poles[abs(search.timebase.degree(poles) - exact) > 1e-6]

    monkeypatch.setattr(PoleSearch, "poles", property(without_the_worst))
    assert check(bare(M), 0, dt).degree > 1.5 * exact
    assert stabilises(plant, F, 0.9 * exact)
    assert not stabilises(plant, F, 1.1 * exact)


def test_an_overflow_is_refused():
    A = convection_diffusion(12)[0]
    with pytest.raises(ValueError, match="overflows"):
        check((A, 1e200 * np.ones(144), 1e200 * np.ones(144)), 1)


@pytest.mark.usefixtures("no_last_resort")
def test_an_open_verdict_heeds_a_pole_that_it_could_not_confirm(monkeypatch):
    monkeypatch.setattr(PoleSearch, "_confirm", lambda *_: None)
    verdict = check(oscillators.coupled_modes(60, flipped=30))
    assert (verdict.check, verdict.stable) == ("open", False)
