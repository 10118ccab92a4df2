"""Lets Ctrl-C and its like reach every rig that is at work, whichever thread drives it."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import ClassVar
from weakref import WeakSet

from tlma_ctrl.controllers.stop_requests import StopRequests
from tlma_ctrl.driver.signal_tap import SignalTap

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
)
# A worker that makes one call after another must not miss a Ctrl-C that falls between two.
_STRIKES_NEXT_CALL_WITHIN_S = 2.0


class _Handler:
    """Stands in for `previous` while the main thread drives."""

    def __init__(self, previous: Callable[[int, FrameType | None], object] | int | None) -> None:
        self.previous, self.caught = previous, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.caught = True
        Signals.tell_all(number)

    def pass_on(self, number: int) -> None:
        """The program's own handler, such as asyncio's, runs once the motors stand."""
        if self.caught and callable(self.previous) and self.previous is not signal.default_int_handler:
            self.previous(number, None)


def _is_ours_to_catch(number: int, ignored_too: bool) -> bool:
    handler = signal.getsignal(number)
    if handler is None or isinstance(handler, _Handler):
        return False
    return ignored_too or handler != signal.SIG_IGN


@contextmanager
def _handlers_installed(ignored_too: bool) -> Iterator[None]:
    handlers = {n: _Handler(signal.getsignal(n)) for n in STOP_SIGNALS if _is_ours_to_catch(n, ignored_too)}
    try:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler.previous)
        for number, handler in handlers.items():
            handler.pass_on(number)


class Signals:
    """One connection's share of the process's signals. `end` closes it, when the process is about to die."""

    _all: ClassVar[WeakSet["Signals"]] = WeakSet()
    _tap: ClassVar[SignalTap | None] = None
    _lock = threading.RLock()

    def __init__(self, stops: StopRequests, end: Callable[[str], None]) -> None:
        self._stops, self._end = stops, end
        self._depth = 0
        self._worker: threading.Thread | None = None  # the last thread to drive, if it is not the main one
        self._missed: tuple[float, str] | None = None
        self._last_crash = getattr(sys, "last_value", None)

    @property
    def at_work(self) -> bool:
        return self._depth > 0

    @contextmanager
    def caught(self, ignored_too: bool = False) -> Iterator[None]:
        """Inside, a signal becomes a stop request. It may be nested."""
        thread = threading.current_thread()
        with self._lock:
            self._all.add(self)
            missed, self._missed = self._missed, None
            if missed and thread is self._worker and time.monotonic() < missed[0] + _STRIKES_NEXT_CALL_WITHIN_S:
                self._stops.request(missed[1])
            self._worker = None if thread is threading.main_thread() else thread
            if self._worker and Signals._tap is None:
                Signals._tap = SignalTap(STOP_SIGNALS, self.tell_all, self._end_all, self._notice_a_crash)
        self._depth += 1
        try:
            if self._worker:
                yield
            else:
                with _handlers_installed(ignored_too):
                    yield
        finally:
            self._depth -= 1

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
            self._missed = time.monotonic(), cause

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
        crash = None if hasattr(sys, "ps1") else getattr(sys, "last_value", None)
        for each in cls._open_ones():
            if crash is not None and crash is not each._last_crash and each.at_work:
                each._last_crash = crash
                each._tell("the end of the program")
