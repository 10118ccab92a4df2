"""Stops a chain with one `stop`. A second may halt a braking axis at once, which loses steps."""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from tlma_ctrl.controllers.transport.link import Link
from tlma_ctrl.controllers.zaber import flags
from tlma_ctrl.controllers.zaber.wire import Chain, Reply

_SHORTEST_WATCH_S = 0.4
# Slowing: the later half of the watch is below this share of the speed of the earlier half.
_SLOWING = 0.95
# Where nobody knows which devices there are, so many broadcasts must have found them all.
_ROLL_CALLS = 3
_SILENCES_BEFORE_REPEAT = 3


class _Sample(NamedTuple):
    time_s: float
    counts: list[int]  # of each axis of a device


def _keeps_its_speed(samples: list[_Sample], watch_s: float) -> bool:
    if len(samples) < 3 or samples[-1].time_s - samples[0].time_s < watch_s:
        return False
    first, last = samples[0], samples[-1]
    middle = min(samples[1:-1], key=lambda sample: abs(2 * sample.time_s - first.time_s - last.time_s))
    earlier, later = (
        [abs(b - a) / (end.time_s - start.time_s) for a, b in zip(start.counts, end.counts, strict=False)]
        for start, end in pairwise((first, middle, last))
    )
    return not any(later) or any(now > 0 and now >= _SLOWING * was for was, now in zip(earlier, later, strict=False))


@dataclass
class _Stop:
    """The last stop that one device was sent, and what has been seen since."""

    acknowledged_by: set[int]  # filled as the answers come
    samples: list[_Sample] = field(default_factory=list)
    silences: int = 0


class Brake:
    def __init__(self, link: Link, chain: Chain, braking_s: float) -> None:
        """Prepare to stop a chain. `braking_s` is the longest that an axis is expected to take."""
        self._link, self._chain = link, chain
        self._watch_s = max(_SHORTEST_WATCH_S, braking_s / 2)
        self.devices: set[int] = set()  # known to be on the chain
        self._roll_calls_due = _ROLL_CALLS
        self._broadcast_acknowledged_by: set[int] | None = None  # None unless a stop is under way
        self._stops: dict[int, _Stop] = {}

    def expect(self, devices: set[int]) -> None:
        self.devices, self._roll_calls_due = devices, 0

    def _send(self, device: int) -> set[int]:
        return self._chain.answered[self._chain.post(device, 0, "stop")]

    def apply(self) -> None:
        """Send a stop to the chain, unless one is under way. `any_moving` repeats it where that is due."""
        if self._broadcast_acknowledged_by is None:
            self._broadcast_acknowledged_by, self._stops = self._send(0), {}

    def release(self) -> None:
        self._broadcast_acknowledged_by = None

    def _has_failed(self, stop: _Stop, device: int, reply: Reply | None, asked_s: float) -> bool:
        """Tell whether a device needs another stop. It answers in order, so by `reply` no earlier answer is due."""
        acknowledged = device in stop.acknowledged_by
        if reply is None:
            stop.silences += 1
            return not acknowledged and stop.silences >= _SILENCES_BEFORE_REPEAT
        if not reply.busy:
            return False
        if not acknowledged and reply.flag != flags.INTERRUPTED:  # which shows that only the answer was lost
            return True
        if reply.accepted:
            stop.samples.append(_Sample(asked_s, [int(count) for count in re.findall(r"-?\d+", reply.data)]))
        return _keeps_its_speed(stop.samples, self._watch_s)

    def _repeat_where_due(self, replies: dict[int, Reply], asked_s: float) -> None:
        if self._broadcast_acknowledged_by is None:
            return
        for device in sorted(self.devices or {0}):  # with nobody heard yet, the whole chain
            stop = self._stops.setdefault(device, _Stop(self._broadcast_acknowledged_by))
            if self._has_failed(stop, device, replies.get(device), asked_s):
                self._link.on_resend()
                self._stops[device] = _Stop(self._send(device))

    def _roll_call(self) -> dict[int, Reply]:
        if not self._roll_calls_due:
            return self._chain.broadcast("get pos", enough=self.devices)
        replies = self._chain.broadcast("get pos")
        self.devices |= replies.keys() | (self._broadcast_acknowledged_by or set())
        if replies:
            self._roll_calls_due -= 1
        return replies

    def any_moving(self) -> bool | None:
        """Tell whether any device moves. Returns None if a device, or the whole chain, stays silent."""
        idle: set[int] = set()
        for _ in self._chain.attempts():
            asked_s = self._link.clock.now()
            replies = self._roll_call()
            self._repeat_where_due(replies, asked_s)
            if any(reply.busy for reply in replies.values()):
                return True
            idle |= replies.keys()
            if not self._roll_calls_due and idle >= self.devices:
                self.release()
                return False
        self.release()
        return None
