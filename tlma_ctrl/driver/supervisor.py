"""Stands around every operation on a rig: one at a time, and every way out stops all motors first."""

import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.context import MotionContext
from tlma_ctrl.driver.controllers import stop_all
from tlma_ctrl.driver.signals import Signals
from tlma_ctrl.driver.states import DriverState
from tlma_ctrl.errors import HardwareError, InputError, Interrupted, TlmaError, listed

HOW_TO_HOME = "run `tlma-ctrl home`, or add --home to `execute`"


class Runner(Protocol):
    @property
    def moving_axes(self) -> list[str]: ...

    def run(self) -> None: ...

    def log_unfinished(self, readings: Mapping[str, Reading]) -> None:
        """After a stop and a last readback, close the record of whatever was cut short."""


class Supervisor:
    def __init__(self, context: MotionContext, signals: Signals) -> None:
        self.context, self._signals = context, signals
        self.first_fault: str | None = None
        self.interruption: str | None = None  # what cut the last motion short
        self.axis_faults: list[str] = []  # in words, as last read back
        self._state = DriverState()
        self._runner: Runner | None = None
        self._unconfirmed: dict[str, str] = {}  # by controller, after the last stop
        self._turn = threading.Lock()
        self._driver: threading.Thread | None = None  # whose turn it is
        self._stoppers: dict[threading.Thread, str] = {}  # who is stopping the rig, and why

    @property
    def state(self) -> str:
        return self._state.name

    @contextmanager
    def call(self) -> Iterator[None]:
        """One public call. Another that waited for its turn could undo a stop, so it is refused."""
        if not self._turn.acquire(blocking=False):
            for cause in list(self._stoppers.values()):
                raise Interrupted(f"stopped by {cause}")
            raise InputError("the rig is busy with another call; only stop() and close() may come in between")
        try:
            self._driver = threading.current_thread()
            if self.state == "closed":
                raise InputError("the rig is closed; call `open_rig` again")
            with self._signals.caught():
                yield
        finally:
            self._driver = None
            self._turn.release()
            while self._stoppers:  # or the stop that ended this call could strike the caller's next one too
                time.sleep(0.001)
            self._signals.pass_on()

    @contextmanager
    def taken_over(self, cause: str) -> Iterator[bool]:
        """End the call under way, from any thread, and keep others out. Yields whether there was none."""
        self._stoppers[threading.current_thread()] = cause
        try:
            self.context.stops.request(cause)
            idle = not self._turn.locked()
            with self._turn, self.context.stops.deferred():
                if not self._signals.at_work:  # a survey between two moves must still hear it
                    self.context.stops.satisfied()
                    self._signals.strike_next_call(cause)
                yield idle
        finally:
            del self._stoppers[threading.current_thread()]

    def deferred_to_own_call(self, cause: str) -> bool:
        """Whether a listener or a signal handler asks, which cannot wait for the call that it interrupts."""
        thread = threading.current_thread()
        if self._driver is thread:
            self.context.stops.request(cause)
        return self._driver is thread or thread in self._stoppers

    def stop(self, cause: str) -> None:
        if self.deferred_to_own_call(cause):
            return
        with self.taken_over(cause) as idle:
            if idle and self.state != "closed":
                self._stop_motors()
            if self._unconfirmed:
                raise HardwareError(f"standstill is not confirmed: {'; '.join(self._unconfirmed.values())}")

    def close(self) -> None:
        if self.state not in ("unhomed", "ready", "fault"):  # it never connected, or the stopping itself broke down
            if self.state != "stopping":
                self._state.fire("abort")
            self._state.fire("latch")
        self._state.fire("close")

    def prepare(self) -> None:
        for adapter in self.context.controllers.adapters.values():
            adapter.prepare()

    def log_layout(self, **fields: Any) -> None:
        self.context.run_log.write("positions", positions_mm=self.context.positions.by_axis_mm(), **fields)

    def read_back(self) -> None:
        """Learn where every axis is. Call it inside `guarded`."""
        context = self.context
        readings = context.controllers.read(context.spec.axes)
        if any(reading.moving for reading in readings.values()):  # left running by a program that died
            if unconfirmed := self._stop_motors():
                raise HardwareError("; ".join(unconfirmed.values()))
            readings = context.controllers.read(context.spec.axes)
        self._absorb(readings)
        self.axis_faults = [f"{name} {reading.fault}" for name, reading in readings.items() if reading.fault]
        if self.state != "fault":
            self._come_to_rest()

    def run(self, trigger: str, runner: Runner, **log_fields: Any) -> None:
        """Set the motors going. `log_fields` go into the record of where they set out from."""
        with self.guarded():
            self._state.fire(trigger)
            self._runner, self.interruption, self._unconfirmed = runner, None, {}
            if trigger == "begin_homing":
                self.prepare()
            self.log_layout(**log_fields)
            with self.context.watchdogs_fed():
                runner.run()
            if trigger == "begin_moves":
                self._come_to_rest()
            else:
                self.read_back()
            self.first_fault = None
            self.context.run_log.require_written()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        stops = self.context.stops
        try:
            yield
            stops.check()
        except BaseException as error:
            with stops.deferred():
                failure = self._abort(error)
            if isinstance(error, KeyboardInterrupt):
                stops.satisfied()
            if failure:
                raise failure from error
            raise
        finally:
            self._runner = None

    def _come_to_rest(self) -> None:
        self._state.fire("found_unhomed" if self.context.positions.unknown else "found_homed")

    def _absorb(self, readings: Mapping[str, Reading]) -> None:
        context = self.context
        for name, reading in readings.items():
            axis = context.spec.by_name[name]
            if reading.homed and not reading.moving:
                context.positions.observe(axis, reading.steps)
                context.controllers.jitter.found_at(axis, reading.steps)
            else:
                context.positions.forget(axis)

    def _stop_motors(self) -> dict[str, str]:
        adapters = self.context.controllers.adapters.values()
        axes = [axis for adapter in adapters for axis in adapter.axes.values()]
        braking_s = max((axis.speed_mm_s / axis.acceleration_mm_s2 for axis in axes), default=0.0)
        self._unconfirmed = stop_all(adapters, self.context.clock, braking_s)
        for name in self.context.controllers.adapters.keys() - self._unconfirmed.keys():
            self.context.on_standstill(name)
        return self._unconfirmed

    def _last_readings(self, unconfirmed: Mapping[str, str]) -> dict[str, Reading]:
        """Of the controllers that still answer. The axes of the others are forgotten."""
        readings: dict[str, Reading] = {}
        for name, adapter in self.context.controllers.adapters.items():
            if name not in unconfirmed:
                with suppress(TlmaError):
                    readings |= self.context.controllers.read(list(adapter.axes.values()))
        self._absorb(dict.fromkeys(self.context.spec.by_name, Reading(0, False, False)) | readings)
        return readings

    def _abort(self, error: BaseException) -> HardwareError | None:
        """Stop, read back and log. Returns a fuller error to raise in place of `error`, if there is one."""
        moving_axes = self._runner.moving_axes if self._runner else []
        unconfirmed = self._stop_motors()
        readings = self._last_readings(unconfirmed)
        if self._runner:
            self._runner.log_unfinished(readings)
        if self.state == "fault":
            return None
        refused = isinstance(error, InputError) and self.state == "jogging"
        self._state.fire("abort")
        if isinstance(error, KeyboardInterrupt):
            self.interruption = str(error) or "stopped by SIGINT"
            self.context.run_log.write("interrupted", message=self.interruption)
        if (refused or isinstance(error, KeyboardInterrupt)) and not unconfirmed and not self.first_fault:
            self._come_to_rest()
            return None
        self._state.fire("latch")
        axis, cause = _blame(error, moving_axes, readings)
        causes = [cause, *(reason for reason in unconfirmed.values() if reason not in cause)][:3]
        message = " ".join([*(f"{each.rstrip('.')}." for each in causes), self._aftermath(unconfirmed)])
        self.first_fault = self.first_fault or message
        self.context.run_log.write("fault", axis=axis, message=message)
        return HardwareError(message) if isinstance(error, HardwareError) or unconfirmed else None

    def _aftermath(self, unconfirmed: Mapping[str, str]) -> str:
        if unconfirmed:
            fate = {True: "its watchdog stops it", False: "it finishes its checked move"}
            fates = [f"{name!r} ({fate[self.context.controllers.adapters[name].has_watchdog]})" for name in unconfirmed]
            return (
                f"A stop was sent everywhere, but not confirmed by {', '.join(fates)}. "
                "Reconnect and run the command again."
            )
        if self.context.positions.unknown:
            return f"All motors are stopped. Remove the cause, then {HOW_TO_HOME}."
        return "All motors are stopped and their positions are known. Remove the cause and run the command again."


def _blame(error: BaseException, moving_axes: list[str], readings: Mapping[str, Reading]) -> tuple[str | None, str]:
    """The axis at fault, and the cause in words."""
    cause, axis = str(error) or type(error).__name__, getattr(error, "axis", None)
    # A fault on one axis stops its fellows, and one of those may have been noticed first.
    faults = {name: reading.fault for name, reading in readings.items() if reading.fault}
    if faults and isinstance(error, HardwareError) and axis not in faults:
        axis = next((name for name in moving_axes if name in faults), next(iter(faults)))
        return axis, f"{axis} {faults[axis]}"
    if axis is None and moving_axes:
        return moving_axes[0], f"while {listed(moving_axes)} moved, {cause}"
    return axis, cause
