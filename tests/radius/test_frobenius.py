"""The Frobenius bounds that are local in frequency: inequalities, intervals, covers."""

import mpmath
import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st
from support import (
    brute_force_radius,
    check_attained,
    orthogonal,
    second_order,
    seeds,
    stable_matrix,
)

import control_sofupdate as sof
from control_sofupdate._numerics.timebase import as_timebase
from control_sofupdate._radius.channel import Channel
from control_sofupdate._radius.proof import (
    dominant,
    frobenius,
    quadratic_forms,
    two_axis,
)
from control_sofupdate._radius.search.planes import PlaneSearch

each_timebase = pytest.mark.parametrize("dt", [0, 1])
each_structure = pytest.mark.parametrize("structured", [False, True])


def mode(decay, omega, aspect=1.0):
    return np.array([[-decay, omega * aspect], [-omega / aspect, -decay]])


def problem(rng, blocks, dt, structured):
    """Return these blocks in random orthogonal coordinates, and a structure."""
    A = la.block_diag(*(la.expm(block) if dt else block for block in blocks))
    Q, n = orthogonal(rng, len(A)), len(A)
    sides = rng.standard_normal((n, 2)), rng.standard_normal((3, n))
    return Q @ A @ Q.T, sides if structured else None


def brute_force(A, dt, sides):
    if sides is None:
        return brute_force_radius(A, dt, starts=4)
    E, H = sides
    return brute_force_radius(A, dt, change=lambda X: E @ X @ H, shape=(2, 3), starts=4)


def coordinates(x, y, level, gamma):
    return np.r_[level * x.real, level * x.imag / gamma, y.real, y.imag / gamma]


def complex_normal(rng, size):
    return rng.standard_normal(size) + 1j * rng.standard_normal(size)


@given(seeds, st.sampled_from([1e-2, 1, 1e2]))
def test_the_dominant_form_is_the_saddle_value_of_its_three_inequalities(seed, weight):
    rng = np.random.default_rng(seed)
    (V, W), (L, Y) = rng.standard_normal((2, 4, 2)), rng.standard_normal((2, 3, 2))
    V, L = V * weight, L / weight
    Z = la.solve(np.eye(4) + V @ V.T, W @ L.T + V @ Y.T).T
    a = (np.sum(L * Y) + np.sum(V * W)) / (1 + np.sum(V * V))
    total = np.sum(Z**2) - a**2 + 2 * np.sum(L * (a * Y - Z @ W))
    total += np.sum((Y - Z @ V) ** 2) - np.sum((W - a * V) ** 2)
    form, w = dominant.dominant_form(V, L, 1.0, 1.0), np.r_[W.T.ravel(), Y.T.ravel()]
    assert w @ form.Q @ w == pytest.approx(total, abs=1e-9 * form.norm)
    assert la.norm(form.Q, 2) <= form.norm


@given(seeds, st.floats(0.01, 1))
def test_the_dominant_form_is_sharp_and_never_positive_on_a_pole(seed, gamma):
    rng = np.random.default_rng(seed)
    x, y = complex_normal(rng, 4), complex_normal(rng, 3)
    W, Y = (np.c_[v.real, v.imag / gamma] for v in (x, y))
    level = la.norm(Y @ la.pinv(W))
    sharp = W, Y @ la.inv(W.T @ W) / level
    plane = np.array([coordinates(c * x, c * y, level, gamma) for c in (1, 1j)])
    for spread in (0, 1e-3, 1):
        V, L = (M + spread * rng.standard_normal(M.shape) for M in sharp)
        Q = dominant.dominant_form(V, L, level, gamma).Q
        largest = la.eigh(plane @ Q @ plane.T, plane @ plane.T)[0][-1]
        assert largest <= 1e-10
        assert spread or largest >= -1e-10


@given(seeds, st.floats(0.1, 10), st.floats(-2, 2))
def test_the_two_axis_form_vanishes_on_a_pole_at_its_own_share(seed, gamma, mu):
    rng = np.random.default_rng(seed)
    x, y = complex_normal(rng, 4), complex_normal(rng, 3)
    level = la.norm(np.c_[y.real, y.imag] @ la.pinv(np.c_[x.real, x.imag]))
    phase, shares = np.exp(-0.5j * np.angle(x @ x)), []
    for c in (phase, 1j * phase):
        shares.append((la.norm((c * y).imag) / la.norm((c * x).imag) / level) ** 2)
        multipliers = two_axis.Multipliers(gamma, mu)
        form = two_axis.two_axis_form((4, 3), level, shares[-1], multipliers)
        w = coordinates(c * x, c * y, level, gamma)
        assert w @ form.Q @ w == pytest.approx(0, abs=1e-12 * w @ w)
        assert la.norm(form.Q, 2) <= form.norm * (1 + 1e-15)
    assert two_axis.ALL_SHARES[0] <= min(shares) <= two_axis.ALL_SHARES[1]


def exact(matrix):
    return mpmath.matrix(np.asarray(matrix).tolist())


def exact_response(A, dt, sides, omega):
    E, H = sides or (np.eye(len(A)),) * 2
    z = mpmath.expj(omega) if dt else mpmath.mpc(0, omega)
    return exact(H) * mpmath.inverse(z * mpmath.eye(len(A)) - exact(A)) * exact(E)


def form_at_the_least_perturbation(channel, share):
    search = PlaneSearch(channel, "fro")
    omega, level = search.from_poles().omega, share * search.best.size
    builder = dominant.DominantForms(channel.response(omega)[0], search.y)
    return builder.form(level, 0.5, 0.6), omega


@each_timebase
@each_structure
@pytest.mark.parametrize("decay", [1e-2, 1e-7, 1e-11])
def test_the_allowance_holds_in_exact_arithmetic(decay, structured, dt):
    rng = np.random.default_rng(1)
    A, sides = problem(rng, [mode(decay, 0.7, 2), [[-0.5]]], dt, structured)
    channel = Channel(A, as_timebase(dt), sides=sides)
    form, omega = form_at_the_least_perturbation(channel, 0.99)
    value, allowance = quadratic_forms.margin(channel, form, omega)
    with mpmath.workdps(50):
        G = np.array(exact_response(A, dt, sides, omega).tolist()) * form.level
        real, imag = (np.vectorize(part)(G) for part in (mpmath.re, mpmath.im))
        P = np.block([[real, -form.gamma * imag], [imag / form.gamma, real]])
        S = exact(np.vstack([P, np.eye(P.shape[1])]))
        N = S * mpmath.inverse(mpmath.cholesky(S.T * S)).T
        truth = sorted(mpmath.eigsy(N.T * exact(form.Q) * N, eigvals_only=True))[1]
    assert abs(value - truth) <= allowance < 1e-12 / decay


@each_timebase
@each_structure
@pytest.mark.parametrize("decay", [1e-3, 1e-6, 1e-9, 1e-11])
def test_the_bound_holds_in_exact_arithmetic(decay, structured, dt):
    rng = np.random.default_rng(2)
    A, sides = problem(rng, [mode(decay, 0.7, 1.5), mode(0.3, 2)], dt, structured)
    channel = Channel(A, as_timebase(dt), sides=sides)
    search = PlaneSearch(channel, "fro")
    omega = search.from_poles().omega
    with mpmath.workdps(50):
        # Whatever y is, this X puts a pole exactly on the boundary.
        y = exact(search.y)
        x = exact_response(A, dt, sides, omega) * y
        W, Y = (mpmath.matrix([[v.real, v.imag] for v in side]) for side in (x, y))
        attained = mpmath.mnorm(Y * mpmath.inverse(W.T * W) * W.T, "f")
    lower = misled_cover(channel, 1.001 * float(attained), omega)
    assert attained * (1 - 2e-3 - 1e-12 / decay) < lower <= attained


def misled_cover(channel, upper, omega):
    """Run the cover with a search that reports no perturbation under `upper`."""
    search = PlaneSearch(channel, "fro")

    def candidate(omega):
        return search.least_at(omega, [])

    cover = frobenius.FrobeniusCover(channel, upper, candidate, frobenius.DEFAULT)
    return cover.run(omega)


@each_timebase
@each_structure
def test_a_form_covers_just_the_frequencies_at_which_it_is_positive(structured, dt):
    rng = np.random.default_rng(3)
    A, sides = problem(rng, [mode(0.02, 1, 2), mode(0.03, 2)], dt, structured)
    channel = Channel(A, as_timebase(dt), sides=sides)
    form, omega = form_at_the_least_perturbation(channel, 1.05)
    # Above the radius the form must fail at the resonance, but it holds far from it.
    [left] = quadratic_forms.uncovered(channel, form, 3.0, [[(0.0, np.pi)]])
    grid = np.r_[np.linspace(0, np.pi, 300), omega + np.linspace(-0.1, 0.1, 300)]
    values = np.array([quadratic_forms.margin(channel, form, w)[0] for w in grid])
    covered = np.array([not any(a <= w <= b for a, b in left) for w in grid])
    assert 0 < covered.sum() < len(grid)
    assert (values[covered] > 0).all()
    assert (
        values[~covered] < 0.02 * quadratic_forms.margin(channel, form, 3.0)[0]
    ).all()


def test_a_range_of_shares_is_covered_only_where_both_its_ends_are():
    A, _ = problem(np.random.default_rng(3), [mode(0.02, 1, 3)], 0, False)
    channel, level, shares = Channel(A, as_timebase(0)), 0.03, (0.05, 0.5)
    cover = frobenius.FrobeniusCover(channel, level, None, frobenius.DEFAULT)
    grid, outcomes = np.linspace(0.8, 1.2, 400), set()
    for multipliers in [two_axis.Multipliers(1, 0), two_axis.Multipliers(0.1, 0)]:
        left = cover._part(cover.cells[0], shares, multipliers, 3.0).frequencies
        ends = [two_axis.two_axis_form((2, 2), level, s, multipliers) for s in shares]
        for omega in grid:
            holds = tuple(
                quadratic_forms.margin(channel, end, omega)[0] > 0 for end in ends
            )
            outcomes.add(holds)
            assert all(holds) or any(a <= omega <= b for a, b in left)
    assert {(True, False), (False, True), (True, True)} <= outcomes


MODES = {
    "one mode": [mode(0.01, 1, 1.5), mode(0.2, 2)],
    "a flat mode": [mode(0.01, 1, 6), mode(0.2, 2)],
    "two modes apart": [mode(0.01, 1, 1.2), mode(0.0105, 2.5, 1.3)],
    "two close modes": [mode(0.01, 1, 1.2), mode(0.011, 1.01)],
}


@each_timebase
@each_structure
@pytest.mark.parametrize("modes", MODES)
def test_against_brute_force(modes, structured, dt):
    A, sides = problem(np.random.default_rng(4), MODES[modes], dt, structured)
    found = brute_force(A, dt, sides)
    radius = sof.real_stability_radius(A, dt=dt, structure=sides)
    check_attained(radius, A, dt)
    assert 0.999 * radius.upper <= radius.lower <= found
    # The proof must not depend on being told where the minimum is, or how low.
    lower = misled_cover(Channel(A, as_timebase(dt), sides=sides), 1.1 * found, 0.3)
    assert 0.9 * radius.upper < lower <= min(found, radius.upper)


@each_timebase
def test_a_narrow_resonance_that_the_search_missed(dt):
    blocks = [mode(1e-2, 1), mode(1e-8, 2.5), mode(2e-2, 3)]
    A, _ = problem(np.random.default_rng(5), blocks, dt, False)
    lower = misled_cover(Channel(A, as_timebase(dt)), 1.5e-8, 1.0)
    assert 1.3e-8 < lower <= 2**0.5 * 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_a_real_pole_that_leaves_first(seed):
    A = stable_matrix(np.random.default_rng(seed), 5) - np.eye(5)
    A = la.block_diag(A, -0.1, mode(0.08, 1))
    lower = misled_cover(Channel(A, as_timebase(0)), 0.11, 1.0)
    assert 0.099 < lower <= 0.1


def test_the_result_names_the_bound():
    # Each mode is normal, and the least way out moves one straight to the circle.
    for second, name in [(mode(0.2, 2), "dominant"), (mode(0.0101, 1), "two-axis")]:
        A, _ = problem(np.random.default_rng(6), [mode(0.01, 1), second], 1, False)
        radius = sof.real_stability_radius(A, dt=1)
        truth = 2**0.5 * (1 - np.exp(-0.01))
        assert 0.999 * truth < radius.lower <= truth == pytest.approx(radius.upper)
        assert radius.lower_method == name
        assert name in str(radius)


def test_when_the_steps_run_out_nothing_is_claimed(monkeypatch):
    A, _ = problem(np.random.default_rng(4), MODES["two close modes"], 1, False)
    monkeypatch.setattr(frobenius, "DEFAULT", frobenius.Budget(6, 1e10, 32))
    radius = sof.real_stability_radius(A, dt=1)
    assert radius.lower_method in ("complex", "real 2-norm")
    assert sof.real_stability_radius(A, dt=1, tighten=True).lower > 1.2 * radius.lower


def test_an_inaccurate_spectrum_covers_nothing(monkeypatch):
    A, _ = problem(np.random.default_rng(4), MODES["one mode"], 0, False)
    channel, rng = Channel(A, as_timebase(0)), np.random.default_rng(0)
    form, omega = form_at_the_least_perturbation(channel, 0.99)
    near = [(omega - 1e-4, omega + 1e-4)]
    assert quadratic_forms.uncovered(channel, form, omega, [near]) == [[]]
    spectrum = quadratic_forms._spectrum

    def noisy(M, K, discrete):
        # The matrix stays real, so its eigenvalues stay symmetric.
        return spectrum(M + 0.02 * rng.standard_normal(M.shape), K, discrete)

    monkeypatch.setattr(quadratic_forms, "_spectrum", noisy)
    assert quadratic_forms.uncovered(channel, form, omega, [near]) == [near]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_units_of_time_and_of_the_structure_do_not_matter(scale):
    rng = np.random.default_rng(7)
    A = second_order(rng, 3, 1e-3)
    E, H = rng.standard_normal((6, 3)), rng.standard_normal((2, 6))
    one = sof.real_stability_radius(A, structure=(E, H))
    other = sof.real_stability_radius(scale * A, structure=(1e5 * E, 1e-3 * H))
    assert one.lower_method == other.lower_method == "dominant"
    assert other.lower == pytest.approx(scale / 100 * one.upper, rel=1e-5, abs=0)
    assert other.lower <= scale / 100 * one.upper
