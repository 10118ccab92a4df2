"""A controller that implements firmware_protocol/SPEC.md, at the rates of the reference firmware.

Options: `version` is that of a board with an older protocol, and `blank` one that no host has given an id yet.
"""

from collections.abc import Callable

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import (
    DRIFT_DATA,
    NO_ID,
    SEQ_MODULUS,
    VERSION,
    Command,
    Fault,
    Hello,
    Reply,
    Request,
    Result,
)

from ..board import Board
from ..physics.bank import MotorBank
from ..physics.motor import Motor
from ..spec import ControllerSpec
from .axes import Axes
from .bootloader import Bootloader

MAX_AXIS_RATE = 12_000
MAX_TOTAL_RATE = 64_000
_ERASED_ID = 2**64 - 1
_MIN_WATCHDOG_MS = 50
_FIRST_VERSIONS: dict[int, int] = {Command.JOG: 2, Command.SET_ID: 2, Command.SET_FINGERPRINT: 3}


def stored_id(spec: ControllerSpec) -> int:
    """The id that a host gave this board before the simulation began."""
    return NO_ID if spec.options.get("blank") else spec.identity + 1


class TlmaBoard(Board):
    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        super().__init__(spec, bank)
        self.max_axis_rate, self.max_total_rate = MAX_AXIS_RATE, MAX_TOTAL_RATE
        self.executed: list[Request] = []  # every MOVE, HOME and JOG that ran
        self.bootloader = Bootloader(self)
        self.version: int = spec.options.get("version", VERSION)
        self._id, self._fingerprint, self._boot_id = stored_id(spec), 0, 0
        self._boot()
        for axis in self._axes.all:
            axis.homed = axis.wired
            axis.set_inverted(axis.motor.spec.invert)
        for motor in self.motors.values():
            motor.on_motion.append(self._watch_switch)
        bank.on_switch.append(self._watch_switch)

    def _boot(self) -> None:
        self._boot_id += 1
        self._decoder = FrameDecoder()
        self._last: tuple[int, Result] | None = None
        self._watchdog_s, self._heard_s, self._watching = 0.5, 0.0, False
        self._axes = Axes(self.bank, self.motors, self)

    def power_cycle(self) -> None:
        self.forget_positions()
        self._boot()
        self.bootloader.start()

    def trip_limit(self, motor: Motor) -> None:
        self._axes.fail(self._axes.by_motor[motor], Fault.LIMIT)

    def stall(self, motor: Motor) -> None:
        self._axes.fail(self._axes.by_motor[motor], Fault.STALL)

    def _watch_switch(self, motor: Motor) -> None:
        self._axes.watch_switch(motor)

    def _watchdog(self) -> None:
        moving = self._axes.moving
        left_s = self._heard_s + self._watchdog_s - self.bank.now_s
        self._watching = bool(moving) and left_s > 1e-9
        if self._watching:
            self.bank.after(left_s, self._watchdog)
            return
        for axis in moving:
            axis.fault = axis.fault or Fault.WATCHDOG
        self._axes.stop_all()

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
        axes = self._axes.all
        if command == Command.HELLO:
            rates = self.max_axis_rate, self.max_total_rate
            return Result.OK, Hello(1, len(axes), *rates, self.version, self._id, self._fingerprint).pack()
        if command == Command.STOP:
            self._axes.stop_all()
            return Result.OK, b""
        if max(arguments) >= len(axes):
            return Result.BAD_AXIS, b""
        if command == Command.DRIFT:
            return Result.OK, DRIFT_DATA.pack(axes[arguments[0]].drift)
        return Result.OK, b"".join(axes[number].status.pack() for number in arguments)

    def _once(self, request: Request) -> Result:
        (_, command, arguments), axes = request, self._axes
        if arguments is None or self.version < _FIRST_VERSIONS.get(command, 1):
            return Result.BAD_COMMAND
        for_the_board: dict[int, Callable[..., Result]] = {
            Command.SET_ID: self._set_id,
            Command.SET_FINGERPRINT: self._set_fingerprint,
            Command.WATCHDOG: self._set_watchdog,
            Command.CLEAR: axes.clear,
        }
        if command in for_the_board:
            return for_the_board[command](*arguments)
        if arguments[0] >= len(axes.all):
            return Result.BAD_AXIS
        handlers: dict[int, Callable[..., Result]] = {
            Command.CONFIGURE: axes.configure,
            Command.GUARD: axes.guard,
            Command.MOVE: axes.move,
            Command.HOME: axes.home,
            Command.JOG: axes.jog,
        }
        result = handlers[command](axes.all[arguments[0]], *arguments[1:])
        if result is Result.OK and command in (Command.MOVE, Command.HOME, Command.JOG):
            self.executed.append(request)
        return result

    def _set_watchdog(self, timeout_ms: int) -> Result:
        if timeout_ms < _MIN_WATCHDOG_MS:
            return Result.BAD_VALUE
        self._watchdog_s = timeout_ms / 1000
        return Result.OK

    def _set_fingerprint(self, fingerprint: int) -> Result:
        if self._axes.moving:
            return Result.BUSY
        self._fingerprint = fingerprint
        return Result.OK

    def _set_id(self, board_id: int) -> Result:
        if board_id in (NO_ID, _ERASED_ID):
            return Result.BAD_VALUE
        if self._axes.moving:
            return Result.BUSY
        self._id = board_id
        return Result.OK
