"""Keeps numpy and scipy to one thread. Our matrices are small, so more threads only get in each other's way."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# The limit belongs to the process, so the first caller sets it and the last one lifts it.
_lock = threading.Lock()
_callers: list[None] = []
_limit = ExitStack()


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    with _lock:
        if not _callers:
            _limit.enter_context(_pools().limit(limits=1))
        _callers.append(None)
    try:
        yield
    finally:
        with _lock:
            _callers.pop()
            if not _callers:
                _limit.close()
