"""Choosing the multipliers (W, g) by the method of centres. It proves nothing.

The inequality of `multipliers` is linear in (W, g), so the least ratio of its two sides
is a generalised eigenvalue problem. Each round finds the analytic centre of the
multipliers whose ratio is under a limit, and lowers the limit towards the centre's
ratio. Unlike a quasi-Newton search it does not stall where eigenvalues meet.

Reference: S. Boyd and L. El Ghaoui, "Method of centers for minimizing generalized
eigenvalues", Linear Algebra Appl. 188, 1993.
"""

import contextlib
import math

import numpy as np
import scipy.linalg as la

from ..._base.arrays import Array

#: Effort only: the most rounds.
_ROUNDS = 40
#: Effort only: the most Newton steps in one round.
_NEWTON_STEPS = 15
#: Effort only: a point is central when Newton's decrement is under this.
_CENTRAL = 0.5
#: Effort only: the limit keeps this fraction of its distance from the centre's ratio.
_KEPT = 0.1
#: Effort only: the rounds end when that distance is under this fraction of the ratio.
_TOLERANCE = 1e-4
#: Effort only: the weight of the ratio's barrier, over that of the others.
_WEIGHT = 4
#: Effort only: the most that g can be, for a W of unit trace. It keeps the centre
#: finite.
_LARGEST_G = 1e3
#: Effort only: the multiples of Newton's damped step that are tried.
_STRIDES = 2.0 ** np.arange(6)


def _hermitian_basis(pattern: Array) -> Array:
    """Return a real basis of the Hermitian matrices with this pattern, stacked."""
    i, j = np.nonzero(pattern)
    basis = np.zeros((len(i), *pattern.shape), complex)
    basis[np.arange(len(i)), i, j] = np.where(i > j, 1j, 1)
    return basis + basis.conj().swapaxes(1, 2)


def _centre(x: Array, barriers: list[tuple[float, Array]], fixed: Array) -> Array:
    """Minimise the weighted sum of -log det(x . F), while ``fixed @ x`` stays."""
    for _ in range(_NEWTON_STEPS):
        gradient, hessian, scaled = np.zeros(len(x)), np.zeros((len(x), len(x))), []
        for weight, F in barriers:
            root = np.linalg.inv(np.linalg.cholesky(np.tensordot(x, F, 1)))
            scaled.append(root @ F @ root.conj().T)
            flat = scaled[-1].reshape(len(x), -1).view(float)
            gradient -= weight * np.einsum("kii->k", scaled[-1]).real
            hessian += weight * (flat @ flat.T)
        free, normal = np.linalg.solve(hessian, np.c_[-gradient, fixed]).T
        step = free - normal * (fixed @ free) / (fixed @ normal)
        decrement = math.sqrt(max(-gradient @ step, 0))
        step /= 1 + decrement
        # Along the step, each determinant is a product of 1 + t times an eigenvalue.
        change = np.zeros(len(_STRIDES))
        for (weight, _), F in zip(barriers, scaled, strict=True):
            values = np.linalg.eigvalsh(np.tensordot(step, F, 1))
            with np.errstate(divide="ignore"):
                logs = np.log(np.maximum(1 + np.outer(_STRIDES, values), 0))
            change -= weight * logs.sum(axis=1)
        x = x + _STRIDES[np.argmin(change)] * step
        if decrement < _CENTRAL:
            break
    return x


def central_multipliers(
    G: Array, blocks: Array, floor: float, target: float
) -> tuple[Array, Array]:
    """Return (V, g) with about the least ratio, or one under `target`.

    W is V + floor trace(V) I, and V is positive definite.
    """
    identity = np.eye(len(G))
    in_V, in_g = _hermitian_basis(np.ones_like(blocks)), _hermitian_basis(blocks)
    V, g = np.concatenate([in_V, 0 * in_g]), np.concatenate([0 * in_V, in_g])
    trace = np.einsum("kii->k", V).real
    unit = trace[:, None, None] * identity
    W, cross = V + floor * unit, 1j * g @ G
    left = G.conj().T @ (blocks * W) @ G + cross + cross.conj().swapaxes(1, 2)
    bounded = [(1.0, F) for F in (V, _LARGEST_G * unit + g, _LARGEST_G * unit - g)]

    def ratio(x: Array) -> float:
        sides = (np.tensordot(x, F, 1) for F in (left, W))
        return float(la.eigvalsh(*sides, check_finite=False)[-1])

    x = trace / (trace @ trace)
    limit = ratio(x) + 1
    # Where rounding ends the iteration, the last centre stands.
    with contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_ROUNDS):
            centre = _centre(x, [(_WEIGHT, limit * W - left), *bounded], trace)
            reached, x = ratio(centre), centre
            if reached < target or limit - reached < _TOLERANCE * reached:
                break
            limit = reached + _KEPT * (limit - reached)
    return np.tensordot(x, V, 1), np.tensordot(x, g, 1)
