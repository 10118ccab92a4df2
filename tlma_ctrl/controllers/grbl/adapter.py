"""GRBL 1.1, grblHAL and FluidNC."""

import re
from collections.abc import Sequence
from contextlib import suppress

from tlma_ctrl.controllers.adapter import Identity, Inspection, Reading, SerialAdapter
from tlma_ctrl.controllers.grbl.activity import Activity
from tlma_ctrl.controllers.grbl.codes import error_words, pause_words
from tlma_ctrl.controllers.grbl.fingerprint import write_fingerprint
from tlma_ctrl.controllers.grbl.greeting import first_status
from tlma_ctrl.controllers.grbl.homing import HomingRun
from tlma_ctrl.controllers.grbl.inspection import inspect_board
from tlma_ctrl.controllers.grbl.jog import Move, Nudge, order
from tlma_ctrl.controllers.grbl.mark import Mark
from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.controllers.grbl.wire import RESTARTED, Conversation
from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.errors import HardwareError, InputError, TlmaError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec


class GrblAdapter(SerialAdapter):
    has_strong_checksum = False
    confirms_home = True
    poll_interval_s = 0.005

    def __init__(self, link: Link, controller: Controller, spec: RigSpec | None) -> None:
        super().__init__(link, controller, spec)
        self._board = Conversation(link)
        self._doing = Activity(self._board)
        self._homed_as: str | None = None
        self._rig_fingerprints: dict[str, int] = {}
        self._targets: dict[str, int] = {}

    @property
    def _setup(self) -> BoardSetup:
        if self._doing.setup is None:
            raise HardwareError(f"{self.link.title} was paused when it was opened; run `tlma-ctrl check`")
        return self._doing.setup

    def connect(self) -> Inspection:
        self._doing.ends_pauses = False
        if (status := first_status(self._board)) is None:
            raise self.no_greeting()
        status = self._doing.come_to_rest(status)
        if status.paused:  # only a reset or a resumed move would make it answer
            return Inspection("a paused GRBL board", [pause_words(status)])
        try:
            found = inspect_board(self._board, self.rig, self.controller)
        except HardwareError:
            with suppress(TlmaError):
                self.any_moving()  # ends the homing that a damaged `$I` can start
            raise
        self.axes |= {name: each.axis for name, each in found.setup.axes.items()}
        self._doing.setup, self._doing.homed, self._homed_as = found.setup, set(found.homed), found.homed_as
        self._rig_fingerprints = {} if found.rig_fingerprint is None else {"": found.rig_fingerprint}
        return found.setup.inspection

    def identify(self) -> Identity:
        if self._doing.setup is None:
            return Identity()
        return Identity({}, self._setup.label, self._setup.fingerprint, self._homed_as, dict(self._rig_fingerprints))

    def store_rig_fingerprint(self, unit: str, fingerprint: int) -> None:
        write_fingerprint(self._board, fingerprint)
        self._rig_fingerprints[unit] = fingerprint

    @property
    def wants_name(self) -> bool:
        return self._doing.setup is not None and self._setup.label is None

    def how_to_name(self) -> str:
        name = re.sub(r"[^A-Z0-9_-]", "", self.controller.name.upper())[:32] or "BOARD1"
        return (
            "it has no name, so it could be mistaken for another board. "
            f"Give it one that no other board has: send `{self._setup.name_command}{name}`"
        )

    def store_name(self, name: str) -> None:
        name = name.upper()  # as GRBL stores it
        if not re.fullmatch(r"[A-Z0-9_-]{1,32}", name):
            raise InputError("a board's name is up to 32 letters, digits, hyphens and underscores, without spaces")
        order(self._board, self._setup, self._setup.name_command + name)
        if not any(line.endswith(f":{name}]") for line in self._board.query("$I")):
            raise HardwareError(f"{self.link.title} did not keep the name {name}")
        self._setup.label = name

    def commands_to_reverse(self, axes: Sequence[Axis]) -> list[str]:
        return self._setup.commands_to_reverse(axes)

    def commands_to_invert_switches(self, axes: Sequence[Axis]) -> list[str]:
        return self._setup.commands_to_invert_switches(axes)

    def _set_homed(self, names: set[str]) -> None:
        """Write the homed mark, which only an unlocked board takes."""
        board, self._doing.homed = self._board, set()
        mark = Mark.of(self.rig, self.controller.name, [self.axes[name] for name in names], self._setup.frame)
        order(board, self._setup, mark.line)
        if board.alarm is None:
            if Mark.from_modes("".join(board.query("$G"))) not in (mark, mark._replace(frame=0)):
                board.complain("the homed mark did not arrive as it was sent")
            self._doing.homed = names

    def forget_homing(self, axes: Sequence[Axis]) -> None:
        self._doing.homed -= {axis.name for axis in axes}
        status = self._doing.status()
        if status and status.state == "Idle":
            self._set_homed(self._doing.homed)
        else:
            self.prepare()  # its reset clears the mark

    def _steps(self, status: Status, axis: Axis) -> int:
        if axis.name not in self._setup.axes:
            return 0
        steps, target = self._setup.axes[axis.name].steps(status), self._targets.get(axis.name, 0)
        blur_steps = 0.51 * self.rig.report_blur_mm(axis) * axis.steps_per_mm
        return target if abs(steps - target) <= blur_steps else round(steps)

    def _end_homing(self, homing: HomingRun) -> None:
        board, axes = self._board, homing.cycle.axes
        if board.alarm is not None:
            return
        if board.ack and board.ack.kind == "error":
            raise HardwareError(f"{axes[0].name} was not homed: {error_words(self._setup.firmware, board.ack.code)}")
        if (status := self._doing.status()) is None:
            return
        ran = homing.really_ran(status) and all(self._steps(status, axis) == 0 for axis in axes)
        self._doing.homing = None
        homed = self._doing.homed | {axis.name for axis in axes if ran}
        if status.state == "Alarm" and self._setup.stays_locked:
            self._doing.homed = homed
        elif ran:
            if status.state == "Alarm":  # FluidNC, while another axis is not home, be it one of ours or a spare
                order(board, self._setup, self._setup.unlock_line)
            self._set_homed(homed)

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        if (homing := self._doing.homing) and homing.open:
            if homing.goes_on():
                resting = self._readings(homing.before, moving=False)
                return resting | {axis.name: Reading(0, True, False) for axis in homing.cycle.axes}
            self._end_homing(homing)
        if (status := self._doing.status()) is None:
            return self._doing.alarm_readings(self.axes)
        if self._doing.setup is None:
            return dict.fromkeys(self.axes, Reading(0, False, False))
        if status.state == "Alarm" and (self._doing.homed == self.axes.keys() or not self._setup.stays_locked):
            self._doing.homed.clear()
        return self._readings(status, self._doing.moving(status))

    def _readings(self, status: Status, moving: bool) -> dict[str, Reading]:
        fault = f"stopped: {pause_words(status)}" if status.paused else None
        homed = self._doing.homed
        return {
            name: Reading(self._steps(status, axis), moving and not self._rests(axis, status), name in homed, fault)
            for name, axis in self.axes.items()
        }

    def _rests(self, axis: Axis, status: Status) -> bool:
        """Tell whether `axis` has stayed put during our move of another. The board has only one state for them all."""
        move = self._doing.move
        if move is None or move.axis.name == axis.name or move.before is None or axis.name not in self._setup.axes:
            return False
        return self._steps(status, axis) == self._steps(move.before, axis)

    def switches(self, axes: Sequence[Axis]) -> dict[str, bool | None]:
        if self._doing.is_homing or (self._doing.setup and not self._setup.shows_switches):
            return super().switches(axes)
        if (status := self._doing.status()) is None:
            self.link.pause(self.link.reply_timeout_s)  # for the report that the alarm overtook
            # Pressing a switch silences an unlocked GRBL until a reset, which leaves it locked.
            status = self._doing.status_at_any_cost()
        return {axis.name: axis.channel in status.pins for axis in axes}

    def prepare(self) -> None:
        board, setup = self._board, self._setup
        status = self._doing.come_to_rest(self._doing.status() or self._doing.status_at_any_cost())
        if (status.state, status.substate) == ("Door", 1):
            raise HardwareError(f"{self.link.title}: {pause_words(status)}")
        self._doing.homing = self._doing.move = None
        if board.alarm is not None or status.state == "Sleep" or (status.state == "Alarm" and not setup.stays_locked):
            self._doing.homed.clear()
        # A reset drops a paused move, ends a grave alarm, and clears the mark that FluidNC keeps through an alarm.
        if was_reset := board.alarm is not None or status.state != "Idle":
            status = board.reset() or self._doing.status_at_any_cost()
            board.alarm = None
        if board.suspect:
            board.await_silence()
            board.try_link()
        self._doing.end_nudge()
        if was_reset and self._doing.homed and status.state == "Idle":
            self._set_homed(self._doing.homed)

    def can_start(self, axis: Axis, moving: Sequence[Axis]) -> bool:
        return not moving

    def start_move(self, axis: Axis, steps: int) -> None:
        self._board.drain()
        if self._board.alarm is not None:
            raise self._doing.alarm_error(axis)
        self._targets[axis.name] = steps
        self._doing.move = Move(self._board, self._setup, axis, steps, self.axes[axis.name].speed_mm_s)
        self._doing.move.start()

    def jog_refusal(self, axis: Axis) -> str | None:
        status = self._board.last_status
        if self._setup.stays_locked and (status is None or status.state == "Alarm"):
            return f"{self.link.title} moves nothing before all its axes are homed. {self._setup.jog_advice}"
        if not self._setup.shows_switches:
            return f"{self.link.title} does not report its switches. Run `tlma-ctrl check`, and follow its note"
        return None

    def start_jog(self, axis: Axis, steps: int, speed_mm_s: float) -> None:
        before = self._doing.steady_status(axis)
        to_steps = self._steps(before, axis) + steps
        if axis.name in self._doing.homed and not 0 <= to_steps <= self.rig.max_motor_steps(axis):
            self._set_homed(self._doing.homed - {axis.name})
        self._targets[axis.name] = to_steps
        self._doing.move = self._doing.nudge = Nudge(self._board, self._setup, axis, steps, speed_mm_s, before)
        self._doing.nudge.start()

    def finish_jog(self, axis: Axis) -> int | None:
        status = self._doing.status()
        steps = self._doing.nudge.steps_gone(status) if self._doing.nudge and status else None
        if status:
            self._doing.end_nudge()
        return steps

    def homing_cycles(self) -> list[HomingCycle]:
        if self._doing.setup is None or self._setup.passes is None:
            return super().homing_cycles()
        passes = [
            tuple(axis for axis in self.axes.values() if axis.channel in letters) for letters in self._setup.passes
        ]
        return [HomingCycle(tuple(filter(None, passes)), self._setup.homing_advice)]

    def homing_time_s(self, axis: Axis) -> float:
        return self._setup.axes[axis.name].homing_time_s

    def start_homing(self, cycle: HomingCycle) -> None:
        names = {axis.name for axis in cycle.axes}
        before = self._doing.steady_status(cycle.axes[0])
        if self._doing.homed & names and before.state == "Idle":
            self._set_homed(self._doing.homed - names)  # FluidNC would keep the mark through a homing that fails
        self._doing.homed -= names
        self._targets |= dict.fromkeys(names, 0)
        self._doing.homing = HomingRun(self._board, self._setup, cycle, before)

    def interrupted_homing_steps(self, axis: Axis, before: Reading, now: Reading) -> int | None:
        status = self._board.last_status
        if self._doing.homing and status and self._board.alarm != RESTARTED and axis.name in self._setup.axes:
            return self._doing.homing.steps_gone(axis, before, status)
        return None

    def send_stop(self) -> None:
        self._doing.send_stop()

    def any_moving(self) -> bool:
        status = self._doing.status_at_any_cost()
        if self._doing.moving(status):
            return True
        if self._doing.end_deafness(status) and self._doing.homed:
            with suppress(HardwareError):  # without its mark it only has to home again
                self._set_homed(self._doing.homed)
        return False

    def close(self) -> None:
        if self._doing.nudge:
            with suppress(TlmaError), self.link.stops.deferred():
                self.prepare()
