"""Access to the semidefinite solver of the extra ``sdp``."""

import warnings
from typing import Any

from .errors import import_extra


def cvxpy(purpose: str) -> Any:
    """Import cvxpy, or say that `purpose` needs the extra."""
    return import_extra("cvxpy", "sdp", purpose)


def solve(problem: Any) -> str:
    """Solve a cvxpy problem with Clarabel, and return cvxpy's status.

    A solver's breakdown is the status ``"solver_error"``. Callers check what
    they take from a solution, so cvxpy's warning about accuracy is dropped.
    """
    cp = cvxpy("A semidefinite program")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return "solver_error"
    return str(problem.status)
