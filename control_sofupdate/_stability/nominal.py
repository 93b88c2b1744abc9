"""The check of a user's nominal loop, and the error that says what to try instead."""

from .._base.errors import UnstableLoopError
from .._model.feedback import Feedback
from .._realisation.hidden_modes import hidden_mode_hint
from .verdict import Verdict, require_stable


def require_stable_feedback(feedback: Feedback) -> Verdict:
    """Test a plant under its controller, and raise `UnstableLoopError` if it fails."""
    try:
        return require_stable(feedback.loop, feedback.controller.sign)
    except UnstableLoopError as error:
        raise UnstableLoopError(f"{error}{hidden_mode_hint(feedback.plant)}") from None
