"""The kp, ki and kd of an export, in its stated formula, are the controller."""

import csv
import functools
import json
import re
import shutil
import subprocess

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

import control_sofupdate as sof

s = ct.tf("s")
PID = 3 + 2 / s + 0.1 * s / (0.05 * s + 1)
GIVEN = {
    "continuous": PID,
    "state space": ct.ss(PID),
    "tustin": ct.c2d(PID, 0.2, "tustin"),
    "sampled pi": ct.c2d(ct.ss(2 + 1 / s), 0.1),
    "pd": 3 + 0.1 * s / (0.05 * s + 1),
    "two loops": ct.combine_tf([[PID, 0 * s], [1 / s, 2 + 1 / s + s / (s + 4)]]),
}
EACH = pytest.mark.parametrize("name", [*GIVEN, "form", "sampled form"])


def scheduled(K, dt=0, n=1, parameter="k"):
    plants = [ct.ss(-k * np.eye(n), k * k * np.eye(n), np.eye(n), 0) for k in (1, 1.3)]
    plants = [ct.c2d(G, dt) if dt else G for G in plants]
    if K is None:
        form = sof.controllers.pid(0.05)
        K = sof.design_sof(plants[0], controller=form, sign=-1, restarts=0)
    family = sof.PlantFamily(plants, {parameter: [1, 2]})
    return sof.schedule_sof(family, K, sign=-1, at={parameter: 1})


@functools.cache
def sample(name):
    if name in GIVEN:
        return scheduled(GIVEN[name], GIVEN[name].dt, GIVEN[name].ninputs)
    return scheduled(None, 0.1 * ("sampled" in name))


def check(schedule, text, terms, k):
    """Evaluate the formula as it is written, and compare."""
    formula, *fixed = re.search(r"K\([sz]\) = (.*)", text)[1].split(", ")
    names, point = dict(terms), 0.3 + 0.8j
    for name, value in (one.split(" = ") for one in fixed):
        names[name] = np.array([r.split() for r in value.strip("[]").split(";")], float)
    formula = re.sub(r"(?<=[\w)]) (?=[\w(])", " * ", formula)
    rebuilt = eval(formula, names | {"s": point, "z": point})
    assert_allclose(rebuilt, schedule.controller(k=k)(point, squeeze=False), atol=1e-9)


@EACH
def test_csv_and_mat(name, tmp_path):
    schedule = sample(name)
    for suffix in ("csv", "mat"):
        schedule.export(tmp_path / f"a.{suffix}")
    data, n = loadmat(tmp_path / "a.mat"), len(schedule(k=1))
    text = "\n".join(
        json.loads((tmp_path / "a.csv-metadata.json").read_text())["summary"]
    )
    with open(tmp_path / "a.csv", newline="") as file:
        header, *rows = csv.reader(file)
    rows, present = np.array(rows, float), {"kp", "ki", "kd"} & set(data)
    old = schedule.gains.reshape(len(rows), -1)
    assert_allclose(rows[:, 1 : 1 + old.shape[1]], old, rtol=0)
    assert len(set(header)) == len(header)
    k, row = rows[:2, 0].mean(), rows[:2].mean(axis=0)
    columns = {t: row[[h.startswith(t) for h in header]].reshape(n, n) for t in present}
    check(schedule, text, columns, k)
    check(schedule, data["summary"][0], {t: data[t][:2].mean(0) for t in present}, k)
    check(schedule, text, schedule.parameters(k=k), k)


PROGRAM = r"""
#include "a.h"
#include <stdio.h>
#define N (SOF_PID_ROWS * SOF_PID_COLUMNS)
int main(void) {
    double inside = 1.37, outside = 9, kp[N], ki[N], kd[N];
    if (sof_pid(&outside, kp, ki, kd, 0) != -1 || sof_pid(&outside, kp, ki, kd, 1) != 1
        || sof_pid(&inside, kp, ki, kd, 0))
        return 1;
    for (int k = 0; k < N; k++) printf("%.17g %.17g %.17g ", kp[k], ki[k], kd[k]);
    return 0;
}
"""


@EACH
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_header(name, tmp_path):
    schedule = sample(name)
    schedule.export(tmp_path / "a.h")
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"
    subprocess.run(["cc", *flags, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    out, n = subprocess.check_output([tmp_path / "main"]), len(schedule(k=1))
    values = np.array(out.split(), float).reshape(-1, 3).T.reshape(3, n, n)
    text = (tmp_path / "a.h").read_text().split("\n *\n")[1].replace("\n * ", " ")
    check(schedule, text, zip(("kp", "ki", "kd"), values, strict=True), 1.37)


@pytest.mark.parametrize("name", ["continuous", "state space", "tustin"])
def test_the_summary_the_plot_and_a_saved_copy(name, tmp_path):
    sample(name).save(tmp_path / "a.npz")
    schedule = sof.GainSchedule.load(tmp_path / "a.npz")
    assert "kp + ki" in str(schedule)
    picture = schedule.plot()
    lines = {
        line.get_label(): line.get_ydata()[-1] for line in picture.figure.axes[0].lines
    }
    plt.close(picture.figure)
    named = sample(name).parameters(k=2)
    assert lines == pytest.approx({k: named[k].item() for k in ("kp", "ki", "kd")})


@pytest.mark.parametrize(
    ("K", "added"), [((s + 1) / (s + 0.1), []), (2 + 1 / s, ["pid_kp", "ki"])]
)
def test_the_released_columns_keep_their_names(K, added, tmp_path):
    scheduled(K, parameter="kp").export(tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="") as file:
        header = next(csv.reader(file))
    assert header == ["kp", "numerators[0, 0]", "numerators[0, 1]", *added]
