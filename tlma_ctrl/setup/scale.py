"""What a ruler can say about a drive: not a number, but the range in which its step must lie."""

import math
from dataclasses import dataclass

from tlma_ctrl.spec.rig import Axis

# Missing microstep jumpers make a step this many times too long. No first move trusts a stated scale further.
WORST_SCALE_ERROR = 16
# Play that a new rig may have although its config states none.
UNSTATED_PLAY_MM = 0.2
# A longer move is worth a question only if it is this many times longer.
WORTHWHILE_GAIN = 1.3
_MICROSTEP_FACTORS = [2.0**power for power in sorted(range(-5, 6), key=abs)]
_DECIMALS = 3  # what controllers store


@dataclass(frozen=True)
class Scale:
    shortest_step_mm: float
    longest_step_mm: float
    steps: int  # of the longest move that was measured
    stated_steps_per_mm: float  # what the user believed

    @classmethod
    def unmeasured(cls, axis: Axis) -> "Scale":
        return cls(0.0, WORST_SCALE_ERROR / axis.steps_per_mm, 0, axis.steps_per_mm)

    def narrowed(self, steps: int, least_mm: float, most_mm: float) -> "Scale | None":
        """After `steps` went between `least_mm` and `most_mm`. None if that contradicts what was measured before."""
        shortest_mm, longest_mm = max(least_mm / steps, self.shortest_step_mm), most_mm / steps
        if self.steps:
            longest_mm = min(longest_mm, self.longest_step_mm)
        if shortest_mm > longest_mm:
            return None
        return Scale(shortest_mm, longest_mm, max(steps, self.steps), self.stated_steps_per_mm)

    def allows(self, steps_per_mm: float) -> bool:
        return self.shortest_step_mm <= 1 / steps_per_mm <= self.longest_step_mm

    def steps_within(self, room_mm: float) -> int:
        return math.floor(room_mm / self.longest_step_mm)

    def _microstepped(self) -> list[float]:
        """What was stated, then that at other microstep settings."""
        stated = self.stated_steps_per_mm
        return [stated, *(round(stated * factor, _DECIMALS) for factor in _MICROSTEP_FACTORS)]

    def likeliest_steps_per_mm(self) -> float:
        """Unless a microstep setting explains the measurement, the roundest number that fits."""
        middle = 2 / (self.shortest_step_mm + self.longest_step_mm)
        guesses = [*self._microstepped(), *(round(middle, decimals) for decimals in range(-6, _DECIMALS + 1))]
        return next((guess for guess in guesses if guess and self.allows(guess)), guesses[-1])

    def cautious_steps_per_mm(self, most_overrun: float) -> float:
        """For the time between: no move goes further than asked by more than the share `most_overrun`."""
        fewest = math.ceil(10**_DECIMALS / self.longest_step_mm) / 10**_DECIMALS
        safe = [guess for guess in self._microstepped() if 0 < guess <= fewest * (1 + most_overrun)]
        return next(filter(self.allows, safe), fewest)

    def error_mm(self, steps_per_mm: float, steps: float) -> float:
        """How far from its count an axis may be after `steps`, if the config says `steps_per_mm`."""
        return steps * max(self.longest_step_mm - 1 / steps_per_mm, 1 / steps_per_mm - self.shortest_step_mm)
