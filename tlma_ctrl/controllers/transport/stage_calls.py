"""Runs the user's code off the driver's thread, so that a call that hangs cannot hold up a stop.

Stage objects often share a port, or a library that is bound to one thread. So all calls, of every rig in this
process, run one after another on one thread. Only a call that is stuck is overtaken, and never in its own object.
"""

import contextlib
import functools
import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tlma_ctrl.errors import HardwareError

HUNG_AFTER_S = 2.0
# How long the stop of a stage that may be moving waits for a call into another stage.
_URGENT_PATIENCE_S = 0.5
# Once one call has hung, those into its fellows on the same port are likely to hang too.
_PATIENCE_AFTER_A_HANG_S = 0.15
_LOOK_AGAIN_S = 0.01


@dataclass(eq=False)
class Call:
    target: object  # which no other call may be in meanwhile
    label: str
    function: Callable[[], Any]
    is_stop: bool = False
    urgent: bool = False  # goes ahead of the calls that wait
    extra_time_s: float = 0.0
    started_s: float | None = None
    result: Any = None
    error: BaseException | None = None
    done: threading.Event = field(default_factory=threading.Event)

    @property
    def running_s(self) -> float:
        return 0.0 if self.started_s is None else time.monotonic() - self.started_s

    @property
    def hung_after_s(self) -> float:
        return HUNG_AFTER_S + self.extra_time_s

    @property
    def hung(self) -> bool:
        return self.running_s > self.hung_after_s


class StageCalls:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: list[Call] = []
        self._running: list[Call | None] = []  # by thread
        with self._changed:
            self._add_thread()

    def submit(self, call: Call) -> Call:
        """Returns at once, with `call` or with a stop for the same object that is waiting already."""
        if not self._running:
            raise HardwareError("Python stages cannot be opened once the script has ended; let it wait for this thread")
        with self._changed:
            for twin in self._waiting if call.is_stop else ():
                if twin.is_stop and twin.target is call.target:
                    twin.urgent = twin.urgent or call.urgent
                    return twin
            self._waiting.append(call)
            self._changed.notify_all()
        return call

    def withdraw(self, call: Call) -> None:
        """Cancel a call that has not begun."""
        with self._changed, contextlib.suppress(ValueError):
            self._waiting.remove(call)

    def inside(self, target: object) -> Call | None:
        """Return the call that is running in `target`."""
        with self._changed:
            return next((call for call in self._running if call and call.target is target), None)

    def _add_thread(self) -> None:
        # A daemon, because a hung call must not keep the program from ending.
        thread = threading.Thread(target=self._serve, args=(len(self._running),), name="tlma-ctrl stages", daemon=True)
        with contextlib.suppress(RuntimeError):  # no thread can start while the interpreter shuts down
            thread.start()
            self._running.append(None)

    def _next_for(self, thread: int) -> Call | None:
        if not all(self._running[:thread]):
            return None
        running = [call for call in self._running if call]
        any_hung = any(call.hung for call in running)
        for call in sorted(self._waiting, key=lambda call: not call.urgent):
            patience_s = math.inf
            if call.is_stop and any_hung:
                patience_s = _PATIENCE_AFTER_A_HANG_S
            elif call.urgent:
                patience_s = _URGENT_PATIENCE_S
            if all(each.target is not call.target and (each.hung or each.running_s > patience_s) for each in running):
                return call
        return None

    def _take(self, thread: int) -> Call:
        with self._changed:
            while not (call := self._next_for(thread)):
                self._changed.wait(_LOOK_AGAIN_S if self._waiting else None)
            self._waiting.remove(call)
            self._running[thread], call.started_s = call, time.monotonic()
            if all(self._running):
                self._add_thread()
            return call

    def _run(self, thread: int, call: Call) -> None:
        try:
            call.result = call.function()
        except BaseException as error:  # `sys.exit()` in a stage is that stage's fault too
            call.error = error
        with self._changed:
            self._running[thread] = None
            if self._waiting:
                self._changed.notify_all()
        call.done.set()

    def _serve(self, thread: int) -> None:
        while True:
            self._run(thread, self._take(thread))


_first_use = threading.Lock()
_one_per_process = functools.cache(lambda process_id: StageCalls())


def stage_calls() -> StageCalls:
    """Return this process's one queue of calls. A forked process gets its own, because it inherits no threads."""
    with _first_use:
        return _one_per_process(os.getpid())
