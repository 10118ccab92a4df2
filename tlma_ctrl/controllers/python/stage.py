"""One of the user's objects. Whatever goes wrong in a call becomes a fault that names the stage."""

import inspect
import reprlib
import time
import traceback
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

from tlma_ctrl.controllers.transport.connection import WAIT_SLICE_S
from tlma_ctrl.controllers.transport.stage_calls import Call, stage_calls
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.errors import AxisFault

_FURTHEST_MM = 1e9
_LONGEST_MESSAGE = 300

T = TypeVar("T")


class Status(NamedTuple):
    position_mm: float
    moving: bool
    homed: bool


class _Nonsense(Exception):
    """What a method returned, and what it should have."""


def _is_flag(value: Any) -> bool:
    """Tell whether a value can serve as a flag. A string or an uncalled method would always count as true."""
    return isinstance(value, Integral) or (hasattr(value, "__float__") and value in (0, 1))


def _read_status(stage: Any) -> Status:
    answer = stage.status()
    try:
        position, moving, homed = answer
        is_number = hasattr(position, "__float__") and not isinstance(position, bool | str)
        if is_number and abs(float(position)) < _FURTHEST_MM and _is_flag(moving) and _is_flag(homed):
            return Status(float(position), bool(moving), bool(homed))
    except (TypeError, ValueError, OverflowError):
        pass
    raise _Nonsense(
        f"returned {reprlib.repr(answer)}; it must return (position_mm, moving, homed): a finite number and two bools"
    )


def _command(stage: Any, method: str, *arguments: float) -> None:
    answer = getattr(stage, method)(*arguments)
    if inspect.iscoroutine(answer):
        answer.close()
        raise _Nonsense("returned a coroutine, which nothing awaits; run it to its end in the method")


def _in_words(error: BaseException) -> str:
    if isinstance(error, _Nonsense):
        return str(error)
    text = " ".join("".join(traceback.format_exception_only(error)).split())
    return f"raised {text[:_LONGEST_MESSAGE]}"


class Stage:
    def __init__(self, name: str, target: object, stops: StopRequests) -> None:
        self.name, self.target, self._stops = name, target, stops
        self._calls = stage_calls()
        self._last_stop: Call | None = None

    @property
    def hangs(self) -> bool:
        inside = self._calls.inside(self.target)
        return bool(inside and inside.hung)

    def ask(self, label: str, function: Callable[[Any], T], extra_time_s: float = 0.0) -> T:
        """Call `function` with the user's object, and wait for its result. A stop request cuts the wait short."""
        call = self._calls.submit(Call(self.target, label, lambda: function(self.target), extra_time_s=extra_time_s))
        try:
            self._wait_for(call)
        finally:
            self._calls.withdraw(call)
        result: T = call.result
        return result

    def _wait_for(self, call: Call) -> None:
        blocking: Call | None = None
        waited_s, looked_s = 0.0, time.monotonic()
        while not call.done.wait(WAIT_SLICE_S):
            self._stops.check()
            # Time that this whole process spent frozen says nothing about the stage.
            waited_s += min(time.monotonic() - looked_s, 10 * WAIT_SLICE_S)
            looked_s = time.monotonic()
            if (inside := self._calls.inside(self.target)) is not blocking:
                blocking, waited_s = inside, 0.0
            if blocking and blocking.hung and (blocking is not call or waited_s > call.hung_after_s):
                raise AxisFault(
                    self.name, f"hangs: its {blocking.label} has not returned after {blocking.running_s:.0f} s"
                )
        self._raise_failure(call)

    def _raise_failure(self, call: Call) -> None:
        if call.error is not None:
            raise AxisFault(self.name, f"failed: its {call.label} {_in_words(call.error)}") from call.error

    def status(self, extra_time_s: float = 0.0) -> Status:
        return self.ask("status()", _read_status, extra_time_s)

    def start_move(self, position_mm: float) -> None:
        self.ask(f"start_move({position_mm})", lambda stage: _command(stage, "start_move", position_mm))

    def start_homing(self) -> None:
        self.ask("start_homing()", lambda stage: _command(stage, "start_homing"))

    def send_stop(self, urgent: bool) -> Call:
        """Tell the stage to stop, without waiting. If the object hangs, it is stopped as soon as it comes back."""
        call = Call(self.target, "stop()", lambda: _command(self.target, "stop"), is_stop=True, urgent=urgent)
        self._last_stop = self._calls.submit(call)
        return self._last_stop

    def require_stop_taken(self) -> None:
        """Raise if the latest `stop()` failed."""
        if self._last_stop and self._last_stop.done.is_set():
            self._raise_failure(self._last_stop)
