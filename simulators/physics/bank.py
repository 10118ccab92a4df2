"""The motors of one machine, advanced from event to event so that no instant goes unchecked."""

import heapq
import itertools
import math
from collections.abc import Callable

from ..spec import MachineSpec
from .motor import Motor, Stop
from .slider import Slider
from .truth import GroundTruth


class MotorBank:
    """`speedup` multiplies the motors' speed. Timers, and so the links, keep true time."""

    def __init__(self, spec: MachineSpec, truth: GroundTruth, speedup: float = 1.0) -> None:
        self.truth, self.speedup = truth, speedup
        self.now_s = 0.0
        self.motors = {
            motor.name: Motor(motor, spec.start_mm[motor.row][motor.slot])
            for controller in spec.controllers
            for motor in controller.motors
        }
        self.sliders = {name: motor.drives for name, motor in self.motors.items()}  # whatever they are plugged into
        self.on_start: list[Callable[[Motor, float], None]] = []  # also told how long the move will take
        self.on_motion: list[Callable[[Motor], None]] = []  # for every motor; a board listens to its own
        self.on_switch: list[Callable[[Motor], None]] = []  # a hand or another motor may have changed its switch input
        self._active: dict[tuple[int, int], Motor] = {}  # by the row and slot of what they drive
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._motor_event_s: float | None = None  # known until a motor changes its course, or that time comes
        for motor in self.motors.values():
            motor.on_new_course = self._forget_motor_event
        truth.record(0.0)

    @property
    def at_rest(self) -> bool:
        return not self._active

    def after(self, delay_s: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (self.now_s + delay_s, next(self._order), action))

    def run_to(self, motor: Motor, target: int, speed: float, acceleration: float) -> None:
        motor.run_to(self.now_s, target, speed * self.speedup, acceleration * self.speedup**2)
        self._started(motor)

    def creep(self, motor: Motor, steps: int, speed: float, outcome: Stop = Stop.ARRIVED) -> None:
        motor.creep(self.now_s, steps, speed * self.speedup, outcome)
        self._started(motor)

    def seek_switch(self, motor: Motor, speed: float, max_steps: int) -> None:
        motor.seek_switch(self.now_s, speed * self.speedup, max_steps)
        self._started(motor)

    def switch_touched(self, slider: Slider) -> None:
        """Tell the channel that reads this slider's switch."""
        reader = next(motor for motor in self.motors.values() if motor.senses is slider)
        reader.notice_switch(self.now_s)
        for listener in self.on_switch:
            listener(reader)

    def _started(self, motor: Motor) -> None:
        self._active[motor.drives.spec.row, motor.drives.spec.slot] = motor
        self._forget_motor_event()
        self.truth.record(self.now_s)
        for listener in self.on_start if motor.goal != motor.count else []:
            listener(motor, motor.rest_s - self.now_s)

    def _forget_motor_event(self) -> None:
        self._motor_event_s = None

    def next_event_s(self) -> float:
        return min(self._next_motor_event_s(), self._timers[0][0] if self._timers else math.inf)

    def _next_motor_event_s(self) -> float:
        if self._motor_event_s is not None:
            return self._motor_event_s
        soonest_s = math.inf
        for (row, slot), motor in self._active.items():
            soonest_s = min(soonest_s, motor.next_event_s)
            # Two moving neighbours are closest when their velocities are equal.
            if above := self._active.get((row, slot + 1)):
                (speed, ramp), (speed_above, ramp_above) = (m.rail_motion(self.now_s) for m in (motor, above))
                if ramp != ramp_above and (wait_s := (speed_above - speed) / (ramp - ramp_above)) > 1e-7:
                    soonest_s = min(soonest_s, self.now_s + wait_s)
        self._motor_event_s = soonest_s
        return soonest_s

    def advance(self, until_s: float) -> None:
        while True:
            event_s, before_s = self.next_event_s(), self.now_s
            self.now_s = max(before_s, min(event_s, until_s))
            if self._active and (self.now_s > before_s or self._next_motor_event_s() <= before_s):
                self._move_motors()
            if event_s > until_s:
                return
            if self._timers and self._timers[0][0] <= self.now_s:
                heapq.heappop(self._timers)[2]()

    def _move_motors(self) -> None:
        moved, is_event = list(self._active.values()), self._next_motor_event_s() <= self.now_s
        stopped: list[tuple[Motor, Stop]] = []
        for motor in moved:
            if outcome := motor.advance(self.now_s):
                stopped.append((motor, outcome))
                del self._active[motor.drives.spec.row, motor.drives.spec.slot]
            self.truth.update(motor)
        if is_event:
            self._forget_motor_event()
        for motor in moved:
            self.truth.inspect(motor)
            for listener in motor.on_motion:
                listener(motor)
            for listener in self.on_motion:
                listener(motor)
            if motor.senses is not motor.drives:
                self.switch_touched(motor.drives)
        if stopped:
            self.truth.record(self.now_s)
        for motor, outcome in stopped:
            motor.on_stop(outcome)
