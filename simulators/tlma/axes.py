"""The axes of a simulated tlma board, from one start-up to the next: their motions, their guard and their faults."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from typing import Protocol

from firmware_protocol.messages import MAX_JOG_PM, NO_AXIS, AxisStatus, Fault, Result

from ..physics.bank import MotorBank
from ..physics.motor import Motor, Stop
from ..spec import MotorSpec

_FEWEST_AXES = 16


class Abilities(Protocol):
    version: int
    max_axis_rate: int
    max_total_rate: int


class _Doing(Enum):
    NOTHING = auto()
    MOVING = auto()
    LEAVING_SWITCH = auto()
    SEEKING_SWITCH = auto()
    JOGGING = auto()
    JOGGING_OFF_SWITCH = auto()


@dataclass
class Axis:
    motor: Motor
    wired: bool
    homed: bool = False
    doing: _Doing = _Doing.NOTHING
    fault: Fault = Fault.NONE
    speed: int = 0
    acceleration: int = 0
    homing_speed: int = 0
    max_position: int = 0
    switch_zone: int = 0
    inverted: bool = False
    step_pm: int = 0
    below: "Axis | None" = None
    above: "Axis | None" = None
    min_lead_um: int = 0
    drift: int = 0
    search_steps: int = 0

    @property
    def rate(self) -> int:
        if not self.motor.moving:
            return 0
        return self.speed if self.doing is _Doing.MOVING else self.homing_speed

    @property
    def status(self) -> AxisStatus:
        motor = self.motor
        return AxisStatus(round(motor.count), motor.moving, self.homed, self.wired and motor.switch_closed, self.fault)

    def set_inverted(self, inverted: bool) -> None:
        self.inverted = inverted
        self.motor.wiring = 1 if inverted == self.motor.spec.invert else -1


class Axes:
    """The methods that return a `Result` are the spec's commands."""

    def __init__(self, bank: MotorBank, motors: Mapping[str, Motor], abilities: Abilities) -> None:
        self._bank, self._abilities = bank, abilities
        self.all: list[Axis] = []
        for channel in map(str, range(max(_FEWEST_AXES, 1 + max(map(int, motors))))):
            motor = motors.get(channel) or Motor(MotorSpec(0, 0, "", channel, 1, 0, 1, 0, 1, 1, 1), 0)
            self.all.append(axis := Axis(motor, wired=channel in motors))
            axis.set_inverted(False)
            motor.on_stop = partial(self._stopped, axis)
        self.by_motor = {axis.motor: axis for axis in self.all}

    @property
    def moving(self) -> list[Axis]:
        return [axis for axis in self.all if axis.motor.moving]

    def stop_all(self) -> None:
        for axis in self.moving:
            axis.motor.brake(self._bank.now_s)

    def fail(self, axis: Axis, fault: Fault) -> None:
        axis.fault, axis.homed, axis.doing = axis.fault or fault, False, _Doing.NOTHING
        axis.motor.halt(self._bank.now_s)
        self.stop_all()

    def watch_switch(self, motor: Motor) -> None:
        axis = self.by_motor.get(motor)
        if axis is None or not motor.switch_closed:
            return
        if axis.doing is _Doing.JOGGING:
            axis.doing = _Doing.NOTHING
            motor.halt(self._bank.now_s)
        elif axis.doing is _Doing.MOVING and motor.count > axis.switch_zone:
            self.fail(axis, Fault.LIMIT)

    def _stopped(self, axis: Axis, outcome: Stop) -> None:
        did, axis.doing = axis.doing, _Doing.NOTHING
        if did not in (_Doing.LEAVING_SWITCH, _Doing.SEEKING_SWITCH):
            return
        if outcome is Stop.FOUND_SWITCH and axis.motor.switch_closed:
            axis.drift = round(axis.motor.count)
            axis.motor.rezero()
            axis.homed = True
        elif outcome is Stop.LEFT_SWITCH and axis.motor.switch_closed:
            self.fail(axis, Fault.SWITCH_STUCK)
        elif outcome in (Stop.LEFT_SWITCH, Stop.FOUND_SWITCH):  # the latter: steps were lost on the way
            self._seek(axis)
        elif outcome is Stop.ARRIVED:
            self.fail(axis, Fault.NO_SWITCH)

    def _seek(self, axis: Axis) -> None:
        axis.doing = _Doing.SEEKING_SWITCH
        self._bank.seek_switch(axis.motor, axis.homing_speed, axis.search_steps)

    def clear(self) -> Result:
        if self.moving:
            return Result.BUSY
        for axis in self.all:
            axis.fault = Fault.NONE
        return Result.OK

    def configure(
        self, axis: Axis, speed: int, acceleration: int, homing_speed: int, max_position: int, zone: int, options: int
    ) -> Result:
        speeds_fit = all(1 <= rate <= self._abilities.max_axis_rate for rate in (speed, homing_speed))
        if not speeds_fit or acceleration < 1 or max_position < 0 or options > 1:
            return Result.BAD_VALUE
        if self.moving:
            return Result.BUSY
        axis.speed, axis.acceleration, axis.homing_speed = speed, acceleration, homing_speed
        axis.max_position, axis.switch_zone = max_position, zone
        axis.homed = axis.homed and axis.inverted == bool(options)
        axis.set_inverted(bool(options))
        return Result.OK

    def guard(self, axis: Axis, below_number: int, step_pm: int, min_lead_um: int) -> Result:
        below = self.all[below_number] if below_number < len(self.all) else None
        if below is axis or (below is None and below_number != NO_AXIS):
            return Result.BAD_AXIS
        if step_pm == 0:
            return Result.BAD_VALUE
        if self.moving:
            return Result.BUSY
        if axis.below:
            axis.below.above = None
        if below:
            if below.above:
                below.above.below = None
            below.above = axis
        axis.below, axis.step_pm, axis.min_lead_um = below, step_pm, min_lead_um
        return Result.OK

    def _unready(self, axis: Axis, alone: bool = False) -> Result:
        if any(other.fault for other in self.all):
            return Result.FAULTED
        if axis.motor.moving or (alone and self.moving):
            return Result.BUSY
        return Result.OK if axis.speed and axis.step_pm else Result.NOT_CONFIGURED

    def _is_no_obstacle(self, other: Axis, homing: Axis) -> bool:
        if other.step_pm * homing.step_pm < 0:
            return True
        keeps_ahead = other.homing_speed * abs(other.step_pm) >= homing.homing_speed * abs(homing.step_pm)
        return self._abilities.version > 1 and other.doing is _Doing.SEEKING_SWITCH and keeps_ahead

    def _blocked(self, axis: Axis, target: int, homing: bool) -> Result:
        rising = (target > axis.motor.count and not homing) == (axis.step_pm > 0)
        other = axis.above if rising else axis.below
        if other and not (homing and self._is_no_obstacle(other, axis)):
            if not other.homed or not other.step_pm:
                return Result.TOO_CLOSE
            for steps in (round(other.motor.count), round(other.motor.goal)):
                lead_pm = (steps * other.step_pm - target * axis.step_pm) * (1 if rising else -1)
                if lead_pm < (other if rising else axis).min_lead_um * 1_000_000:
                    return Result.TOO_CLOSE
        total_rate = (axis.homing_speed if homing else axis.speed) + sum(each.rate for each in self.all)
        return Result.TOO_FAST if total_rate > self._abilities.max_total_rate else Result.OK

    def move(self, axis: Axis, target: int) -> Result:
        if refusal := self._unready(axis):
            return refusal
        if not axis.homed:
            return Result.NOT_HOMED
        if not 0 <= target <= axis.max_position:
            return Result.OUT_OF_RANGE
        if target == axis.motor.count:
            return Result.OK
        if refusal := self._blocked(axis, target, homing=False):
            return refusal
        axis.doing = _Doing.MOVING
        self._bank.run_to(axis.motor, target, axis.speed, axis.acceleration)
        return Result.OK

    def home(self, axis: Axis, max_steps: int, release_steps: int) -> Result:
        if refusal := self._unready(axis) or self._blocked(axis, 0, homing=True):
            return refusal
        axis.homed, axis.search_steps = False, max_steps
        if not axis.wired:
            self.fail(axis, Fault.NO_SWITCH)
        elif release_steps and axis.motor.switch_closed:
            axis.doing = _Doing.LEAVING_SWITCH
            steps = min(axis.motor.steps_to_change(1), release_steps)
            self._bank.creep(axis.motor, steps, axis.homing_speed, Stop.LEFT_SWITCH)
        else:
            self._seek(axis)
        return Result.OK

    def jog(self, axis: Axis, steps: int, speed: int) -> Result:
        if not 1 <= speed <= (axis.homing_speed or self._abilities.max_axis_rate):
            return Result.BAD_VALUE
        if refusal := self._unready(axis, alone=True):
            return refusal
        if (abs(steps) - 1) * abs(axis.step_pm) >= MAX_JOG_PM:
            return Result.OUT_OF_RANGE
        axis.homed, motor, heading = False, axis.motor, 1 if steps > 0 else -1
        if not axis.wired:
            motor.rezero(round(motor.count) + steps)
        elif not motor.switch_closed:
            axis.doing = _Doing.JOGGING
            self._bank.creep(motor, heading * min(abs(steps), motor.steps_to_change(heading)), speed)
        elif steps > 0:
            axis.doing = _Doing.JOGGING_OFF_SWITCH
            self._bank.creep(motor, steps, speed)
        return Result.OK
