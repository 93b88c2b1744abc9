"""The one test of stability that every verdict in the package comes from."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from .._base import limits
from .._base.arrays import EPS, Array
from .._base.errors import UnstableLoopError
from .._base.summary import format_pole
from .._model.loop import IllPosedError, Loop
from .._model.plant import Plant
from .._numerics.matrices import dense
from .._numerics.timebase import Timebase
from .sparse import critical_poles

# Up to this many frequencies, or this many states, an LU factorisation for each
# frequency is cheaper than a Schur form.
_FEW, _LU_STATES = 12, 100
# Crowding is judged by this many nearest poles, and _EFFORT / n^2 places are looked at.
_RING, _EFFORT = 8, 36_000
# A sparse plant this small is checked by all of its poles.
_SMALL = 100
# Relative to a larger one's norm. A sparse product rounds with the length of a row, and
# n eps would hide real margins.
_SPARSE_ROUNDING = 100 * EPS


class Verdict(NamedTuple):
    """Whether a loop is stable, and the evidence."""

    stable: bool
    degree: float
    poles: Array  #: The least stable first.
    check: str


def check_stability(loop: Loop) -> Verdict:
    """Test a loop. A pole within rounding of the boundary counts as unstable."""
    plant, timebase = loop.plant, loop.plant.timebase
    if plant.sparse and plant.states > _SMALL:
        poles, check = critical_poles(loop.M, timebase), "iterative"
    else:
        limits.POLES.check(plant.states)
        M, A = dense(loop.M), dense(plant.A)
        if not np.isfinite(M).all():
            raise ValueError("The closed-loop matrix overflows; rescale the plant.")
        poles, check = np.linalg.eigvals(M).astype(complex), "eigenvalues"
    poles = poles[np.argsort(timebase.degree(poles), kind="stable")]
    poles.setflags(write=False)
    degree = float(timebase.degree(poles[0])) + 0.0
    if check == "iterative":
        stable = degree > _SPARSE_ROUNDING * loop.M.size_bound()
    else:
        size = abs(A) + loop.feedback_size
        stable = degree > 0 and _beyond_rounding(M, size, poles, timebase)
    return Verdict(bool(stable), degree, poles, check)


def _beyond_rounding(M: Array, size: Array, poles: Array, timebase: Timebase) -> bool:
    """Tell whether errors of eps times `size` in M leave its poles inside."""
    if _clear(M, size, poles, timebase):
        return True
    # Units of the states do not matter, nor does a triangular coupling, which
    # moves no pole: so balance, and set aside the poles that stand alone.
    _, low, high, _, _ = la.lapack.dgebal(size, scale=1, permute=1)
    size, (factors, order) = la.matrix_balance(size, separate=True)
    core = (slice(low, high + 1),) * 2
    M = (M[np.ix_(order, order)] * factors / factors[:, None])[core]
    return _clear(M, np.r_[size[core].ravel(), np.diag(size)], poles, timebase)


def _clear(M: Array, size: Array, poles: Array, timebase: Timebase) -> bool:
    """Run the test in the coordinates given.

    An ill-conditioned pole moves by much more than the noise. But it can reach the
    boundary only if the matrix is within the noise of singular there.
    """
    error = la.norm(size.ravel(), check_finite=False)
    noise, degrees = (len(poles) + 2) * EPS * error, timebase.degree(poles)
    if degrees[0] <= noise:
        return False
    # Look at every pole that rounding could have moved from the boundary if it were
    # triple. One of higher order comes out as a ring, so look at the most crowded
    # ones too: for a small matrix that is all of them.
    triple = np.cbrt(EPS * error) * np.cbrt(la.norm(M.ravel(), check_finite=False)) ** 2
    frequencies = timebase.frequency(poles)
    distinct = np.unique(frequencies)
    chosen = np.isin(distinct, frequencies[degrees <= triple])
    points = np.array([timebase.point(omega) for omega in distinct])
    nearest = np.sort(np.abs(points[:, None] - poles), axis=1)[:, :_RING]
    chosen[np.argsort(np.log(nearest).sum(axis=1))[: 1 + _EFFORT // len(M) ** 2]] = True
    points = points[chosen]
    triangular = len(points) > _FEW and len(M) > _LU_STATES
    if triangular:
        M = la.rsf2csf(*la.schur(M))[0]
    identity = np.eye(len(M))
    return all(
        _least_singular_value((z if z.imag else z.real) * identity - M, triangular)
        > noise
        for z in points
    )


def _least_singular_value(matrix: Array, triangular: bool) -> float:
    """Estimate it by inverse iteration, which is quick just when it is tiny."""
    getrf, getrs = la.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors = (matrix, np.arange(len(matrix))) if triangular else getrf(matrix)[:2]
    x, length = np.cos(np.arange(len(matrix)) ** 2.0), 1.0
    for trans in (0, 2, 0):
        x = getrs(*factors, x / length, trans)[0]
        length = la.norm(x, check_finite=False)
        if not 0 < length < math.inf:
            return 0.0
    return float(1 / length)


def stabilises(plant: Plant, F: Array, degree: float = 0.0) -> bool:
    """Tell whether F gives a well-posed, stable loop of at least this degree."""
    try:
        verdict = check_stability(Loop(plant, F))
    except IllPosedError:
        return False
    return verdict.stable and verdict.degree >= degree


def describe_instability(verdict: Verdict) -> str:
    """Name the worst pole of a loop that failed the test."""
    doubt = ", within rounding of the boundary" if verdict.degree > 0 else ""
    return f"a pole at {format_pole(verdict.poles[0])}{doubt}"


def require_stable(loop: Loop, sign: int) -> Verdict:
    """Test a nominal loop, and raise `UnstableLoopError` if it fails."""
    verdict = check_stability(loop)
    if verdict.stable:
        return verdict
    pole = describe_instability(verdict)
    if not (loop.F.any() or loop.plant.B.any()):
        raise UnstableLoopError(f"The matrix is not stable: it has {pole}.")
    message = f"The nominal loop is not stable: F leaves {pole}."
    if not loop.F.any():
        message = f"The plant is not stable without feedback: it has {pole}."
    elif stabilises(loop.plant, -loop.F):
        message += (
            f" The other sign would work: the law is u = sign * F y, so pass "
            f"sign={-sign}."
        )
    raise UnstableLoopError(message)
