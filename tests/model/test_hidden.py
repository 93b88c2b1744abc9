"""Hidden modes, in plants that are built with known ones."""

import control as ct
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose, assert_array_equal
from support import loop_degree, orthogonal, seeds, stable_matrix

import control_sofupdate as sof
from control_sofupdate._realisation.hidden_modes import hidden_mode_hint
from control_sofupdate._realisation.validate import as_plant

TURN = np.array([[0.0, 2], [-2, 0]])
MARGINAL = {
    "integrator": np.zeros((1, 1)),
    "chain": np.eye(2, k=1),
    "long chain": np.eye(3, k=1),
    "oscillator": TURN,
    "another oscillator": 0.35 * TURN,
}
blocks = strategies.lists(strategies.sampled_from(sorted(MARGINAL)), max_size=2)


def remove(sys, **options):
    return sof.remove_hidden_modes(sys, verbose=False, **options)


def response(sys, s):
    return sys.C @ np.linalg.solve(s * np.eye(sys.nstates) - sys.A, sys.B) + sys.D


def assert_same_response(one, other):
    for s in (0.5 + 0.3j, 2j + 0.1):
        expected = response(other, s)
        assert_allclose(response(one, s), expected, atol=1e-9 * abs(expected).max())


def masses(stiffness=1.0, **names):
    """Return three masses on springs, with their speeds measured."""
    L = stiffness * np.array([[1, -1, 0], [-1, 3, -2], [0, -2, 2]])
    A = np.block([[0 * L, np.eye(3)], [-L / [[1], [3], [7]], -0.1 * np.eye(3)]])
    names = {"states": ["x1", "x2", "x3", "v1", "v2", "v3"], "inputs": "f"} | names
    return ct.ss(A, np.eye(6, 1, -3), np.eye(3, 6, 3), 0, **names)


@settings(max_examples=150)
@given(
    seeds,
    blocks,
    blocks,
    strategies.sampled_from([0, 0.4]),
    strategies.sampled_from(["none", "units", "turned"]),
)
def test_just_the_hidden_modes_on_the_boundary_go(seed, hidden, seen, dt, coordinates):
    rng = np.random.default_rng(seed)

    def part(matrices):
        M = la.block_diag(np.zeros((0, 0)), *matrices)
        return la.expm(dt * M) if dt else M

    visible = la.block_diag(stable_matrix(rng, 3, dt), part(MARGINAL[k] for k in seen))
    gone = part(MARGINAL[k] for k in hidden)
    A = la.block_diag(visible, part([[[-0.5]], [[0.3]]]), gone)
    n, k = len(A), len(visible)
    A[k:, :k] = rng.standard_normal((n - k, k))
    B, C = rng.standard_normal((n, 2)), rng.standard_normal((2, n)) * (np.arange(n) < k)
    T = {
        "none": np.eye(n),
        "units": np.diag(10 ** rng.uniform(-5, 5, n)),
        "turned": orthogonal(rng, n),
    }[coordinates]
    inverse = np.linalg.inv(T)
    plant = ct.ss(inverse @ A @ T, inverse @ B, C @ T, rng.standard_normal((2, 2)), dt)
    reduced = remove(plant)
    assert (reduced.nstates, reduced.dt) == (k + 2, dt)
    assert_allclose(np.poly(reduced.A), np.poly(A[: k + 2, : k + 2]), atol=1e-8)
    if hidden:
        assert_allclose(np.poly(reduced.removed_poles), np.poly(gone), atol=1e-6)
    assert_same_response(reduced, ct.ss(A, B, C, plant.D, dt))
    assert bool(hidden_mode_hint(as_plant(plant))) == bool(hidden)


def test_the_new_states_are_measured_from_the_removed_one(capsys):
    plant = masses()
    reduced = sof.remove_hidden_modes(plant)
    assert capsys.readouterr().out == (
        "Removed 1 mode that no output sees, at 0, with the state x1.\n"
        "Now measured from it: x2, x3.\n"
    )
    assert reduced.state_labels == plant.state_labels[1:]
    assert (reduced.input_labels, reduced.removed_states) == (["f"], ["x1"])
    times, start = np.linspace(0, 5, 20), np.arange(6.0)
    x = ct.forced_response(plant, times, 1, start).states
    z = ct.forced_response(reduced, times, 1, start[1:]).states
    assert_allclose(z, np.r_[x[1:3] - x[0], x[3:]], atol=1e-12)


def test_a_list_can_be_designed_for_and_updated():
    old, new = remove([masses(), masses(1.7)])
    assert_allclose(new.A, remove(masses(1.7)).A, atol=1e-14)
    assert_allclose((new.A - old.A)[:2], 0, atol=1e-14)
    update = sof.perturbed_sof_update(old, sof.design_sof(old).gain, new)
    assert loop_degree(new, update.gain) > 0
    poles = ct.feedback(masses(1.7), update.gain, sign=1).poles()
    assert_allclose(np.poly(poles), np.poly([0, *update.poles]), atol=1e-10)


def test_a_hidden_oscillator_may_change_its_frequency():
    plants = [
        ct.ss(la.block_diag(-1, k * TURN), [1, 1, 1], [1, 0, 0], 0) for k in (1, 2)
    ]
    first, second = remove(tuple(plants))
    assert_allclose([first.removed_poles, second.removed_poles], [[-2j, 2j], [-4j, 4j]])


def test_an_alternating_mode_and_the_default_timebase():
    plant = ct.ss(np.diag([0.5, -1, 0]), [1, 1, 1], [1, 0, 0], 0, True)
    assert remove(plant).state_labels == ["x[0]", "x[2]"]
    with ct.config.defaults({"control.default_dt": True}):
        assert remove((plant.A, plant.B, plant.C)).state_labels == ["x[0]", "x[1]"]


@pytest.mark.parametrize(
    ("A", "C", "dt"),
    [
        (np.diag([1e-12, -1e6]), [0, 1], 0),
        (np.diag([-1e-12, -1e6]), [0, 1], 0),
        ([[1e-12, 1e6], [0, -1]], [0, 1], 0),
        (np.diag([0, -1]), [1e-18, 1], 0),
        (np.diag([0, -1]), [[1e-18, 0], [0, 1e9]], 0),
        ([[0, 0], [1e-12, -1e6]], [0, 1], 0),
        ([[0, 1, 0], [1e-20, 0, 0], [0, 0, -1]], [0, 0, 1], 0),
        (la.block_diag(TURN, -1), [1e-16, 0, 1], 0),
        (la.block_diag(TURN + 1e-11 * np.eye(2), -1e6), [0, 0, 1], 0),
        (np.diag([1 + 1e-11, 0.5]), [0, 1], True),
        (masses().A, [1, -1 + 1e-10, 0, 1, 0, 0], 0),
        (masses().A + 1e-10 * np.eye(6), masses().C, 0),
    ],
)
def test_modes_that_are_barely_seen_or_off_the_boundary_stay(A, C, dt):
    plant = ct.ss(A, np.ones(len(A)), C, 0, dt)
    reduced = remove(plant)
    assert_array_equal(reduced.A, plant.A)
    assert (reduced.removed_poles.size, reduced.removed_states) == (0, [])
    assert hidden_mode_hint(as_plant(plant)) == ""


def test_a_rounded_model_needs_a_tolerance():
    plant = masses()
    rounded = ct.ss(plant.A.round(6), plant.B, plant.C, 0)
    rounded.A[4, 0] += 1e-6
    assert (remove(rounded).nstates, remove(rounded, tol=1e-5).nstates) == (6, 5)


def test_every_state_may_be_hidden():
    reduced = remove(ct.ss(TURN, [1, 0], [0, 0], 3))
    assert (reduced.nstates, reduced.D.item()) == (0, 3)


def test_the_hint():
    assert "mode at 0, so no gain" in hidden_mode_hint(as_plant(masses()))
    assert "remove_hidden_modes" in hidden_mode_hint(as_plant(masses()))
    A, B, C = masses().A, masses().B, masses().C
    assert hidden_mode_hint(as_plant((sp.csr_array(A), B, C))) == ""
    assert hidden_mode_hint(as_plant((A, B, 0 * C))) == ""


def turned(plant):
    T = orthogonal(np.random.default_rng(0), plant.nstates)
    return ct.ss(T.T @ plant.A @ T, T.T @ plant.B, plant.C @ T, 0)


@pytest.mark.parametrize(
    ("sys", "message"),
    [
        ([], "empty list"),
        ([masses(), turned(masses())], r"sys\[1\] move other combinations"),
        ([masses(), (masses().A, masses().B, np.eye(3, 6))], r"sys\[1\] has 0"),
        ([masses(), ct.c2d(masses(), 0.1)], r"sys\[1\] does not go .*timebase"),
        ([masses(), masses(inputs="g")], "other names"),
        ([masses(), ct.ss(0, 1, 1, 0)], "has 1 states"),
        ((sp.eye_array(2), [1, 0], [1, 0]), "needs a dense plant"),
        (ct.ss(np.nan, 1, 1, 0), "nan"),
    ],
)
def test_bad_plants(sys, message):
    with pytest.raises(ValueError, match=message):
        remove(sys)


@pytest.mark.parametrize("tol", [0, 0.1, np.nan])
def test_bad_tolerance(tol):
    with pytest.raises(ValueError, match="tol"):
        remove(masses(), tol=tol)


@pytest.mark.parametrize("dt", [0, 0.5])
@pytest.mark.parametrize("through_a_state", [False, True])
def test_whether_a_mode_is_seen_does_not_depend_on_units(through_a_state, dt):
    """A sensor reads x1 - (1 - weight) x2, beside a lag that the masses do not move."""
    rng = np.random.default_rng(0)
    for weight in 10 * [0, 1e-9, 1e-4, 1]:
        A = la.block_diag(masses().A, -1, -2)
        C = np.vstack([np.eye(1, 8, 3), np.eye(1, 8, 7)])
        row = A[7] if through_a_state else C[1]
        row[[0, 1, 6]] = 1, weight - 1, 1
        units, outputs = 10 ** rng.uniform(-14, 14, 8), 10 ** rng.uniform(-9, 9, (2, 1))
        A, B = (np.eye(8) + dt * A if dt else A), np.ones((8, 1))
        plant = ct.ss(
            A * units / units[:, None], B / units[:, None], outputs * C * units, 0, dt
        )
        reduced = remove(plant)
        assert reduced.nstates == 8 or not weight
        assert_allclose(
            response(reduced, 2j) / outputs, response(ct.ss(A, B, C, 0), 2j), rtol=1e-7
        )


def test_a_state_in_small_units_does_not_hide_what_an_output_sees():
    A, B = la.block_diag(masses().A, -1), [0, 0, 0, 1, 0, 0, 1e-15]
    for position, states in ([1, 0, 0], 7), ([1, -1, 0], 6):
        assert remove(ct.ss(A, B, [*position, 0, 0, 0, 1e15], 0)).nstates == states
