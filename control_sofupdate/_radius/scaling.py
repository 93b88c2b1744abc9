"""Units in which a radius can be computed without overflow or underflow.

The proofs form fourth powers of A, E and H. With A = 2^a A', E = 2^e E' and H = 2^h H',
A + E X H is 2^a (A' + E' X' H') for X = 2^(a - e - h) X'. Powers of two round nothing,
so the bracket of the one problem is that of the other. In discrete time a is 0.
"""

import math
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._base.arrays import Array
from .._model.loop import Loop
from .channel import NOTHING, LoopMatrix
from .structure import Structure
from .structured import Bounds

#: Effort only: a matrix whose size is within two to this power of 1 is left as it is.
_MODERATE = 32


def _times(matrix: Array, exponent: int) -> Array:
    """Return a real or complex array times 2^exponent, which need not be a float."""
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        if np.iscomplexobj(matrix):
            return _times(matrix.real, exponent) + 1j * _times(matrix.imag, exponent)
        return np.asarray(np.ldexp(matrix, exponent))


def _exponent(balanced: Array, *scaled: Array) -> int:
    """Return the size of `balanced`; 0 if that is moderate, or would round `scaled`."""
    exponent = math.frexp(abs(balanced).max())[1]
    if abs(exponent) <= _MODERATE:
        return 0
    exact = (np.array_equal(_times(_times(M, -exponent), exponent), M) for M in scaled)
    return exponent if all(exact) else 0


class Scaling(NamedTuple):
    """The exponents a, e and h; directions take the place of E."""

    a: int
    e: int
    h: int

    def restore(self, bounds: Bounds) -> Bounds:
        """Return a bracket of the scaled problem in the user's units."""
        if not any(self):
            return bounds
        best, sides, exponent = bounds.best, bounds.sides, self.a - self.e - self.h
        sizes = np.array([bounds.lower, best.size, bounds.complex_radius])
        lower, upper, complex_radius = _times(sizes, exponent).tolist()
        if best is not NOTHING:
            if best.size and not 0 < upper < math.inf:
                raise ValueError(
                    "The radius is outside the range of floating-point numbers. "
                    "Rescale the structure, or the unit of time."
                )
            omega = math.ldexp(best.omega, self.a)
            best = best._replace(size=upper, X=_times(best.X, exponent), omega=omega)
        # A subnormal number may have been rounded up.
        lower = min(lower, sys.float_info.max) if lower >= sys.float_info.min else 0.0
        if sides:
            sides = _times(sides[0], self.e), _times(sides[1], self.h)
        return Bounds(lower, bounds.proof, best, complex_radius, sides)


def normalise(
    loop: Loop, allowed: Structure | None
) -> tuple[LoopMatrix, Structure | None, Scaling]:
    """Return a dense loop and its structure at moderate sizes, and the way back."""
    M, rounding, timebase = loop.M, loop.rounding, loop.plant.timebase
    # With a structure the proofs see balanced states, so those sizes count.
    balanced, scale = M, np.ones(len(M))
    if allowed:
        balanced, (scale, _) = la.matrix_balance(M, permute=False, separate=True)
    a = 0 if timebase.discrete else _exponent(balanced, M, rounding)
    e = h = 0
    if allowed and not allowed.directions:
        e = _exponent(allowed.E / scale[:, None], allowed.E)
        h = _exponent(allowed.H * scale, allowed.H)
        allowed = replace(allowed, E=_times(allowed.E, -e), H=_times(allowed.H, -h))
    elif allowed and allowed.directions and not sp.issparse(allowed.directions.basis):
        directions, basis = allowed.directions, np.asarray(allowed.directions.basis)
        largest = directions.E @ abs(basis).max(axis=0).reshape(-1, len(directions.H))
        e = _exponent(largest @ directions.H * (scale / scale[:, None]), basis)
        allowed = replace(
            allowed, directions=replace(directions, basis=_times(basis, -e))
        )
    matrix = LoopMatrix(_times(M, -a), _times(rounding, -a), timebase)
    return matrix, allowed, Scaling(a, e, h)
