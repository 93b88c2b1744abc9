"""Contingency screening, against loops closed by hand."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import control_sofupdate as sof
from control_sofupdate import power


def degree(plant, F):
    return -ct.feedback(plant, F, sign=1).poles().real.max()


@pytest.fixture(scope="module")
def heavy(regulator):
    """A grid so loaded that outages end in every possible way, and its gain."""
    grid = power.Grid("case9", outputs=slice(-3)).with_load(1.3, share=True)
    return grid, regulator(grid.plant)


@pytest.mark.parametrize("method", ["auto", "lstsq"])
def test_every_row_is_true(method, heavy):
    grid, F = heavy
    screening = power.screen_outages(grid, F, method=method)
    table = screening.table
    assert screening.nominal_degree == pytest.approx(degree(grid.plant, F))
    assert table.index[table.status == "islanded"].tolist() == [1, 4, 7]
    assert table.index[table.status == "no power flow"].tolist() == [9]
    assert "does not converge" in table.note[9]
    assert list(screening.gains) == table.index[table.status == "stable"].tolist()
    solved = table.drop([1, 4, 7, 9])
    assert not solved.kept_stable.all()
    for branch, row in solved.iterrows():
        plant = grid.without_branches(branch).plant
        assert row.kept_degree == pytest.approx(degree(plant, F))
        assert row.kept_stable == (row.kept_degree > 0)
        if row.status == "stable":
            updated = degree(plant, screening.gains[branch])
            assert row.updated_degree == pytest.approx(updated)
            assert updated > 0
        else:
            assert (method, row.status) == ("lstsq", "unstable")
            assert row.updated_degree < 0


def test_an_outage_with_no_gain_is_a_marked_row(heavy):
    grid, F = heavy
    frozen = np.zeros(F.shape, dtype=bool)
    frozen[0, 3] = True
    screening = power.screen_outages(grid, F, [5], mask=frozen, stability_degree=5)
    row = screening.table.loc[5]
    assert row.status == "no gain found"
    assert row.kept_degree == pytest.approx(degree(grid.without_branches(5).plant, F))
    assert not screening.gains


def test_workers_and_sign_change_nothing(heavy, capsys):
    grid, F = heavy
    one = power.screen_outages(grid, F, [5, (1, 4), 3])
    two = power.screen_outages(grid, -F, [5, 1, 3], sign=-1, workers=2, progress=True)
    assert "3/3" in capsys.readouterr().err
    assert_frame_equal(one.table, two.table)
    assert_array_equal(one.gains[5], -two.gains[5])


def test_ctrl_c_keeps_the_finished_rows(heavy):
    def interrupted(function, items):
        yield function(items[0])
        raise KeyboardInterrupt

    with pytest.raises(sof.SweepInterrupted) as stop:
        power.screen_outages(*heavy, [5, 6], workers=interrupted)
    assert stop.value.partial.table.status.tolist() == ["stable", "failed"]


def test_bad_input_raises_before_the_sweep(heavy):
    grid, F = heavy
    with pytest.raises(sof.UnstableLoopError):
        power.screen_outages(grid, -F)
    with pytest.raises(ValueError, match="Unknown method"):
        power.screen_outages(grid, F, method="quick")
    with pytest.raises(ValueError, match="no branch 10"):
        power.screen_outages(grid, F, [10])
    with pytest.raises(ValueError, match="no branches"):
        power.screen_outages(grid, F, [])


def test_plot_and_summary_show_the_table(heavy):
    screening = power.screen_outages(*heavy, method="lstsq")
    figures = plt.get_fignums()
    plot = screening.plot(ax=Figure().add_subplot())
    assert plt.get_fignums() == figures
    lines = {line.get_label(): line for line in plot.lines[0, 0]}
    assert_array_equal(lines["Old gain"].get_ydata(), screening.table.kept_degree)
    assert_array_equal(lines["Updated"].get_ydata(), screening.table.updated_degree)
    assert_array_equal(lines["Islanded"].get_xdata(), [0, 3, 6])
    ax = plot.axes[0, 0]
    strip = (lines["Islanded"].get_transform() - ax.transData).transform(
        lines["Islanded"].get_xydata()
    )
    assert strip[:, 1].min() > max(*ax.get_yticks(), screening.table.kept_degree.max())
    assert f"{screening.table.kept_degree.min():.4g}" in repr(screening)
