"""A sounder that keeps to the limits of a run: its time, its captures and its travel."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from tlma_ctrl.geometry import Layout, displacement_mm
from tlma_ctrl.radio.capture import Capture
from tlma_ctrl.sounding.sounder import Sounder


class LimitReached(Exception):
    """The run is over, and nothing has gone wrong."""


@dataclass(kw_only=True)
class LimitedSounder(Sounder):
    """It raises LimitReached in place of a capture or a move that would break a limit. Limits count from its making."""

    most_s: float = math.inf
    most_captures: float = math.inf
    most_travel_mm: float = math.inf
    on_capture: Callable[[Capture], None] = lambda _: None
    _began: tuple[float, float] = field(init=False)

    def __post_init__(self) -> None:
        self._began = self.session.run_log.elapsed_s, self.rig.displacement_mm["total"]

    @property
    def elapsed_s(self) -> float:
        return self.session.run_log.elapsed_s - self._began[0]

    @property
    def travel_mm(self) -> float:
        return self.rig.displacement_mm["total"] - self._began[1]

    @property
    def blur_mm(self) -> float:
        """The most by which the travel of one move can exceed what was planned."""
        return sum(axis.backlash_mm + 2 * axis.tolerance_mm + 1 / axis.steps_per_mm for axis in self.spec.axes)

    @property
    def travel_left_mm(self) -> float:
        """The longest move that may still be planned."""
        return max(self.most_travel_mm - self.travel_mm - self.blur_mm, 0.0)

    def require_time(self) -> None:
        if self.elapsed_s >= self.most_s or self.captures_taken >= self.most_captures:
            raise LimitReached

    def wait(self, duration_s: float) -> None:
        self.require_time()
        self.session.pause(min(duration_s, self.most_s - self.elapsed_s + 1e-5))

    def go(self, layout: Layout) -> dict[str, float]:
        self.require_time()
        if displacement_mm(self.rig.layout(), layout)["total"] > self.travel_left_mm:
            raise LimitReached
        return super().go(layout)

    def capture(self, expected: int | None = None, settled: bool = False) -> Capture:
        if self.captures_taken:
            self.require_time()
        capture = super().capture(expected, settled)
        self.on_capture(capture)
        return capture
