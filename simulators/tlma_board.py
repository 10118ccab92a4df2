"""A controller that implements firmware_protocol/SPEC.md, at the rates of the reference firmware.

Options: `version` 1 is a board with the first protocol, and `blank` one that no host has given an id yet.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import (
    DRIFT_DATA,
    MAX_JOG_PM,
    NO_AXIS,
    NO_ID,
    SEQ_MODULUS,
    VERSION,
    AxisStatus,
    Command,
    Fault,
    Hello,
    Reply,
    Request,
    Result,
)

from .bank import MotorBank
from .board import Board
from .bootloader import Bootloader
from .motor import Motor, Stop
from .spec import ControllerSpec, MotorSpec

FEWEST_AXES = 16
MAX_AXIS_RATE = 12_000
MAX_TOTAL_RATE = 64_000
_ERASED_ID = 2**64 - 1
_MIN_WATCHDOG_MS = 50


@dataclass
class _Axis:
    motor: Motor
    wired: bool
    homed: bool = False
    homing: bool = False
    in_move: bool = False
    fault: Fault = Fault.NONE
    speed: int = 0
    acceleration: int = 0
    homing_speed: int = 0
    max_position: int = 0
    switch_zone: int = 0
    inverted: bool = False
    step_pm: int = 0
    below: "_Axis | None" = None
    above: "_Axis | None" = None
    min_lead_um: int = 0
    drift: int = 0
    search_steps: int = 0
    seeking: bool = False  # the part of homing that runs towards the switch
    jogging: bool = False
    jog_ends_at_switch: bool = False

    @property
    def rate(self) -> int:
        return (self.homing_speed if self.homing or self.jogging else self.speed) if self.motor.moving else 0

    def set_inverted(self, inverted: bool) -> None:
        self.inverted = inverted
        self.motor.wiring = 1 if inverted == self.motor.spec.invert else -1


def stored_id(spec: ControllerSpec) -> int:
    """The id that a host gave this board before the simulation began."""
    return NO_ID if spec.options.get("blank") else spec.identity + 1


class TlmaBoard(Board):
    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        super().__init__(spec, bank)
        self.max_axis_rate, self.max_total_rate = MAX_AXIS_RATE, MAX_TOTAL_RATE
        self.executed: list[Request] = []  # every MOVE, HOME and JOG that ran
        self.version: int = spec.options.get("version", VERSION)
        self.board_id = stored_id(spec)
        self.bootloader = Bootloader(self)
        self._boot_id = 0
        self._handlers: dict[int, Callable[..., Result]] = {
            Command.CONFIGURE: self._configure,
            Command.GUARD: self._guard,
            Command.MOVE: self._move,
            Command.HOME: self._home,
            Command.JOG: self._jog,
        }
        self._boot()
        for axis in self._axes:
            axis.homed = axis.wired
            axis.set_inverted(axis.motor.spec.invert)
        bank.on_motion.append(self._watch_switch)
        bank.on_switch.append(self._watch_switch)

    def _boot(self) -> None:
        self._boot_id += 1
        self._decoder = FrameDecoder()
        self._last: tuple[int, Result] | None = None
        self._watchdog_s, self._heard_s, self._watching = 0.5, 0.0, False
        self._axes = []
        for channel in map(str, range(max(FEWEST_AXES, 1 + max(map(int, self.motors))))):
            motor = self.motors.get(channel) or Motor(MotorSpec(0, 0, "", channel, 1, 0, 1, 0, 1, 1, 1), 0)
            self._axes.append(axis := _Axis(motor, wired=channel in self.motors))
            axis.set_inverted(False)
            motor.on_stop = partial(self._stopped, axis)
        self._by_motor = {axis.motor: axis for axis in self._axes}

    def power_cycle(self) -> None:
        self.forget_positions()
        self._boot()
        self.bootloader.start()

    def trip_limit(self, motor: Motor) -> None:
        self._fail(self._by_motor[motor], Fault.LIMIT)

    def stall(self, motor: Motor) -> None:
        self._fail(self._by_motor[motor], Fault.STALL)

    def _fail(self, axis: _Axis, fault: Fault) -> None:
        axis.fault = axis.fault or fault
        axis.homed = axis.homing = axis.in_move = False
        axis.motor.halt(self.bank.now_s)
        self._stop_all()

    def _stop_all(self) -> None:
        for motor in self.motors.values():
            motor.brake(self.bank.now_s)

    def _watch_switch(self, motor: Motor) -> None:
        axis = self._by_motor.get(motor)
        if axis is None or not motor.switch_closed:
            return
        if axis.jog_ends_at_switch:
            axis.jog_ends_at_switch = False
            motor.halt(self.bank.now_s)
        elif axis.in_move and motor.count > axis.switch_zone:
            self._fail(axis, Fault.LIMIT)

    def _stopped(self, axis: _Axis, outcome: Stop) -> None:
        homing, axis.homing = axis.homing, False
        axis.jogging = axis.jog_ends_at_switch = axis.in_move = axis.seeking = False
        if homing and outcome is Stop.FOUND_SWITCH and axis.motor.switch_closed:
            axis.drift = round(axis.motor.count)
            axis.motor.rezero()
            axis.homed = True
        elif homing and outcome is Stop.LEFT_SWITCH and axis.motor.switch_closed:
            self._fail(axis, Fault.SWITCH_STUCK)
        elif homing and outcome in (Stop.LEFT_SWITCH, Stop.FOUND_SWITCH):  # the latter: steps were lost on the way
            self._seek(axis)
        elif homing and outcome is Stop.ARRIVED:
            self._fail(axis, Fault.NO_SWITCH)

    def _watchdog(self) -> None:
        moving = [axis for axis in self._axes if axis.motor.moving]
        left_s = self._heard_s + self._watchdog_s - self.bank.now_s
        self._watching = bool(moving) and left_s > 1e-9
        if self._watching:
            self.bank.after(left_s, self._watchdog)
            return
        for axis in moving:
            axis.fault = axis.fault or Fault.WATCHDOG
        self._stop_all()

    def receive(self, data: bytes) -> None:
        for body in self._decoder.feed(self.bootloader.passes_on(data)):
            if request := Request.unpack(body):
                self._heard_s = self.bank.now_s
                result, payload = self._answer(request)
                self.send(encode_frame(Reply(request.seq, request.command, result, self._boot_id, payload).pack()))
                if not self._watching and not self.bank.at_rest:
                    self._watchdog()

    def _answer(self, request: Request) -> tuple[Result, bytes]:
        seq, command, arguments = request
        fresh = self._last is not None and 0 < (seq - self._last[0]) % SEQ_MODULUS < SEQ_MODULUS // 2
        if command in (Command.HELLO, Command.STATUS, Command.DRIFT, Command.STOP):
            if fresh or command == Command.HELLO:
                self._last = seq, Result.STALE
            return (Result.BAD_COMMAND, b"") if arguments is None else self._always(command, arguments)
        if fresh:
            self._last = seq, self._once(request)
        return (self._last[1] if self._last and self._last[0] == seq else Result.STALE), b""

    def _always(self, command: int, arguments: tuple[int, ...]) -> tuple[Result, bytes]:
        if command == Command.HELLO:
            rates = self.max_axis_rate, self.max_total_rate
            return Result.OK, Hello(1, len(self._axes), *rates, self.version, self.board_id).pack()
        if command == Command.STOP:
            self._stop_all()
            return Result.OK, b""
        if max(arguments) >= len(self._axes):
            return Result.BAD_AXIS, b""
        if command == Command.DRIFT:
            return Result.OK, DRIFT_DATA.pack(self._axes[arguments[0]].drift)
        return Result.OK, b"".join(
            AxisStatus(round(a.motor.count), a.motor.moving, a.homed, a.wired and a.motor.switch_closed, a.fault).pack()
            for a in (self._axes[number] for number in arguments)
        )

    def _once(self, request: Request) -> Result:
        _, command, arguments = request
        if arguments is None or (self.version == 1 and command in (Command.JOG, Command.SET_ID)):
            return Result.BAD_COMMAND
        if command == Command.SET_ID:
            return self._set_id(arguments[0])
        if command == Command.WATCHDOG:
            if arguments[0] < _MIN_WATCHDOG_MS:
                return Result.BAD_VALUE
            self._watchdog_s = arguments[0] / 1000
            return Result.OK
        if command == Command.CLEAR:
            if self._any_moving():
                return Result.BUSY
            for axis in self._axes:
                axis.fault = Fault.NONE
            return Result.OK
        if arguments[0] >= len(self._axes):
            return Result.BAD_AXIS
        result = self._handlers[command](self._axes[arguments[0]], *arguments[1:])
        if result is Result.OK and command in (Command.MOVE, Command.HOME, Command.JOG):
            self.executed.append(request)
        return result

    def _any_moving(self) -> bool:
        return any(motor.moving for motor in self.motors.values())

    def _set_id(self, board_id: int) -> Result:
        if board_id in (NO_ID, _ERASED_ID):
            return Result.BAD_VALUE
        if self._any_moving():
            return Result.BUSY
        self.board_id = board_id
        return Result.OK

    def _configure(
        self, axis: _Axis, speed: int, acceleration: int, homing_speed: int, max_position: int, zone: int, options: int
    ) -> Result:
        speeds_fit = all(1 <= rate <= self.max_axis_rate for rate in (speed, homing_speed))
        if not speeds_fit or acceleration < 1 or max_position < 0 or options > 1:
            return Result.BAD_VALUE
        if self._any_moving():
            return Result.BUSY
        axis.speed, axis.acceleration, axis.homing_speed = speed, acceleration, homing_speed
        axis.max_position, axis.switch_zone = max_position, zone
        axis.homed = axis.homed and axis.inverted == bool(options)
        axis.set_inverted(bool(options))
        return Result.OK

    def _guard(self, axis: _Axis, below_number: int, step_pm: int, min_lead_um: int) -> Result:
        below = self._axes[below_number] if below_number < len(self._axes) else None
        if below is axis or (below is None and below_number != NO_AXIS):
            return Result.BAD_AXIS
        if step_pm == 0:
            return Result.BAD_VALUE
        if self._any_moving():
            return Result.BUSY
        if axis.below:
            axis.below.above = None
        if below:
            if below.above:
                below.above.below = None
            below.above = axis
        axis.below, axis.step_pm, axis.min_lead_um = below, step_pm, min_lead_um
        return Result.OK

    def _unready(self, axis: _Axis, alone: bool = False) -> Result:
        if any(other.fault for other in self._axes):
            return Result.FAULTED
        if axis.motor.moving or (alone and self._any_moving()):
            return Result.BUSY
        return Result.OK if axis.speed and axis.step_pm else Result.NOT_CONFIGURED

    def _is_no_obstacle(self, other: _Axis, homing: _Axis) -> bool:
        if other.step_pm * homing.step_pm < 0:
            return True
        keeps_ahead = other.homing_speed * abs(other.step_pm) >= homing.homing_speed * abs(homing.step_pm)
        return self.version > 1 and other.seeking and keeps_ahead

    def _blocked(self, axis: _Axis, target: int, homing: bool) -> Result:
        rising = (target > axis.motor.count and not homing) == (axis.step_pm > 0)
        other = axis.above if rising else axis.below
        if other and not (homing and self._is_no_obstacle(other, axis)):
            if not other.homed or not other.step_pm:
                return Result.TOO_CLOSE
            for steps in (round(other.motor.count), round(other.motor.goal)):
                lead_pm = (steps * other.step_pm - target * axis.step_pm) * (1 if rising else -1)
                if lead_pm < (other if rising else axis).min_lead_um * 1_000_000:
                    return Result.TOO_CLOSE
        wanted = axis.homing_speed if homing else axis.speed
        return Result.TOO_FAST if wanted + sum(a.rate for a in self._axes) > self.max_total_rate else Result.OK

    def _move(self, axis: _Axis, target: int) -> Result:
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
        axis.in_move = True
        self.bank.run_to(axis.motor, target, axis.speed, axis.acceleration)
        return Result.OK

    def _home(self, axis: _Axis, max_steps: int, release_steps: int) -> Result:
        if refusal := self._unready(axis) or self._blocked(axis, 0, homing=True):
            return refusal
        axis.homed, axis.search_steps = False, max_steps
        if not axis.wired:
            self._fail(axis, Fault.NO_SWITCH)
        elif release_steps and axis.motor.switch_closed:
            axis.homing = True
            steps = min(axis.motor.steps_to_change(1), release_steps)
            self.bank.creep(axis.motor, steps, axis.homing_speed, Stop.LEFT_SWITCH)
        else:
            self._seek(axis)
        return Result.OK

    def _jog(self, axis: _Axis, steps: int, speed: int) -> Result:
        if not 1 <= speed <= (axis.homing_speed or self.max_axis_rate):
            return Result.BAD_VALUE
        if refusal := self._unready(axis, alone=True):
            return refusal
        if (abs(steps) - 1) * abs(axis.step_pm) >= MAX_JOG_PM:
            return Result.OUT_OF_RANGE
        axis.homed, motor, heading = False, axis.motor, 1 if steps > 0 else -1
        if not axis.wired:
            motor.rezero(round(motor.count) + steps)
        elif steps > 0 or not motor.switch_closed:
            axis.jogging, axis.jog_ends_at_switch = True, not motor.switch_closed
            free_steps = motor.steps_to_change(heading) if axis.jog_ends_at_switch else abs(steps)
            self.bank.creep(motor, heading * min(abs(steps), free_steps), speed)
        return Result.OK

    def _seek(self, axis: _Axis) -> None:
        axis.homing = axis.seeking = True
        self.bank.seek_switch(axis.motor, axis.homing_speed, axis.search_steps)
