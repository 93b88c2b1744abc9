"""The search for modes on the stability boundary that no output sees.

A mode (z, v), with z exactly on the boundary, is accepted if ``A v = z v`` and
``C v = 0`` hold row by row to a share `tol` of the terms that the row adds up. Then it
is exactly hidden in a plant whose entries are that near (Oettli and Prager, Numer.
Math. 6, 1964), whatever the units of the states and outputs. Some rows are allowed
more, but in any units at most 2.2e-11 of their terms: see `_is_hidden`.

Everything else here only proposes modes, so it can miss one but never admit one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._base.arrays import EPS, Array
from .._numerics.timebase import Timebase

#: Soundness: the default `tol`. Eliminating a network's equations leaves relative
#: errors of up to a few hundred eps in the rows of a grid model.
TOLERANCE = 1000 * EPS
#: Soundness, and smaller is safer: a row's entries may be what is left of terms this
#: many times as large, and carry their rounding. A terminal voltage depends that much
#: less on a machine's angle than on its fluxes.
_CANCELLED = 100.0
#: Effort only: a proposal that misses by more than this, relatively, is dropped. It
#: is above the square root of eps, by which a double pole and its vectors scatter.
_NEAR = 1e-6
#: Effort only: a proposal's entries below each of these shares of its largest are
#: tried as zeros, in turn.
_NEGLIGIBLE = (1e-4, 1e-7, 1e-10, 1e-13, 0.0)
#: Effort only: steps of inverse iteration, which is quick just when a mode is hidden.
_STEPS = 4


class Mode(NamedTuple):
    """A pole on the boundary, and a real basis of its one or two directions."""

    pole: complex
    basis: Array


class Pair(NamedTuple):
    """A and C, stacked, with the size of the terms that each entry was formed from."""

    matrix: Array
    size: Array

    @property
    def states(self) -> int:
        return int(self.matrix.shape[1])

    def shifted(self, pole: complex) -> Array:
        """Return ``[A - pole I; C]``."""
        shift = pole if pole.imag else pole.real
        return np.asarray(self.matrix - shift * np.eye(*self.matrix.shape))


def stacked(A: Array, C: Array) -> Pair:
    """Return the pair of a plant as it is given."""
    matrix = np.vstack([A, C])
    return Pair(matrix, abs(matrix))


def _balanced(pair: Pair) -> tuple[Pair, Array]:
    """Return the pair in units that balance A, and those. Powers of 2 round nothing."""
    n = pair.states
    coupling = pair.size[:n] * (1 - np.eye(n))
    units = la.lapack.dgebal(coupling, scale=1, permute=0)[3]
    factors = units / np.r_[units, np.ones(len(pair.matrix) - n)][:, None]
    return Pair(pair.matrix * factors, pair.size * factors), units


def _row_sizes(pair: Pair, pole: complex) -> Array:
    sizes = pair.size.max(axis=1)
    sizes[: pair.states] += abs(pole)
    return np.where(sizes > 0, sizes, 1.0)


def real_points(timebase: Timebase) -> list[complex]:
    """Return the real points of the boundary."""
    return [timebase.point(omega) for omega in timebase.real_frequencies]


def complex_points(pair: Pair, timebase: Timebase, tol: float) -> Iterator[complex]:
    """Propose the points of the upper boundary at which a mode may be hidden."""
    pair = _balanced(pair)[0]
    n, near = pair.states, max(_NEAR, tol)
    poles, vectors = la.eig(pair.matrix[:n], check_finite=False)
    seen = (pair.matrix / _row_sizes(pair, 0)[:, None])[n:] @ vectors
    reach = near * abs(poles) + np.sqrt(EPS) * pair.size[:n].max()
    left = (poles.imag > 0) & (abs(timebase.degree(poles)) <= reach)
    while left.any():
        k = left.argmax()
        # The vectors of a repeated pole are any mixture of the hidden and the seen.
        group = left & (abs(poles - poles[k]) <= near * abs(poles[k]))
        left &= ~group
        if group.sum() > 1:
            yield timebase.point(float(timebase.frequency(poles[group].mean())))
        for pole in poles[group & (abs(seen).max(axis=0, initial=0) <= near)]:
            yield timebase.point(float(timebase.frequency(pole)))


def find_mode(
    pair: Pair, point: complex, timebase: Timebase, tol: float
) -> Mode | None:
    """Return a hidden mode at this point of the boundary, or next to a complex one."""
    pair, units = _balanced(pair)
    scaled = pair.shifted(point) / _row_sizes(pair, point)[:, None]
    proposal = _least_direction(scaled)
    if abs(scaled @ proposal).max() > max(_NEAR, tol * pair.states):
        return None
    tried = 0
    for share in _NEGLIGIBLE:
        v, pole = np.where(abs(proposal) > share, proposal, 0), point
        if np.count_nonzero(v) == tried:
            continue
        tried = int(np.count_nonzero(v))
        if point.imag:
            v, pole = _refined(pair, v, pole, move=True)
            pole = timebase.point(float(timebase.frequency(pole)))
        for _ in range(2):
            v = _refined(pair, v, pole, move=False)[0]
            if _is_hidden(pair, v, pole, tol):
                v = units * v
                basis = np.c_[v.real, v.imag] if point.imag else v[:, None]
                if _independent(basis / units[:, None]):
                    return Mode(pole, basis)
    return None


def _independent(basis: Array) -> bool:
    """Tell a true pair from a real mode that rounding has split into one."""
    values = la.svdvals(basis)
    return bool(values[-1] > _NEAR * values[0])


def _least_direction(matrix: Array) -> Array:
    """Return a vector that the matrix shrinks most, with a largest entry of 1."""
    n = matrix.shape[1]
    # The rows of eps keep the factor regular.
    R = np.linalg.qr(np.vstack([matrix, EPS * np.eye(n)]), mode="r")
    v = np.random.default_rng(0).uniform(1, 2, n)
    for _ in range(_STEPS):
        v = la.solve_triangular(R, la.solve_triangular(R, v, trans="C"))
        v = v / v[abs(v).argmax()]
    return np.asarray(v)


def _terms(pair: Pair, v: Array, pole: complex) -> Array:
    """Return the sum of each row's terms, against which its residual is judged."""
    terms = pair.size @ abs(v)
    terms[: pair.states] += abs(pole * v)
    return np.asarray(terms)


def _is_hidden(pair: Pair, v: Array, pole: complex, tol: float) -> bool:
    """Test each row's residual against that row's own terms.

    The row of an output, or of a state that the mode does not move, may have been
    rounded at the size of its other entries. It is allowed that rounding, at the
    relative size at which the mode enters such rows. Those sizes depend on the units of
    other states, so they count for no more than `_CANCELLED` times the row's terms.
    """
    terms, sizes = _terms(pair, v, pole), _row_sizes(pair, 0)
    still = np.r_[v == 0, np.ones(len(terms) - len(v), dtype=bool)]
    entering = (terms / sizes)[still].max(initial=0)
    rounded = still * np.minimum(entering * sizes, _CANCELLED * terms)
    allowed = tol * terms + min(tol, TOLERANCE) * rounded
    return bool((abs(pair.shifted(pole) @ v) <= allowed).all())


def _refined(
    pair: Pair, v: Array, pole: complex, *, move: bool
) -> tuple[Array, complex]:
    """Take a Gauss-Newton step in v's nonzero entries, and in the pole if asked."""
    free = v != 0
    free[abs(v).argmax()] = False
    shifted, terms = pair.shifted(pole), _terms(pair, v, pole)
    rows = terms > 0
    columns = shifted[:, free] * v[free]
    if move:
        columns = np.c_[columns, -pole * np.r_[v, np.zeros(len(rows) - len(v))]]
    if not (columns.size and rows.any()):
        return v, pole
    weighted = np.c_[columns, shifted @ v][rows] / terms[rows, None]
    step = la.lstsq(
        weighted[:, :-1], weighted[:, -1], cond=EPS * len(v), lapack_driver="gelsy"
    )[0]
    v = v.copy()
    v[free] *= 1 - step[: free.sum()]
    return v, complex(pole * (1 - step[-1])) if move else pole
