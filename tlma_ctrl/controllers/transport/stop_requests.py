"""The rule of stopping: a stop ends the current operation, and if there is none, the next one that would move."""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from threading import Thread, current_thread

from tlma_ctrl.errors import InputError, Interrupted

BUSY = "the rig is busy with another call; only stop() and close() may come in between"


def _comes_of_a_stop(error: BaseException | None) -> bool:
    return error is not None and (isinstance(error, Interrupted) or _comes_of_a_stop(error.__cause__))


class StopRequests:
    """Takes requests from any thread, and raises `Interrupted` where the operation's own thread calls `check`."""

    def __init__(self) -> None:
        self.sources: list[Callable[[], object]] = []  # each may make a request, and is called before every check
        self.while_waiting: Callable[[], None] = lambda: None
        self.causes: set[str] = set()  # every one so far, also those that came during a stop
        self.cause: str | None = None  # what is ending the current operation
        self.owner: Thread | None = None  # whose operation it is
        # By the thread that knows of the stop: its cause and, once that thread has moved on, whom it still concerns.
        self._kept: dict[Thread | None, tuple[str, Collection[Thread] | None]] = {}
        self._deferring: list[Thread] = []
        self._lock = threading.RLock()

    def request(self, cause: str, known_to: Thread | None = None) -> None:
        """Ask for a stop. If it has to be kept, the thread `known_to` may still move on."""
        with self._lock:
            self.causes.add(cause)
            if self.owner:
                self.cause = self.cause or cause
            else:
                self._kept[known_to] = cause, None

    @contextmanager
    def operation(self) -> Iterator[None]:
        """Hold the rig for this thread. After a request it ends with `Interrupted`, also if a fault came first."""
        if self.owner is current_thread():
            yield
            return
        with self._lock:
            if self.owner:
                raise InputError(BUSY)
            self.owner = current_thread()
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        finally:
            with self._lock:
                cause, self.cause, self.owner = self.cause, None, None
        if cause and _comes_of_a_stop(failure):
            self.request(cause)  # standstill was not confirmed, which the caller must learn first
        elif cause:
            raise Interrupted.by(cause, failure) from failure
        if failure:
            raise failure

    def before_moving(self) -> None:
        """Let the stops that were kept for this thread end its operation."""
        with self._lock:
            for known_to, (cause, concerned) in list(self._kept.items()):
                if known_to is self.owner:  # a scan that dwells on another thread must still hear it
                    self._kept[known_to] = cause, concerned or threading.enumerate()
                elif concerned is None or self.owner in concerned:
                    self.cause = self.cause or cause
                    del self._kept[known_to]
        self.check()

    def check(self) -> None:
        """Raise `Interrupted` if this thread's operation is to end."""
        if self.owner is current_thread() and self.owner not in self._deferring:
            for source in self.sources:
                source()
            if self.cause:
                raise Interrupted.by(self.cause)
            self.while_waiting()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Keep `check` from raising, because nothing may cut the stopping of the motors short."""
        self._deferring.append(current_thread())
        try:
            yield
        finally:
            self._deferring.remove(current_thread())
