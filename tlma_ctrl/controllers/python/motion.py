"""Tells when a command is over. A stage's own flags lag: it is idle just after a start, and while it settles."""

from dataclasses import dataclass, field

from tlma_ctrl.controllers.python.stage import Status
from tlma_ctrl.spec.rig import Axis

# A stage that has shown no sign of motion for this long is not going to move. It is less than a deadline's slack.
QUIET_S = 0.8
# A stage that settles may pass through its target, so it must stay there.
STAY_AT_TARGET_S = 0.05
_STILL_AFTER_STOP_S = 0.1
_LEAST_PROGRESS_MM = 0.002
_MOST_SETTLING_MM = 1.0
_SURELY_POLLED_S = 0.1


@dataclass
class Motion:
    """One move or homing, from its command until the stage is known to be at rest."""

    axis: Axis
    target_mm: float | None  # None for a homing
    before: Status
    active_s: float  # the command, and then the latest sign of motion
    stopped_s: float | None = None  # when the stage last said that it moves after a stop, or else the stop
    _begun: bool = False
    _seen_unhomed: bool = False
    _said_moving: bool = False
    _arrived_s: float | None = None
    _mark_mm: float = field(init=False)  # the reading at the latest sign of motion

    def __post_init__(self) -> None:
        self._mark_mm = self.before.position_mm

    @property
    def homing(self) -> bool:
        return self.target_mm is None

    @property
    def at_target(self) -> bool:
        """Whether the stage was at its target at the latest look."""
        return self._arrived_s is not None

    def miss_mm(self, status: Status) -> float:
        return abs(status.position_mm - (self.target_mm or 0.0))

    def arrived(self, status: Status) -> bool:
        within_mm = self.axis.tolerance_mm + 0.5 / self.axis.steps_per_mm
        return status.homed and not status.moving and self.miss_mm(status) <= within_mm

    def lapse(self) -> str | None:
        """Return how the stage's account of a finished motion broke the contract, if it did."""
        way_mm = self.miss_mm(self.before)
        speed_mm_s = self.axis.homing_speed_mm_s if self.homing else self.axis.speed_mm_s
        long_way = way_mm > max(_MOST_SETTLING_MM, _SURELY_POLLED_S * speed_mm_s)
        if self._said_moving or not self.before.homed or not long_way:
            return None
        method = "start_homing()" if self.homing else "start_move()"
        return (
            f"{self.axis.name} went {way_mm:.1f} mm by its readings, and its status() never said moving. "
            f"{method} must start a real motion and return at once, and `moving` must be true until that ends"
        )

    def goes_on(self, status: Status, now_s: float) -> bool:
        progressed = abs(status.position_mm - self._mark_mm) > 2 * self.axis.tolerance_mm + _LEAST_PROGRESS_MM
        if status.moving or progressed:
            self.active_s, self._mark_mm = now_s, status.position_mm
        if status.moving and self.stopped_s is not None:
            self.stopped_s = now_s
        self._seen_unhomed = self._seen_unhomed or not status.homed
        # A homing may zero the count, and drop or raise the flag, before it moves.
        shows_work = self._seen_unhomed and status.homed if self.homing else progressed
        self._said_moving = self._said_moving or status.moving
        self._begun = self._begun or status.moving or shows_work
        if self._begun and self.arrived(status):
            if self._arrived_s is None:
                self._arrived_s = now_s
            return now_s < self._arrived_s + STAY_AT_TARGET_S
        self._arrived_s = None
        if status.moving:
            return True
        if self.stopped_s is not None and now_s > self.stopped_s + QUIET_S:
            return False  # a reading that keeps wandering is noise
        # A stop that comes before the motion has begun may be ignored, so it is repeated for as long as that may take.
        patience_s = _STILL_AFTER_STOP_S if self.stopped_s is not None and self._begun else QUIET_S
        return now_s < self.active_s + patience_s
