"""What a board is doing and which of its axes are home, as far as we know; and how to stop it."""

from collections.abc import Mapping

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.controllers.grbl.codes import alarm_words
from tlma_ctrl.controllers.grbl.homing import HomingRun
from tlma_ctrl.controllers.grbl.jog import HARD_LIMIT, Move, Nudge
from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.controllers.grbl.wire import JOG_CANCEL, RESTARTED, SHORT_SILENCE_S, Conversation
from tlma_ctrl.controllers.transport.link import DEAD_AFTER_S
from tlma_ctrl.errors import HardwareError
from tlma_ctrl.spec.rig import Axis

_BRAKING_TIMEOUT_S = 30.0
_BRAKING_POLL_S = 0.02  # nor does the driver ask more often while it stops
_UNKNOWN_BRAKING_S, _REACTION_S = 1.0, 0.15


class Activity:
    def __init__(self, board: Conversation) -> None:
        self._board = board
        self.setup: BoardSetup | None = None  # None until it is read, which a paused board does not allow
        self.ends_pauses = True  # a stop also drops a paused move, unless we are here to look or to drive
        self.homed: set[str] = set()
        self.homing: HomingRun | None = None  # the last, until anything else is begun
        self.move: Move | None = None  # until it is seen to have ended
        self.nudge: Nudge | None = None  # until its soft limits are back
        self._reports_of_jogging = 0  # in a row, while stopping
        self._speeds: list[float | None] = []  # that those reports gave
        self._reported_s = 0.0  # when the last of them came
        self._may_be_deaf = False  # a jog cancel has gone out since it last took a line

    @property
    def is_homing(self) -> bool:
        return self.homing is not None and self.homing.open

    def status(self) -> Status | None:
        """Return a fresh report, or None after an alarm."""
        status = self._board.status()
        if self.nudge and self.move and self._board.alarm == HARD_LIMIT:
            self.homed.clear()  # the alarm let all the board's motors go
            self.nudge.survive_switch()
            status = self._board.status()
        if status and self.setup and len(status.position_mm) != len(self.setup.letters):
            self._board.complain("a report had the wrong number of axes")
        if status and self.nudge and self.move:
            self.nudge.watch(status)
        return status

    def steady_status(self, axis: Axis) -> Status:
        """Return a report of the board at rest that has come twice, for a command to `axis` that depends on it."""
        first, second = self.status(), self.status()
        if first is None or second is None:
            raise self.alarm_error(axis)
        if first.position_mm != second.position_mm:
            self._board.complain("two reports of a board at rest differed")
        return second

    def moving(self, status: Status) -> bool:
        moving = bool(self.move and self.move.starting(status)) or status.moving or status.state == "Home"
        if not moving:
            self.move = None
        return moving

    def _alarm_words(self) -> str:
        alarm = self._board.alarm
        if alarm is None or alarm == RESTARTED or self.setup is None:
            return "lost its position: the controller was reset"
        return alarm_words(self.setup.firmware, alarm)

    def alarm_error(self, axis: Axis) -> HardwareError:
        return HardwareError(f"{axis.name} {self._alarm_words()}")

    def alarm_readings(self, axes: Mapping[str, Axis]) -> dict[str, Reading]:
        """Return the readings after an alarm. It is the whole board's, but the switches may tell whose fault it is."""
        self.homed.clear()
        alarm, status, blamed = self._board.alarm, self._board.last_status, list(axes.values())
        if self.homing:
            blamed = self.homing.culprits(alarm, status)
        elif status and alarm == HARD_LIMIT:
            blamed = [axis for axis in blamed if axis.channel in status.pins] or blamed
        faults = {axis.name: self._alarm_words() for axis in blamed}
        return {name: Reading(0, False, False, faults.get(name)) for name in axes}

    def send_stop(self) -> None:
        board = self._board
        if self.homing and self.homing.open:
            self.homing.close()
            self.homed.clear()
            board.send_reset()  # the only way to end a homing
        else:
            # A feed hold would block an idle board. So it is only for motion that is no jog, or that will not cancel.
            running = board.last_status is not None and board.last_status.state == "Run"
            if ignored := self._cancel_is_ignored():
                self._reports_of_jogging = 0
            if running or ignored or not self._may_be_braking():
                self._may_be_deaf = True
                board.link.send(JOG_CANCEL + (board.feed_hold if running or ignored else b""))

    def _may_be_braking(self) -> bool:
        """Tell whether the last jog cancel may be at work. Another, just as the jog ends, would leave GRBL deaf."""
        if not self._speeds or self._board.link.clock.now() > self._reported_s + SHORT_SILENCE_S:
            return False
        before, now = [None, *self._speeds][-2:]
        # GRBL reports the speed that it plans some 50 ms ahead, so a jog ends with reports of 0.
        return len(self._speeds) == 1 or (before is not None and now is not None and (now < before or not now))

    def end_deafness(self, status: Status) -> bool:
        """Make sure that a stopped board takes lines again. Returns whether that took a reset.

        A deaf GRBL reports Idle, and queues what it is sent. `~` would run that queue; a reset drops it, and keeps
        the position.
        """
        board = self._board
        if not self._may_be_deaf or status.state != "Idle":
            return False
        if deaf := not board.takes_lines():
            after = board.reset()
            if after is None or (after.state == "Idle" and not board.takes_lines()):
                raise HardwareError(f"{board.link.title} stands still, but takes no command. Switch it off and on")
            if (after.state, after.position_mm) != (status.state, status.position_mm):
                self.homed.clear()
        self._may_be_deaf = False
        return deaf

    def _cancel_is_ignored(self) -> bool:
        """Tell whether the jog goes on, as on a link that drops bytes above 127. A late link does not count."""
        axes = [each.axis for each in self.setup.axes.values()] if self.setup else []
        braking_s = max((axis.speed_mm_s / axis.acceleration_mm_s2 for axis in axes), default=_UNKNOWN_BRAKING_S)
        return self._reports_of_jogging * _BRAKING_POLL_S > braking_s + _REACTION_S

    def status_at_any_cost(self) -> Status:
        """Return a report, whatever the link damages. A board that is silent or homing gets a reset."""
        board = self._board
        board.await_greeting()
        # A reset costs the position, so where silence cannot be a homing it gets the benefit of the doubt.
        may_be_homing = self.move is None and (self.setup is None or board.suspect)
        status = board.insist(SHORT_SILENCE_S if may_be_homing or board.alarm is not None else DEAD_AFTER_S)
        if status is None or status.state == "Home" or (status.paused and self.ends_pauses):
            self.homed.clear()
            status = board.reset()
        if status is None:
            raise board.link.silent()
        jogging, self._reported_s = status.state == "Jog", board.link.clock.now()
        self._reports_of_jogging = self._reports_of_jogging + 1 if jogging else 0
        self._speeds = [*self._speeds[-1:], status.speed] if jogging else []
        return status

    def come_to_rest(self, status: Status) -> Status:
        """End a motion that a dead host left running."""
        link = self._board.link
        give_up_s = link.clock.now() + _BRAKING_TIMEOUT_S
        while status.moving or status.state == "Home":
            if link.clock.now() > give_up_s:
                raise HardwareError(f"{link.title} still moves after being told to stop. Cut its power")
            self.send_stop()
            link.pause(_BRAKING_POLL_S)
            status = self.status_at_any_cost()
        if self.end_deafness(status):
            self.homed.clear()  # the reset has cleared the mark
        return status

    def end_nudge(self) -> None:
        if self.nudge:
            self.nudge.restore_soft_limits()
            self.nudge = None
