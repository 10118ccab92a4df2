"""A conversation with a GRBL board. It has no checksum, so one sign of damage ends it; only a stop asks twice."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager

from tlma_ctrl.controllers.grbl.replies import Line, Status, parse_line
from tlma_ctrl.controllers.transport.link import DEAD_AFTER_S, LineReader, Link
from tlma_ctrl.errors import HardwareError

SOFT_RESET = b"\x18"
JOG_CANCEL = b"\x85"
RESTARTED = 0  # in place of an alarm's code: a greeting that nobody asked for
SHORT_SILENCE_S = 0.35
# GRBL is deaf for half a second after an alarm, and then drops a reset that came meanwhile.
_GREETING_WITHIN_S, _MOST_GREETING_WAITS = 1.0, 4
_TRIAL_BURSTS, _TRIAL_BURST_LINES = 5, 100  # a burst fits GRBL's receive buffer
_LONGEST_BACKLOG_S = 3.0
_MOST_PROBES = 3
_MOST_LINES_KEPT = 2000
_CHANGING_LINES = ("[MSG:", "[FREE MEMORY:")


class Damaged(HardwareError):
    pass


class Conversation:
    def __init__(self, link: Link) -> None:
        self.link, self._lines = link, LineReader(link)
        self.status_request, self.feed_hold = b"?", b"!"
        self.alarm: int | None = None  # the first since this was last cleared
        self.suspect = False  # there was damage since the link was last tried
        self.last_status: Status | None = None  # None if an alarm or a reset has outdated it
        self.ack: Line | None = None  # of the last line
        self.answer: list[str] = []  # what else was said since that line
        self._acks_owed = 0
        self._ack_due_s = 0.0
        self._asking = self._forgiving = self._status_owed = False
        self._greeting_owed = self._own_reset = False
        self._track: list[tuple[float, ...]] = []

    @property
    def awaiting_ack(self) -> bool:
        return self._acks_owed > 0 and self.link.clock.now() < self._ack_due_s

    def complain(self, sign: str) -> None:
        self.suspect = True
        if not self._forgiving:
            raise Damaged(
                f"the link to {self.link.title} damages bytes: {sign}. "
                "With no checksum, a damaged command could move an axis anywhere. "
                "Use a short shielded cable, away from the motor wires"
            )

    @contextmanager
    def forgiving(self) -> Iterator[None]:
        """Note damage without raising an error, as while stopping, or while a board may still be starting."""
        before, self._forgiving = self._forgiving, True
        try:
            yield
        finally:
            self._forgiving = before

    def _take_status(self, status: Status) -> None:
        """Note a report. Between two commands no axis turns round, so a position that does is a damaged digit."""
        self.last_status, self._status_owed = status, False
        self._track = [*self._track[-2:], status.position_mm] if status.state in ("Idle", "Jog", "Alarm") else []
        if len(self._track) == 3 and any((b - a) * (c - b) < 0 for a, b, c in zip(*self._track, strict=False)):
            self._track = []
            self.complain("a reported position jumped and came back")

    def _take_line(self, line: Line) -> None:
        if line.kind in ("ok", "error"):
            if self._acks_owed:
                self.ack, self._acks_owed = line, self._acks_owed - 1
            elif self.alarm is None:
                self.complain(f"it said {line.text} to a line that was not sent")
        elif line.kind in ("alarm", "banner"):
            self.last_status, self._track = None, []
            if line.kind == "banner":
                self._acks_owed, self._greeting_owed = 0, False
            if self.alarm is None and (line.kind == "alarm" or not self._own_reset):
                self.alarm = line.code if line.kind == "alarm" else RESTARTED
        else:
            if len(self.answer) < _MOST_LINES_KEPT:
                self.answer.append(line.text)
            if line.kind == "other" and not self._asking:
                self.complain(f"it sent {line.text[:60]!r}")

    def _hear(self, deadline_s: float) -> Status | Line | None:
        """Take in one line. None if the deadline passes first."""
        text = self._lines.next_line(deadline_s)
        if text is None:
            return None
        heard = parse_line(text)
        if isinstance(heard, Status):
            self._take_status(heard)
        else:
            self._take_line(heard)
        return heard

    def listen(self, patience_s: float) -> Iterator[Status | Line]:
        """Yield what the board says. Patience is counted in slices, so that a frozen process does not use it up."""
        for _ in range(math.ceil(patience_s / self.link.reply_timeout_s)):
            deadline_s = self.link.clock.now() + self.link.reply_timeout_s
            for _ in range(_MOST_LINES_KEPT):
                if not (heard := self._hear(deadline_s)):
                    break
                yield heard

    def drain(self) -> Status | None:
        """Take in what is already here, which is too old to answer the next question. Returns its last report."""
        status = None
        for _ in range(_MOST_LINES_KEPT):
            if not (heard := self._hear(self.link.clock.now())):
                break
            status = heard if isinstance(heard, Status) else status
        return status

    def _unanswered(self, what: str) -> None:
        if self.insist(SHORT_SILENCE_S) is None and self.alarm is None:
            self.suspect = True
            raise self.link.silent()
        if self.alarm is None:
            self.complain(f"{what} got no answer within {DEAD_AFTER_S:g} s")

    def status(self, full_request: bytes | None = None) -> Status | None:
        """Ask for a report. Returns None if there is an alarm, after which GRBL may be silent.

        Only a report that says which axes are homed is the answer to grblHAL's `full_request`; any other is an old one.
        """
        self.drain()
        if self.alarm is None:
            self.link.send(full_request or self.status_request)
            for heard in self.listen(DEAD_AFTER_S):
                if self.alarm is not None:
                    return None
                if isinstance(heard, Status) and not (full_request and heard.homed_mask is None):
                    return heard
            self._unanswered("a request for the position")
        return None

    def poll(self) -> Status | None:
        """Return a report if one has come, without waiting. GRBL answers only once its homing is over."""
        status = self.drain()
        if not self._status_owed and self._acks_owed:
            self._status_owed = True
            self.link.send(self.status_request)
        return status

    def insist(self, patience_s: float, interval_s: float = 0.0) -> Status | None:
        """Ask for a report until one arrives whole."""
        with self.forgiving():
            self.drain()
            for _ in self.link.attempts(patience_s):
                self.link.send(self.status_request)
                for heard in self.listen(max(interval_s, self.link.reply_timeout_s)):
                    if isinstance(heard, Status):
                        return heard
                    if heard.kind == "other" and "|" in heard.text:
                        break
        return None

    def send_reset(self) -> None:
        """Send a soft reset. At rest the board keeps its position; in motion it goes into alarm."""
        self._greeting_owed = self._own_reset = True
        self.link.send(SOFT_RESET)

    def await_greeting(self) -> None:
        """Wait for the greeting that follows `send_reset`, and repeat the reset if none comes."""
        with self.forgiving():
            for _ in range(_MOST_GREETING_WAITS):
                if not self._greeting_owed:
                    break
                # FluidNC may raise a further alarm on its way, and pauses after each.
                news = (each for each in self.listen(_GREETING_WITHIN_S) if isinstance(each, Line))
                if not any(each.kind in ("alarm", "banner") for each in news):
                    self.send_reset()
        self._acks_owed, self._greeting_owed = 0, False

    def reset(self) -> Status | None:
        self.send_reset()
        self.await_greeting()
        return self.insist(DEAD_AFTER_S)

    def _send_lines(self, text: str, acks: int) -> None:
        self.drain()
        self.ack, self.answer, self._track = None, [], []
        self._own_reset = self._status_owed = False
        self._acks_owed, self._ack_due_s = acks, self.link.clock.now() + DEAD_AFTER_S
        self.link.send(text.encode())

    def send_line(self, text: str) -> None:
        self._send_lines(f"{text}\n", acks=1)

    def _await_acks(self, what: str) -> None:
        longest_answer_s = 20_000 / self.link.baud
        while self._acks_owed and self.alarm is None:
            owed = self._acks_owed
            heard = self.listen(DEAD_AFTER_S + longest_answer_s)
            if not any(self._acks_owed < owed or self.alarm is not None for _ in heard):
                self._unanswered(what)
                return

    def command(self, text: str) -> Line | None:
        """Send a line, once. Returns its `ok` or error; None if an alarm came first."""
        self.send_line(text)
        self._await_acks(f"`{text}`")
        return self.ack

    def _ask_once(self, text: str) -> list[str]:
        self._asking = True
        try:
            ack = self.command(text)
        finally:
            self._asking = False
        if ack is None:
            raise Damaged(f"{self.link.title} was reset or raised an alarm before it answered `{text}`")
        return [*(line for line in self.answer if not line.startswith(_CHANGING_LINES)), ack.text]

    def query(self, text: str) -> list[str]:
        """Ask twice, and require the same answer. For read-only commands; one that is refused gives no lines."""
        lines = self._ask_once(text)
        if self._ask_once(text) != lines:
            self.complain(f"it gave two different answers to `{text}`")
        return lines[:-1]

    def await_silence(self, silence_s: float = SHORT_SILENCE_S) -> None:
        """Drop the answers to whatever was cut short."""
        with self.forgiving():
            give_up_s = self.link.clock.now() + _LONGEST_BACKLOG_S
            while any(self.listen(silence_s)) and self.link.clock.now() < give_up_s:
                pass

    def takes_lines(self) -> bool:
        """Tell whether the board answers a line, one that can move nothing however it is damaged."""
        with self.forgiving():
            for tries in range(_MOST_PROBES):
                # `$=` spoils any half line. The empty line after it ends the error, which would stick on grblHAL.
                self._send_lines("$=\n\n", acks=2)
                answered = any(not self._acks_owed for _ in self.listen(DEAD_AFTER_S / _MOST_PROBES))
                if answered or self.ack:
                    if tries or not answered:
                        self.await_silence()
                    self._acks_owed = 0
                    return True
        return False

    def _get_in_step(self) -> bool:
        """Tell whether a list of settings and its `ok` came, after which no earlier line can still be answered."""
        # `$=` spoils any half line that a dead host left, which a bare newline would run. Ctrl-L ends FluidNC's echo.
        self._send_lines("$=\x0c\n$$\n", acks=2)
        listed = False
        for heard in self.listen(DEAD_AFTER_S + 30_000 / self.link.baud):
            if isinstance(heard, Line):
                listed = listed or bool(re.match(r"\$\d+=", heard.text))
                if listed and heard.kind == "ok":
                    return True
        return False

    def try_link(self) -> None:
        """Exchange some 3,000 bytes that must all arrive, and of which no damage can make a move.

        `$I` is one bit from `$H`, so it must wait until this has passed.
        """
        with self.forgiving():
            at_rest = self.last_status is not None and self.last_status.state in ("Alarm", "Idle")
            in_step = self._get_in_step()
            # Only a reset mends a FluidNC after a hard limit in mid-move, or a GRBL that a jog cancel has left deaf.
            deaf = self.ack is None and all(line.startswith("[MSG:") for line in self.answer)
            if not in_step and at_rest and deaf:
                self.reset()
                self.alarm = None
                in_step = self._get_in_step()
        self._acks_owed = 0
        if not in_step:
            self._unanswered("`$$`")
        self.await_silence(self.link.reply_timeout_s)  # that list may have been for a host that was interrupted
        self.suspect = False
        for _ in range(_TRIAL_BURSTS):
            self._send_lines("\n" * _TRIAL_BURST_LINES, acks=_TRIAL_BURST_LINES)
            self._await_acks("an empty line")
