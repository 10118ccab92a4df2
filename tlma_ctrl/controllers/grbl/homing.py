"""One homing command under way. GRBL is silent while it homes, and its closing `ok` proves nothing."""

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.controllers.grbl.wire import Conversation
from tlma_ctrl.controllers.transport.link import DEAD_AFTER_S
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis

_RESET_IN_HOMING, _SWITCH_NOT_LEFT, _SWITCH_NOT_FOUND = 6, 8, 9
_SHORTEST_HOMING_S = 0.1
_MOST_IDLE_REPORTS = 10
_LONGEST_APPROACH_PULL_OFFS = 5  # after the first


class HomingRun:
    def __init__(self, board: Conversation, setup: BoardSetup, cycle: HomingCycle, before: Status) -> None:
        self._board, self._setup, self.cycle, self.before = board, setup, cycle, before
        self._began_s = self._homing_seen_s = board.link.clock.now()
        self._ended_s: float | None = None
        self._seen_homing = False
        self._idle_reports = 0
        board.send_line("$H" + (cycle.axes[0].channel if setup.passes is None else ""))

    @property
    def open(self) -> bool:
        return self._ended_s is None

    def close(self) -> None:
        self._ended_s = self._board.link.clock.now()

    def goes_on(self) -> bool:
        board, status = self._board, self._board.poll()
        now_s = board.link.clock.now()
        if status:
            self._require_others_still(status)
            if status.state == "Home":
                self._seen_homing, self._homing_seen_s, self._idle_reports = True, now_s, 0
            else:
                self._idle_reports += 1
        if board.ack or board.alarm is not None:
            return False
        if self._idle_reports > _MOST_IDLE_REPORTS and now_s > self._homing_seen_s + DEAD_AFTER_S:
            board.complain("a homing command got no answer")
        return True

    def _require_others_still(self, status: Status) -> None:
        for i, letter in enumerate(self._setup.letters):
            other = letter not in [axis.channel for axis in self.cycle.axes]
            if other and status.position_mm[i : i + 1] != self.before.position_mm[i : i + 1]:
                self._board.complain(f"{letter} moved in the homing of another axis")

    def really_ran(self, status: Status) -> bool:
        """Tell whether a homing took place. A board that has just started reads 0 too, and `$HX` can arrive as `$X`."""
        self._require_others_still(status)
        if self._setup.homed_request and self._setup.passes is None:
            full = self._board.status(self._setup.homed_request)
            if not (full and (full.homed_mask or 0) >> self._setup.axes[self.cycle.axes[0].name].index & 1):
                return False
        took_time = self._board.link.clock.now() > self._began_s + _SHORTEST_HOMING_S
        return self._seen_homing or took_time or status.position_mm != self.before.position_mm

    def _at_home(self, axis: Axis, status: Status) -> bool:
        setup = self._setup.axes[axis.name]
        return abs(setup.steps(status)) <= setup.slack_steps

    def culprits(self, alarm: int | None, status: Status | None) -> list[Axis]:
        """Return the axes that caused an alarm. It names none, but the switches tell which one failed."""
        if alarm == _RESET_IN_HOMING and not self.open:
            return []  # it was our stop, which must not hide its own cause
        if status is None or not self._setup.shows_switches:
            return self.cycle.axes
        for together in self.cycle.passes:
            closed = [axis for axis in together if axis.channel in status.pins]
            if alarm == _SWITCH_NOT_LEFT and closed:
                return closed
            if alarm == _SWITCH_NOT_FOUND and not all(self._at_home(axis, status) for axis in together):
                return [axis for axis in together if axis not in closed] or list(together)
        return self.cycle.axes

    def steps_gone(self, axis: Axis, before: Reading, status: Status) -> int | None:
        """Return how far from its start `axis` came towards its switch, from the first report after the stop."""
        setup, pull_off_steps = self._setup.axes[axis.name], round(axis.pull_off_mm * axis.steps_per_mm)
        if status.position_mm[setup.index] == self.before.position_mm[setup.index]:
            return 0
        whole_way = before.steps if before.homed else None
        if self._at_home(axis, status):
            return whole_way
        if self._setup.zeroes_while_homing:
            steps = -setup.away * status.position_mm[setup.index] * axis.steps_per_mm
            searched_s = (self._ended_s or self._began_s) - self._began_s
            could_have_gone = searched_s * setup.seek_mm_s * axis.steps_per_mm
            short_stroke = _LONGEST_APPROACH_PULL_OFFS * pull_off_steps
            first_stroke_ends = short_stroke if whole_way is None else whole_way + pull_off_steps
            if steps < 0 or (steps <= short_stroke and could_have_gone > first_stroke_ends):
                return whole_way  # it is counting one of the short strokes at the switch
        else:
            steps = abs(setup.steps(self.before) - setup.steps(status))
        return round(steps if whole_way is None else min(steps, whole_way + pull_off_steps))
