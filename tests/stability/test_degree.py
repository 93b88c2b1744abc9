"""The degree of a sparse loop: exact while that is cheap, and else called a bound."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import control_sofupdate as sof
from control_sofupdate._base import limits
from control_sofupdate._stability import decay
from control_sofupdate._stability.search import PoleSearch


def modes(rng, count, slowest):
    """Return an irreducible plant of 5% damping, but for one mode of this degree."""
    omega = 10 ** rng.uniform(-1, 0.4, count)
    rates = 0.05 * omega
    rates[rng.integers(count)] = slowest
    A = sp.kron(sp.diags(omega), [[0, 1], [-1, 0]]) - sp.diags(np.repeat(rates, 2))
    # Each rotation mixes a state of one mode with a state of the next.
    Q = sp.block_diag(
        [1, sp.kron(sp.identity(count - 1), [[0.6, 0.8], [-0.8, 0.6]]), 1]
    )
    return sp.csr_array(Q @ A @ Q.T), np.eye(2 * count, 1), np.eye(1, 2 * count)


def rod(states):
    """Return a plant whose degree is just over 1."""
    A = sp.diags([1.0, -3, 1], [-1, 0, 1], shape=(states, states), format="csr")
    return A, np.zeros(states), np.zeros(states)


@pytest.mark.parametrize("count", [60, 80, 130, 250])
def test_a_slow_mode_among_many_is_not_missed(count):
    rng = np.random.default_rng(count)
    slowest = 10 ** rng.uniform(-8, -5)
    plant = modes(rng, count, slowest)
    update = sof.perturbed_sof_update(plant, 0, 0 * plant[0])
    assert (update.check, len(update.poles)) == ("eigenvalues", 2 * count)
    assert update.stability_degree == pytest.approx(slowest, abs=1e-13)
    assert "at most" not in str(update)


def test_a_loop_too_stiff_for_its_poles_is_still_proved():
    omega = sp.diags(np.geomspace(1e-4, 1e9, 150))
    K = omega @ sp.diags([1e-3, 1, 1e-3], [-1, 0, 1], shape=(150, 150)) @ omega
    A = sp.csr_array(sp.bmat([[None, sp.identity(150)], [-K, -0.6 * omega]]))
    updater = sof.SOFUpdater((A, np.zeros(300), np.zeros(300)), 0)
    assert "degree at most 3e-05" in repr(updater)


def test_a_searched_degree_is_called_an_upper_bound():
    plant = rod(501)
    updater = sof.SOFUpdater(plant, 0)
    for one in updater, pickle.loads(pickle.dumps(updater)):
        assert "degree at most 1" in repr(one)
    change = 0.5 * sp.identity(501)
    update = updater.update(change)
    assert update.check == "iterative"
    assert str(update).count("stability degree at most") == 3
    assert str(update).count("least damping at most") == 2
    assert "a search found" in update.plot().axes.item().get_title()
    with pytest.warns(sof.MarginWarning, match="are upper bounds"):
        updater.update(1.9 * change)
    with pytest.warns(UserWarning, match=r"degree of at most 0\.5\d*, below the 0\.6"):
        updater.update(change, "keep", stability_degree=0.6)
    with pytest.raises(sof.StabilizationError, match=r"'keep' at most 0\.5"):
        updater.update(change, stability_degree=0.6)


@pytest.mark.parametrize(("states", "bound"), [(20, False), (150, True)])
def test_a_pickle_that_does_not_say_how_the_degree_was_found(states, bound):
    plant = rod(states)
    updater = sof.SOFUpdater(plant, 0)
    update = updater.update(0 * plant[0])
    del update._nominal.searched  # As in the pickles of earlier releases.
    for one in updater, update:
        assert ("at most" in str(pickle.loads(pickle.dumps(one)))) == bound


@pytest.mark.usefixtures("searched")
def test_a_pole_that_the_search_misses_does_not_meet_a_limit(monkeypatch):
    monkeypatch.setattr(PoleSearch, "poles", np.array([-4 + 0j]))
    plant = rod(150)
    updater, none = sof.SOFUpdater(plant, 0), 0 * plant[0]
    assert updater.update(none, stability_degree=0.9).stability_degree == 4
    with pytest.raises(sof.StabilizationError):
        updater.update(none, stability_degree=1.1)
    with pytest.warns(UserWarning, match=r"at most 4, and no test could confirm"):
        updater.update(none, "keep", stability_degree=1.1)


@pytest.mark.usefixtures("searched")
def test_an_open_verdict_on_the_old_gain_is_not_called_stable(monkeypatch):
    monkeypatch.setattr(limits, "POLES", limits.POLES._replace(states=100))
    monkeypatch.setattr(decay, "_MOST_STEPS", 100)
    K, identity = -rod(75)[0], sp.identity(75)
    A = sp.csr_array(sp.bmat([[None, identity], [-K, -identity]]))
    B = np.eye(150, 75, -75)
    # The change takes nearly all the damping away, and the update restores it.
    delta = sp.diags(np.repeat([0, 1 - 1e-7], 75))
    update = sof.perturbed_sof_update((A, B, B.T), np.zeros((75, 75)), delta)
    assert (update.check, update.stable) == ("iterative", True)
    assert "OPEN, seems stable" in str(update)
    with pytest.warns(sof.StabilityWarning, match="under the old gain is open"):
        assert update.kept_stable
