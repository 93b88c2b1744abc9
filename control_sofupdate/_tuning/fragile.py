"""The warning that a search has left a loop with next to no margin."""

from collections.abc import Sequence

import numpy as np

from .._base.errors import MarginWarning, warn
from .._frequency.hinfnorm import peak_gain
from .._model.feedback import Feedback
from .._model.ports import closed_between
from .._model.response import offsets
from .._model.samples import frequency_grid
from .._stability.verdict import verdict_of

#: A peak sensitivity above this at one input is sure of only 19 degrees and 3.5 dB.
FRAGILE = 3.0
# Effort only: with this many samples in a decade, none of the peaks is missed by more
# than the factor. A peak that may be over the limit is then found exactly.
_PER_DECADE, _MISSED = 20, 1.15


def _worst_input(feedback: Feedback) -> tuple[float, int]:
    """Return the highest peak of S at one input, if it may be fragile; and where."""
    S, timebase = closed_between(feedback, "inputs", "inputs"), feedback.given.timebase
    omega = frequency_grid(verdict_of(feedback).poles, timebase, _PER_DECADE)
    responses = S.responses(offsets(omega, timebase) + timebase.discrete)
    peaks = abs(responses.diagonal(0, 1, 2)).max(axis=0)
    for k in np.argsort(-peaks)[: (peaks * _MISSED > FRAGILE).sum()]:
        peak = peak_gain(S.part(slice(k, k + 1), slice(k, k + 1)))[0]
        if (peak := peak if peak < np.inf else peaks[k]) > FRAGILE:
            return peak, int(k)
    return 0.0, 0


def warn_if_fragile(feedbacks: Sequence[Feedback]) -> None:
    """Warn of a high peak of S in stable loops, unless a spec speaks of the margins."""
    first = feedbacks[0]
    asked = *first.goal.limits.requirements, *first.goal.soft_goals
    if not first.has_matrices or any(one.guards_margins for one in asked):
        return
    peak, k = max(map(_worst_input, feedbacks))
    if peak:
        inputs = first.controlled.labels("inputs")
        where = f" at the input {inputs[k]}" * (len(inputs) > 1)
        warn(
            f"The loop is stable, but fragile: its peak sensitivity{where} is "
            f"{peak:.3g}, where 1.2 to 2 is usual. Pass "
            "require=sof.specs.margins(gain_db=6, phase=35), or another of sof.specs.",
            MarginWarning,
        )
