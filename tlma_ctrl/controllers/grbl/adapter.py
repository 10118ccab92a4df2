"""GRBL 1.1, grblHAL and FluidNC."""

from collections.abc import Sequence
from contextlib import suppress

from tlma_ctrl.controllers.adapter import Identity, Inspection, Reading, SerialAdapter
from tlma_ctrl.controllers.grbl.codes import alarm_words, error_words, pause_words
from tlma_ctrl.controllers.grbl.greeting import first_status
from tlma_ctrl.controllers.grbl.homing import HomingRun
from tlma_ctrl.controllers.grbl.jog import HARD_LIMIT, Move, Nudge, order
from tlma_ctrl.controllers.grbl.mark import Mark
from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.controllers.grbl.survey import Survey, survey_board
from tlma_ctrl.controllers.grbl.wire import JOG_CANCEL, RESTARTED, SHORT_SILENCE_S, Conversation
from tlma_ctrl.controllers.link import DEAD_AFTER_S, Link
from tlma_ctrl.errors import HardwareError, TlmaError
from tlma_ctrl.hardware.homes import HomingCycle
from tlma_ctrl.hardware.spec import Axis, Controller, RigSpec

_BRAKING_TIMEOUT_S = 30.0


class GrblAdapter(SerialAdapter):
    trustworthy = False
    poll_interval_s = 0.005

    def __init__(self, link: Link, controller: Controller, rig: RigSpec | None) -> None:
        super().__init__(link, controller, rig)
        self._board = Conversation(link)
        self._only_stopping = True
        self._found: Survey | None = None  # None if the board was paused, and so answered nothing
        self._homed: set[str] = set()
        self._homing: HomingRun | None = None  # the last, until anything else is begun
        self._move: Move | None = None  # until it is seen to have ended
        self._nudge: Nudge | None = None
        self._targets: dict[str, int] = {}

    @property
    def _setup(self) -> BoardSetup:
        if self._found is None:
            raise HardwareError(f"{self.link.title} was paused when it was opened; run `tlma-ctrl check`")
        return self._found.setup

    def connect(self) -> Inspection:
        self._only_stopping = False
        if (status := first_status(self._board)) is None:
            raise self.no_greeting()
        status = self._come_to_rest(status)
        if status.paused:  # only a reset or a resumed move would make it answer
            return Inspection("a paused GRBL board", [pause_words(status)])
        try:
            self._found = found = survey_board(self._board, self.rig, self.controller)
        except HardwareError:
            with suppress(TlmaError):
                self.any_moving()  # ends the homing that a damaged `$I` can start
            raise
        self.axes |= {name: each.axis for name, each in found.setup.axes.items()}
        self._homed = set(found.homed)
        return found.setup.inspection

    def identify(self) -> Identity:
        if self._found is None:
            return Identity()
        return Identity(label=self._setup.label, fingerprint=self._setup.fingerprint, homed_as=self._found.homed_as)

    def commands_to_reverse(self, axes: Sequence[Axis]) -> list[str]:
        return self._setup.commands_to_reverse(axes)

    def commands_to_invert_switches(self, axes: Sequence[Axis]) -> list[str]:
        return self._setup.commands_to_invert_switches(axes)

    def _come_to_rest(self, status: Status) -> Status:
        """End a motion that a dead host left running."""
        give_up_s = self.link.clock.now() + _BRAKING_TIMEOUT_S
        while status.moving or status.state == "Home":
            if self.link.clock.now() > give_up_s:
                raise HardwareError(f"{self.link.title} still moves after being told to stop. Cut its power")
            self.send_stop()
            self.link.pause(self.poll_interval_s)
            status = self._status_while_stopping()
        return status

    def _set_homed(self, names: set[str]) -> None:
        """Only while the board is unlocked can it be told."""
        board, self._homed = self._board, set()
        mark = Mark.of(self.rig, self.controller.name, [self.axes[name] for name in names], self._setup.frame)
        order(board, self._setup, mark.line)
        if board.alarm is None:
            if Mark.from_modes("".join(board.query("$G"))) not in (mark, mark._replace(frame=0)):
                board.complain("the homed mark did not arrive as it was sent")
            self._homed = names

    def _steps(self, status: Status, axis: Axis) -> int:
        if axis.name not in self._setup.axes:
            return 0
        steps, target = self._setup.axes[axis.name].steps(status), self._targets.get(axis.name, 0)
        blur_steps = 0.51 * self.rig.report_blur_mm(axis) * axis.steps_per_mm
        return target if abs(steps - target) <= blur_steps else round(steps)

    def _status(self) -> Status | None:
        """None after an alarm."""
        status = self._board.status()
        if self._nudge and self._move and self._board.alarm == HARD_LIMIT:
            self._homed.clear()  # the alarm let all the board's motors go
            self._nudge.survive_switch()
            status = self._board.status()
        if status and self._found and len(status.position_mm) != len(self._setup.letters):
            self._board.complain("a report had the wrong number of axes")
        return status

    def _steady_status(self, axis: Axis) -> Status:
        """At rest, before a command that depends on it."""
        first, second = self._status(), self._status()
        if first is None or second is None:
            raise HardwareError(f"{axis.name} {self._alarm_words()}")
        if first.position_mm != second.position_mm:
            self._board.complain("two reports of a board at rest differed")
        return second

    def _alarm_words(self) -> str:
        if self._board.alarm in (None, RESTARTED):
            return "lost its position: the controller was reset"
        return alarm_words(self._setup.firmware, self._board.alarm or 0)

    def _alarm_readings(self) -> dict[str, Reading]:
        """An alarm is the whole board's, but the switches may tell whose fault it is."""
        self._homed.clear()
        alarm, status, axes = self._board.alarm or 0, self._board.last_status, list(self.axes.values())
        if self._homing:
            axes = self._homing.culprits(alarm, status)
        elif status and alarm == HARD_LIMIT:
            axes = [axis for axis in axes if axis.channel in status.pins] or axes
        faults = {axis.name: self._alarm_words() for axis in axes}
        return {name: Reading(0, False, False, faults.get(name)) for name in self.axes}

    def _end_homing(self, homing: HomingRun) -> None:
        board, axes = self._board, homing.cycle.axes
        if board.alarm is not None:
            return
        if board.ack and board.ack.kind == "error":
            raise HardwareError(f"{axes[0].name} was not homed: {error_words(self._setup.firmware, board.ack.code)}")
        if (status := self._status()) is None:
            return
        ran = homing.really_ran(status) and all(self._steps(status, axis) == 0 for axis in axes)
        self._homing = None
        homed = self._homed | {axis.name for axis in axes if ran}
        if status.state == "Alarm" and self._setup.stays_locked:
            self._homed = homed
        elif ran:
            if status.state == "Alarm":  # FluidNC, while another axis is not home, be it one of ours or a spare
                order(board, self._setup, self._setup.unlock_line)
            self._set_homed(homed)

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        if (homing := self._homing) and homing.open:
            if homing.goes_on():
                resting = self._readings(homing.before, moving=False)
                return resting | {axis.name: Reading(0, True, False) for axis in homing.cycle.axes}
            self._end_homing(homing)
        if (status := self._status()) is None:
            return self._alarm_readings()
        if self._found is None:
            return dict.fromkeys(self.axes, Reading(0, False, False))
        if self._nudge and self._move:
            self._nudge.watch(status)
        if status.state == "Alarm" and (self._homed == self.axes.keys() or not self._setup.stays_locked):
            self._homed.clear()
        if not (moving := self._moving(status)):
            self._move = None
        return self._readings(status, moving)

    def _moving(self, status: Status) -> bool:
        return bool(self._move and self._move.starting(status)) or status.moving or status.state == "Home"

    def _readings(self, status: Status, moving: bool) -> dict[str, Reading]:
        fault = f"stopped: {pause_words(status)}" if status.paused else None
        return {
            name: Reading(self._steps(status, axis), moving, name in self._homed, fault)
            for name, axis in self.axes.items()
        }

    def switches(self, axes: Sequence[Axis]) -> dict[str, bool | None]:
        if (self._homing and self._homing.open) or (self._found and not self._setup.shows_switches):
            return super().switches(axes)
        if (status := self._status()) is None:
            self.link.pause(self.link.reply_timeout_s)  # for the report that the alarm overtook
            # Pressing a switch silences an unlocked GRBL until a reset, which leaves it locked.
            status = self._status_while_stopping()
        return {axis.name: axis.channel in status.pins for axis in axes}

    def prepare(self) -> None:
        board, setup = self._board, self._setup
        status = self._come_to_rest(self._status() or self._status_while_stopping())
        if (status.state, status.substate) == ("Door", 1):
            raise HardwareError(f"{self.link.title}: {pause_words(status)}")
        self._homing = self._move = None
        if board.alarm is not None or status.state == "Sleep" or (status.state == "Alarm" and not setup.stays_locked):
            self._homed.clear()
        # A reset drops a paused move, ends a grave alarm, and clears the mark that FluidNC keeps through an alarm.
        if was_reset := board.alarm is not None or status.state != "Idle":
            status = board.reset() or self._status_while_stopping()
            board.alarm = None
        if board.suspect:
            board.await_silence()
            board.try_link()
        self._end_nudge()
        if was_reset and self._homed and status.state == "Idle":
            self._set_homed(self._homed)

    def can_start(self, axis: Axis, moving: Sequence[Axis]) -> bool:
        return not moving

    def start_move(self, axis: Axis, steps: int) -> None:
        self._board.drain()
        if self._board.alarm is not None:
            raise HardwareError(f"{axis.name} {self._alarm_words()}")
        self._targets[axis.name] = steps
        self._move = Move(self._board, self._setup, axis, steps, self.axes[axis.name].speed_mm_s)
        self._move.start()

    def jog_refusal(self, axis: Axis) -> str | None:
        status = self._board.last_status
        if self._setup.stays_locked and (status is None or status.state == "Alarm"):
            return f"{self.link.title} moves nothing before all its axes are homed. {self._setup.jog_advice}"
        if not self._setup.shows_switches:
            return f"{self.link.title} does not report its switches. Run `tlma-ctrl check`, and follow its note"
        return None

    def start_jog(self, axis: Axis, steps: int, speed_mm_s: float) -> None:
        before = self._steady_status(axis)
        to_steps = self._steps(before, axis) + steps
        if axis.name in self._homed and not 0 <= to_steps <= self.rig.max_motor_steps(axis):
            self._set_homed(self._homed - {axis.name})
        self._targets[axis.name] = to_steps
        self._move = self._nudge = Nudge(self._board, self._setup, axis, steps, speed_mm_s, before)
        self._nudge.start()

    def finish_jog(self, axis: Axis) -> int | None:
        status = self._status()
        steps = self._nudge.steps_gone(status) if self._nudge and status else None
        if status:
            self._end_nudge()
        return steps

    def _end_nudge(self) -> None:
        if self._nudge:
            self._nudge.restore_soft_limits()
            self._nudge = None

    def homing_cycles(self) -> list[HomingCycle]:
        if self._found is None or self._setup.passes is None:
            return super().homing_cycles()
        passes = [
            tuple(axis for axis in self.axes.values() if axis.channel in letters) for letters in self._setup.passes
        ]
        return [HomingCycle(tuple(filter(None, passes)), self._setup.homing_advice)]

    def homing_time_s(self, axis: Axis) -> float:
        return self._setup.axes[axis.name].homing_time_s

    def start_homing(self, cycle: HomingCycle) -> None:
        names = {axis.name for axis in cycle.axes}
        before = self._steady_status(cycle.axes[0])
        if self._homed & names and before.state == "Idle":
            self._set_homed(self._homed - names)  # FluidNC would keep the mark through a homing that fails
        self._homed -= names
        self._targets |= dict.fromkeys(names, 0)
        self._homing = HomingRun(self._board, self._setup, cycle, before)

    def interrupted_homing_steps(self, axis: Axis, before: Reading, now: Reading) -> int | None:
        status = self._board.last_status
        if self._homing and status and self._board.alarm != RESTARTED and axis.name in self._setup.axes:
            return self._homing.steps_gone(axis, before, status)
        return None

    def send_stop(self) -> None:
        board = self._board
        if self._homing and self._homing.open:
            self._homing.close()
            self._homed.clear()
            board.send_reset()  # the only way to end a homing
        else:
            # A feed hold is for motion that is no jog; sent to an idle board it would block it.
            running = board.last_status is not None and board.last_status.state == "Run"
            self.link.send(JOG_CANCEL + (board.feed_hold if running else b""))

    def _status_while_stopping(self) -> Status:
        """Whatever the link damages. A board that is silent or homing gets a reset."""
        board = self._board
        board.await_greeting()
        # A reset costs the position, so where silence cannot be a homing it gets the benefit of the doubt.
        may_be_homing = self._move is None and (self._found is None or board.suspect)
        status = board.insist(SHORT_SILENCE_S if may_be_homing or board.alarm is not None else DEAD_AFTER_S)
        if status is None or status.state == "Home" or (status.paused and self._only_stopping):
            self._homed.clear()
            status = board.reset()
        if status is None:
            raise self.link.silent()
        return status

    def any_moving(self) -> bool:
        if not (moving := self._moving(self._status_while_stopping())):
            self._move = None
        return moving

    def close(self) -> None:
        if self._nudge:
            with suppress(TlmaError), self.link.stops.deferred():
                self.prepare()
