"""The package's exceptions and warnings, and the import of optional extras."""

import importlib
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any


class UnstableLoopError(ValueError):
    """A loop or matrix that has to be stable is not.

    Examples
    --------
    >>> try:
    ...     sof.real_stability_radius([[0.5]])
    ... except sof.UnstableLoopError as error:
    ...     print(error)
    The matrix is not stable: it has a pole at 0.5.
    """


class StabilizationError(ValueError):
    """No stabilising gain was found. The message says what was tried.

    Examples
    --------
    >>> plant = ct.ss([[1, 0], [0, -1]], [[0], [1]], [[1, 1]], 0)
    >>> try:
    ...     sof.design_sof(plant)
    ... except sof.StabilizationError as error:
    ...     print("not controllable" in str(error))
    True
    """


class StabilityWarning(UserWarning):
    """A gain was returned that does not stabilise its plant, or is not known to.

    It also says where a proof over a family does not reach what will be run.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sof.StabilityWarning)
    ...     F = sof.sof_from_lqr(ct.ss(1, 1, 1, 0), 0.5)
    >>> print(caught[0].message)
    The projected gain does not stabilise the plant: ...
    """


class MarginWarning(UserWarning):
    """A gain was returned that is stable, but much poorer than it should be.

    ``method="auto"`` gives it when the paper's update throws away most of the stability
    degree, "track" when a pole all but stops, and `design_sof` when a gain runs away.

    Examples
    --------
    >>> import warnings
    >>> plant = ct.ss(-1, 1, 1, 0)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sof.MarginWarning)
    ...     update = plant.perturbed_sof_update(0, 0.95, mask=[[False]])
    >>> print(caught[0].message)
    The new loop is stable, but its stability degree is only 0.05, ...
    """


class SweepInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a sweep. Its workers have ended.

    Attributes
    ----------
    partial : object
        The sweep's usual result, made from the items that had finished, or
        None if they do not make one.

    Examples
    --------
    >>> plant, F, _ = sof.systems.l1011()
    >>> try:
    ...     samples = plant.stability_region(F, 0.4).sample(cells=4)
    ... except sof.SweepInterrupted as stop:
    ...     samples = stop.partial
    """

    def __init__(self, partial: object = None) -> None:
        super().__init__("the finished items are in this exception's .partial")
        self.partial: Any = partial


_SILENCED: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())
_Held = list[tuple[str, type[Warning]]]
_HELD: ContextVar[_Held | None] = ContextVar("held", default=None)


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """Drop the package's own warnings of these kinds, in this thread alone.

    `warnings.catch_warnings` would change the filters of the whole process.
    """
    token = _SILENCED.set((*_SILENCED.get(), *categories))
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextmanager
def held_warnings() -> Iterator[_Held]:
    """Collect the package's own warnings, for a result that may yet be dropped."""
    held: _Held = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside the package."""
    if issubclass(category, _SILENCED.get()):
        return
    if (held := _HELD.get()) is not None:
        held.append((message, category))
        return
    package = Path(__file__).parents[1]
    frame, level = inspect.currentframe(), 1
    while frame and package in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the extra "
            f"'{extra}': install control-sofupdate[{extra}] (in a checkout, "
            f'pip install ".[{extra}]").'
        ) from error
