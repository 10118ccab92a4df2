"""Turns signals and `tlma-ctrl stop` into `Interrupted`, raised only where the driver is waiting."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tlma_ctrl.errors import Interrupted

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))


class StopRequests:
    def __init__(self) -> None:
        self.sources: list[Callable[[], bool]] = []
        self._cause: str | None = None
        self._deferred = False

    def request(self, cause: str) -> None:
        self._cause = self._cause or cause

    def satisfied(self) -> None:
        """An interruption has stopped everything, so a repeat of it must not strike a later call."""
        self._cause = None

    def check(self) -> None:
        if self._deferred:
            return
        for asked in self.sources:
            if asked():
                self.request("tlma-ctrl stop")
        if cause := self._cause:
            self._cause = None
            raise Interrupted(f"stopped by {cause}")

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """While the motors are being stopped, a further request must not cut that short."""
        self._deferred = True
        try:
            yield
        finally:
            self._deferred = False

    @contextmanager
    def catching_signals(self, ignored_too: bool = False) -> Iterator[None]:
        """Handlers that the program set itself are left alone."""
        replaceable = [signal.SIG_DFL, signal.default_int_handler, *([signal.SIG_IGN] if ignored_too else [])]
        in_main_thread = threading.current_thread() is threading.main_thread()
        previous = {
            number: signal.signal(number, lambda caught, _: self.request(signal.Signals(caught).name))
            for number in STOP_SIGNALS
            if in_main_thread and signal.getsignal(number) in replaceable
        }
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
