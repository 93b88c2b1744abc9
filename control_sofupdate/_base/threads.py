"""The limit on BLAS threads, which belongs to the process and not to a thread."""

import contextlib
import functools
import math
import os
import threading
from contextlib import AbstractContextManager, ExitStack

from threadpoolctl import ThreadpoolController


class _SharedLimit(AbstractContextManager[None]):
    """Counts its users: the first sets the limit, and the last takes it away."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    @functools.cached_property
    def _pools(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._pools.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()

    def renew_lock(self) -> None:
        """In a forked process, drop a lock that another thread may have held."""
        self._lock = threading.Lock()


# No BLAS splits work on matrices this small, and setting the limit takes tens of
# microseconds.
_UNTHREADED = 12
_LIMIT = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.renew_lock)


def one_blas_thread(order: float = math.inf) -> AbstractContextManager[None]:
    """Limit BLAS to one thread, for work on matrices of this order.

    Sums then run in one order whatever the number of workers. Loops of small
    calls are also quicker: NumPy, SciPy and slycot each bring a thread pool, and
    the idle threads of one spin while another works.
    """
    return _LIMIT if order > _UNTHREADED else contextlib.nullcontext()
