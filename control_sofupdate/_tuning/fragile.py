"""The warning that a search has left a loop with next to no margin."""

import contextlib
from collections.abc import Sequence

import numpy as np

from .._base.errors import MarginWarning, warn
from .._frequency.response_plant import ResponsePlant, closed_of, grid_of
from .._model.feedback import Feedback

#: A peak sensitivity above this at one input is sure of only 19 degrees and 3.5 dB.
FRAGILE = 3.0
# Effort only: with this many samples in a decade, none of the peaks is missed by more
# than the factor. A peak that may be over the limit is then found exactly.
_PER_DECADE, _MISSED = 20, 1.15


def _worst_input(feedback: Feedback) -> tuple[float, int]:
    """Return the highest peak of S at one input, if it may be fragile; and where."""
    S = closed_of(feedback, "inputs", "inputs")
    responses = S.responses(grid_of(feedback, _PER_DECADE))
    peaks = abs(responses.diagonal(0, 1, 2)).max(axis=0)
    for k in np.argsort(-peaks)[: (peaks * _MISSED > FRAGILE).sum()]:
        with contextlib.suppress(np.linalg.LinAlgError):
            peaks[k] = S.part([k], [k]).peak()[0]
        if peaks[k] > FRAGILE:
            return peaks[k], int(k)
    return 0.0, 0


def warn_if_fragile(feedbacks: Sequence[Feedback]) -> None:
    """Warn of a high peak of S in stable loops, unless a spec speaks of the margins."""
    first = feedbacks[0]
    asked = *first.goal.limits.requirements, *first.goal.soft_goals
    known = first.has_matrices or isinstance(first.given, ResponsePlant)
    if not known or any(one.guards_margins for one in asked):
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
