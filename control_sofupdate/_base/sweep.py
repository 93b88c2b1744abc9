"""Running one function over many items: workers, progress, failures and Ctrl-C."""

import functools
import importlib
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Integral
from typing import Any, TypeVar, cast

from tqdm import tqdm

from .errors import SweepInterrupted
from .threads import one_blas_thread

__all__ = ["Failure", "Workers", "one_blas_thread", "sweep"]

Item = TypeVar("Item")
Value = TypeVar("Value")
Result = TypeVar("Result")
Workers = int | Callable[..., Iterable[Any]]

# Seconds before the progress bar appears, so that short sweeps stay silent.
_QUIET_TIME = 2.0


@dataclass(frozen=True)
class Failure:
    """Stands for an item that raised, or that Ctrl-C left undone."""

    reason: str


def sweep(
    function: Callable[[Item], Value],
    items: Sequence[Item],
    collect: Callable[[list[Value | Failure]], Result],
    *,
    workers: Workers,
    progress: bool | None,
    label: str,
) -> Result:
    """Return ``collect([function(item) for item in items])``.

    An item that raises becomes a `Failure`. On Ctrl-C the undone items do too,
    and the collected result leaves in `SweepInterrupted`. `function` and the
    items must pickle, and any randomness must travel in the items.
    """
    if progress is None:
        progress = "ipykernel" in sys.modules or bool(
            sys.stderr and sys.stderr.isatty()
        )
        delay = _QUIET_TIME
    else:
        delay = 0.0
    outcomes: list[Value | Failure] = []
    try:
        with one_blas_thread(), _mapper(workers, len(items)) as mapper:
            pending = mapper(functools.partial(_attempt, function), items)
            with _progress_bar()(
                total=len(items), desc=label, disable=not progress, delay=delay
            ) as bar:
                for outcome in pending:
                    # Dask's Client.map gives futures where map gives values.
                    future = not isinstance(outcome, tuple)
                    outcomes.extend(outcome.result() if future else outcome)
                    bar.update()
    except KeyboardInterrupt:
        outcomes += [Failure("interrupted")] * (len(items) - len(outcomes))
        try:
            partial = collect(outcomes)
        except ValueError:
            partial = None
        raise SweepInterrupted(partial) from None
    if len(outcomes) != len(items):
        raise ValueError(
            f"workers gave {len(outcomes)} results for {len(items)} items; it must "
            "behave like map(function, items)."
        )
    return collect(outcomes)


def _progress_bar() -> type[tqdm]:
    """Return tqdm's bar: a widget in a notebook that has widgets, else text."""
    if "ipykernel" in sys.modules and find_spec("ipywidgets"):
        return cast(type[tqdm], importlib.import_module("tqdm.auto").tqdm)
    return cast(type[tqdm], tqdm)


def _attempt(function: Callable[[Item], Value], item: Item) -> tuple[Value | Failure]:
    try:
        with one_blas_thread():
            return (function(item),)
    except Exception as error:
        return (Failure(f"{type(error).__name__}: {error}"),)


@contextmanager
def _mapper(workers: Workers, count: int) -> Iterator[Callable[..., Iterable[Any]]]:
    if callable(workers):
        yield workers
        return
    if not isinstance(workers, Integral) or not (workers >= 1 or workers == -1):
        raise ValueError(
            "workers must be a positive count, -1 for every core, or a map-like "
            f"callable; got {workers!r}."
        )
    processes = min(count, (os.cpu_count() or 1) if workers == -1 else int(workers))
    if processes <= 1:
        yield map
        return
    # The parent alone answers Ctrl-C, so the workers print no tracebacks.
    pool = ProcessPoolExecutor(
        processes, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
