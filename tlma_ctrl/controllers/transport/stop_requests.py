"""Turns a request to stop, from any thread, into `Interrupted`, raised only where the driver is waiting."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tlma_ctrl.errors import Interrupted


class StopRequests:
    def __init__(self) -> None:
        self.sources: list[Callable[[], bool]] = []  # each tells whether `tlma-ctrl stop` has asked
        self.while_waiting: Callable[[], None] = lambda: None
        self.causes: set[str] = set()  # every one so far, also those that came during a stop
        self._cause: str | None = None
        self._deferred = False

    def request(self, cause: str) -> None:
        self.causes.add(cause)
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
        self.while_waiting()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """While the motors are being stopped, a further request must not cut that short."""
        before, self._deferred = self._deferred, True
        try:
            yield
        finally:
            self._deferred = before
