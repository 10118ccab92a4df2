"""What homing, jogging and moving all work with."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tlma_ctrl.controllers.transport.connection import Clock, pause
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
    on_standstill: Callable[[str], None]  # told each controller that has confirmed a stop

    def pause(self, duration_s: float) -> None:
        pause(self.clock, self.stops, duration_s)

    def announce(self, event: str, **fields: object) -> None:
        """Put an intent on disk. Its command may be sent only if this returns."""
        self.stops.check()
        self.run_log.write(event, durable=True, **fields)
        self.run_log.require_written()
        self.stops.check()

    @contextmanager
    def watchdogs_fed(self) -> Iterator[None]:
        """Asking many boards in turn, or one slow one, takes longer than a watchdog waits."""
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
