"""A small, slow move while the rig is not homed, when nothing can be checked against the neighbours."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.context import MotionContext, allowed_time_s
from tlma_ctrl.errors import AxisFault, InputError, TlmaError
from tlma_ctrl.planner.timing import travel_time_s
from tlma_ctrl.spec.rig import Axis

LONGEST_BLIND_JOG_MM = 5.0
_FASTEST_MM_S = 4.0
_POLL_S = 0.01


class JogRunner:
    """Runs one jog. `gone_mm` is how far the controller counted along the rail, or None if it does not tell."""

    def __init__(self, context: MotionContext, axis: Axis, distance_mm: float) -> None:
        if abs(distance_mm) > LONGEST_BLIND_JOG_MM:
            raise InputError(
                f"the rig is not homed, so a jog goes at most {LONGEST_BLIND_JOG_MM:g} mm, not {abs(distance_mm):g} mm"
            )
        self._context, self._axis, self._adapter = context, axis, context.controllers.of(axis)
        if refusal := self._adapter.jog_refusal(axis):
            raise InputError(refusal)
        most = int(LONGEST_BLIND_JOG_MM * axis.steps_per_mm)
        self._steps = max(-most, min(round(distance_mm * axis.direction * axis.steps_per_mm), most))
        self.moving_axes: list[str] = []
        self.gone_mm: float | None = 0.0

    def run(self) -> None:
        context, axis = self._context, self._axis
        if not self._steps:
            return
        slow = replace(axis, speed_mm_s=min(axis.homing_speed_mm_s, axis.speed_mm_s, _FASTEST_MM_S))
        context.announce("jog", axis=axis.name, distance_mm=self._along_rail_mm(self._steps))
        context.positions.forget(axis)
        self.moving_axes = [axis.name]
        self._adapter.start_jog(axis, self._steps, slow.speed_mm_s)
        # Leaving a switch, or settling against one, takes some controllers as long again.
        deadline_s = context.clock.now() + 2 * allowed_time_s(travel_time_s(slow, self._steps / axis.steps_per_mm))
        while self._still_moving(deadline_s):
            context.pause(_POLL_S)
        self._log_result(self._adapter.finish_jog(axis))

    def _still_moving(self, deadline_s: float) -> bool:
        name, asked_s = self._axis.name, self._context.clock.now()
        reading = self._context.controllers.read([self._axis])[name]
        if reading.fault or (reading.moving and asked_s > deadline_s):
            raise AxisFault(name, reading.fault or "is overdue: its jog does not end")
        return reading.moving

    def _along_rail_mm(self, steps: int) -> float:
        return self._axis.direction * steps / self._axis.steps_per_mm

    def _log_result(self, steps: int | None) -> None:
        self.moving_axes = []
        # Some controllers count a jog without its sign.
        self.gone_mm = None if steps is None else self._along_rail_mm(abs(steps) if self._steps > 0 else -abs(steps))
        travel_mm = None if self.gone_mm is None else abs(self.gone_mm)
        self._context.positions.homing_mm[self._axis.name] += travel_mm or 0.0
        self._context.run_log.write("jogged", axis=self._axis.name, travel_mm=travel_mm)

    def log_unfinished(self, readings: Mapping[str, Reading]) -> None:
        if self.moving_axes:
            steps = None
            if self._axis.name in readings:
                with suppress(TlmaError):
                    steps = self._adapter.finish_jog(self._axis)
            self._log_result(steps)
