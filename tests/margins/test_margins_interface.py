"""What loop_margins takes and refuses, and how its result prints and plots."""

import dataclasses
import pickle
from types import SimpleNamespace

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import control_sofupdate as sof
from control_sofupdate._arguments.feedback import as_feedback
from control_sofupdate._margins.result import margins_line, margins_of
from control_sofupdate._model.goal import Goal, Limits
from control_sofupdate._realisation.validate import as_system

s = ct.tf("s")
LAGS = 1 / (s + 1) ** 3
PLANT, F, _ = sof.systems.l1011()
SPARSE = -sp.eye_array(5), np.ones((5, 1)), np.ones((1, 5))


def lags(n, m=1):
    return ct.ss(-np.eye(n), np.eye(n, m), np.eye(m, n), 0), np.eye(m)


@pytest.mark.parametrize(
    ("loop", "options", "error", "text"),
    [
        ((LAGS, 2), {}, TypeError, "sign=-1 for negative"),
        ((LAGS, 2), {"sign": 0}, ValueError, "sign"),
        ((LAGS, 2), {"sign": 1, "at": "input"}, ValueError, "'inputs'"),
        ((LAGS, np.nan), {"sign": 1}, ValueError, "F"),
        ((PLANT, F.T), {"sign": 1}, ct.ControlDimension, "transpose"),
        ((ct.ss(-1, 1, 1, 1), 1), {"sign": 1}, ValueError, "ill-posed"),
        ((LAGS, ct.tf(1, [1, 0], 0.1)), {"sign": -1}, ValueError, "timebase"),
        (
            (ct.ss(-1, 1, [[1], [2]], 0), ct.tf([[[1, 1], [1]]], [[[1], [1]]])),
            {"sign": -1, "at": "outputs"},
            ValueError,
            "Use at='inputs'",
        ),
    ],
)
def test_bad_input(loop, options, error, text):
    with pytest.raises(error, match=text):
        sof.loop_margins(*loop, **options)


def test_too_many_channels_are_read_singly():
    margins = sof.loop_margins(*lags(200, 100), sign=-1)
    with pytest.raises(ValueError, match=r"\.loops"):
        _ = margins.phase
    assert "past the limit" in repr(margins)
    assert margins.loops[7].disk == pytest.approx(2)


def test_an_unstable_loop_has_only_crossings():
    margins = sof.loop_margins(LAGS, 2, sign=1)
    assert "unstable" in repr(margins)
    assert_allclose(margins.phase_crossings, [(0, 0.5)])
    for name in margins.frequencies:
        with pytest.raises(sof.UnstableLoopError, match="sign=-1"):
            getattr(margins, name)


def test_a_design_brings_its_sign_and_its_ports():
    plant = ct.ss(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    design = sof.design_sof(plant, objective="h2", nmeas=1, ncon=1, sign=-1)
    expected = 1 / design.gain.item(), np.inf
    assert_allclose(sof.loop_margins(plant, design).gain, expected)
    assert_allclose(sof.loop_margins(plant[2, 1], design).gain, expected)
    with pytest.raises(ValueError, match="contradicts"):
        sof.loop_margins(plant, design, sign=1)


def test_the_result_is_lazy_immutable_and_pickles():
    margins = sof.loop_margins(PLANT, F, sign=1)
    assert margins.frequencies["phase"] == margins.crossover
    assert not {"_disk", "_multiloop_disk", "phase_crossings"} & set(vars(margins))
    with pytest.raises(dataclasses.FrozenInstanceError):
        margins.gain = 1
    assert repr(pickle.loads(pickle.dumps(margins))) == repr(margins)
    assert "aileron" in margins.loops[1]._repr_html_()


@pytest.mark.parametrize(
    ("loop", "line"),
    [
        ((LAGS, 2), "gain 0 to 4 times, phase 67.6°, peak sensitivity 1.67"),
        (lags(2, 2), "gain 0 to inf times, phase 180°, disk 2 (worst input)"),
        ((LAGS, 9), "none: the loop is unstable"),
        ((SPARSE, 1), "not computed: the plant is sparse"),
        (lags(200), "not computed for a loop this large: read .margins"),
        (lags(601), "not computed: the loop has over 600 states"),
        ((ct.ss(-1, 1, 1, -1), 1), "not confirmed: .margins says why"),
    ],
)
def test_the_line_of_a_summary(loop, line):
    assert margins_line(as_feedback(as_system(loop[0]), loop[1], -1)) == line


def test_the_plot():
    bounds = [
        SimpleNamespace(name="sensitivity", at=at, limit_curve=lambda w: 2 + w)
        for at in ("inputs", "outputs")
    ]
    goal = Goal(limits=Limits(tuple(bounds)))
    margins = margins_of(as_feedback(as_system(ct.c2d(PLANT, 0.05)), F, 1, goal=goal))
    axes = plt.subplots(1, 2)[1]
    picture = margins.plot(ax=axes, title="Mine")
    picture.figure.canvas.draw()
    assert list(picture.axes[0]) == list(axes)
    (L, circle, *_), (S, peak, bound, *rest) = picture.lines[0]
    nearest = np.nanmin(np.hypot(L.get_xdata() + 1, L.get_ydata()))
    assert_allclose(circle.get_ydata().max(), nearest, rtol=1e-3)
    assert_allclose(S.get_ydata().max(), peak.get_ydata(), rtol=1e-3)
    assert_allclose(bound.get_ydata()[-1], 2 + np.pi / 0.05)
    assert len(rest) == 2
    with pytest.raises(ValueError, match="two axes"):
        margins.plot(ax=axes[0])


@pytest.mark.parametrize("L", [1 / s**2, s / (s**2 + 1), ct.tf(0.5, [1, 0], True)])
def test_plots_of_poles_on_the_boundary_or_at_zero(L):
    sof.loop_margins(L, 1, sign=-1).plot().figure.canvas.draw()
