"""One channel of a controller: its pulses, in trapezoids, and the motor and switch that are plugged into it."""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from ..spec import MotorSpec
from .slider import HAIR_STEPS, NEVER_STEPS, Slider


class Stop(Enum):
    ARRIVED = auto()
    BRAKED = auto()
    HALTED = auto()
    FOUND_SWITCH = auto()
    LEFT_SWITCH = auto()


class _Leg(NamedTuple):
    """A stretch of constant acceleration. Speeds are unsigned."""

    start_s: float
    end_s: float
    from_count: float
    speed: float
    acceleration: float


class Motor:
    """`count` is the controller's tally of pulses, away from home; the slider holds the truth.

    They part when steps are lost or the wiring is wrong. `spec` is the axis that the controller was set up for.
    """

    def __init__(self, spec: MotorSpec, position_mm: float) -> None:
        self.spec = spec
        self.drives = self.senses = Slider(spec, position_mm)  # where the motor plug and the switch plug lead
        self.count = float(round(self.drives.load))
        self.wiring = 1  # the board makes this -1 while its direction pin has the other sense than `spec` needs
        self.heading = 0
        self.goal = self.count
        self.on_stop: Callable[[Stop], None] = lambda _: None
        self.on_motion: list[Callable[[Motor], None]] = []  # told after every advance in which it moved
        self.on_new_course: Callable[[], None] = lambda: None
        self._legs: list[_Leg] = []
        self._lag = 0.0
        self._outcome = Stop.ARRIVED
        self._acceleration = math.inf
        self._seeking = False

    @property
    def position_mm(self) -> float:
        return self.drives.position_mm

    @property
    def backlash_steps(self) -> float:
        return self.drives.backlash_steps

    @property
    def outwards(self) -> int:
        """1 if a rising count takes the slider away from its switch, else -1."""
        wound_alike = self.spec.invert == self.drives.spec.invert
        return self.wiring if wound_alike != self.drives.reversed else -self.wiring

    @property
    def moving(self) -> bool:
        return bool(self._legs)

    @property
    def switch_closed(self) -> bool:
        return self.senses.switch_closed

    @property
    def next_event_s(self) -> float:
        return self._legs[0].end_s

    @property
    def rest_s(self) -> float:
        return self._legs[-1].end_s

    def speed(self, now_s: float) -> float:
        if not self._legs:
            return 0.0
        leg = self._legs[0]
        return leg.speed + leg.acceleration * (now_s - leg.start_s)

    def rail_motion(self, now_s: float) -> tuple[float, float]:
        """Velocity and acceleration along the rail, in millimetres."""
        slider = self.drives
        mm_per_step = self.heading * self.outwards * slider.scale * slider.spec.direction / slider.spec.steps_per_mm
        return self.speed(now_s) * mm_per_step, self._legs[0].acceleration * mm_per_step

    def _begin(self, now_s: float, goal: float, phases: list[tuple[float, float, float]], outcome: Stop) -> None:
        """`phases` are (duration, first speed, acceleration)."""
        self.goal, self._outcome, self._seeking = goal, outcome, False
        self.heading = 1 if goal > self.count else -1
        self._legs, count = [], self.count
        for duration_s, speed, acceleration in phases:
            self._legs.append(_Leg(now_s, now_s + duration_s, count, speed, acceleration))
            count += self.heading * (speed * duration_s + acceleration * duration_s**2 / 2)
            now_s += duration_s
        self.on_new_course()

    def run_to(self, now_s: float, target: int, speed: float, acceleration: float) -> None:
        distance = abs(target - self.count)
        peak = min(speed, math.sqrt(distance * acceleration))
        ramp_s = peak / acceleration
        cruise_s = max(0.0, distance / peak - ramp_s) if peak else 0.0
        self._acceleration = acceleration
        phases = [(ramp_s, 0.0, acceleration), (cruise_s, peak, 0.0), (ramp_s, peak, -acceleration)]
        self._begin(now_s, target, phases, Stop.ARRIVED)

    def creep(self, now_s: float, steps: float, speed: float, outcome: Stop = Stop.ARRIVED) -> None:
        """Move by `steps` without a ramp, as homing does."""
        self._acceleration = math.inf
        self._begin(now_s, self.count + steps, [(abs(steps) / speed, speed, 0.0)], outcome)

    def seek_switch(self, now_s: float, speed: float, max_steps: int) -> None:
        """Count down until the switch input is closed."""
        needed = 0 if self.switch_closed else self.steps_to_change(-1)
        if needed <= max_steps:
            self.creep(now_s, -needed, speed, Stop.FOUND_SWITCH)
        else:
            self.creep(now_s, -max_steps, speed)
        self._seeking = True

    def notice_switch(self, now_s: float) -> None:
        """End a search, or a backing off, when something else works the switch: a hand, or another motor."""
        if self._seeking and self.switch_closed and (self.senses.held or self.senses is not self.drives):
            self.halt(now_s, Stop.FOUND_SWITCH)
        elif self._outcome is Stop.LEFT_SWITCH and self.moving:
            steps = min(self.steps_to_change(1) if self.switch_closed else 0, round(self.goal - self.count))
            if steps < round(self.goal - self.count):
                self.creep(now_s, math.ceil(self.count) + steps - self.count, self.speed(now_s), Stop.LEFT_SWITCH)

    def steps_to_change(self, heading: int) -> int:
        """Pulses that count up (1) or down (-1) until the switch input changes; NEVER_STEPS if it will not."""
        return self.drives.pulses_to_change(heading * self.outwards) if self.senses is self.drives else NEVER_STEPS

    @property
    def steps_to_release(self) -> int:
        """Steps that are meant to go outwards until a closed switch opens."""
        return self.steps_to_change(self.wiring) if self.switch_closed else 0

    def brake(self, now_s: float) -> None:
        if not self._legs or self._outcome is Stop.BRAKED:
            return
        speed = self.speed(now_s)
        if speed <= 0 or math.isinf(self._acceleration):
            self.halt(now_s, Stop.BRAKED)
            return
        rest = self.heading * math.ceil(self.heading * self.count + speed**2 / (2 * self._acceleration))
        distance = min(abs(rest - self.count), abs(self.goal - self.count))
        duration_s = min(2 * distance / speed, 2 * speed / self._acceleration)
        phases = [(duration_s, speed, -speed / duration_s if duration_s else 0.0)]
        self._begin(now_s, round(self.count + self.heading * distance), phases, Stop.BRAKED)

    def halt(self, now_s: float, outcome: Stop = Stop.HALTED) -> None:
        """Stop the pulses at once, after the step in progress."""
        if self._legs:
            heading = self.heading
            rest = heading * math.ceil(heading * self.count - HAIR_STEPS)
            self._begin(now_s, rest, [(0.0, 0.0, 0.0)], outcome)

    def rezero(self, count: int = 0) -> None:
        """Relabel the place where the motor is, or is halting, as `count`."""
        self.count += count - (self.goal if self._legs else self.count)
        self.goal = count

    def miscount(self, steps: int) -> None:
        """Add pulses to the count of a halting motor that never turned it."""
        self.count += steps
        self.goal += steps

    def slip(self, steps: float) -> None:
        """The rotor falls behind the pulses by `steps` without the controller knowing."""
        self._lag += steps

    def turn(self, steps: float) -> None:
        """Pass `steps` of pulses to the motor."""
        self.count += steps
        if self._lag:
            lost = min(self._lag, abs(steps))
            self._lag -= lost
            steps -= math.copysign(lost, steps)
        self.drives.drive(self.outwards * steps)

    def advance(self, now_s: float) -> Stop | None:
        """Move to where the motor is at `now_s`, which is no later than `next_event_s`."""
        leg = self._legs[0]
        if now_s >= leg.end_s:
            del self._legs[0]
            if not self._legs:
                self.turn(self.goal - self.count)
                self.count = float(self.goal)
                return self._outcome
        elapsed_s = now_s - leg.start_s
        covered = leg.speed * elapsed_s + leg.acceleration * elapsed_s**2 / 2
        self.turn(leg.from_count + self.heading * covered - self.count)
        return None
