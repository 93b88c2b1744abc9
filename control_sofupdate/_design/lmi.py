"""The sufficient LMI of Crusius and Trofino."""

from typing import Any

import numpy as np
import scipy.linalg as la

from .._base import limits, sdp
from .._base.arrays import Array, check_choice
from .._base.errors import StabilizationError
from .._model.loop import gain_from_effective
from .._model.validate import as_plant
from .._stability.verdict import stabilises

# The LMI is solved for its margin, with ||A|| and the trace of P / n scaled to 1.
# A margin under the solver's tolerance is none.
_NO_MARGIN = 1e-8


def sof_from_lmi(sys: Any, *, sign: int = 1) -> Array:
    r"""Find a stabilising gain from the LMI of Crusius and Trofino.

    This is the paper's baseline. It looks for :math:`P \succ 0`, N and M with

    .. math:: A^T P + P A + C^T N^T B^T + B N C \prec 0, \qquad B M = P B,

    or the same in discrete time, and returns :math:`M^{-1} N`. The condition is only
    sufficient, and depends on the state coordinates. It needs the extra ``sdp``.

    Parameters
    ----------
    sys : control.StateSpace
        The plant, of at most 60 states.
    sign : {1, -1}
        The gain is for the law ``u = sign * F @ y``.

    Returns
    -------
    (m, p) ndarray
        A gain whose loop has been checked to be stable.

    Raises
    ------
    StabilizationError
        If the LMI is infeasible. A stabilising gain may still exist.

    References
    ----------
    C. A. R. Crusius and A. Trofino, "Sufficient LMI conditions for output feedback
    control problems", IEEE Trans. Automat. Control 44(5), 1999.

    Examples
    --------
    >>> plant = ct.ss([[1, 1], [0, -1]], [[1], [0]], [[1, 0]], 0)
    >>> F = sof.sof_from_lmi(plant)
    >>> bool(ct.feedback(plant, F, sign=1).poles().real.max() < 0)
    True
    """
    check_choice(sign, "sign", (1, -1))
    plant = as_plant(sys)
    plant.require_dense("The LMI design")
    limits.LMI.check(plant.states)
    cp = sdp.cvxpy("sof_from_lmi")
    n, discrete = plant.states, plant.timebase.discrete
    scale = 1.0 if discrete else la.norm(plant.A, 2) or 1.0
    # With orthonormal bases of what B and C reach, ranks and units do not matter.
    B, C = (la.orth(side) if side.any() else side for side in (plant.B, plant.C.T))
    P = cp.Variable((n, n), symmetric=True)
    N, margin = cp.Variable((B.shape[1], C.shape[1])), cp.Variable()
    product = P @ plant.A / scale + B @ N @ C.T
    decrease = (
        cp.bmat([[P, product], [product.T, P]]) if discrete else -product - product.T
    )
    constraints = [
        decrease >> margin * np.eye(decrease.shape[0]),
        P >> margin * np.eye(n),
        cp.trace(P) == n,
    ]
    others = la.null_space(B.T)
    if others.size:
        constraints.append(others.T @ P @ B == 0)  # This is B M = P B.
    status = sdp.solve(cp.Problem(cp.Maximize(margin), constraints))
    if margin.value is None:
        raise StabilizationError(f"The LMI solver failed ({status}). Try design_sof.")
    if margin.value > _NO_MARGIN:
        # The solver's N can be needlessly large: take the least that keeps half.
        half = [margin >= float(margin.value) / 2]
        found = P.value, N.value
        sdp.solve(cp.Problem(cp.Minimize(cp.norm(N, "fro")), constraints + half))
        for P_value, N_value in [(P.value, N.value), found]:
            if P_value is not None:
                change = scale * la.solve(P_value, B @ N_value @ C.T)
                K = la.pinv(plant.B) @ change @ la.pinv(plant.C)
                F = gain_from_effective(K, plant.D)
                if stabilises(plant, F):
                    return np.asarray(sign * F + 0.0)
    raise StabilizationError(
        "The LMI of Crusius and Trofino is infeasible for this plant, to the solver's "
        "precision. It is only sufficient, so a gain may still exist: try design_sof."
    )
