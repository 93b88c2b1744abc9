"""Trimming and linearising a nonlinear model, in any units."""

import math

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_sofupdate as sof
from control_sofupdate._schedule.jacobian import jacobian

from_nonlinear = sof.PlantFamily.from_nonlinear


def model(update, states=1, **options):
    return ct.nlsys(
        lambda t, x, u, params: update(x, u[0], params["a"]),
        None,
        states=states,
        inputs=1,
        params={"a": 0},
        **options,
    )


def slope(function, at=0.0):
    return jacobian(lambda z: np.array([function(z[0])]), np.array([at])).item()


@pytest.mark.parametrize(
    "trim", [{"params": {"a": -1}}, lambda a: {"params": {"a": 1}}]
)
def test_a_trim_that_hides_a_parameter_is_refused(trim):
    with pytest.raises(ValueError, match="hold 'a' at one value"):
        from_nonlinear(model(lambda x, u, a: a * x + u), trim, a=[-1, 1])


def test_a_trim_may_convert_a_parameter():
    plant = model(lambda x, u, a: a * x + u)
    family = from_nonlinear(plant, lambda a: {"params": {"a": 2 * a}}, a=[-1, 1])
    assert_allclose(family(a=1).A, 2)


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1])
def test_an_actuator_has_no_plant_past_its_pull_in(unit):
    """There is no equilibrium for a > 4/27."""
    plant = model(lambda x, u, a: [x[1], unit * a / (1 - x[0] / unit) ** 2 - sum(x)], 2)
    with pytest.warns(UserWarning, match="No operating point.*2 points"):
        family = from_nonlinear(plant, a=[0, 0.1, 0.2, 0.3], tolerance=None)
    assert len(family) == 2


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1])
def test_an_output_out_of_reach_has_no_plant(unit):
    plant = model(lambda x, u, a: unit * np.tanh(u) - x)
    with pytest.warns(UserWarning, match="No operating point.*a=2"):
        from_nonlinear(
            plant, lambda a: {"outputs": [a * unit]}, a=[0, 0.5, 2], tolerance=None
        )


@pytest.mark.filterwarnings("ignore:The loop's margin is within the error")
@pytest.mark.parametrize("unit", [1, 1e8, 1e12])
def test_a_state_in_huge_units_that_rests_at_zero(unit):
    """The determinant is 1 - a."""
    plant = model(
        lambda x, u, a: [1 + a * x[1] / unit - x[0], unit * (x[0] - 1) - x[1]], 2
    )
    family = from_nonlinear(plant, {"initial_state": [1, 0]}, a=[0, 2], tolerance=None)
    ((low, high),) = sof.stability_envelope(family, [[0, 0]]).intervals
    assert (low, 0.98 < high < 1) == (0, True)


def test_quick_sampling_hides_no_curvature():
    plant = model(lambda x, u, a: x + 1e-5 * (a * x - 1e5 * x**2), dt=1e-5)
    envelope = sof.stability_envelope(from_nonlinear(plant, a=[-1, 1]), 0)
    ((low, high),) = envelope.intervals
    assert (low, -1e-3 < high < 0) == (-1, True)


def test_quadratic_drag_is_no_damping():
    family = from_nonlinear(model(lambda x, u, a: u - a * x**2), a=[1, 2])
    assert sof.stability_envelope(family, 0).proved == 0


@pytest.mark.parametrize("offset", 10.0 ** np.arange(10))
@pytest.mark.parametrize("other", [-3, -0.1, 0, 1e-9])
def test_a_term_beside_a_large_offset_is_kept(offset, other):
    found = slope(lambda x: (offset + np.expm1(x)) - offset + other * x)
    assert found == pytest.approx(1 + other, rel=2e-3)


@pytest.mark.parametrize("width", [3e-6, 1e-4, 5e-3, 0.02, 0.5])
def test_a_dead_zone_has_no_slope(width):
    assert slope(lambda x: max(0, x - width)) == 0
    assert slope(lambda x: np.clip(x - width, 0, width)) == 0
    assert slope(lambda x: float(x > width)) == 0


@pytest.mark.parametrize("width", [1e-12, 1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("height", [1e-6, 1e-3, 1])
def test_a_narrow_saturation_beside_a_linear_term(width, height):
    found = slope(lambda x: height * np.tanh(x / width) + x)
    assert found == pytest.approx(1 + height / width, rel=1e-4)


def test_a_model_that_refuses_a_large_step():
    assert slope(lambda x: math.sqrt(0.01 - x * x)) == 0
    assert slope(lambda x: math.sqrt(0.01 - x)) == pytest.approx(-5, rel=1e-4)
