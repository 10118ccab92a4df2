"""Stops a chain with one `stop`. A second may halt a braking axis at once, which loses steps."""

import re
from itertools import pairwise
from typing import NamedTuple

from tlma_ctrl.controllers.link import Link
from tlma_ctrl.controllers.zaber.wire import PATIENCE_S, Chain, Reply

_SHORTEST_WATCH_S = 0.4
# Slowing: the later half of the watch is below this share of the speed of the earlier half.
_SLOWING = 0.95
# Where nobody knows which devices there are, so many broadcasts must have found them all.
_ROLL_CALLS = 3


class _Sample(NamedTuple):
    time_s: float
    counts: list[int]  # of each axis of a device


def _keeps_its_speed(samples: list[_Sample], watch_s: float) -> bool:
    first, last = samples[0], samples[-1]
    if len(samples) < 3 or last.time_s - first.time_s < watch_s:
        return False
    middle = min(samples[1:-1], key=lambda sample: abs(2 * sample.time_s - first.time_s - last.time_s))
    earlier, later = (
        [abs(b - a) / (end.time_s - start.time_s) for a, b in zip(start.counts, end.counts, strict=False)]
        for start, end in pairwise((first, middle, last))
    )
    return not any(later) or any(now > 0 and now >= _SLOWING * was for was, now in zip(earlier, later, strict=False))


class Brake:
    def __init__(self, link: Link, chain: Chain, braking_s: float) -> None:
        """`braking_s` is the longest that an axis is expected to take."""
        self._link, self._chain = link, chain
        self._watch_s = max(_SHORTEST_WATCH_S, braking_s / 2)
        self.devices: set[int] = set()  # known to be on the chain
        self._acknowledged: set[int] | None = None  # None unless a stop is under way
        self._repeats: dict[int, set[int]] = {}  # by device, who acknowledged the stop that it was sent alone
        self._samples: dict[int, list[_Sample]] = {}

    def apply(self) -> None:
        """Does nothing while a stop is under way: `any_moving` repeats it where that is due."""
        if self._acknowledged is None:
            self._repeats, self._samples = {}, {}
            self._acknowledged = self._chain.answered[self._chain.post(0, 0, "stop")]

    def release(self) -> None:
        self._acknowledged = None

    def _repeat_if_due(self, device: int, reply: Reply | None, asked_s: float) -> None:
        """A device answers in order, so by `reply` its answer to the stop has come or is lost."""
        if self._acknowledged is None or (reply and not reply.busy):
            return
        samples = self._samples.setdefault(device, [])
        if reply and reply.accepted:
            samples.append(_Sample(asked_s, [int(count) for count in re.findall(r"-?\d+", reply.data)]))
        acknowledged = device in self._repeats.get(device, self._acknowledged)
        if not acknowledged or (samples and _keeps_its_speed(samples, self._watch_s)):
            self._link.on_resend()
            self._repeats[device] = self._chain.answered[self._chain.post(device, 0, "stop")]
            samples.clear()

    def any_moving(self) -> bool | None:
        """None if a device, or the whole chain, stays silent."""
        known, idle = bool(self.devices), set[int]()
        for roll_calls, _ in enumerate(self._link.attempts(PATIENCE_S), start=1):
            asked_s = self._link.clock.now()
            replies = self._chain.broadcast("get pos", enough=self.devices if known else ())
            self.devices |= replies.keys() | (self._acknowledged or set())
            for device in sorted(self.devices - idle):
                self._repeat_if_due(device, replies.get(device), asked_s)
            if any(reply.busy for reply in replies.values()):
                return True
            idle |= replies.keys()
            if not self.devices and self._acknowledged is not None:
                self.release()
                self.apply()
            elif idle and idle == self.devices and (known or roll_calls >= _ROLL_CALLS):
                self.release()
                return False
        self.release()
        return None
