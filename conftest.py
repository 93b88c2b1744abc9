"""Settings shared by the tests and by the examples in the docstrings."""

import control as ct
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import control_sofupdate as sof

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=30
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _session(doctest_namespace):
    doctest_namespace.update(np=np, ct=ct, sof=sof)
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def pytest_configure(config):
    # ANDES writes its code on first use. Parallel workers must not do that at once.
    if config.getoption("numprocesses", None) and not hasattr(config, "workerinput"):
        import andes

        andes.System(default_config=True)
