"""The state feedback of a Riccati equation."""

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array


def lqr(A: Array, B: Array, weight: Array, discrete: bool) -> Array:
    """Return K of u = -K x for the weight [[Q, S], [S', R]], or raise `ValueError`."""
    n = len(A)
    # SciPy balances the states. The units of time and of the inputs are taken out here.
    rate = 1.0 if discrete else float(abs(np.linalg.eigvals(A)).max()) or 1.0
    units = np.r_[np.ones(n), np.diag(weight)[n:] ** -0.5]
    A, B, weight = A / rate, B * units[n:] / rate, weight * np.outer(units, units)
    Q, S, R = weight[:n, :n], weight[:n, n:], weight[n:, n:]
    if discrete:
        P = la.solve_discrete_are(A, B, Q, R, s=S)
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
    else:
        K = np.linalg.solve(R, B.T @ la.solve_continuous_are(A, B, Q, R, s=S) + S.T)
    return np.asarray(units[n:, None] * K)
