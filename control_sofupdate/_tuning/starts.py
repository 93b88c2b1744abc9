"""Gains to start a search from, by Riccati equations. Each may fail to stabilise."""

import numpy as np
import scipy.linalg as la

from .._base.arrays import Array
from .._model.feedback import Feedback
from .._model.generalised import GeneralisedPlant
from .._model.loop import gain_from_effective
from .._model.system import System
from .._numerics.balancing import balanced_realisation

# Added to a singular weight, as a share of its size, so that a Riccati equation has a
# solution. The search then works on the true objective.
_REGULAR = 1e-6


def project(plant: System, state_gain: Array) -> Array:
    """Return the F whose u = F y is nearest to u = state_gain x."""
    K = np.linalg.lstsq(plant.C.T, state_gain.T, rcond=None)[0].T
    return gain_from_effective(K, plant.D)


def _lqr(A: Array, B: Array, weight: Array, discrete: bool) -> Array:
    """Return K of u = -K x for the weight [[Q, S], [S', R]]."""
    n = len(A)
    Q, S, R = weight[:n, :n], weight[:n, n:], weight[n:, n:]
    if np.linalg.matrix_rank(R) < len(R):
        R = R + _REGULAR * (la.norm(weight) or 1.0) * np.eye(len(R))
    if discrete:
        P = la.solve_discrete_are(A, B, Q, R, s=S)
        return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
    return np.linalg.solve(R, B.T @ la.solve_continuous_are(A, B, Q, R, s=S) + S.T)


def _lqg(feedback: Feedback) -> tuple[Array, Array]:
    """Return the state feedback K and the observer gain L that suit the goal."""
    plant, goal, noise = feedback.plant, feedback.goal, feedback.controller.details
    if goal.ports:
        whole, (z, y, w, u) = (
            feedback.whole,
            GeneralisedPlant(feedback.whole, *goal.ports).channels,
        )
        outputs = np.hstack([whole.C[z], whole.D[z, u]])
        inputs = np.vstack([whole.B[:, w], whole.D[y, w]])
        weight, covariance = outputs.T @ outputs, inputs @ inputs.T
    else:
        weight = la.block_diag(*goal.weights(plant))
        QN, RN = (
            noise.get("QN", np.eye(plant.states)),
            noise.get("RN", np.eye(len(plant.C))),
        )
        covariance = la.block_diag(QN, RN)
    discrete = plant.timebase.discrete
    K = _lqr(plant.A, plant.B, weight, discrete)
    return K, _lqr(plant.A.T, plant.C.T, covariance, discrete).T


def _riccati_gain(feedback: Feedback) -> Array:
    plant, controller, F = feedback.plant, feedback.controller, feedback.F.copy()
    m, p = plant.gain_shape
    if controller.kind == "observer_based":
        K, L = _lqg(feedback)
        return np.asarray(la.block_diag(-K, L))
    if controller.kind == "fixed_order":
        K, L = _lqg(feedback)
        A = plant.A - plant.B @ K - L @ (plant.C - plant.D @ K)
        spare = _REGULAR * la.norm(A)
        A, B, C = balanced_realisation(A, L, -K, plant.timebase, spare)
        k = min(len(A), controller.states)
        F[: m + k, : p + k] = np.block(
            [[np.zeros((m, p)), C[:, :k]], [B[:k], A[:k, :k]]]
        )
        return F
    # The projected LQR gain, which is the answer when the state is measured.
    augmented, (Q, R) = feedback.loop.plant, feedback.goal.weights(plant)
    R = R if len(F) == m else np.eye(len(F))
    weight = la.block_diag(Q, np.eye(controller.states), R)
    return project(
        augmented, -_lqr(augmented.A, augmented.B, weight, plant.timebase.discrete)
    )


def riccati_starts(feedback: Feedback) -> list[Array]:
    """Return a start that suits the controller's form, if one can be found."""
    mask = feedback.controller.mask
    try:
        with np.errstate(all="ignore"):
            F = _riccati_gain(feedback)
    except (np.linalg.LinAlgError, ValueError):
        return []
    return [F if mask is None else np.where(mask, F, feedback.F)] * bool(
        np.isfinite(F).all()
    )
