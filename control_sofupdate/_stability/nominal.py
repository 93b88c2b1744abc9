"""The check of a user's nominal loop, and the error that says what to try instead."""

from .._base.errors import UnstableLoopError
from .._model.feedback import Feedback
from .._realisation.hidden_modes import hidden_mode_hint
from .verdict import (
    Verdict,
    describe_instability,
    require_stable,
    verdict_of,
    warn_if_open,
)


def _require_stable_response(feedback: Feedback) -> Verdict:
    warn_if_open(verdict := verdict_of(feedback), "the nominal loop")
    if verdict.stable:
        return verdict
    state = "not known to be" if verdict.check == "open" else "not"
    message = f"The nominal loop is {state} stable: {describe_instability(verdict)}."
    controller, other = feedback.controller, feedback.with_numbers(-feedback.numbers)
    if controller.scales and verdict_of(other).stable:
        message += (
            " The other sign would work: the law is u = sign * F y, so pass "
            f"sign={-controller.sign}."
        )
    raise UnstableLoopError(message)


def require_stable_feedback(feedback: Feedback) -> Verdict:
    """Test a plant under its controller, and raise `UnstableLoopError` if it fails."""
    if not feedback.has_matrices:
        return _require_stable_response(feedback)
    try:
        return require_stable(feedback.loop, feedback.controller.sign)
    except UnstableLoopError as error:
        raise UnstableLoopError(f"{error}{hidden_mode_hint(feedback.plant)}") from None
