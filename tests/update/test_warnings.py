"""What an update says of a thin margin, of other coordinates, and in its summary."""

import warnings

import control as ct
import numpy as np
import pytest
from support import (
    changed,
    loop_degree,
    orthogonal,
    random_loop,
)

import control_sofupdate as sof


def categories(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    return result, [warning.category for warning in caught]


@pytest.mark.parametrize("prepared", ["", "radius", "certificate"])
def test_the_paper_throws_the_bicycles_damping_away(prepared):
    plant, new = sof.systems.bicycle(4), sof.systems.bicycle(7)
    updater = sof.SOFUpdater(
        plant, sof.design_sof(plant, [100, 10, 1, 1], restarts=0).gain
    )
    getattr(updater, prepared, None)
    with pytest.warns(
        sof.MarginWarning, match="under half.*'track'.*'match'"
    ) as caught:
        update = updater.update(new)
    assert caught[0].filename == __file__
    assert update.method == "lstsq"
    assert update.damping < 0.01 < 0.3 < update.kept_damping


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("certified", [False, True])
def test_the_warning_comes_just_when_it_is_due(certified, dt):
    rng, due = np.random.default_rng(0), []
    for _ in range(100):
        plant, F = random_loop(rng, int(rng.integers(2, 7)), 2, 2, dt)
        updater, nominal = sof.SOFUpdater(plant, F), loop_degree(plant, F)
        if certified:
            assert updater.certificate is not None
        for size in (0.02, 0.1, 0.2, 0.4):
            delta = size * rng.standard_normal(plant.A.shape)
            new = changed(plant, delta)
            if loop_degree(new, updater.gain(delta)) > 0:
                update, caught = categories(updater.update, delta)
                least = max(loop_degree(new, F) / 2, nominal / 10)
                due.append(bool(loop_degree(new, update.gain) < least))
                assert caught == [sof.MarginWarning] * due[-1]
    assert 3 < sum(due) < len(due) / 2


@pytest.mark.parametrize(
    ("delta", "mask", "cause"),
    [
        ([[0, 0], [0.1, 0]], None, "no input acts directly"),
        ([[0, 0.1], [0, 0]], None, "no output measures"),
        ([[0, 0.1], [0.1, 0]], None, "links no measured state"),
        ([[0.1, 0], [0, 0]], [[0]], "the mask holds"),
    ],
)
def test_the_summary_says_why_nothing_was_cancelled(delta, mask, cause):
    plant = ct.ss(-np.eye(2), [[1], [0]], [[1, 0]], 0)
    summary = str(plant.perturbed_sof_update(-1, delta, mask=mask))
    assert f"nothing could be cancelled: {cause}" in summary.replace(
        "the change links", "links"
    )
    assert "nominal     stability degree 1\n" in summary
    assert "least damping 100.0%" in summary
    for change in (0.1 * np.eye(2), np.zeros((2, 2))):
        assert "cancelled" not in str(plant.perturbed_sof_update(-1, change))


@pytest.mark.filterwarnings("ignore::control_sofupdate.StabilityWarning")
@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("size", [0, 0.3])
def test_other_state_coordinates_get_a_warning(size, dt):
    plant, F, delta = sof.systems.l1011()
    plants = [plant, changed(plant, size * delta)]
    plant, new = (ct.c2d(one, dt) if dt else one for one in plants)
    new = ct.ss(new.A, new.B, new.C, 0, dt)
    rng = np.random.default_rng(0)
    others = [
        ct.similarity_transform(new, T)
        for T in (orthogonal(rng, 5), np.eye(5)[::-1], np.diag([57.3, 57.3, 1, 1, 1]))
    ]
    for other in [*others, ct.minreal(ct.ss(ct.tf(new)), 1e-6, verbose=False)]:
        if other.nstates == 5:
            with pytest.warns(UserWarning, match="other state coordinates.*'match'"):
                plant.perturbed_sof_update(F, other, method="lstsq")
            assert not categories(plant.perturbed_sof_update, F, other, method="match")[
                1
            ]


def test_track_says_when_its_objective_stops_an_integrator():
    plant = ct.ss(ct.tf(1, [1, 3, 3, 1]))
    with pytest.warns(sof.MarginWarning, match="does not mind that slow pole"):
        plant.perturbed_sof_update(
            ct.tf([1, 0.4], [1, 0]), 2 * plant, sign=-1, method="track"
        )


def test_a_real_change_does_not():
    plant = sof.systems.bicycle(4)
    updater = sof.SOFUpdater(plant, [[17, -12, 6]])
    plants = [sof.systems.bicycle(v) for v in np.linspace(1, 10, 19)]
    for new in [*plants, 3 * plant, -1 * plant]:
        assert UserWarning not in categories(updater.update, new, "lstsq")[1]
