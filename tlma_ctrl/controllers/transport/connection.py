"""What every adapter is given, on a serial port or not: a name, a clock and waits that a stop cuts short."""

import time
from collections.abc import Mapping
from typing import Protocol

from tlma_ctrl.controllers.transport.stop_requests import StopRequests

# The longest that a stop request can go unnoticed.
WAIT_SLICE_S = 0.01


class Clock(Protocol):
    def now(self) -> float: ...
    def sleep(self, duration_s: float) -> None: ...


class WallClock:
    def now(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(duration_s)


def pause(clock: Clock, stops: StopRequests, duration_s: float) -> None:
    """Wait for that long, unless a stop cuts it short."""
    end_s = clock.now() + duration_s
    while (left_s := end_s - clock.now()) > 1e-6:
        clock.sleep(min(left_s, WAIT_SLICE_S))
        stops.check()


class Connection:
    def __init__(self, name: str, label: str, clock: Clock, stops: StopRequests) -> None:
        self.name, self.clock, self.stops = name, clock, stops
        self.title = f"controller {name!r} on {label}"

    def pause(self, duration_s: float) -> None:
        pause(self.clock, self.stops, duration_s)


class StageObjects(Connection):
    """The connection of a controller that has no port. `stages` is the user's mapping, as yet unchecked."""

    def __init__(self, name: str, stages: Mapping[str, object] | None, clock: Clock, stops: StopRequests) -> None:
        super().__init__(name, "Python stages", clock, stops)
        self.stages = stages
