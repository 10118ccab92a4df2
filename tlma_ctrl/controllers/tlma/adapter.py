"""Our own protocol (firmware_protocol/SPEC.md)."""

import math
from collections.abc import Sequence
from dataclasses import replace

from firmware_protocol.frames import FrameDecoder, encode_frame
from firmware_protocol.messages import (
    DRIFT_DATA,
    NO_AXIS,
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
from tlma_ctrl.controllers.adapter import Inspection, Reading, SerialAdapter
from tlma_ctrl.controllers.link import BOOT_TIMEOUT_S, DEAD_AFTER_S, Link, LinkDown
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.hardware.homes import HomingCycle
from tlma_ctrl.hardware.spec import Axis, Controller, RigSpec

WATCHDOG_MS = 500
SWITCH_ZONE_MM = 2.0
# Short replies survive a noisy line.
_AXES_PER_STATUS = 4
_CAUSES: dict[int, str] = {
    Fault.WATCHDOG: "was stopped by the controller's watchdog, which heard nothing from this program",
    Fault.LIMIT: "hit a limit switch",
    Fault.STALL: "stalled",
    Fault.NO_SWITCH: "did not find its home switch",
    Fault.EMERGENCY_STOP: "was halted by the emergency stop",
    Fault.SWITCH_STUCK: "could not leave its home switch; check its wiring, or raise `release` in the config",
}


class TlmaAdapter(SerialAdapter):
    has_watchdog = True

    def __init__(self, link: Link, controller: Controller, rig: RigSpec | None) -> None:
        super().__init__(link, controller, rig)
        self._decoder = FrameDecoder()
        self._seq = 0
        self._hello: Hello | None = None
        self._boot_id: int | None = None
        self._restarted = self._configured = False

    def _frame(self, command: Command, *arguments: int) -> bytes:
        self._seq = (self._seq + 1) % SEQ_MODULUS
        return encode_frame(Request(self._seq, command, arguments).pack())

    def _exchange(self, command: Command, *arguments: int, patience_s: float = DEAD_AFTER_S) -> Reply:
        link, frame = self.link, self._frame(command, *arguments)
        for _ in link.attempts(patience_s):
            link.send(frame)
            deadline_s = link.clock.now() + link.reply_timeout_s
            while link.clock.now() < deadline_s:
                for reply in map(Reply.unpack, self._decoder.feed(link.receive(deadline_s))):
                    if reply and (reply.seq, reply.command) == (self._seq, command):
                        return reply
        raise link.silent()

    def _ask(self, command: Command, *arguments: int, about: Axis | None = None) -> bytes:
        reply = self._exchange(command, *arguments)
        if reply.boot_id != self._boot_id:
            self._boot_id, self._restarted, self._configured = reply.boot_id, True, False
        if reply.result == Result.OK:
            return reply.data
        if self._restarted:
            raise HardwareError(f"{self.link.title} was reset")
        if reply.result == Result.FAULTED and command == Command.CLEAR:
            raise HardwareError(f"the emergency stop of {self.link.title} is pressed. Release it")
        reason = Result(reply.result).name if reply.result in list(Result) else f"code {reply.result}"
        raise HardwareError(f"{self.link.title} refused {command.name}{f' of {about.name}' if about else ''}: {reason}")

    def _greet(self) -> Hello:
        try:
            reply = self._exchange(Command.HELLO, patience_s=BOOT_TIMEOUT_S)
        except LinkDown as error:
            raise (error if error.__cause__ else self.no_greeting()) from None
        self._hello, self._boot_id, self._restarted = Hello.unpack(reply.data), reply.boot_id, False
        if self._hello is None:
            raise self.no_greeting()
        if self._hello.version != VERSION:
            raise InputError(
                f"{self.link.title} speaks protocol version {self._hello.version}, and this program version "
                f"{VERSION}. Update tlma-ctrl, or run `tlma-ctrl firmware flash`"
            )
        return self._hello

    def connect(self) -> Inspection:
        self.link.wait_out_bootloader()
        hello = self._greet()
        found = Inspection(
            f"tlma protocol {hello.version}, {hello.axes} axes, {hello.max_axis_rate} steps/s an axis, "
            f"{hello.max_total_rate} in all"
        )
        for axis in list(self.axes.values()):
            if int(axis.channel) >= hello.axes:
                found.problems.append(
                    f"{axis.name} is mapped to channel {axis.channel}, but the board has channels 0 to "
                    f"{hello.axes - 1}; correct `axes`, or add a second controller"
                )
            top_mm_s = min(hello.max_axis_rate, hello.max_total_rate) / axis.steps_per_mm
            if axis.speed_mm_s > top_mm_s:
                found.notes.append(f"{axis.name} is limited to {top_mm_s:.4g} mm/s by the board's step rate")
            self.axes[axis.name] = replace(
                axis, speed_mm_s=min(axis.speed_mm_s, top_mm_s), homing_speed_mm_s=min(axis.homing_speed_mm_s, top_mm_s)
            )
        return found

    def _statuses(self, channels: Sequence[int]) -> list[AxisStatus]:
        statuses = []
        for first in range(0, len(channels), _AXES_PER_STATUS):
            statuses += AxisStatus.unpack_all(self._ask(Command.STATUS, *channels[first : first + _AXES_PER_STATUS]))
        if len(statuses) != len(channels):
            raise HardwareError(f"{self.link.title} sent a status of the wrong length")
        return statuses

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        statuses = self._statuses([int(axis.channel) for axis in axes])
        if self._restarted:
            return dict.fromkeys(self.axes, Reading(0, False, False, "lost its position: the controller was reset"))
        return {
            axis.name: Reading(position, moving, homed, _CAUSES.get(fault, f"has fault {fault}") if fault else None)
            for axis, (position, moving, homed, _, fault) in zip(axes, statuses, strict=True)
        }

    def any_moving(self) -> bool:
        hello = self._hello or self._greet()
        return any(status.moving for status in self._statuses(range(hello.axes)))

    def _rate(self, axis: Axis, homing: bool = False) -> int:
        driven = self.axes[axis.name]
        return max(
            1, math.floor((driven.homing_speed_mm_s if homing else driven.speed_mm_s) * axis.steps_per_mm + 1e-6)
        )

    def _guard_pair(self, axis: Axis) -> tuple[int, int]:
        below = self.rig.neighbour(axis, -1)
        if below is None or below.controller != axis.controller:
            return NO_AXIS, 0
        # The board sees motors, not loads, so a motor that has taken up its backlash must still pass.
        play_mm = below.backlash_mm * (below.direction > 0) + axis.backlash_mm * (axis.direction < 0)
        lead_mm = self.rig.bare_rows[axis.row].pitch_mm - (axis.home_mm - below.home_mm) - play_mm
        rounding_um = 1 + (self.rig.max_motor_steps(axis) + self.rig.max_motor_steps(below)) // 2_000_000
        return int(below.channel), max(-(2**31), math.floor(lead_mm * 1000) - rounding_um)

    def prepare(self) -> None:
        if self._restarted:
            self._greet()
        self._ask(Command.CLEAR)
        if self._configured:
            return
        self._ask(Command.WATCHDOG, WATCHDOG_MS)
        assert self._hello is not None
        for spare in set(range(self._hello.axes)) - {int(axis.channel) for axis in self.axes.values()}:
            self._ask(Command.GUARD, spare, NO_AXIS, 1, 0)  # an earlier config may have made it a neighbour
        for axis in self.axes.values():
            channel, (below, lead_um) = int(axis.channel), self._guard_pair(axis)
            acceleration = min(max(1, round(axis.acceleration_mm_s2 * axis.steps_per_mm)), 2**32 - 1)
            zone = min(round((SWITCH_ZONE_MM + axis.backlash_mm) * axis.steps_per_mm), 2**16 - 1)
            motion = self._rate(axis), acceleration, self._rate(axis, homing=True)
            limits = self.rig.max_motor_steps(axis), zone
            self._ask(Command.CONFIGURE, channel, *motion, *limits, axis.invert, about=axis)
            self._ask(
                Command.GUARD, channel, below, axis.direction * round(1e9 / axis.steps_per_mm), lead_um, about=axis
            )
        self._configured = True

    def can_start(self, axis: Axis, moving: Sequence[Axis]) -> bool:
        assert self._hello is not None
        return not moving or sum(map(self._rate, (axis, *moving))) <= self._hello.max_total_rate

    def guards(self, neighbour: Axis) -> bool:
        return neighbour.name in self.axes

    def start_move(self, axis: Axis, steps: int) -> None:
        self._ask(Command.MOVE, int(axis.channel), steps, about=axis)

    def start_homing(self, cycle: HomingCycle) -> None:
        (axis,) = cycle.axes
        release = min(axis.release_steps + axis.backlash_steps + 1, 2**16 - 1) if axis.release_steps else 0
        self._ask(Command.HOME, int(axis.channel), self.homing_steps(axis), release, about=axis)

    def finish_homing(self, axis: Axis) -> int:
        return int(DRIFT_DATA.unpack(self._ask(Command.DRIFT, int(axis.channel)))[0])

    def send_stop(self) -> None:
        self.link.send(self._frame(Command.STOP))
