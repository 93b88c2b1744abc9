"""The check of a user's nominal loop, and the error that says what to try instead."""

from .._model.feedback import Feedback
from .verdict import Verdict, require_stable


def require_stable_feedback(feedback: Feedback) -> Verdict:
    """Test a plant under its controller, and raise `UnstableLoopError` if it fails."""
    return require_stable(feedback.loop, feedback.controller.sign)
