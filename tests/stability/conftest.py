import pytest

from control_sofupdate._stability import sparse


@pytest.fixture
def searched(monkeypatch):
    """Give loops of over 100 states to the tests for large sparse ones."""
    monkeypatch.setattr(sparse, "_CHEAP", sparse.SMALL)
