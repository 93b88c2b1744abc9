"""The steady states that LQR-OPF chooses from, with their cost and LQR weights."""

from typing import TypeVar

import numpy as np
from scipy import sparse

from .._base.arrays import Array
from . import _case as c
from ._dae import Equations

# A limit that the old power flow reaches is moved out by this fraction of the value.
_HEADROOM = 0.01
# An array, or an expression of cvxpy.
_Power = TypeVar("_Power")


class Dispatch:
    """The linearised steady states at a new load: E z = b and lower <= z <= upper.

    z = [x; a; u] less the old equilibrium.
    """

    def __init__(self, model: Equations, loaded: c.Case, alpha: float) -> None:
        flow, G, N = model.flow, model.G, model.N
        self.model, self.loaded, self.alpha = model, loaded, alpha
        self.size = 8 * G + 2 * N
        self.x, self.a = slice(4 * G), slice(4 * G, 6 * G + 2 * N)
        v, theta, self.p, self.q = model.split(np.arange(self.size)[self.a])
        self.coefficients = _cost_coefficients(loaded, flow.gen_rows)

        J = model.jacobians(model.x0, model.a0)
        steady = sparse.block_array([[J.g_x, J.g_a, J.g_u], [J.h_x, J.h_a, None]])
        # The first rows of g already hold every speed at omega_s.
        angle = sparse.eye_array(self.size, format="csr")[theta[flow.reference]]
        self.E = sparse.vstack([steady, angle], format="csr")
        step = (loaded.bus - flow.case.bus)[flow.bus_rows] / loaded.base
        fixed = np.zeros(len(flow.reference))
        self.b = np.r_[np.zeros(6 * G), step[:, c.PD], step[:, c.QD], fixed]

        gen, bus = loaded.gen[flow.gen_rows] / loaded.base, loaded.bus[flow.bus_rows]
        self.p0, self.q0 = flow.generation.real, flow.generation.imag
        self.p_max = _raised(gen[:, c.PMAX], self.p0)
        self.q_max = _raised(gen[:, c.QMAX], self.q0)
        self.lower, self.upper = np.full((2, self.size), [[-np.inf], [np.inf]])
        for rows, old, low, high in (
            (v, flow.v, bus[:, c.VMIN], bus[:, c.VMAX]),
            (self.p, self.p0, gen[:, c.PMIN], self.p_max),
            (self.q, self.q0, gen[:, c.QMIN], self.q_max),
        ):
            self.lower[rows], self.upper[rows] = low - old, high - old

    def cost(self, p_g: Array) -> float:
        """Return the generation cost, in the case's money per hour."""
        quadratic, linear, constant = self.coefficients
        return float(quadratic @ p_g**2 + linear @ p_g + constant.sum())

    def inverse_weights(
        self, p_g: _Power, q_g: _Power
    ) -> tuple[list[_Power], list[_Power]]:
        """Return the blocks of the diagonals of Q and R's inverses, affine in power."""
        w_p, w_q = (
            1 - self.alpha * sparse.diags_array(_reciprocal(limit)) @ power
            for power, limit in ((p_g, self.p_max), (q_g, self.q_max))
        )
        return [w_p, w_p, w_q, w_p], [w_p, w_q]

    def weights(self, p_g: Array, q_g: Array) -> tuple[Array, Array]:
        """Return Q and R at a dispatch."""
        Q_inverse, R_inverse = map(np.concatenate, self.inverse_weights(p_g, q_g))
        if R_inverse.min() <= 0:
            kind, k = divmod(int(R_inverse.argmin()), self.model.G)
            raise ValueError(
                f"Generator {self.model.flow.gen_rows[k] + 1} is so far over its "
                f"{('real', 'reactive')[kind]} power limit that its LQR weight is not "
                "positive. Lower alpha, or take a smaller load step."
            )
        return np.diag(1 / Q_inverse), np.diag(1 / R_inverse)

    def case_at(self, z: Array) -> c.Case:
        """Return the loaded case with the set-points of a steady state."""
        model, case = self.model, self.loaded.copy()
        flow = model.flow
        v, theta, p_g, q_g = model.split(model.a0 + z[self.a])
        case.gen[flow.gen_rows, c.VG] = v[flow.gen_at]
        case.gen[flow.gen_rows, c.PG] = p_g * case.base
        case.gen[flow.gen_rows, c.QG] = q_g * case.base
        case.bus[flow.bus_rows, c.VM] = v
        case.bus[flow.bus_rows, c.VA] = np.degrees(theta)
        return case


def _raised(limit: Array, value: Array) -> Array:
    return np.where(value >= limit, value + _HEADROOM * abs(value), limit)


def _reciprocal(limit: Array) -> Array:
    """Return 1/limit, and 0 where a machine has no capacity to be a fraction of."""
    return np.where(limit > 0, 1 / np.where(limit > 0, limit, 1), 0.0)


def _cost_coefficients(case: c.Case, rows: Array) -> Array:
    """Return the quadratic, linear and constant terms, for power in per unit."""
    table = case.gencost
    if table is None or len(table) != len(case.gen) or table.shape[1] <= c.COST:
        raise ValueError(
            "LQR-OPF needs a gencost table with one row for each generator, and no "
            "rows for reactive power."
        )
    terms = np.zeros((3, len(rows)))
    for k, row in enumerate(table[rows]):
        usable = row[c.MODEL] == c.POLYNOMIAL and 0 < row[c.NCOST] <= len(row) - c.COST
        given = row[c.COST : c.COST + int(row[c.NCOST])] if usable else row[:0]
        padded = np.r_[0, 0, 0, given]
        if (
            not usable
            or not np.isfinite(given).all()
            or any(padded[:-3])
            or padded[-3] < 0
        ):
            raise ValueError(
                "LQR-OPF needs costs that are convex polynomials of degree 2 at most; "
                f"that of generator {rows[k] + 1} is not."
            )
        terms[:, k] = padded[-3:] * case.base ** np.array([2, 1, 0])
    return terms
