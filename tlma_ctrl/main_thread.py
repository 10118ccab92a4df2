"""The two things that hearing signals needs, and that Python does not offer.

Only the main thread may set a signal handler, but a worker thread may open and drive a rig while the main thread just
waits. So importing the package gives SIGURG, which does nothing by default, a handler that runs our jobs.

Setting a handler also drops one that C code has set, such as `faulthandler.register`'s. So that is saved first.
"""

import contextlib
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable

_PATIENCE_S = 1.0
_jobs: deque[tuple[Callable[[], None], threading.Event]] = deque()


def _run_jobs(*_: object) -> None:
    while _jobs:
        job, done = _jobs.popleft()
        job()
        done.set()


def take_jobs() -> None:
    """Get ready for `run_on_main_thread`, if this is the main thread and the program has no use for SIGURG."""
    if sys.platform != "win32" and signal.getsignal(signal.SIGURG) == signal.SIG_DFL:
        with contextlib.suppress(ValueError):
            signal.signal(signal.SIGURG, _run_jobs)


def run_on_main_thread(job: Callable[[], None]) -> bool:
    """Return whether `job` has run. A main thread that is busy in C code runs it when it comes back."""
    if threading.current_thread() is threading.main_thread():
        job()
        return True
    if sys.platform == "win32" or signal.getsignal(signal.SIGURG) is not _run_jobs:
        return False
    done, is_behind = threading.Event(), bool(_jobs)
    _jobs.append((job, done))
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGURG)
    return done.wait(_PATIENCE_S / 100 if is_behind else _PATIENCE_S)


def saved_action(number: int) -> Callable[[], object]:
    """Return a function, for any thread, that makes the system treat a signal exactly as it does now."""
    if sys.platform == "win32":
        return lambda: None
    import ctypes

    sigaction, action = ctypes.CDLL(None).sigaction, ctypes.create_string_buffer(512)  # it is never looked into
    sigaction(number, None, action)
    return lambda: sigaction(number, action, None)
