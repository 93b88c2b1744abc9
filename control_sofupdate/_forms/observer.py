"""A state feedback on an observer, which holds a model of the plant."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from .._base.arrays import Array, as_real, as_weight
from .._model.controller import Controller
from .._model.feedback import Feedback
from .._model.lqg import lqg_gains
from .._model.plant import Plant
from .._model.system import System
from .form import Form, whole_matrix


class ObserverBased(Controller):
    """F is diag(-K, L)."""

    kind, state_blocks = "observer_based", "KL"
    holds_model = True

    def on(self, plant: Plant) -> Controller:
        assert self.fixed
        return replace(
            self, fixed=replace(self.fixed, whole=_observer(plant.matrices()))
        )

    def predicted(self, old: Feedback, new: Feedback) -> list[Array]:
        return self.starts(new)

    def typical(self, feedback: Feedback) -> Array:
        return (self.starts(feedback) or [super().typical(feedback)])[0]

    def starts(self, feedback: Feedback) -> list[Array]:
        gains = lqg_gains(feedback)
        return [la.block_diag(-gains[0], gains[1])] if gains else []


def _observer(model: System) -> System:
    """Return the fixed part with v = (u, a correction) and e = (x, y - C x - D u)."""
    n, (m, p) = model.states, model.gain_shape
    B = np.hstack([np.zeros((n, p)), model.B, np.eye(n)])
    C = np.vstack([np.zeros((m, n)), np.eye(n), -model.C])
    D = np.zeros((m + n + p, p + m + n))
    D[:m, p : p + m] = np.eye(m)
    D[m + n :, : p + m] = np.hstack([np.eye(p), -model.D])
    return System(model.A, B, C, D, model.timebase)


def _build(
    plant: Plant, sign: int, allowed: Array, QN: Array | None, RN: Array | None
) -> Controller:
    if not allowed.all():
        raise ValueError(
            "An observer's model links every output to every input, so it takes no "
            "mask. controllers.fixed_order does."
        )
    plant = plant.matrices()
    n, (m, p) = plant.states, plant.gain_shape
    mask = la.block_diag(np.ones((m, n)), np.ones((n, p))) > 0
    signs = np.ones(mask.shape)
    signs[:m] = -1
    blocks = {"K": (0, m, 0, n), "L": (m, m + n, n, n + p)}
    noise = {"QN": as_weight(QN, "QN", n), "RN": as_weight(RN, "RN", p)}
    found = whole_matrix(ObserverBased, sign, mask, _observer(plant), signs, blocks)
    return replace(found, details=noise)


def observer_based(QN: ArrayLike | None = None, RN: ArrayLike | None = None) -> Form:
    r"""Return the form of a state feedback on an observer.

    .. math:: \dot{\hat x} = A \hat x + B u + L (y - C \hat x - D u), \qquad
              u = -K \hat x

    The controller holds a model of the plant, and an update takes the new plant as its
    model. With several plants the model is the first.

    Parameters
    ----------
    QN, RN : array_like, optional
        For the objective "lq": the covariances of a noise on the states and of one on
        the outputs. By default the identity.

    Returns
    -------
    form
        The parameters are "K" and "L", with the signs of `control.lqr` and
        `control.lqe` whatever the design's `sign`.

    Notes
    -----
    With no noise on the outputs the best observer would be infinitely fast. So for this
    form "lq" is the LQG cost, whose optimum is the LQR gain and the Kalman filter.

    Examples
    --------
    >>> plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> design = sof.design_sof(plant, controller=sof.controllers.observer_based())
    >>> design.parameters["K"].round(3)
    array([[1.   , 1.732]])
    """
    noise = {"QN": QN, "RN": RN}
    return Form(
        "observer_based",
        _build,
        {k: None if v is None else as_real(v, k) for k, v in noise.items()},
    )
