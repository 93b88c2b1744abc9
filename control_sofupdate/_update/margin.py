"""The warnings that an update has kept a loop stable, but little more."""

import math

from .._base.arrays import Array
from .._base.errors import MarginWarning, warn
from .._tuning.repair import LEAST
from .nominal import Nominal
from .projection import loop_change
from .result import SOFUpdate
from .slowest import has_pole_near

#: "auto" warns below this share of the old gain's degree on the new plant, and below
#: this share of the nominal degree.
OF_KEPT, OF_NOMINAL = 0.5, 0.1
# "track" warns below this share of the nominal degree, which is just above its floor.
_AT_THE_FLOOR = 3 * LEAST


def ample_degree(nominal: Nominal, change: Array) -> float:
    """Return a degree that needs no warning, after this change to the old loop."""
    return max(OF_KEPT * nominal.slowest.ceiling(change), OF_NOMINAL * nominal.degree)


def warn_if_thin(update: SOFUpdate) -> None:
    """Warn if a stable update's degree is poor beside the old or the nominal one."""
    # An old gain whose loop is ill-posed leaves nothing to compare with.
    nominal = update._nominal
    same = not (update.correction.any() and update._old.well_posed)
    if update._certify or update._within_radius:
        # These promise to spare the poles, so a certificate is asked for the margin
        # too.
        ample = OF_NOMINAL * nominal.degree
        if not (same or nominal.loop.plant.sparse or update._delta is None):
            change = loop_change(nominal.loop, update._old.loop, update._delta)
            ample = ample_degree(nominal, change)
        if ample < math.inf and update._proves(ample):
            return
    degree, comparisons = update.stability_degree, []
    if not (
        same
        or has_pole_near(
            update._old.loop.M, update._verdict.poles[0], degree / OF_KEPT - degree
        )
        or degree >= OF_KEPT * update.kept_stability_degree
    ):
        comparisons.append(
            f"under half of the {update.kept_stability_degree:.4g} that the old gain "
            "leaves"
        )
    if degree < OF_NOMINAL * nominal.degree:
        comparisons.append(f"under a tenth of the nominal {nominal.degree:.4g}")
    if comparisons:
        warn(
            f"The new loop is stable, but its stability degree is only {degree:.4g}, "
            f"{' and '.join(comparisons)}. method='track' stays at the LQ optimum, and "
            "method='match' keeps the loop's response.",
            MarginWarning,
        )


def warn_if_stopped(update: SOFUpdate) -> None:
    """Warn if "track" has slowed a pole down to its floor."""
    nominal, degree = update._nominal.degree, update.stability_degree
    if degree < _AT_THE_FLOOR * nominal and not update._feedback.goal.limits.degree:
        warn(
            f"The new loop is stable, but its stability degree is only {degree:.4g}, "
            f"where the nominal one is {nominal:.4g}. If the objective does not mind "
            "that slow pole, pass stability_degree=, or use method='match'.",
            MarginWarning,
        )
