"""The paper's nominal gain: a state feedback, projected on the outputs."""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.feedback import as_gain
from .._base.arrays import Array
from .._base.errors import StabilityWarning, warn
from .._model.loop import Loop, gain_from_effective
from .._realisation.validate import PlantLike, as_plant
from .._stability.verdict import check_stability, describe_instability


def sof_from_lqr(sys: PlantLike, K: ArrayLike, *, sign: int = 1) -> Array:
    """Project the state feedback u = -K x on the measured outputs.

    The gain is ``-K @ pinv(C)``. It is exact when the outputs give the whole state.
    Otherwise it may not stabilise, and then a `StabilityWarning` says so.

    Parameters
    ----------
    sys : control.StateSpace
        The plant. With feedthrough, the gain allows for it.
    K : (m, n) array_like
        A state feedback gain, as from `control.lqr` or `control.dlqr`.
    sign : {1, -1}
        The gain is for the law ``u = sign * F @ y``.

    Returns
    -------
    (m, p) ndarray

    See Also
    --------
    design_sof : Searches for a gain that does stabilise.

    Notes
    -----
    This is how the paper gets its nominal gains for power systems. Of all gains, it
    makes ``F @ C`` nearest to ``-K`` in the Frobenius norm, which says nothing of the
    loop's poles.

    References
    ----------
    M. Bahavarnia and A. F. Taha, arXiv:2307.16178, 2023.

    Examples
    --------
    >>> plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0)
    >>> K, _, _ = ct.lqr(plant, np.eye(2), 1)
    >>> sof.sof_from_lqr(plant, K).round(3)
    array([[-1.   , -1.732]])
    """
    plant = as_plant(sys)
    # as_gain multiplies by the sign, which a state feedback does not have.
    K = sign * as_gain(K, "K", (plant.gain_shape[0], plant.states), sign)
    effective = np.linalg.lstsq(plant.C.T, -K.T, rcond=None)[0].T
    F = gain_from_effective(effective, plant.D)
    verdict = check_stability(Loop(plant, F))
    if not verdict.stable:
        warn(
            "The projected gain does not stabilise the plant: the loop is unstable, "
            f"with {describe_instability(verdict)}. Try design_sof.",
            StabilityWarning,
        )
    return np.asarray(sign * F + 0.0)
