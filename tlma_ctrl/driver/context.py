"""What homing, jogging and moving all work with."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

from tlma_ctrl.controllers.transport.connection import WAIT_SLICE_S, Clock, WallClock, pause
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.controllers import Controllers
from tlma_ctrl.driver.positions import Positions
from tlma_ctrl.runlog.writer import RunLogWriter
from tlma_ctrl.spec.rig import RigSpec

SAMPLE_INTERVAL_S = 0.1
_KEEP_ALIVE_INTERVAL_S = 0.05


def allowed_time_s(computed_s: float) -> float:
    return 1.5 * computed_s + 1.0


@dataclass
class MotionContext:
    spec: RigSpec
    controllers: Controllers
    positions: Positions
    run_log: RunLogWriter
    clock: Clock
    stops: StopRequests

    def pause(self, duration_s: float) -> None:
        pause(self.clock, self.stops, duration_s)

    def announce(self, event: str, **fields: object) -> None:
        """Put an intent on disk. Its command may be sent only if this returns."""
        self.stops.check()
        self.run_log.write(event, durable=True, **fields)
        self.require_logged()

    def require_logged(self) -> None:
        """Wait for the disk, while stops are heard and watchdogs fed. Raises if a record could not be written."""
        self.run_log.disk.wait(self.stops.check, WAIT_SLICE_S)
        self.run_log.require_written()
        self.stops.check()

    def disk_in_background(self) -> AbstractContextManager[None]:
        return self.run_log.disk.running() if isinstance(self.clock, WallClock) else nullcontext()

    @contextmanager
    def watchdogs_fed(self) -> Iterator[None]:
        """Feed every watchdog from inside each wait, since asking many boards in turn takes too long for them."""
        watched = [adapter for adapter in self.controllers.adapters.values() if adapter.has_watchdog]
        due_s = self.clock.now()

        def feed() -> None:
            nonlocal due_s
            if self.clock.now() >= due_s:
                due_s = self.clock.now() + _KEEP_ALIVE_INTERVAL_S
                for adapter in watched:
                    adapter.keep_alive()

        before, self.stops.while_waiting = self.stops.while_waiting, feed
        try:
            yield
        finally:
            self.stops.while_waiting = before
