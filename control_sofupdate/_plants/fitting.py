"""Tuning for large models: search on guides, confirm on the models, and repeat."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.errors import (
    StabilizationError,
    SweepInterrupted,
    held_warnings,
    warn,
)
from .._base.sweep import Runner, Workers, sweeping
from .._frequency.response_plant import closed_of
from .._model.feedback import Feedback
from .._model.goal import Goal
from .._model.plant import Plant
from .._model.system import System
from .._stability.verdict import describe_instability, verdict_of
from .guide import MOST_STATES, Measure, Reduction, sharp_frequencies
from .large import LargePlant, Verdicts, loop_errors, model_verdict

Result = TypeVar("Result")

#: Effort only: a dense plant is tuned on a guide above this order. Up to it a search on
#: the matrices is as quick, and leaves room for the controller in `limits.PEAKS`. In a
#: list it is the total work that counts, for plants above the second order.
_LARGE, _LARGE_IN_A_LIST = 280, 60
#: Soundness, and smaller is safer: the loop's error on the samples that a guide aims
#: at, up to each order. A mode of damping z that lies between two samples shows there
#: at about z times its peak, so the first finds a peak of 1% down to z = 1e-4.
_AIMS = (1e-6, 150), (1e-4, MOST_STATES)
#: Soundness, likewise: the most error with which a guide may speak for a model. It is
#: half of what a search keeps inside its limits.
_CLOSE = 3e-4
# Effort only: the error and the order of the first guide, which has no loop to go by.
_FIRST_AIM = 1e-4, 60
# Effort only: searches, or passes over a loop's peaks, before giving up; and about the
# factorisations of one plant, for the progress bar.
_ROUNDS, _USUAL_SAMPLES = 6, 100


def is_large_order(states: int, count: int = 1) -> bool:
    return states > _LARGE_IN_A_LIST and count * states**3 > _LARGE**3


def is_large(plant: Plant, count: int = 1) -> bool:
    """Tell whether a plant, as one of this many, is to be tuned on samples."""
    if not isinstance(plant, System):
        return False
    return plant.sparse or is_large_order(plant.states, count)


def _telling_frequencies(loop: Feedback) -> Array:
    """Return where a stable loop has its peaks and its crossovers."""
    found: list[float | None] = []
    with contextlib.suppress(np.linalg.LinAlgError):
        if verdict_of(loop).stable:
            S = closed_of(loop, "inputs", "inputs")
            found += [S.peak(shift)[1] for shift in (0.0, 0.5, 1.0)]
            for k in range(loop.given.gain_shape[0]):
                omega, factors = S.part([k], [k]).gain_factors()
                found += list(omega[np.argsort(abs(np.log(factors)))[:2]])
                omega, lags = S.part([k], [k]).phase_margins()
                found += list(omega[np.argsort(abs(lags))[:2]])
            asked = loop.goal.objective, *loop.goal.limits.requirements
            found += [one.worst_frequency(loop) for one in asked if one]
    return np.array([one for one in found if one is not None])


class Fit:
    """One large model, and its guide as the loops so far have needed it."""

    def __init__(self, model: System, run: Runner) -> None:
        self._reduction, self._verdicts = Reduction(model, run), Verdicts()
        self.refine(self._reduction.open_loop, _FIRST_AIM)

    @property
    def states(self) -> int:
        """The order of the guide, which only grows."""
        return self.plant.small.states

    def refine(self, measure: Measure | None, *aims: tuple[float, int]) -> None:
        """Renew `plant`. With no measure, it is that of the open loop."""
        reduction, model = self._reduction, self._reduction.model
        measure = measure or reduction.open_loop
        # Where the model confirms the peaks, the guide only has to steer.
        for aim in aims or _AIMS[model.states <= limits.MARGINS.states :]:
            reduction.refine(measure, *aim)
        self.plant = LargePlant(
            reduction.tidy_guide(measure),
            *(model.timebase, model.names, model),
            *(reduction.omega, reduction.G, self._verdicts),
        )

    def error(self, loop: Feedback) -> float:
        """Return how far a loop around a guide is from the samples."""
        assert loop.given.guide
        errors = self._reduction.errors(loop.given.guide, partial(loop_errors, loop))
        return float(errors.max())

    def follow(self, loop: Feedback) -> None:
        """Refine the guide for a controller, and test it at that loop's peaks."""
        for _ in range(_ROUNDS):
            guided, before = replace(loop, given=self.plant.guided), self.states
            if not self.plant.exact:
                self._reduction.sample(_telling_frequencies(guided))
            self.refine(partial(loop_errors, loop))
            if self.states == before:
                return

    def confirmed(self, loop: Feedback) -> Feedback:
        """Return the loop around the model, whose poles have tested the guide too."""
        model = self.plant.model
        verdict = model_verdict(self.plant.exact or model, loop, self._verdicts)
        self._reduction.sample(sharp_frequencies(verdict.poles, model))
        before = self.states
        self.refine(partial(loop_errors, loop))
        if self.states > before:
            self.follow(loop)
        return replace(loop, given=self.plant)

    def doubt(self, loop: Feedback) -> str:
        """Say why the guide cannot speak for a `confirmed` loop, if so."""
        if self.plant.exact or (error := self.plant.error(loop)) <= _CLOSE:
            return ""
        return (
            f"A guide of {self.states} states misses the loop's response "
            f"by {error:.2g} of its peak: the plant has too many resonances where the "
            "loop has gain, or is too ill-conditioned. Use a controller that rolls off "
            "sooner, or reduce the model."
        )

    def objection(self, loop: Feedback) -> str:
        """Say why a `confirmed` loop is no result, and refine the guide there."""
        verdict, timebase = verdict_of(loop), loop.given.timebase
        if verdict.check == "open":
            raise StabilizationError(
                "A controller was found, but no test could decide whether it "
                "stabilises the sparse plant. The loop is too lightly damped or too "
                "ill-conditioned for its size: reduce the model."
            )
        where: list[float | None] = []
        if not verdict.stable:
            text = f"The last one leaves {describe_instability(verdict)}."
            where += list(abs(timebase.equivalent(verdict.poles[:1])[0]))
        elif not (text := self.doubt(loop)):
            for one in loop.goal.limits.requirements:
                if not one.met(loop):
                    text = f"The last one has {one.report(loop)} for {one}."
                    where.append(one.worst_frequency(loop))
        if omega := [min(one, timebase.top) for one in where if one]:
            self._reduction.sample(np.array(omega))
            self._reduction.interpolate(np.array(omega))
            self.refine(partial(loop_errors, loop))
        return text

    def around(self, loop: Feedback) -> Feedback:
        """Return a given loop around the model, with a guide that suits it."""
        self.follow(bare := replace(loop, goal=Goal()))
        loop = replace(loop, given=self.confirmed(bare).given)
        if verdict_of(loop).stable and (doubt := self.doubt(loop)):
            raise ValueError(doubt)
        return loop


@contextlib.contextmanager
def fitting(
    plants: Sequence[Plant], workers: Workers = 1, progress: bool | None = None
) -> Iterator[list[Plant | Fit]]:
    """Put a `Fit` in place of each large plant, and keep workers for its samples."""
    large = [one.matrices() for one in plants if is_large(one, len(plants))]
    if not large:
        yield list(plants)
        return
    total = _USUAL_SAMPLES * sum(model.sparse for model in large)
    with sweeping(workers, progress if total else False, "Samples", total) as run:
        yield [
            Fit(one.matrices(), run) if any(one is model for model in large) else one
            for one in plants
        ]


def on_samples(loop: Feedback) -> Feedback:
    """Return the same loop; if its plant is large, around a `LargePlant`."""
    with fitting([loop.given]) as (fit,):
        return fit.around(loop) if isinstance(fit, Fit) else loop


def tuned_on_guides(
    plants: Sequence[Plant | Fit],
    tune: Callable[[list[Plant]], tuple[Result, Sequence[Feedback]]],
) -> tuple[Result, list[Feedback]]:
    """Return what `tune` gave on the guides, and its loops around the plants.

    Those are stable and within their limits, by the tests of a `LargePlant`.
    """
    fits = {k: one for k, one in enumerate(plants) if isinstance(one, Fit)}
    if not fits:
        result, found = tune([one for one in plants if isinstance(one, Plant)])
        return result, list(found)
    rough, reason = True, "Each search led to a loop that the guide did not follow."
    for left in range(_ROUNDS - 1, -1, -1):
        guides = [one.plant.guided if isinstance(one, Fit) else one for one in plants]
        try:
            with held_warnings() as held:
                result, found = tune(guides)
        except SweepInterrupted:  # What it holds has not been confirmed.
            raise SweepInterrupted(None) from None
        except StabilizationError as error:
            before = [fit.states for fit in fits.values()]
            for fit in fits.values() if rough and left else ():
                fit.refine(None)
            if before == [fit.states for fit in fits.values()]:
                note = "That is on a small model that follows the plant's response."
                raise StabilizationError(f"{error} {note}") from None
            rough = False
            continue
        loops, sizes = list(found), [fit.states for fit in fits.values()]

        def moved(found: Sequence[Feedback] = found, sizes: list[int] = sizes) -> bool:
            return any(
                fit.states > size and fit.error(found[k]) > _CLOSE
                for (k, fit), size in zip(fits.items(), sizes, strict=True)
            )

        for k, fit in fits.items():
            fit.follow(found[k])
        if moved():
            continue
        for k, fit in fits.items():
            loops[k] = fit.confirmed(found[k])
        objections = [fit.objection(loops[k]) for k, fit in fits.items()]
        if not (any(objections) or moved()):
            for message, category in held:
                warn(message, category)
            return result, loops
        reason = max(objections) or reason
        if sizes == [fit.states for fit in fits.values()]:
            break
    raise StabilizationError(f"No controller was confirmed on the model. {reason}")
