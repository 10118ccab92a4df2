"""Our own protocol (firmware_protocol/SPEC.md)."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace

from firmware_protocol.messages import (
    DRIFT_DATA,
    NO_AXIS,
    NO_ID,
    VERSION,
    AxisStatus,
    Command,
    Fault,
    Hello,
    Result,
)
from tlma_ctrl.controllers.adapter import Identity, Inspection, Reading, SerialAdapter, is_rig_fingerprint
from tlma_ctrl.controllers.tlma.wire import Wire
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.errors import HardwareError, InputError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec

WATCHDOG_MS = 500
_FIRST_WITH_FINGERPRINT = 3  # of the protocol's versions
_MOST_SHORT_STEPS = 2**16 - 1  # in the fields that have 16 bits
# Short replies survive a noisy line.
_AXES_PER_STATUS = 4
_CAUSES: dict[int, str] = {
    Fault.WATCHDOG: "was stopped by the controller's watchdog, which heard nothing from this program",
    Fault.LIMIT: "hit a limit switch",
    Fault.STALL: "stalled",
    Fault.NO_SWITCH: "did not find its home switch",
    Fault.EMERGENCY_STOP: "was halted by the emergency stop",
    Fault.SWITCH_STUCK: "could not leave its home switch; keep hands off it, and check its wiring and its `release`",
}


def _step_pm(axis: Axis) -> int:
    return round(1e9 / axis.steps_per_mm)


class TlmaAdapter(SerialAdapter):
    has_watchdog = True
    counts_while_homing = True
    backs_off_to_home = True

    def __init__(self, link: Link, controller: Controller, spec: RigSpec | None) -> None:
        super().__init__(link, controller, spec)
        self._wire = Wire(link)
        self._hello: Hello | None = None
        self._boot_id: int | None = None
        self._restarted = self._configured = False
        self._counts_before_jog: dict[str, int] = {}

    @property
    def _board(self) -> Hello:
        assert self._hello is not None
        return self._hello

    def _ask(self, command: Command, *arguments: int, about: Axis | None = None) -> bytes:
        reply = self._wire.exchange(command, *arguments)
        if reply is None:
            raise self.link.silent()
        if reply.boot_id != self._boot_id:
            self._boot_id, self._restarted, self._configured = reply.boot_id, True, False
        if reply.result == Result.OK:
            return reply.data
        if self._restarted:
            raise HardwareError(f"{self.link.title} was reset")
        if reply.result == Result.FAULTED and command == Command.CLEAR:
            raise HardwareError(f"the emergency stop of {self.link.title} is pressed. Release it")
        reason = Result(reply.result).name if reply.result in list(Result) else f"code {reply.result}"
        request = f"{command.name} of {about.name}" if about else command.name
        raise HardwareError(f"{self.link.title} refused {request}: {reason}")

    def _greet(self, patiently: bool = False) -> Hello:
        reply = self._wire.greet(patiently)
        hello = Hello.unpack(reply.data) if reply else None
        if reply is None or hello is None:
            raise self.no_greeting()
        if not 1 <= hello.oldest_version <= VERSION:
            raise InputError(
                f"{self.link.title} speaks protocol version {hello.oldest_version}, "
                f"and this program version {VERSION}. "
                "Update tlma-ctrl, or run `tlma-ctrl firmware flash`"
            )
        self._hello, self._boot_id, self._restarted = hello, reply.boot_id, False
        # Protocol 1 halts together too, but its guard lets no axis follow another home.
        self.halts_together = hello.version > 1
        return hello

    def connect(self) -> Inspection:
        self.link.wait_out_bootloader()
        hello = self._greet(patiently=True)
        found = Inspection(
            f"tlma protocol {hello.version}, {hello.axes} axes, {hello.max_axis_rate} steps/s an axis, "
            f"{hello.max_total_rate} in all"
        )
        if hello.board_id != NO_ID:
            found.identity += f", id {self.identify().serials['']}"
        if hello.version < _FIRST_WITH_FINGERPRINT:
            found.notes.append(
                "its firmware cannot keep the rig's fingerprint, by which other computers notice a wrong config. "
                "`tlma-ctrl firmware flash` updates it"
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

    def identify(self) -> Identity:
        if (hello := self._hello) is None:
            return Identity()
        stored = hello.fingerprint if is_rig_fingerprint(hello.fingerprint) else 0
        return Identity(
            serials={} if hello.board_id == NO_ID else {"": f"{hello.board_id:016x}"},
            rig_fingerprints={"": stored} if hello.version >= _FIRST_WITH_FINGERPRINT else {},
        )

    def store_rig_fingerprint(self, unit: str, fingerprint: int) -> None:
        self._ask(Command.SET_FINGERPRINT, fingerprint)
        self._hello = self._board._replace(fingerprint=fingerprint)

    def _statuses(self, channels: Sequence[int]) -> list[AxisStatus]:
        statuses = []
        for first in range(0, len(channels), _AXES_PER_STATUS):
            statuses += AxisStatus.unpack_all(self._ask(Command.STATUS, *channels[first : first + _AXES_PER_STATUS]))
        if len(statuses) != len(channels):
            raise HardwareError(f"{self.link.title} sent a status of the wrong length")
        return statuses

    def switches(self, axes: Sequence[Axis]) -> dict[str, bool | None]:
        statuses = self._statuses([int(axis.channel) for axis in axes])
        return {axis.name: status.switch_closed for axis, status in zip(axes, statuses, strict=True)}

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

    def _give_id(self) -> None:
        """Store a random id. Boards flashed from one file are alike, and the chip has no serial number to rely on."""
        board_id = 1 + secrets.randbelow(2**64 - 2)
        self._ask(Command.SET_ID, board_id)
        self._hello = self._board._replace(board_id=board_id)

    def prepare(self) -> None:
        if self._restarted:
            self._greet()
        self._ask(Command.CLEAR)
        if self._configured:
            return
        if self._board.version > 1 and self._board.board_id == NO_ID:
            self._give_id()
        self._ask(Command.WATCHDOG, WATCHDOG_MS)
        for spare in set(range(self._board.axes)) - {int(axis.channel) for axis in self.axes.values()}:
            self._ask(Command.GUARD, spare, NO_AXIS, 1, 0)  # an earlier config may have made it a neighbour
        for axis in self.axes.values():
            self._configure(axis, axis.invert)
            below, lead_um = self._guard_pair(axis)
            self._ask(Command.GUARD, int(axis.channel), below, axis.direction * _step_pm(axis), lead_um, about=axis)
        self._configured = True

    def _configure(self, axis: Axis, invert: bool) -> None:
        acceleration = min(max(1, round(axis.acceleration_mm_s2 * axis.steps_per_mm)), 2**32 - 1)
        motion = self._rate(axis), acceleration, self._rate(axis, homing=True)
        limits = self.rig.max_motor_steps(axis), min(axis.switch_zone_steps, _MOST_SHORT_STEPS)
        self._ask(Command.CONFIGURE, int(axis.channel), *motion, *limits, invert, about=axis)

    def forget_homing(self, axes: Sequence[Axis]) -> None:
        """Flip each direction pin's sense and flip it back, which un-homes an axis in every version of the protocol."""
        was_configured, self._configured = self._configured, False  # in case this is cut short between the two
        for axis in axes:
            if int(axis.channel) < self._board.axes:
                self._configure(axis, not axis.invert)
                self._configure(axis, axis.invert)
        self._configured = was_configured and not self._restarted

    def can_start(self, axis: Axis, moving: Sequence[Axis]) -> bool:
        return not moving or sum(map(self._rate, (axis, *moving))) <= self._board.max_total_rate

    def can_home(self, cycle: HomingCycle, homing: Sequence[HomingCycle]) -> bool:
        (axis,) = cycle.axes
        rate = self._rate(axis, homing=True)
        others = {other.name: self._rate(other, homing=True) for each in homing for other in each.axes}
        ahead = self.rig.homes_before(axis)
        if ahead and ahead.name in others:
            gains_on_it = rate * _step_pm(axis) > others[ahead.name] * _step_pm(ahead)
            if gains_on_it or not self.halts_together:
                return False
        return not others or rate + sum(others.values()) <= self._board.max_total_rate

    def guards(self, neighbour: Axis) -> bool:
        return neighbour.name in self.axes

    def start_move(self, axis: Axis, steps: int) -> None:
        self._ask(Command.MOVE, int(axis.channel), steps, about=axis)

    def start_homing(self, cycle: HomingCycle) -> None:
        (axis,) = cycle.axes
        self.start_homing_again(axis, axis.release_steps + axis.backlash_steps + 1 if axis.release_steps else 0)

    def start_homing_again(self, axis: Axis, back_off_steps: int) -> None:
        release = min(back_off_steps, _MOST_SHORT_STEPS)
        self._ask(Command.HOME, int(axis.channel), self.homing_steps(axis), release, about=axis)

    def finish_homing(self, axis: Axis) -> int:
        return int(DRIFT_DATA.unpack(self._ask(Command.DRIFT, int(axis.channel)))[0])

    def interrupted_homing_steps(self, axis: Axis, before: Reading, now: Reading) -> int | None:
        if self._restarted:
            return None
        if now.homed and before.homed and now.steps == before.steps:
            return 0
        try:
            counted = abs(before.steps - (self.finish_homing(axis) if now.homed else now.steps))
        except HardwareError:  # the log of a stop is written whatever else fails
            return None
        # With a dead switch, the count runs on while the axis stands at its hard stop.
        if before.homed and not now.homed:
            return min(counted, before.steps + round(axis.overshoot_mm * axis.steps_per_mm))
        return None if now.fault == _CAUSES[Fault.NO_SWITCH] else counted

    def jog_refusal(self, axis: Axis) -> str | None:
        if self._board.version > 1:
            return None
        return (
            f"{self.link.title} speaks protocol 1, which cannot jog an axis that is not homed. "
            f"Update the board with `tlma-ctrl firmware flash`, or home {axis.name} first"
        )

    def _count(self, axis: Axis) -> int:
        return self._statuses([int(axis.channel)])[0].position

    def start_jog(self, axis: Axis, steps: int, speed_mm_s: float) -> None:
        if refusal := self.jog_refusal(axis):
            raise InputError(refusal)
        self._counts_before_jog[axis.name] = self._count(axis)
        rate = max(1, min(math.floor(speed_mm_s * axis.steps_per_mm), self._rate(axis, homing=True)))
        self._ask(Command.JOG, int(axis.channel), steps, rate, about=axis)

    def finish_jog(self, axis: Axis) -> int | None:
        before, now = self._counts_before_jog.pop(axis.name, None), self._count(axis)
        return None if before is None or self._restarted else now - before

    def keep_alive(self) -> None:
        self._wire.keep_alive()

    def send_stop(self) -> None:
        self._wire.post(Command.STOP)
