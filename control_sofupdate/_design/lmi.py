"""The two sufficient LMIs of Crusius and Trofino."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from .._base import limits, sdp
from .._base.arrays import Array, check_choice
from .._base.errors import StabilizationError
from .._model.loop import gain_from_effective
from .._model.system import System
from .._numerics.riccati import lqr
from .._realisation.hidden_modes import hidden_mode_hint
from .._realisation.validate import PlantLike, as_plant
from .._stability.verdict import stabilises

#: Effort only, since every gain is checked. The LMI is solved for its margin, with
#: ||A|| and the trace of P / n scaled to 1. One under the solver's tolerance is none.
_NO_MARGIN = 1e-8
#: Effort only: the share of the best margin that a smaller gain has to keep.
_KEPT_MARGIN = 0.5


def sof_from_lmi(sys: PlantLike, *, sign: int = 1) -> Array:
    r"""Find a stabilising gain from the LMIs of Crusius and Trofino.

    This is the paper's baseline. It needs the extra ``sdp``.

    Parameters
    ----------
    sys : control.StateSpace
        The plant, of at most 60 states, or 40 in discrete time.
    sign : {1, -1}
        The gain is for the law ``u = sign * F @ y``.

    Returns
    -------
    (m, p) ndarray
        A gain whose loop has been checked to be stable.

    Raises
    ------
    StabilizationError
        If both LMIs are infeasible. A stabilising gain may still exist.

    Notes
    -----
    The first LMI looks for :math:`P \succ 0`, N and M with

    .. math:: A^T P + P A + C^T N^T B^T + B N C \prec 0, \qquad B M = P B,

    and gives :math:`M^{-1} N`. If it has no solution, its dual looks for
    :math:`W \succ 0` with

    .. math:: A W + W A^T + B N C + C^T N^T B^T \prec 0, \qquad M C = C W,

    and gives :math:`N M^{-1}`. Discrete time has the same pair. Both are only
    sufficient, and depend on the state coordinates. But the dual is exact when the
    whole state is measured, and the first when the inputs drive every state.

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
    discrete = plant.timebase.discrete
    (limits.DISCRETE_LMI if discrete else limits.LMI).check(plant.states)
    failures: list[str] = []
    for change in _changes(plant, failures):
        K = la.pinv(plant.B) @ change @ la.pinv(plant.C)
        F = gain_from_effective(K, plant.D)
        if stabilises(plant, F):
            return np.asarray(sign * F + 0.0)
    if failures:
        raise StabilizationError(
            f"The LMI solver failed ({failures[0]}). Try design_sof."
        )
    raise StabilizationError(
        "The LMI of Crusius and Trofino and its dual are infeasible for this plant, to "
        "the solver's precision. They are only sufficient, so a gain may still exist: "
        f"try design_sof.{hidden_mode_hint(plant)}"
    )


def _changes(plant: System, failures: list[str]) -> Iterator[Array]:
    """Yield candidates for B K C. The dual LMI is the first one of the transpose."""
    A, discrete = plant.A, plant.timebase.discrete
    # With orthonormal bases of what B and C reach, ranks and units do not matter.
    B, C = (la.orth(side) if side.any() else side for side in (plant.B, plant.C.T))
    yield from _by_sdp(A, B, C, discrete, failures)
    yield from (change.T for change in _by_sdp(A.T, C, B, discrete, failures))
    if C.shape[1] == len(A):
        yield from _by_riccati(A, B, discrete)
    if B.shape[1] == len(A):
        yield from (change.T for change in _by_riccati(A.T, C, discrete))


def _by_sdp(
    A: Array, B: Array, C: Array, discrete: bool, failures: list[str]
) -> Iterator[Array]:
    """Solve the first LMI. The columns of C span what is measured."""
    cp, n = sdp.cvxpy("sof_from_lmi"), len(A)
    scale = 1.0 if discrete else la.norm(A, 2) or 1.0
    P = cp.Variable((n, n), symmetric=True)
    N, margin = cp.Variable((B.shape[1], C.shape[1])), cp.Variable()
    product = P @ A / scale + B @ N @ C.T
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
        failures.append(status)
    elif margin.value > _NO_MARGIN:
        # The solver's N can be needlessly large, so look for the least.
        enough = [margin >= _KEPT_MARGIN * float(margin.value)]
        found = P.value, N.value
        sdp.solve(cp.Problem(cp.Minimize(cp.norm(N, "fro")), constraints + enough))
        for P_value, N_value in [(P.value, N.value), found]:
            if P_value is not None:
                yield scale * np.linalg.solve(P_value, B @ N_value @ C.T)


def _by_riccati(A: Array, B: Array, discrete: bool) -> Iterator[Array]:
    """Solve the dual LMI of a state feedback by a Riccati equation.

    Its solution's inverse is a W. That serves where every W is too ill-conditioned for
    the SDP solver to see a margin, as with a long chain of integrators.
    """
    try:
        with np.errstate(all="ignore"):
            K = lqr(A, B, np.eye(sum(B.shape)), discrete)
    except ValueError:  # The plant is not stabilisable.
        return
    yield -B @ K
