"""Decides which thread may talk to the controllers."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from tlma_ctrl.controllers.transport.stop_requests import BUSY, StopRequests
from tlma_ctrl.errors import InputError


class Turns:
    """Calls wait for each other, and a stop goes first. No call waits for a motion, since it could undo its stop."""

    def __init__(self, stops: StopRequests) -> None:
        self._stops = stops
        self._queue: list[threading.Thread] = []  # it is the first one's turn
        self._moving = False
        self._changed = threading.Condition()

    @property
    def is_mine(self) -> bool:
        """Whether this thread is inside a call already, as a listener or a signal handler is."""
        return threading.current_thread() in self._queue

    @contextmanager
    def turn(self, moves: bool = False, urgent: bool = False, stop_cause: str | None = None) -> Iterator[None]:
        """Wait for a turn. A stop is requested only as it joins the queue, so that no new motion slips in between."""
        me = threading.current_thread()
        with self._changed:
            if not urgent and (self._moving or self.is_mine):
                raise InputError(BUSY)
            if stop_cause:
                self._stops.request(stop_cause, known_to=me)
            self._moving |= moves
            self._queue.insert(1 if urgent else len(self._queue), me)
        try:
            with self._changed:
                self._changed.wait_for(lambda: self._queue[0] is me)
            if moves:
                self._stops.before_moving()
            with self._stops.deferred() if urgent else nullcontext():
                yield
        finally:
            with self._changed:
                self._moving &= not moves
                self._queue.remove(me)
                self._changed.notify_all()
