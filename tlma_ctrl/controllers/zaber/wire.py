"""Zaber ASCII requests and replies, matched by device, axis and message id."""

import re
from typing import NamedTuple

from tlma_ctrl.controllers.link import DEAD_AFTER_S, LineReader, Link

_REPLY = re.compile(r"@(\d\d) (\d) (\d\d) (OK|RJ) (BUSY|IDLE) ([A-Z]{2}|--) ([ -9;-~]+?)(?::([0-9A-F]{2}))?", re.ASCII)
_IDS = 100


class Reply(NamedTuple):
    device: int
    axis: int
    message_id: int
    accepted: bool
    busy: bool
    flag: str
    data: str
    checksummed: bool


def checksum(text: str) -> str:
    return f"{-sum(text.encode('latin-1')) % 256:02X}"


def format_request(device: int, axis: int, message_id: int, command: str) -> bytes:
    text = f"{device} {axis} {message_id:02} {command}".rstrip()
    return f"/{text}:{checksum(text)}\n".encode()


def parse_reply(line: str) -> Reply | None:
    """None for alerts, info lines and anything damaged."""
    match = _REPLY.fullmatch(line[max(0, line.rfind("@")) :])
    if not match or (match[8] and match[8] != checksum(match[0][1:-3])):
        return None
    device, axis, message_id = map(int, match.group(1, 2, 3))
    return Reply(device, axis, message_id, match[4] == "OK", match[5] == "BUSY", match[6], match[7], bool(match[8]))


class Chain:
    def __init__(self, link: Link) -> None:
        self._link, self._lines = link, LineReader(link)
        self._id = 0
        # Once a device has sent a checksum, a reply without one is a damaged reply.
        self.checksumming: set[int] = set()

    def post(self, device: int, axis: int, command: str) -> None:
        self._id = (self._id + 1) % _IDS
        self._link.send(format_request(device, axis, self._id, command))

    def _next_reply(self, deadline_s: float) -> Reply | None:
        while self._link.clock.now() < deadline_s:
            reply = parse_reply(self._lines.next_line(deadline_s) or "")
            if reply and reply.checksummed:
                self.checksumming.add(reply.device)
            if reply and reply.message_id == self._id and (reply.checksummed or reply.device not in self.checksumming):
                return reply
        return None

    def try_once(self, device: int, axis: int, command: str) -> Reply | None:
        self.post(device, axis, command)
        deadline_s = self._link.clock.now() + self._link.reply_timeout_s * 2
        while reply := self._next_reply(deadline_s):
            if (reply.device, reply.axis) == (device, axis):
                return reply
        return None

    def ask(self, device: int, axis: int, command: str) -> Reply:
        """For requests that are safe to repeat. A damaged request may be rejected, so one rejection proves nothing."""
        rejections = 0
        for _ in self._link.attempts(2 * DEAD_AFTER_S):
            reply = self.try_once(device, axis, command)
            rejections += bool(reply and not reply.accepted and reply.data != "AGAIN")
            if reply and (reply.accepted or rejections == 3):
                return reply
        raise self._link.silent()

    def roll_call(self) -> dict[int, Reply]:
        """The status of every device that answers a broadcast."""
        self.post(0, 0, "")
        replies = {}
        give_up_s = self._link.clock.now() + DEAD_AFTER_S
        while reply := self._next_reply(min(give_up_s, self._link.clock.now() + self._link.reply_timeout_s * 2)):
            replies[reply.device] = reply
        return replies
