"""GRBL 1.1, grblHAL and FluidNC. Moves are jogs, because a jog can be cancelled without losing the position."""

import re
from collections.abc import Sequence

from tlma_ctrl.controllers.adapter import Inspection, Reading, SerialAdapter
from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.controllers.grbl.wire import FEED_HOLD, JOG_CANCEL, SOFT_RESET, Conversation
from tlma_ctrl.controllers.link import BOOT_TIMEOUT_S, DEAD_AFTER_S, Link
from tlma_ctrl.errors import HardwareError
from tlma_ctrl.hardware.homes import HomingCycle
from tlma_ctrl.hardware.spec import Axis, Controller, RigSpec

# GRBL has no homed flag: it is just as `Idle` after `$X`, or with one axis of three homed. So once all
# are home we set this modal feed rate, which jogs leave alone and every reset clears.
HOMED_MARK_FEED = 7391
_TRIES = 8
_BRAKING_TIMEOUT_S = 30.0
_START_GRACE_S = 0.15
_SILENCE_MEANS_HOMING_S = 0.3


def _in_motion(status: Status) -> bool:
    return status.state in ("Run", "Jog") or (status.state == "Hold" and status.substate != 0)


class GrblAdapter(SerialAdapter):
    trustworthy = False
    poll_interval_s = 0.005

    def __init__(self, link: Link, controller: Controller, rig: RigSpec | None) -> None:
        super().__init__(link, controller, rig)
        self._board = Conversation(link)
        self._setup: BoardSetup
        self._homed: set[str] = set()
        self._homing: HomingCycle | None = None
        self._read_as_home_before = self._jogging = False
        self._targets: dict[str, int] = {}

    def _come_to_rest(self, status: Status | None) -> Status:
        """Leave the board Idle or in Alarm, the only states in which it answers everything."""
        give_up_s, resets = self.link.clock.now() + _BRAKING_TIMEOUT_S, 0
        while not status or status.state not in ("Idle", "Alarm"):
            if status and _in_motion(status) and self.link.clock.now() < give_up_s:
                self.send_stop()
                self.link.clock.sleep(self.poll_interval_s)
            elif resets < 3:
                self._board.reset()
                resets += 1
            elif status:
                raise HardwareError(f"{self.link.title} stays in state {status.state}. Check its inputs")
            else:
                raise self.link.silent()
            self._board.alarm = None
            status = self._board.status()
        return status

    def connect(self) -> Inspection:
        self.link.wait_out_bootloader()
        # A banner now is the board starting because the port was opened.
        status = self._board.status(BOOT_TIMEOUT_S - 1)
        if status is None:
            self._board.reset()
            self._board.alarm = None
            if (status := self._board.status()) is None:
                raise self.no_greeting()
        if self._come_to_rest(status).state == "Alarm":
            self._board.reset()  # after a hard limit, grblHAL reports its state but runs nothing
        self._setup = BoardSetup(self._board.query, self.rig, list(self.axes.values()))
        self.axes |= {name: setup.axis for name, setup in self._setup.axes.items()}
        self._board.alarm = None
        self._homed = set(self.axes) if self._marked() else set()
        return self._setup.inspection

    def _marked(self) -> bool:
        return bool(re.search(rf" F{HOMED_MARK_FEED}[ .\]]", "".join(self._board.query("$G"))))

    def _mark(self) -> None:
        for _ in range(_TRIES):
            self._board.tell(f"G21F{HOMED_MARK_FEED}")
            if self._marked():
                return
        raise HardwareError(f"{self.link.title} stays locked after homing; map every axis that it homes")

    def _steps(self, status: Status, axis: Axis) -> int:
        setup = self._setup.axes[axis.name]
        steps = (status.position_mm[setup.index] * axis.steps_per_mm - setup.home_steps) * setup.away
        target = self._targets.get(axis.name, 0)
        return (
            target if abs(steps - target) <= 0.51 * self.rig.report_blur_mm(axis) * axis.steps_per_mm else round(steps)
        )

    def _status(self) -> Status | None:
        for _ in range(_TRIES):
            status = self._board.status()
            if status is None or len(status.position_mm) == len(self._setup.letters):
                return status
        return None

    def _still_homing(self, cycle: HomingCycle) -> bool:
        """GRBL is silent while it homes, and its closing `ok` proves nothing."""
        board = self._board
        status = board.try_status()
        if board.alarm:
            return False
        if board.ack and board.ack.kind == "error":
            board.alarm = f"was not homed: the board answered {board.ack.text}"
            return False
        if status is None or status.state == "Home" or board.awaiting_ack:
            return True
        # Where home reads 0, so does a board that has just started: then only state Home shows that a cycle ran.
        if (status.state == "Idle" or board.ack) and (board.seen_homing or not self._read_as_home_before):
            self._homed.update(axis.name for axis in cycle.axes)
        self._homing = None
        return False

    def read(self, axes: Sequence[Axis]) -> dict[str, Reading]:
        if self._homing and self._still_homing(self._homing):
            return {axis.name: Reading(0, True, False) for axis in self._homing.axes}
        starting = self._jogging and self._board.awaiting_ack
        status = self._status()
        if self._board.alarm:
            self._homed.clear()
            return dict.fromkeys(self.axes, Reading(0, False, False, self._board.alarm))
        if status is None:
            raise self.link.silent()
        # FluidNC stays in Alarm until its last axis is home.
        if status.state == "Alarm" and self._homed == self.axes.keys():
            self._homed.clear()
        moving = self._jogging = starting or _in_motion(status)
        stuck = (
            None if moving or status.state in ("Idle", "Alarm") else f"stopped: the board is in state {status.state}"
        )
        return {
            name: Reading(self._steps(status, axis), moving, name in self._homed, stuck)
            for name, axis in self.axes.items()
        }

    def any_moving(self) -> bool:
        starting = self._jogging and self._board.awaiting_ack
        # A reset during a jog would lose the position, so then silence gets the benefit of the doubt.
        patience_s = DEAD_AFTER_S if self._jogging and not self._board.alarm else _SILENCE_MEANS_HOMING_S
        status = self._board.status(patience_s, despite_alarm=True)
        if status is None or status.state == "Home":
            self._homed.clear()
            self._board.reset()  # the only way to end a homing cycle
            if (status := self._board.status(despite_alarm=True)) is None:
                raise self.link.silent()
        return starting or _in_motion(status) or status.state == "Home"

    def _require_no_alarm(self, axis: Axis) -> None:
        self._board.drain()
        if self._board.alarm:
            raise HardwareError(f"{axis.name} {self._board.alarm}")

    def prepare(self) -> None:
        self._homing = None
        status = self._board.status()
        if self._board.alarm:
            self._homed.clear()
            self._board.reset()
            self._board.alarm = None
            status = self._board.status()
        held = status is not None and status.state == "Hold"
        if self._come_to_rest(status).state == "Alarm":
            self._homed.clear()
        elif held and self._homed == self.axes.keys():
            self._mark()  # leaving the hold took a reset, which kept the position

    def can_start(self, axis: Axis, moving: Sequence[Axis]) -> bool:
        return not moving

    def start_move(self, axis: Axis, steps: int) -> None:
        """Sent again only if nothing at all has moved: a jog cut short may have been stopped by a person."""
        setup, before = self._setup.axes[axis.name], self._settled_steps()
        target_mm = (setup.home_steps + setup.away * steps) / axis.steps_per_mm
        line = f"$J=G53G21G90{axis.channel}{target_mm:.4f}F{max(1, round(setup.axis.speed_mm_s * 60))}"
        self._targets[axis.name] = steps
        for _ in range(_TRIES):
            self._require_no_alarm(axis)
            self._jogging = True
            self._board.send_line(line)
            if self._has_started(before) or before[axis.name] == steps:
                return
            self.link.on_resend()
        answer = self._board.ack.text if self._board.ack else "no answer"
        raise HardwareError(f"{axis.name} on {self.link.title} refused `{line}`: {answer}")

    def _settled_steps(self) -> dict[str, int]:
        previous = None
        for _ in range(_TRIES):
            steps = {name: reading.steps for name, reading in self.read([]).items()}
            if steps == previous:
                break
            previous = steps
        return steps

    def _has_started(self, before: dict[str, int]) -> bool:
        grace_ends_s = self.link.clock.now() + _START_GRACE_S
        while self._board.awaiting_ack or self.link.clock.now() < grace_ends_s:
            status = self._status()
            if status is None or status.state != "Idle":
                return True
            if self._board.ack and any(self._steps(status, axis) != before[name] for name, axis in self.axes.items()):
                break
        self._jogging = False
        return self._settled_steps() != before

    def homing_cycles(self) -> list[HomingCycle]:
        if self._setup.passes is None:
            return super().homing_cycles()
        passes = [
            tuple(axis for axis in self.axes.values() if axis.channel in letters) for letters in self._setup.passes
        ]
        return [HomingCycle(tuple(filter(None, passes)), self._setup.homing_advice)]

    def homing_time_s(self, axis: Axis) -> float:
        return self._setup.axes[axis.name].homing_time_s

    def start_homing(self, cycle: HomingCycle) -> None:
        for axis in cycle.axes:
            self._targets[axis.name] = 0
        before = self._settled_steps()
        self._require_no_alarm(cycle.axes[0])
        self._homing, self._read_as_home_before = cycle, any(before[axis.name] == 0 for axis in cycle.axes)
        self._homed.difference_update(axis.name for axis in cycle.axes)
        self._board.send_line("$H" + (cycle.axes[0].channel if self._setup.passes is None else ""))

    def finish_homing(self, axis: Axis) -> None:
        if self._homed == self.axes.keys():
            self._mark()

    def send_stop(self) -> None:
        status = self._board.last_status
        if self._homing:
            self._homing = None
            self._homed.clear()
            self.link.send(SOFT_RESET)
        else:
            # A feed hold is for motion that is no jog; sent to an idle board it would block it.
            self.link.send(JOG_CANCEL + (FEED_HOLD if status and status.state == "Run" else b""))
