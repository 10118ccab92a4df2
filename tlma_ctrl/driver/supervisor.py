"""Stands around every operation on a rig, so that every way out stops all motors first."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.context import MotionContext
from tlma_ctrl.driver.controllers import stop_all
from tlma_ctrl.driver.states import DriverState
from tlma_ctrl.errors import HardwareError, InputError, listed

HOW_TO_HOME = "run `tlma-ctrl home`, or add --home to `execute`"


class Runner(Protocol):
    @property
    def moving_axes(self) -> list[str]: ...

    def run(self) -> None: ...

    def log_unfinished(self, readings: Mapping[str, Reading]) -> None:
        """Close the record of whatever a stop has cut short, given the last readback."""


class Supervisor:
    def __init__(self, context: MotionContext) -> None:
        self.context, self.machine = context, DriverState(context.positions)
        self.interruption: str | None = None  # what cut the last motion short
        self.axis_faults: list[str] = []  # in words, as last read back
        self.unconfirmed: dict[str, str] = {}  # by controller, after the last stop
        self._runner: Runner | None = None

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
            if unconfirmed := self.stop_motors():
                raise HardwareError("; ".join(unconfirmed.values()))
            readings = context.controllers.read(context.spec.axes)
        self._absorb(readings)
        self.axis_faults = [f"{name} {reading.fault}" for name, reading in readings.items() if reading.fault]
        self.machine.fire("settle")

    def run(self, trigger: str, runner: Runner, **log_fields: Any) -> None:
        """Set the motors going. `log_fields` go into the record of where they set out from."""
        self.machine.fire(trigger)
        with self.context.disk_in_background(), self.guarded():
            self._runner, self.interruption = runner, None
            if trigger == "home":
                self.prepare()
            self.log_layout(**log_fields)
            with self.context.watchdogs_fed():
                runner.run()
            if trigger == "move":
                self.machine.fire("settle")
            else:
                self.read_back()
            self.context.require_logged()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Stop the motors, and log why, if anything is raised inside."""
        try:
            yield
        except BaseException as error:
            with self.context.stops.deferred():
                failure = self._abort(error)
            if failure:
                raise failure from error
            raise
        finally:
            self._runner = None

    def _absorb(self, readings: Mapping[str, Reading]) -> None:
        context = self.context
        for name, reading in readings.items():
            axis = context.spec.by_name[name]
            if reading.homed and not reading.moving:
                context.positions.observe(axis, reading.steps)
                context.controllers.jitter.found_at(axis, reading.steps)
            else:
                context.positions.forget(axis)

    def stop_motors(self) -> dict[str, str]:
        """Stop everything, and return by controller why standstill is not confirmed."""
        adapters = self.context.controllers.adapters.values()
        axes = [axis for adapter in adapters for axis in adapter.axes.values()]
        braking_s = max((axis.speed_mm_s / axis.acceleration_mm_s2 for axis in axes), default=0.0)
        self.unconfirmed = stop_all(adapters, self.context.clock, braking_s)
        return self.unconfirmed

    def _last_readings(self, unconfirmed: Mapping[str, str]) -> dict[str, Reading]:
        """Read the controllers that still answer, and forget the positions on the others."""
        readings: dict[str, Reading] = {}
        for name, adapter in self.context.controllers.adapters.items():
            if name not in unconfirmed:
                with suppress(Exception):
                    readings |= self.context.controllers.read(list(adapter.axes.values()))
        self._absorb(dict.fromkeys(self.context.spec.by_name, Reading(0, False, False)) | readings)
        return readings

    def _abort(self, error: BaseException) -> HardwareError | None:
        """Stop, read back and log. Returns a fuller error to raise in place of `error`, if there is one."""
        moving_axes = self._runner.moving_axes if self._runner else []
        unconfirmed = self.stop_motors()
        readings = self._last_readings(unconfirmed)
        if self._runner:
            self._runner.log_unfinished(readings)
        machine, was = self.machine, self.machine.state
        machine.fire("abort")
        if isinstance(error, KeyboardInterrupt):
            self.interruption = str(error) or "stopped by SIGINT"
            self.context.run_log.write("interrupted", message=self.interruption)
        harmless = isinstance(error, KeyboardInterrupt) or (isinstance(error, InputError) and was == "jogging")
        failure = None
        if was != "fault" and (unconfirmed or machine.first_fault or not harmless):
            axis, cause = _blame(error, moving_axes, readings)
            causes = [cause, *(reason for reason in unconfirmed.values() if reason not in cause)][:3]
            message = " ".join([*(f"{each.rstrip('.')}." for each in causes), self._aftermath(unconfirmed)])
            machine.first_fault = machine.first_fault or message
            self.context.run_log.write("fault", axis=axis, message=message)
            failure = HardwareError(message) if isinstance(error, HardwareError) or unconfirmed else None
        machine.fire("settle")
        return failure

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
    """Return the axis at fault, and the cause in words."""
    cause, axis = str(error) or type(error).__name__, getattr(error, "axis", None)
    # A fault on one axis stops its fellows, and one of those may have been noticed first.
    faults = {name: reading.fault for name, reading in readings.items() if reading.fault}
    if faults and isinstance(error, HardwareError) and axis not in faults:
        axis = next((name for name in moving_axes if name in faults), next(iter(faults)))
        return axis, f"{axis} {faults[axis]}"
    if axis is None and moving_axes:
        return moving_axes[0], f"while {listed(moving_axes)} moved, {cause}"
    return axis, cause
