"""Lower bounds where floating point is at its limits."""

import mpmath
import numpy as np
import pytest
import scipy.linalg as la
from numpy.testing import assert_allclose

import control_sofupdate as sof
from control_sofupdate._numerics.timebase import as_timebase, logarithms_near_circle
from control_sofupdate._radius.channel import Channel
from control_sofupdate._radius.proof import (
    cover,
    level_sets,
    multipliers,
    quadratic_forms,
)
from control_sofupdate._radius.proof.spectral import SpectralBound

each_timebase = pytest.mark.parametrize("dt", [0, True])


def two_modes(dt):
    rng = np.random.default_rng(0)
    A = la.block_diag([[-0.1, 1], [-3, -0.1]], [[-0.1, 4], [-2, -0.1]])
    A += 0.03 * rng.standard_normal((4, 4))
    E, H = rng.standard_normal((4, 2)), rng.standard_normal((2, 4))
    return la.expm(0.3 * A) if dt else A, E, H


@pytest.mark.parametrize("angle", [2e-4, *np.linspace(1e-4, 1.9e-4, 4), np.pi - 2e-4])
def test_fast_sampling(angle):
    a, b = (1 - 1e-12) * np.cos(angle), (1 - 1e-12) * np.sin(angle)
    with mpmath.workdps(50):
        exact = 1 - mpmath.hypot(a, b)
    A = [[a, b], [-b, a]]
    assert 0.99 * exact < sof.complex_stability_radius(A, dt=True).lower <= exact
    assert 0.99 * exact < sof.real_stability_radius(A, dt=True, norm=2).lower <= exact
    assert sof.real_stability_radius(A, dt=True).lower <= 2**0.5 * exact


@each_timebase
@pytest.mark.parametrize(("e", "h"), [(-260, -260), (260, 0), (-280, 0), (-540, 600)])
def test_the_size_of_a_structure_does_not_matter(e, h, dt):
    A, E, H = two_modes(dt)
    for radius in (sof.real_stability_radius, sof.complex_stability_radius):
        one = radius(A, dt=dt, structure=(E, H))
        other = radius(A, dt=dt, structure=(np.ldexp(E, e), np.ldexp(H, h)))
        assert 0.999 * one.lower < np.ldexp(other.lower, e + h) <= one.upper
        assert np.ldexp(other.upper, e + h) == pytest.approx(one.upper)
        assert_allclose(other.delta, one.delta, atol=1e-4)


@pytest.mark.parametrize("exponent", [-540, 520])
def test_the_unit_of_time_and_the_size_of_directions_do_not_matter(exponent):
    A, E, H = two_modes(0)
    for factor, one, other in [
        (1, {}, {"sys": np.ldexp(A, exponent)}),
        (-1, {"structure": [E @ H]}, {"structure": [np.ldexp(E @ H, exponent)]}),
    ]:
        one, other = (sof.real_stability_radius(**{"sys": A} | k) for k in (one, other))
        assert (
            0.999 * one.lower < np.ldexp(other.lower, -factor * exponent) <= one.upper
        )
        frequency = np.ldexp(other.frequency, -exponent * (factor > 0))
        assert frequency == pytest.approx(one.frequency, rel=1e-4)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_radius_that_is_no_float(size):
    with pytest.raises(ValueError, match="outside the range"):
        sof.real_stability_radius(-1, structure=(size, size))


@each_timebase
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_a_spectrum_that_is_not_finite_covers_nothing(entry, dt):
    A, E, H = two_modes(dt)
    channel, inner = Channel(A, as_timebase(dt)), E @ E.T
    inner[0, 0] = entry
    for spectrum in (
        channel.timebase.level_spectrum(A, inner, H.T @ H),
        quadratic_forms._spectrum(np.diag([np.nan, 1]), np.eye(2), dt),
        logarithms_near_circle(np.array([0, 1j]), np.array([0, 1.0])),
    ):
        found = level_sets.on_the_axis(channel, spectrum, 1e-8, 1.0)
        assert level_sets.not_covered([(0, 3)], found, lambda _: (True, True)) == [
            (0, 3)
        ]


def test_a_response_that_rounding_could_make_infinite_has_no_error_bound():
    # The slow pole is hidden, so the error of first order is small.
    A, sides = np.diag([-1e-3, -1]), (np.eye(2, 1, -1), np.eye(1, 2, 1))
    assert Channel(A, as_timebase(0), 1e-4, sides).response(0)[1] < 2e-4
    assert Channel(A, as_timebase(0), 2e-3, sides).response(0)[1] == np.inf


@pytest.mark.parametrize(("error", "covered"), [(0.1, True), (0.4, False)])
def test_the_middle_must_pass_the_threshold_by_its_error(error, covered, monkeypatch):
    channel, band = Channel(-np.eye(2), as_timebase(0)), [(1.0, 2.0)]
    none = level_sets.Crossings(np.empty(0), np.empty(0, bool), [])
    expected = [] if covered else band

    # The threshold is 0.7, from frequency 0. The bound is 1 elsewhere.
    monkeypatch.setattr(quadratic_forms, "form_crossings", lambda *_: none)
    monkeypatch.setattr(
        quadratic_forms, "margin", lambda c, f, w: (1, error) if w else (70, 0)
    )
    assert quadratic_forms.uncovered(channel, None, 0.0, [band]) == [expected]

    monkeypatch.setattr(cover, "singular_value_crossings", lambda *_: none)
    monkeypatch.setattr(
        SpectralBound, "value", lambda self, _: (1, error) if self.omega else (9, 0.4)
    )
    bound = SpectralBound(channel, 0.0)
    assert cover.uncovered_by_gamma(bound, 1.0, [band], 0.1, 0.0) == [expected]

    blocks = np.eye(2, dtype=bool)
    chosen = multipliers._Multipliers(multipliers._identity(blocks), blocks)
    monkeypatch.setattr(multipliers, "_THRESHOLD", 0.3)
    chosen.error = lambda *_: error
    assert multipliers._uncovered(channel, band, 0.01, chosen) == expected


@pytest.mark.parametrize("order", [8, 130, 400])
def test_the_backward_error_of_an_eigenvalue_problem_is_allowed_for(order):
    M = np.random.default_rng(0).standard_normal((order, order))
    T, U = la.schur(M)
    residual = la.norm(M @ U - U @ T, 2) / la.norm(M, 2)
    assert residual < cover.eigenvalue_backward_error(order)
