"""What the benchmarks share: timing, the reference plants, and the machine's data."""

import csv
import os
import platform
import runpy
import sys
import timeit
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import control as ct
import numpy as np
from threadpoolctl import threadpool_limits

# The generated systems and the oracles are those of the tests.
sys.path.insert(0, str(Path(__file__).parents[1]))

#: COMPleib states no licence, so its plants are not part of the project.
DATA = Path(os.environ.get("SOFUPDATE_DATA", Path(__file__).parents[3] / "shared/data"))


def have_data():
    found = (DATA / "loops.csv").exists()
    if not found:
        print("Skipped: set SOFUPDATE_DATA to the folder of the reference loops.")
    return found


def loops():
    """Yield the table's row, the plant and the gain of each reference loop."""
    gains = np.load(DATA / "gains.npz")
    with open(DATA / "loops.csv", newline="") as table:
        for row in csv.DictReader(table):
            data = np.load(DATA / "compleib" / f"{row['name']}.npz")
            yield row, ct.ss(data["A"], data["B"], data["C"], 0), gains[row["name"]]


def studies():
    """Return the module that defines the studies on real models."""
    return SimpleNamespace(**runpy.run_path(str(DATA / "studies.py")))


def timed(function, *arguments, **options):
    """Return the result of one call, and its time."""
    start = timeit.default_timer()
    return function(*arguments, **options), timeit.default_timer() - start


def best_times(*functions, rounds=7):
    """Return each function's best time per call; taking turns shares the noise."""
    counts = [max(1, int(0.03 / timed(function)[1])) for function in functions]
    times = [
        [timeit.timeit(f, number=k) / k for f, k in zip(functions, counts, strict=True)]
        for _ in range(rounds)
    ]
    return np.min(times, axis=0)


def show(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= size or unit == "us":
            return f"{seconds / size:.3g} {unit}"


def run(*mains):
    """Run benchmarks on one BLAS thread, and say on what."""
    names = "numpy", "scipy", "control", "slycot"
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, 1 BLAS thread; Python "
        f"{platform.python_version()}, " + ", ".join(f"{n} {version(n)}" for n in names)
    )
    with threadpool_limits(1):
        for main in mains:
            print(f"\n== {sys.modules[main.__module__].__doc__.splitlines()[0]}")
            main()
