"""Zaber ASCII requests and replies, matched by device, axis and message id."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from tlma_ctrl.controllers.transport.link import DEAD_AFTER_S, LineReader, Link

_REPLY = re.compile(r"@(\d\d) (\d) (\d\d) (OK|RJ) (BUSY|IDLE) ([A-Z]{2}|--) ([ -9;-~]+?)(?::([0-9A-F]{2}))?", re.ASCII)
_IDS = 100
# Requests that may be unanswered at once. A slow link then costs its delay once for them all.
_MOST_IN_FLIGHT = 8
_SLOWEST_ROUND_TRIP_S = 0.6
_REJECTIONS_THAT_COUNT = 3
_TRIES_ON_A_LIVE_LINK = 16
_MOST_REREADS = 8


class Request(NamedTuple):
    device: int
    axis: int
    command: str


class Reply(NamedTuple):
    device: int
    axis: int
    message_id: int
    accepted: bool
    busy: bool
    flag: str
    data: str
    checksummed: bool

    @property
    def number(self) -> int | None:
        return int(self.data) if self.accepted and re.fullmatch(r"-?\d+", self.data) else None


def checksum(text: str) -> str:
    return f"{-sum(text.encode('latin-1')) % 256:02X}"


def format_request(device: int, axis: int, message_id: int, command: str) -> bytes:
    text = f"{device} {axis} {message_id:02} {command}".rstrip()
    return f"/{text}:{checksum(text)}\n".encode()


def parse_reply(line: str) -> Reply | None:
    """Read a reply. Returns None for alerts, info lines and anything damaged."""
    match = _REPLY.fullmatch(line[max(0, line.rfind("@")) :])
    if not match or (match[8] and match[8] != checksum(match[0][1:-3])):
        return None
    device, axis, message_id = map(int, match.group(1, 2, 3))
    return Reply(device, axis, message_id, match[4] == "OK", match[5] == "BUSY", match[6], match[7], bool(match[8]))


class Chain:
    def __init__(self, link: Link) -> None:
        self._link, self._lines = link, LineReader(link)
        self._id = 0
        self._sent_s: dict[int, float] = {}  # by message id
        self._round_trip_s: float | None = None  # the longest of late
        # Once a device has sent a checksum, a reply without one is a damaged reply.
        self.checksumming: set[int] = set()
        self.answered: dict[int, set[int]] = {}  # by message id, the devices that accepted it

    def post(self, device: int, axis: int, command: str) -> int:
        """Returns the message id."""
        self._id = (self._id + 1) % _IDS
        self._sent_s[self._id], self.answered[self._id] = self._link.clock.now(), set()
        self._link.send(format_request(device, axis, self._id, command))
        return self._id

    @property
    def _timeout_s(self) -> float:
        round_trip_s = _SLOWEST_ROUND_TRIP_S if self._round_trip_s is None else self._round_trip_s
        return 2 * self._link.reply_timeout_s + round_trip_s

    def attempts(self) -> Iterator[None]:
        """Yields until the chain must be taken for dead, which takes longer on a slow link."""
        slow_link_s = 0.0 if self._round_trip_s is None else _TRIES_ON_A_LIVE_LINK * self._timeout_s
        return self._link.attempts(max(2 * DEAD_AFTER_S, slow_link_s))

    def _next_reply(self, message_ids: Collection[int]) -> Reply | None:
        """Wait for a reply to one of these requests. Late replies to others only teach how slow the link is."""
        clock = self._link.clock
        began_s = clock.now()
        while clock.now() < (deadline_s := began_s + self._timeout_s):
            reply = parse_reply(self._lines.next_line(deadline_s) or "")
            if reply is None or reply.message_id not in self._sent_s:
                continue
            if reply.checksummed:
                self.checksumming.add(reply.device)
            elif reply.device in self.checksumming:
                continue
            took_s = min(clock.now() - self._sent_s[reply.message_id], _SLOWEST_ROUND_TRIP_S)
            self._round_trip_s = max(took_s, 0.9 * (self._round_trip_s or 0.0))
            if reply.accepted:
                self.answered[reply.message_id].add(reply.device)
            if reply.message_id in message_ids:
                return reply
        return None

    def try_once(self, requests: Sequence[Request]) -> dict[Request, Reply]:
        waiting = {self.post(*request): request for request in requests}
        replies = {}
        while waiting and (reply := self._next_reply(waiting)):
            if (reply.device, reply.axis) == waiting[reply.message_id][:2]:
                replies[waiting.pop(reply.message_id)] = reply
        return replies

    def _ask_batch(self, requests: Sequence[Request]) -> dict[Request, Reply]:
        replies: dict[Request, Reply] = {}
        rejections = dict.fromkeys(requests, 0)
        for _ in self.attempts():
            for request, reply in self.try_once([each for each in requests if each not in replies]).items():
                if not reply.accepted and reply.data != "AGAIN":
                    rejections[request] += 1
                if reply.accepted or rejections[request] == _REJECTIONS_THAT_COUNT:
                    replies[request] = reply
            if len(replies) == len(rejections):
                return replies
        raise self._link.silent()

    def ask_all(self, requests: Sequence[Request]) -> list[Reply]:
        """Repeat each request until it is answered. Damage can cause a rejection, so one alone proves nothing."""
        replies: dict[Request, Reply] = {}
        for first in range(0, len(requests), _MOST_IN_FLIGHT):
            replies |= self._ask_batch(requests[first : first + _MOST_IN_FLIGHT])
        return [replies[request] for request in requests]

    def ask_settings(self, requests: Sequence[Request]) -> list[Reply]:
        """Ask for values that do not change. One without a checksum must come twice in a row."""
        replies = dict(zip(requests, self.ask_all(requests), strict=True))
        doubtful = [request for request in requests if not replies[request].checksummed]
        for _ in range(_MOST_REREADS):
            again = dict(zip(doubtful, self.ask_all(doubtful), strict=True))
            doubtful = [request for request in doubtful if again[request].data != replies[request].data]
            replies |= again
        return [replies[request] for request in requests]

    def ask(self, device: int, axis: int, command: str) -> Reply:
        return self.ask_all([Request(device, axis, command)])[0]

    def broadcast(self, command: str, enough: Collection[int] = ()) -> dict[int, Reply]:
        """Return the reply of every device, until the line falls silent or all devices of `enough` have answered."""
        message_id = self.post(0, 0, command)
        replies = {}
        give_up_s = self._link.clock.now() + DEAD_AFTER_S
        while reply := self._next_reply([message_id]):
            replies[reply.device] = reply
            if (enough and replies.keys() >= set(enough)) or self._link.clock.now() > give_up_s:
                break
        return replies
