"""Jogs, which are all our moves: a jog can be cancelled without losing the position."""

from tlma_ctrl.controllers.grbl.codes import error_words
from tlma_ctrl.controllers.grbl.replies import Line, Status
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.controllers.grbl.wire import Conversation
from tlma_ctrl.errors import HardwareError
from tlma_ctrl.spec.rig import Axis

HARD_LIMIT = 1
_BEYOND_SOFT_LIMITS = 15
_START_GRACE_S = 0.5


def require_ok(board: Conversation, setup: BoardSetup, line: str, ack: Line | None) -> None:
    """Raise an error if the board refused `line`. An alarm in place of the answer shows in the next reading."""
    if ack and ack.kind == "error":
        board.suspect = True
        raise HardwareError(f"{board.link.title} refused `{line}`: {error_words(setup.firmware, ack.code)}")


def order(board: Conversation, setup: BoardSetup, line: str) -> None:
    require_ok(board, setup, line, board.command(line))


class Move:
    """One move, which is sent only once: a jog that does not arrive may have been damaged, or stopped by a person."""

    def __init__(self, board: Conversation, setup: BoardSetup, axis: Axis, to_steps: int, speed_mm_s: float) -> None:
        self._board, self._setup, self.axis = board, setup, axis
        self._own, self._to_steps = setup.axes[axis.name], to_steps
        self._line = self._own.jog_line(to_steps, speed_mm_s)
        self.before = board.last_status
        self._grace_ends_s = 0.0

    def start(self) -> None:
        require_ok(self._board, self._setup, self._line, self._send())

    def _send(self) -> Line | None:
        self._grace_ends_s = self._board.link.clock.now() + _START_GRACE_S
        return self._board.command(self._line)

    def starting(self, status: Status) -> bool:
        """Tell whether the move has yet to begin. FluidNC says `ok` a moment before it leaves the state Idle."""
        if self._board.awaiting_ack:
            return True
        accepted = self._board.ack is not None and self._board.ack.kind == "ok"
        if (
            not accepted
            or status.state != "Idle"
            or abs(self._own.steps(status) - self._to_steps) <= self._own.slack_steps
        ):
            self._grace_ends_s = 0.0
        return self._board.link.clock.now() < self._grace_ends_s


class Nudge(Move):
    """A short jog of an axis whose position may be unknown.

    The soft limits mean nothing then, so they are off for its duration if they are in the way.
    The hard limits stay on, and stop it at its switch even if this program dies.
    """

    def __init__(
        self, board: Conversation, setup: BoardSetup, axis: Axis, steps: int, speed_mm_s: float, before: Status
    ) -> None:
        self._before, self._from_steps = before, round(setup.axes[axis.name].steps(before))
        if steps < 0 and axis.channel in before.pins:
            steps = 0
        super().__init__(board, setup, axis, self._from_steps + steps, speed_mm_s)
        self._pins = before.pins
        self._soft_limits_lifted = False

    def start(self) -> None:
        if self._to_steps == self._from_steps:
            return
        if self._before.state == "Alarm":
            order(self._board, self._setup, self._setup.unlock_line)
        ack = None if self._setup.shortens_jogs else self._send()
        if self._setup.shortens_jogs or (ack and ack.code == _BEYOND_SOFT_LIMITS):
            self._soft_limits_lifted = True
            order(self._board, self._setup, self._setup.soft_limits_line(self.axis, on=False))
            ack = self._send()
        require_ok(self._board, self._setup, self._line, ack)

    def watch(self, status: Status) -> None:
        low, high = sorted((self._from_steps, self._to_steps))
        others_still = all(
            now == before or i == self._own.index
            for i, (now, before) in enumerate(zip(status.position_mm, self._before.position_mm, strict=False))
        )
        if not (
            others_still and low - self._own.slack_steps <= self._own.steps(status) <= high + self._own.slack_steps
        ):
            self._board.complain(f"the jog of {self.axis.name} left its way")

    def survive_switch(self) -> None:
        """Lift the alarm of a hard limit if a switch has changed, which is how this jog may end."""
        status = self._board.reset()
        if status is None or status.pins == self._pins:
            return
        self._board.alarm = None
        left_switch = self._pins.replace(self.axis.channel, "") == status.pins
        self._pins, self._grace_ends_s = status.pins, 0.0
        if left_switch:  # GRBL trips when a switch opens, too
            order(self._board, self._setup, self._setup.unlock_line)
            super().start()

    def steps_gone(self, status: Status) -> int:
        return round(self._own.steps(status)) - self._from_steps

    def restore_soft_limits(self) -> None:
        if self._soft_limits_lifted:
            order(self._board, self._setup, self._setup.soft_limits_line(self.axis, on=True))
            self._soft_limits_lifted = self._board.ack is None
