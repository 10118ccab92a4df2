"""A conversation with a GRBL board over a link with no checksum: one line in flight, nothing believed once."""

from collections import Counter

from tlma_ctrl.controllers.grbl.replies import ALARM_CAUSES, Line, Status, parse_line
from tlma_ctrl.controllers.link import DEAD_AFTER_S, LineReader, Link

SOFT_RESET = b"\x18"
JOG_CANCEL = b"\x85"
FEED_HOLD = b"!"
_ACK_TIMEOUT_S = 0.4
_REBOOT_TIMEOUT_S = 2.0
_VOTING_ROUNDS, _VOTES_NEEDED = 8, 3


class Conversation:
    def __init__(self, link: Link) -> None:
        self._link, self._lines = link, LineReader(link)
        self.alarm: str | None = None  # the first alarm or surprise reset, in words
        self.last_status: Status | None = None
        self.ack: Line | None = None
        self.ack_due_s = 0.0
        self.seen_homing = False  # since the last line was sent
        self._info: list[str] = []
        self._resetting = False

    @property
    def awaiting_ack(self) -> bool:
        return self.ack is None and self._link.clock.now() < self.ack_due_s

    def _hear(self, deadline_s: float) -> Status | Line | None:
        """Take in one line. None if the deadline passes first."""
        text = self._lines.next_line(deadline_s)
        if text is None:
            return None
        heard = parse_line(text) or Line("damaged", text)
        if isinstance(heard, Status):
            self.last_status = heard
            self.seen_homing |= heard.state == "Home"
        elif heard.kind in ("ok", "error"):
            self.ack = heard
        elif heard.kind == "info":
            self._info = [*self._info[-500:], text]
        elif heard.kind == "alarm":
            self.alarm = self.alarm or f"{ALARM_CAUSES.get(heard.code, 'is in alarm')} (GRBL {text})"
        elif heard.kind == "banner" and not self._resetting:
            self.alarm = self.alarm or "lost its position: the controller was reset"
        return heard

    def drain(self) -> None:
        """A reply that is already here is too old to answer the next question."""
        for _ in range(100):
            if not self._hear(self._link.clock.now()):
                return

    def send_line(self, text: str, patience_s: float = _ACK_TIMEOUT_S) -> None:
        self.drain()
        self.ack, self._info, self.ack_due_s = None, [], self._link.clock.now() + patience_s
        self.seen_homing = False
        self._link.send(f"{text}\n".encode())

    def try_status(self) -> Status | None:
        self.drain()
        self._link.send(b"?")
        deadline_s = self._link.clock.now() + self._link.reply_timeout_s
        while self._link.clock.now() < deadline_s:
            if isinstance(heard := self._hear(deadline_s), Status):
                return heard
            if heard and heard.kind == "damaged" and "|" in heard.text:
                break  # a moving axis must not go unwatched for a whole time-out
        return None

    def status(self, patience_s: float = DEAD_AFTER_S, despite_alarm: bool = False) -> Status | None:
        """None if the board stays silent, as it does while homing and after a critical alarm."""
        for _ in self._link.attempts(patience_s):
            if (status := self.try_status()) or (self.alarm and not despite_alarm):
                return status
        return None

    def listen(self, duration_s: float) -> None:
        deadline_s = self._link.clock.now() + duration_s
        while self._link.clock.now() < deadline_s and self.ack is None:
            self._hear(deadline_s)

    def reset(self) -> None:
        """A soft reset. At rest it keeps the position; in motion the board goes into alarm."""
        self._resetting, self.ack_due_s = True, 0.0
        try:
            self._link.send(SOFT_RESET)
            deadline_s = self._link.clock.now() + _REBOOT_TIMEOUT_S
            while self._link.clock.now() < deadline_s:
                if isinstance(heard := self._hear(deadline_s), Line) and heard.kind == "banner":
                    break
        finally:
            self._resetting = False

    def _try_query(self, command: str) -> tuple[bool, list[str]]:
        self.send_line(command, _ACK_TIMEOUT_S + 20_000 / self._link.baud)
        self.listen(self.ack_due_s - self._link.clock.now())
        lines = [text for text in self._info if not text.startswith("[MSG:")]
        if self.ack is None:
            self._link.on_resend()
            # One flipped bit turns `$I` into `$H`, and a `1` into a feed hold.
            status = self.status(4 * self._link.reply_timeout_s)
            if status is None or status.state in ("Home", "Hold"):
                self.reset()
        return self.ack is not None and self.ack.kind == "ok", lines

    def query(self, command: str) -> list[str]:
        """Ask twice. If the answers differ, ask on and keep the lines that recur. For read-only commands."""
        answers: list[list[str]] = []
        accepted = 0
        for _ in range(_VOTING_ROUNDS):
            ok, lines = self._try_query(command)
            if ok and lines and [lines] == answers:
                return lines
            answers.append(lines)
            accepted += ok
            if self.ack is None and not lines and len(answers) >= 3 and not any(answers) and not accepted:
                raise self._link.silent()
        votes = Counter(line for lines in answers for line in dict.fromkeys(lines))
        return [line for line, count in votes.items() if count >= _VOTES_NEEDED]

    def tell(self, command: str) -> None:
        self._try_query(command)
