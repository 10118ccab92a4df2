"""What ruler readings say about a drive: the range in which the length of its step must lie.

A person misreads a ruler now and then. So every bound here is the second best, and holds if any one reading is wrong.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

# Missing microstep jumpers make a step this many times too long. No first move trusts a stated scale further.
WORST_SCALE_ERROR = 16
# Play that a new rig may have although its config states none.
UNSTATED_PLAY_MM = 0.2
# A longer move is worth a question only if it is this many times longer.
WORTHWHILE_GAIN = 1.3
_WITNESSES = 2  # how many readings must support a bound, or outvote another reading
_MICROSTEP_FACTORS = [2.0**power for power in sorted(range(-5, 6), key=abs)]
_DECIMALS = 3  # what controllers store


class Measurement(NamedTuple):
    """A move of `steps` turned the drive by between `least_mm` and `most_mm`."""

    steps: int
    least_mm: float
    most_mm: float

    def allows(self, step_mm: float) -> bool:
        return self.least_mm / self.steps <= step_mm <= self.most_mm / self.steps

    @property
    def is_precise(self) -> bool:
        return self.most_mm < WORTHWHILE_GAIN * self.least_mm


@dataclass(frozen=True)
class Scale:
    """All that was measured of one drive."""

    stated_steps_per_mm: float  # what the user believed
    measurements: tuple[Measurement, ...] = ()
    confirmed: bool = False  # the last measurement bears out what was stated, which then counts as a second one

    def after(self, measurement: Measurement) -> "Scale":
        return replace(self, measurements=(*self.measurements, measurement), confirmed=False)

    @cached_property
    def believed(self) -> list[Measurement]:
        """The measurements that are not in dispute. A dispute is over once one side has two more than the other."""
        steps_mm = [each.least_mm / each.steps for each in self.measurements]
        sides = [{index for index, each in enumerate(self.measurements) if each.allows(mm)} for mm in steps_mm]
        most = max(map(len, sides), default=0)
        leading = [side for side in sides if len(side) > most - _WITNESSES and not any(side < other for other in sides)]
        return [each for index, each in enumerate(self.measurements) if all(index in side for side in leading)]

    @property
    def last_is_believed(self) -> bool:
        return self.measurements[-1] in self.believed

    def _supported(self, best_first: list[float], otherwise: float) -> float:
        index = 0 if self.confirmed else _WITNESSES - 1
        return best_first[index] if index < len(best_first) else otherwise

    @property
    def shortest_step_mm(self) -> float:
        return self._supported(sorted((each.least_mm / each.steps for each in self.believed), reverse=True), 0.0)

    @property
    def longest_step_mm(self) -> float:
        measured_mm = self._supported(sorted(each.most_mm / each.steps for each in self.believed), math.inf)
        worst_mm = WORST_SCALE_ERROR / self.stated_steps_per_mm
        return measured_mm if self.shortest_step_mm > worst_mm else min(measured_mm, worst_mm)

    @property
    def measured_steps(self) -> float:
        """The length of the move that the bounds rest on."""
        return self._supported(sorted((each.steps for each in self.believed if each.least_mm), reverse=True), 0)

    def steps_within(self, room_mm: float) -> int:
        """Return how many steps stay within `room_mm`, even if one reading was wrong."""
        return math.floor(room_mm / self.longest_step_mm)

    def hoped_steps_within(self, room_mm: float) -> int:
        """Return how many steps stay within `room_mm` if every reading was right."""
        return replace(self, confirmed=True).steps_within(room_mm)

    def allows(self, steps_per_mm: float) -> bool:
        return self.shortest_step_mm <= 1 / steps_per_mm <= self.longest_step_mm

    def _microstepped(self) -> list[float]:
        """Return what was stated, and then what that becomes at other microstep settings."""
        stated = self.stated_steps_per_mm
        return [stated, *(round(stated * factor, _DECIMALS) for factor in _MICROSTEP_FACTORS)]

    def likeliest_steps_per_mm(self) -> float:
        """Return a microstep setting that explains the measurements, or else the roundest number that does."""
        middle = 2 / (self.shortest_step_mm + self.longest_step_mm)
        guesses = [*self._microstepped(), *(round(middle, decimals) for decimals in range(-6, _DECIMALS + 1))]
        return next((guess for guess in guesses if guess and self.allows(guess)), guesses[-1])

    def cautious_steps_per_mm(self, most_overrun: float) -> float:
        """Return a scale with which no move goes further than asked by more than the share `most_overrun`."""
        fewest = math.ceil(10**_DECIMALS / self.longest_step_mm) / 10**_DECIMALS
        safe = [guess for guess in self._microstepped() if 0 < guess <= fewest * (1 + most_overrun)]
        return next(filter(self.allows, safe), fewest)

    def error_mm(self, steps_per_mm: float, steps: float) -> float:
        """Return how far from its count an axis may be after `steps`, if the config says `steps_per_mm`."""
        return steps * max(self.longest_step_mm - 1 / steps_per_mm, 1 / steps_per_mm - self.shortest_step_mm)
