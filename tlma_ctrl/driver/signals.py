"""Lets Ctrl-C and its like reach every rig that is at work, whichever thread drives it."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import ClassVar
from weakref import WeakSet

from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.signal_tap import SignalTap

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
)


class _Handler:
    """Stands in for `previous` while the main thread drives."""

    def __init__(self, previous: Callable[[int, FrameType | None], object] | int | None) -> None:
        self.previous, self.caught = previous, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.caught = True
        Signals.tell_all(number)

    def pass_on(self, number: int) -> None:
        if self.caught and callable(self.previous) and self.previous is not signal.default_int_handler:
            self.previous(number, None)


def _is_ours_to_catch(number: int, ignored_too: bool) -> bool:
    handler = signal.getsignal(number)
    if handler is None or isinstance(handler, _Handler):
        return False
    return ignored_too or handler != signal.SIG_IGN


def _is_inside_a_job(thread: threading.Thread) -> bool:
    """Not if it has ended, or belongs to a pool and waits there for its next job."""
    frame = sys._current_frames().get(thread.ident or 0) if thread.is_alive() else None
    return frame is not None and frame.f_globals.get("__name__") != "concurrent.futures.thread"


def _cancelled_task() -> object | None:
    """asyncio answers Ctrl-C by cancelling its main task, which goes on regardless until it awaits."""
    with suppress(KeyError, RuntimeError):
        task = sys.modules["asyncio"].current_task()
        return task if getattr(task, "_must_cancel", False) else None
    return None


class Signals:
    """One connection's share of the process's signals. `end` closes it, when the process is about to die."""

    _all: ClassVar[WeakSet["Signals"]] = WeakSet()
    _tap: ClassVar[SignalTap | None] = None
    _lock = threading.RLock()

    def __init__(self, stops: StopRequests, end: Callable[[str], None]) -> None:
        self._stops, self._end = stops, end
        self._depth = 0
        self._worker: threading.Thread | None = None  # the last thread to drive, if it is not the main one
        self._missed: str | None = None  # a stop that came between two of the worker's calls
        self._was_struck = self._told_of_crash = False
        self._cancelled: object | None = None
        self._owed: list[tuple[int, _Handler]] = []
        self._last_crash = getattr(sys, "last_value", None)

    @property
    def at_work(self) -> bool:
        return self._depth > 0

    @property
    def has_company(self) -> bool:
        return any(each is not self for each in self._open_ones())

    @contextmanager
    def caught(self, ignored_too: bool = False) -> Iterator[None]:
        """Inside, a signal becomes a stop request. It may be nested. Follow it with `pass_on`."""
        self._take_up_missed_stops()
        self._depth += 1
        numbers = [] if self._worker else [n for n in STOP_SIGNALS if _is_ours_to_catch(n, ignored_too)]
        handlers = {number: _Handler(signal.getsignal(number)) for number in numbers}
        try:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            self._was_struck = False
            yield
        except KeyboardInterrupt:
            self._was_struck = True
            raise
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler.previous)
            self._owed += handlers.items()
            self._depth -= 1

    def pass_on(self) -> None:
        """Run the program's own handlers, such as asyncio's, now that the motors stand and the rig is free."""
        while self._owed and threading.current_thread() is threading.main_thread():
            number, handler = self._owed.pop()
            handler.pass_on(number)

    def _take_up_missed_stops(self) -> None:
        thread = threading.current_thread()
        with self._lock:
            self._all.add(self)
            missed, self._missed = self._missed, None
            if missed and thread is self._worker:
                self._stops.request(missed)
            if (task := _cancelled_task()) and task is not self._cancelled:
                self._cancelled = task
                self._stops.request("the cancelling of its task")
            self._worker = None if thread is threading.main_thread() else thread
            if self._worker and Signals._tap is None:
                Signals._tap = SignalTap(STOP_SIGNALS, self.tell_all, self._end_all, self._notice_a_crash)

    def strike_next_call(self, cause: str) -> None:
        """A worker that makes one call after another must not miss a stop that falls between two."""
        worker = self._worker
        if worker and worker is not threading.current_thread() and not self._was_struck and _is_inside_a_job(worker):
            self._missed = cause

    @property
    def crash(self) -> BaseException | None:
        """What the main thread of a script has died of, since this connection was made."""
        crash = None if hasattr(sys, "ps1") else getattr(sys, "last_value", None)
        return None if crash is self._last_crash else crash

    def close(self) -> None:
        with self._lock:
            self._all.discard(self)
            if Signals._tap and not self._all:
                Signals._tap.close()
                Signals._tap = None

    def _tell(self, cause: str) -> None:
        if self.at_work:
            self._stops.request(cause)
        else:
            self.strike_next_call(cause)

    @classmethod
    def _open_ones(cls) -> list["Signals"]:
        with cls._lock:
            return list(cls._all)

    @classmethod
    def tell_all(cls, number: int) -> None:
        for each in cls._open_ones():
            each._tell(signal.Signals(number).name)

    @classmethod
    def _end_all(cls, number: int) -> None:
        for each in cls._open_ones():
            each._end(signal.Signals(number).name)

    @classmethod
    def _notice_a_crash(cls) -> None:
        """A script whose main thread has died of an exception waits for its workers, which must not drive on."""
        for each in cls._open_ones():
            if each.crash is not None and each.at_work and not each._told_of_crash:
                each._told_of_crash = True
                each._tell("the end of the program")
