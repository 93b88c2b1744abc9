"""The one test of stability that every verdict in the package comes from."""

from typing import NamedTuple

from .._base import limits
from .._base.arrays import EPS, Array
from .._base.errors import UnstableLoopError
from .._base.summary import format_pole
from .._model.loop import IllPosedError, Loop
from .._model.plant import Plant
from .._numerics.matrices import dense
from .dense import dense_poles
from .sparse import critical_poles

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
        stable = timebase.degree(poles).min() > _SPARSE_ROUNDING * loop.M.size_bound()
    else:
        limits.POLES.check(plant.states)
        size, check = abs(dense(plant.A)) + loop.feedback_size, "eigenvalues"
        stable, poles = dense_poles(dense(loop.M), size, timebase, sum(loop.F.shape))
    degrees = timebase.degree(poles)
    order = degrees.argsort(kind="stable")
    poles = poles[order]
    poles.setflags(write=False)
    return Verdict(bool(stable), float(degrees[order[0]]) + 0.0, poles, check)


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
