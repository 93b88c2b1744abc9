"""Running one function over many items: workers, progress, failures and Ctrl-C."""

import functools
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .errors import SweepInterrupted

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


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread.

    Sums then run in one order whatever the number of workers. Loops of small
    calls are also quicker: NumPy, SciPy and slycot each bring a thread pool, and
    the idle threads of one spin while another works.
    """
    limit: AbstractContextManager[Any] = _thread_pools().limit(
        limits=1, user_api="blas"
    )
    return limit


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
    with warnings.catch_warnings():
        # In a notebook without widgets tqdm complains, and falls back to text.
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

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
            with tqdm(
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
