"""The error of a change of basis, against the polar factor in 50 digits."""

import mpmath
import numpy as np
import pytest
import scipy.linalg as la
from support import stable_matrix

from control_sofupdate._numerics.timebase import as_timebase
from control_sofupdate._radius.channel import Channel
from control_sofupdate._radius.proof import compound
from control_sofupdate._radius.proof.change_of_basis import similarity_error


def exact_error(A, U, T):
    with mpmath.workdps(50):
        A, Q, T = (mpmath.matrix(M.tolist()) for M in (A, U, T))
        for _ in range(3):
            Q = (Q + (Q**-1).T) / 2
        return float(mpmath.mnorm(A - Q * T * Q.T, "f"))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("n", [3, 5, 8])
def test_the_error_of_a_schur_form_is_bounded_closely(n, scale):
    A = scale * np.random.default_rng(n).standard_normal((n, n))
    T, U = la.schur(A)
    exact = exact_error(A, U, T)
    assert exact <= similarity_error(A, U, T, la.norm(A, 2)) < 20 * exact


def test_a_basis_that_is_not_orthogonal_counts_without_a_residual():
    A, U = np.array([[-1.0, 1], [0, -1]]), np.diag([1, 1.25])
    T = np.array([[-1.0, 1.25], [0, -1]])
    assert similarity_error(A, U, T, la.norm(A, 2)) >= la.norm(A - T)
    assert similarity_error(A, 2 * U, T, la.norm(A, 2)) == np.inf


@pytest.mark.parametrize("schur", [False, True])
def test_the_compound_bound_allows_for_its_basis(schur, monkeypatch):
    monkeypatch.setattr(compound, "DENSE_STATES", 0 if schur else 32)
    for seed in range(30):
        A = stable_matrix(np.random.default_rng(seed), 5, 0)
        channel = Channel(A, as_timebase(0))
        bound = compound.Compound(channel, np.eye(5, 2))
        U = channel.schur[1] if schur else la.svd(A)[2].T
        assert exact_error(A, U, bound.A) <= bound.allowance
