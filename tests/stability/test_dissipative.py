"""The dissipativity bound and the bordered factorisation, against dense algebra."""

import mpmath as mp
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from numpy.testing import assert_allclose

from control_sofupdate._numerics.lowrank import SparsePlusLowRank
from control_sofupdate._numerics.timebase import as_timebase
from control_sofupdate._stability.dissipative import (
    dissipativity_margin,
    is_dissipative,
)


def with_margin(rng, n, rank, margin, dt):
    """Return a matrix that has this margin, to rounding."""
    S = sp.csr_array(rng.standard_normal((n, n)) * (rng.random((n, n)) < 4 / n))
    units = 10.0 ** rng.uniform(-6, 6, rank)
    left, right = (rng.standard_normal((n, rank)) * u for u in (units, 1 / units))
    M = S.toarray() + left @ right.T
    if dt:
        scale = (1 - margin) / la.norm(M, 2)
        return SparsePlusLowRank(scale * S, scale * left, right)
    shift = la.eigvalsh(M + M.T)[-1] / 2 + margin
    return SparsePlusLowRank(sp.csr_array(S - shift * sp.identity(n)), left, right)


def exact_margin(M, dt):
    with mp.workdps(50):
        X = mp.matrix(M.sparse.toarray())
        if M.left.size:
            X += mp.matrix(M.left) * mp.matrix(M.right).T
        top = max(mp.eigsy(X.T * X if dt else (X + X.T) / 2, eigvals_only=True))
        return 1 - mp.sqrt(top) if dt else -top


@pytest.mark.parametrize("dt", [0, True])
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_the_margin_is_sharp_and_never_too_large(rank, dt):
    rng, timebase = np.random.default_rng(rank), as_timebase(dt)
    for margin in (0.3, 1e-4, 1e-7, 1e-12, 1e-15, 0, -1e-15, -1e-9, -0.1):
        for n in (1, 2, 9):
            M = with_margin(rng, n, rank, margin, dt)
            exact, found = exact_margin(M, dt), dissipativity_margin(M, timebase)
            assert 0 <= found <= max(exact, 0)
            assert is_dissipative(M, timebase) == (found > 0)
            if margin >= 1e-4:
                assert found == pytest.approx(margin, rel=1e-5)
    M = with_margin(rng, 300, rank, 0.01, dt)
    assert 0.00999 < dissipativity_margin(M, timebase) <= 0.01


def free_rod(n):
    difference = sp.eye(n - 1, n) - sp.eye(n - 1, n, k=1)
    return sp.csr_array(-difference.T @ difference)


def test_feedback_may_supply_the_dissipation():
    n = 400
    mean = np.ones((n, 1)) / np.sqrt(n)
    second = 4 * np.sin(np.pi / (2 * n)) ** 2  # The mean's own eigenvalue is 0.
    for growth in (0, second / 2):
        M = SparsePlusLowRank(free_rod(n) + growth * sp.identity(n), -mean, mean)
        found = dissipativity_margin(M, as_timebase(0))
        assert 0.99 * (second - growth) < found <= second - growth
    assert not is_dissipative(SparsePlusLowRank(free_rod(n)), as_timebase(0))


def test_widely_spread_rates():
    M = SparsePlusLowRank(sp.diags(-np.geomspace(1e-6, 1e12, 50)).tocsr())
    assert 0.99e-6 < dissipativity_margin(M, as_timebase(0)) <= 1e-6


@pytest.mark.parametrize("point", [0.0, 1e-15, 1e-9, 0.5, 1e-12j, 0.1 + 2j])
@pytest.mark.parametrize("adjoint", [False, True])
def test_solves_where_the_open_loop_is_singular(point, adjoint):
    rng, n = np.random.default_rng(0), 60
    S = sp.block_diag([free_rod(n - 2), [[0, 1], [0, 0]]], format="csr")
    M = SparsePlusLowRank(S, *rng.standard_normal((2, n, 3)))
    shifted = point * np.eye(n) - M.toarray()
    rhs = rng.standard_normal((n, 2)) + 1j
    expected = la.solve(shifted.conj().T if adjoint else shifted, rhs)
    found = M.resolvent(point)(rhs, adjoint)
    assert_allclose(found, expected, atol=1e-8 * abs(expected).max())
