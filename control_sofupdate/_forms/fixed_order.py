"""Any controller with a given number of states."""

import numpy as np

from .._base import limits
from .._base.arrays import TINY, Array, as_count
from .._model.controller import Controller
from .._model.feedback import Feedback
from .._model.lqg import lqg_gains
from .._model.plant import Plant
from .._model.system import System
from .._numerics.balancing import balanced_realisation
from .._stability.verdict import verdict_of
from .form import Form, whole_matrix

# Effort only, all. The typical controller's poles spread over these shares of the
# plant's typical one.
_POLES = 0.5, 2.0
# The LQG controller is balanced with at least this share of that as its degree.
_SPARE = 1e-3
# Poles are placed on arcs at these shares of the plant's pace, within this angle.
_RADII, _ANGLE = (1.37, 0.83, 0.47, 0.23, 0.11), np.radians(30)


class FixedOrder(Controller):
    """F is [[D, C], [B, A]]."""

    kind, state_blocks = "fixed_order", "ABC"

    def gain_of(self, system: System) -> Array:
        return np.block([[system.D, system.C], [system.B, system.A]])

    def typical(self, feedback: Feedback) -> Array:
        """Return lags with a loop gain near 1. With B = C = 0, A has no effect."""
        scale, k = feedback.scale, self.states
        gain = np.linalg.norm(scale.response(feedback.controlled)) or 1.0
        F = np.full(feedback.numbers.shape, np.sqrt(scale.pace / gain / k))
        poles = -scale.rate * np.geomspace(*_POLES, k)
        F[-k:, -k:] = np.diag(
            np.exp(poles) if feedback.given.timebase.discrete else poles
        )
        F[:-k, :-k] = 0
        return F

    def starts(self, feedback: Feedback) -> list[Array]:
        placed = [self._placing_poles(feedback, radius) for radius in _RADII]
        near = feedback.guided or feedback
        quickest = max(placed, key=lambda F: verdict_of(near.with_numbers(F)).degree)
        return [*self._truncated_lqg(feedback), quickest]

    def _placing_poles(self, feedback: Feedback, radius: float) -> Array:
        """Return a controller that drives all inputs alike, and places poles.

        With one input, an order of one less than the plant's places them all. Write it
        x' = A x + a u + b y, u = C x + d y, with the typical A and C. That the loop has
        a pole at s is then linear in (a, b, d).
        """
        plant, F, k = feedback.controlled, self.typical(feedback), self.states
        (m, p), pace = plant.gain_shape, feedback.scale.pace
        count = min(plant.states + k, k + (k + 1) * p)
        s = -radius * pace * np.exp(1j * _ANGLE * np.linspace(-1, 1, count))
        s = np.exp(s) if plant.timebase.discrete else s
        A, C, G = F[m:, p:], F[0, p:], plant.responses(s).sum(axis=2)
        lags = C / (s[:, None] - np.diag(A))
        terms = np.c_[lags, (lags[:, :, None] * G[:, None]).reshape(count, -1), G]
        terms = np.r_[terms.real, terms.imag]
        sizes = np.linalg.norm(terms, axis=0) + TINY
        found = np.linalg.lstsq(terms / sizes, np.repeat([1.0, 0.0], count))[0] / sizes
        a, b, d = np.split(found, [k, -p])
        F[:m, :p], F[m:, :p] = d, b.reshape(k, p) + np.outer(a, d)
        F[m:, p:] = A + np.outer(a, C)
        return F

    def _truncated_lqg(self, feedback: Feedback) -> list[Array]:
        if not (gains := lqg_gains(feedback := feedback.guided or feedback)):
            return []
        (K, L), plant, F = gains, feedback.plant, feedback.scale.centre.copy()
        A = plant.A - plant.B @ K - L @ (plant.C - plant.D @ K)
        spare = _SPARE * feedback.scale.rate
        A, B, C = balanced_realisation(A, L, -K, plant.timebase, spare)
        (m, p), k = plant.gain_shape, min(len(A), self.states)
        # States beyond the plant's order start nearly apart from the loop.
        F[:m, p:] *= _SPARE
        F[: m + k, : p + k] = np.block([[0 * plant.D.T, C[:, :k]], [B[:k], A[:k, :k]]])
        return [F]


def _build(plant: Plant, sign: int, allowed: Array, order: int) -> Controller:
    if not order:
        return Controller(sign, None).restricted(allowed)
    # Inputs that may see the same outputs form one loop, and share its states.
    m, p = plant.gain_shape
    loops = np.unique(allowed[allowed.any(axis=1)], axis=0)[::-1]
    sees = np.repeat(loops, order, axis=0)
    drives, k = (allowed[:, None] == sees).all(axis=2), len(sees)
    limits.DESIGN.check(plant.states + k)
    mask = np.block([[allowed, drives], [sees, (sees[:, None] == sees).all(axis=2)]])
    # Here e is y and the states, and v is u and their next value.
    D = np.zeros((m + p + k, p + m + k))
    D[:m, p : p + m], D[m : m + p, :p] = np.eye(m), np.eye(p)
    B, C = np.eye(k, p + m + k, p + m), np.eye(m + p + k, k, -m - p)
    fixed = System(np.zeros((k, k)), B, C, D, plant.timebase)
    signs = np.ones(mask.shape)
    signs[:m] = sign
    blocks = {
        "A": (m, m + k, p, p + k),
        "B": (m, m + k, 0, p),
        "C": (0, m, p, p + k),
        "D": (0, m, 0, p),
    }
    return whole_matrix(FixedOrder, sign, mask, fixed, signs, blocks)


def fixed_order(order: int) -> Form:
    """Return the form of any controller with this many states.

    Parameters
    ----------
    order : int
        The number of states. Under a mask, each loop has that many: a loop is a set of
        inputs that may see the same outputs.

    Returns
    -------
    form
        The parameters are "A", "B", "C" and "D".

    References
    ----------
    J. V. Burke, D. Henrion, A. S. Lewis and M. L. Overton, "Stabilization via
    nonsmooth, nonconvex optimization", IEEE Trans. Automat. Control 51(11), 2006.

    Examples
    --------
    No static gain stabilises the double integrator from its position.

    >>> plant = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
    >>> design = sof.design_sof(plant, controller=sof.controllers.fixed_order(1))
    >>> design.stability_degree > 0.5
    True
    """
    return Form("fixed_order", _build, {"order": as_count(order, "order", 0)})
