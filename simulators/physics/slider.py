"""The metal of one axis: a load on its drive, with backlash, a home switch and a hard stop behind that."""

import math
from enum import Enum, auto

from ..spec import MotorSpec

HAIR_STEPS = 1e-6
NEVER_STEPS = 2**40


class Switch(Enum):
    SOUND = auto()
    DEAD = auto()  # never closes
    STUCK = auto()  # never opens
    INVERTED = auto()  # opens when pressed


class Slider:
    """Positions are in the steps of `spec`, away from home. One pulse moves the shaft by `scale` of them."""

    def __init__(self, spec: MotorSpec, position_mm: float) -> None:
        self.spec = spec
        self.scale = 1.0
        self.reversed = False
        self.switch = Switch.SOUND
        self.held = False  # a finger is on the switch, or noise on its cable
        self.release_steps = 0.0  # a closed switch opens only this far from where it closed
        self.backlash_steps = spec.backlash_mm * spec.steps_per_mm
        self._switch_at = -int(spec.pull_off_mm * spec.steps_per_mm + 0.5)
        self._hard_stop = self._switch_at - spec.overshoot_mm * spec.steps_per_mm
        self.load = self._shaft = self._steps(position_mm)
        self.on_switch = self.load <= self._switch_at + HAIR_STEPS

    def _steps(self, position_mm: float) -> float:
        return (position_mm - self.spec.home_mm) * self.spec.direction * self.spec.steps_per_mm

    @property
    def position_mm(self) -> float:
        return self.spec.home_mm + self.spec.direction * self.load / self.spec.steps_per_mm

    def _work_switch(self) -> None:
        self.on_switch = self.load <= self._switch_at + self.on_switch * self.release_steps + HAIR_STEPS

    @property
    def switch_closed(self) -> bool:
        if self.switch in (Switch.DEAD, Switch.STUCK):
            return self.switch is Switch.STUCK
        return (self.held or self.on_switch) != (self.switch is Switch.INVERTED)

    def pulses_to_change(self, heading: int) -> int:
        """Pulses outwards (1) or inwards (-1) until the switch reads otherwise."""
        if self.held or self.switch in (Switch.DEAD, Switch.STUCK) or self.on_switch != (heading > 0):
            return NEVER_STEPS
        if heading < 0:
            return math.ceil((self._shaft - self._switch_at - HAIR_STEPS) / self.scale)
        opens_at = self._switch_at + self.release_steps
        return math.floor((self.backlash_steps + opens_at - self._shaft + 2 * HAIR_STEPS) / self.scale) + 1

    def drive(self, pulses: float) -> None:
        self._shaft = max(self._shaft + pulses * self.scale, self._hard_stop)
        self.load = min(max(self.load, self._shaft - self.backlash_steps), self._shaft)
        self._work_switch()

    def place(self, position_mm: float) -> None:
        self.load = self._shaft = max(self._steps(position_mm), self._hard_stop)
        self._work_switch()
