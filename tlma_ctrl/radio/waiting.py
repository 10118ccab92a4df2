"""Runs calls that may block, so that a stop or a time-out always gets through."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from tlma_ctrl.radio.contract import POLL_S, StopCheck

Result = TypeVar("Result")


class Overdue(Exception):
    """The call is still running."""


class Worker:
    """One thread for all calls, as some drivers demand. Unlike an executor's, it cannot hold up the program's end."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        threading.Thread(target=self._serve, name="tlma-ctrl radio", daemon=True).start()

    def _serve(self) -> None:
        while call := self._calls.get():
            function, future = call
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)

    def call(self, function: Callable[[], Result], timeout_s: float, check: StopCheck) -> Result:
        future: Future[Result] = Future()
        deadline_s = time.monotonic() + timeout_s
        check()
        self._calls.put((function, future))
        while not wait([future], POLL_S).done:
            check()
            if time.monotonic() > deadline_s:
                raise Overdue
        return future.result()

    def close(self) -> None:
        self._calls.put(None)
