"""An update in which the old or the new plant has only a response."""

from .._arguments.goal import Asked
from .._arguments.plant import as_any_plant, without_matrices
from .._base.arrays import Seed
from .._model.feedback import Feedback
from .._realisation.validate import Change, is_plant, like_plant
from .._tuning.fragile import warn_if_fragile
from .choice import Update, limits_for
from .margin import warn_if_notch_left_behind
from .nominal import Nominal
from .result import SOFUpdate


def needs_response(old: Feedback, change: Change) -> bool:
    return not old.has_matrices or without_matrices(change)


def update_by_response(
    nominal: Nominal, change: Change, method: str, asked: Asked, rng: Seed
) -> SOFUpdate:
    """Return the update by "track", "margins" or "keep", or choose for "auto"."""
    old, objective = nominal.feedback, nominal.feedback.goal.objective
    if not is_plant(change):
        old.given.matrices()
    new = as_any_plant(change, name="change")
    new = like_plant(new, old.controlled, ("inputs", "outputs"))
    trackable = bool(objective and objective.sampled)
    if method == "auto":
        method = "track" if trackable else "margins"
    if method not in ("margins", "keep", *["track"] * trackable):
        lacking = old.given if new.has_matrices else new
        raise TypeError(
            f"method={method!r} needs the matrices of both plants, and {lacking.noun} "
            "has only a response. Use method='margins'; or 'track', for a design by "
            "design_pid or with specs as its objective."
        )
    if old.goal.ports or old.controller.holds_model:
        new.matrices()
    update = Update(nominal, (new, None), limits_for(old, method, asked), rng)
    for requirement in update.limits.requirements:
        requirement.check(update.new)
    if method == "keep":
        return update.as_asked(method)
    found = update.tuned(method)
    warn_if_fragile([found._feedback])
    warn_if_notch_left_behind(old, update.new)
    return found
