"""Access to the semidefinite solver of the extra ``sdp``."""

from types import ModuleType
from typing import Any

from .errors import import_extra


def cvxpy(purpose: str) -> ModuleType:
    """Import cvxpy, or say that `purpose` needs the extra."""
    return import_extra("cvxpy", "sdp", purpose)


def solve(problem: Any) -> str:
    """Solve a cvxpy problem with Clarabel, and return cvxpy's status.

    A solver's breakdown is the status ``"solver_error"``. Callers check what
    they take from a solution. So this takes the steps of ``problem.solve`` but the
    last, which warns of an inaccurate one: no filter could drop that in one thread.
    """
    cp = cvxpy("A semidefinite program")
    try:
        data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
        solution = chain.invert(chain.solve_via_data(problem, data), inverse)
    except cp.SolverError:
        return "solver_error"
    if solution.status in cp.settings.ERROR:
        return "solver_error"
    problem.unpack(solution)
    return str(problem.status)
