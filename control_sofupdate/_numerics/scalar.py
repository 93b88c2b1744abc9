"""Minimisation in one variable."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

#: Effort only: golden sections alone reach a precision of 1e-12 in this many steps.
_STEPS = 60


def local_minimum(
    function: Callable[[float], float], low: float, high: float, precision: float
) -> float:
    """Return a local minimiser in an interval around 0 that is no worse than 0."""
    if not low < high:
        return 0.0
    options = {"xatol": precision * (high - low), "maxiter": _STEPS}
    with np.errstate(all="ignore"):
        found = minimize_scalar(
            function, bounds=(low, high), method="bounded", options=options
        )
    return float(found.x) if found.fun < function(0.0) else 0.0
