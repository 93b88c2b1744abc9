"""Gains to start a search from, by Riccati equations. Each may fail to stabilise."""

import math

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array
from .._model.feedback import Feedback
from .._model.filters import Filter
from .._model.generalised import GeneralisedPlant
from .._model.loop import gain_from_effective
from .._model.plant import Plant
from .._numerics.lyapunov import Lyapunov, gramian_root
from .._numerics.timebase import Timebase

# Added to a singular weight, as a share of its size, so that a Riccati equation has a
# solution. The search then works on the true objective.
_REGULAR = 1e-6


def project(plant: Plant, state_gain: Array) -> Array:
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


def _reduced(A: Array, B: Array, C: Array, order: int, timebase: Timebase) -> Filter:
    """Balance a controller and truncate it, shifting it first if it is unstable."""
    poles = np.linalg.eigvals(A)
    shift = min(0.0, 2 * timebase.degree(poles).min()) - _REGULAR * abs(poles).max()
    lyapunov = Lyapunov(timebase.shifted(A, shift)[0], timebase)
    seen, reached = lyapunov.solve(C.T @ C), lyapunov.solve(B @ B.T, dual=True)
    left, right = gramian_root(seen), gramian_root(reached)
    U, values, Vt = np.linalg.svd(left.T @ right)
    kept = min(order, int((values > math.sqrt(EPS) * values[0]).sum()))
    left, right = (s[:, :kept] / values[:kept] ** 0.5 for s in (left @ U, right @ Vt.T))
    return left.T @ A @ right, left.T @ B, C @ right, np.zeros((len(C), B.shape[1]))


def _riccati_gain(feedback: Feedback) -> Array:
    plant, controller, F = feedback.plant, feedback.controller, feedback.F.copy()
    m, p = plant.gain_shape
    if controller.kind == "observer_based":
        K, L = _lqg(feedback)
        return np.asarray(la.block_diag(-K, L))
    if controller.kind == "fixed_order":
        K, L = _lqg(feedback)
        A = plant.A - plant.B @ K - L @ (plant.C - plant.D @ K)
        A, B, C, D = _reduced(A, L, -K, controller.states, plant.timebase)
        F[: m + len(A), : p + len(A)] = np.block([[D, C], [B, A]])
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
