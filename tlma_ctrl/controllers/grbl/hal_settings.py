"""Judges grblHAL's settings, where they differ from GRBL's."""

import math
import re
from collections.abc import Sequence

from tlma_ctrl.controllers.grbl import codes
from tlma_ctrl.controllers.grbl.grbl_settings import GrblSetup
from tlma_ctrl.controllers.grbl.settings import (
    COUPLED,
    TRAVEL,
    UNLOCKED,
    Homing,
    round_like_c,
)
from tlma_ctrl.spec.rig import Axis

# Bits of grblHAL's $22.
_ENABLED, _SINGLE_AXIS, _START_UP_LOCK, _ZERO_AT_HOME, _TWO_SWITCHES, _UNLOCKABLE = 1, 2, 4, 8, 16, 64
_PINS_IN_REPORT, _STRICT_LIMITS = 16, 2  # of its $10 and $21
_HOMING_CYCLES = range(44, 50)


class HalSetup(GrblSetup):
    firmware = codes.HAL
    most_steps_per_s = math.inf  # it depends on the processor, and is not reported
    homed_request = b"\x87"

    def commands_to_invert_switches(self, axes: Sequence[Axis]) -> list[str]:
        return self._toggled(5, axes)

    def _how_to_invert_all_switches(self) -> str:
        return f"send `$5={int(self._setting(5)) ^ (1 << len(self.letters)) - 1}`"

    def _judge_board(self) -> None:
        if kinematics := re.search(r"\[KINEMATICS:(?!Asymmetric)(.+?)(?: v[\d.]+)?\]", self._about):
            self._refuse(f"this is a {kinematics[1]} build, {COUPLED}; flash a Cartesian build")
        if self._settings.get(39) == 0:  # then `?` and `!` count as text while a `$` command runs
            self.status_request, self.feed_hold = b"\x80", b"\x82"
        if self._settings.get(481):
            self._refuse("the board reports unasked, so an old report could pass for a new one. Send `$481=0`")
        self.shows_switches = bool(int(self._setting(10)) & _PINS_IN_REPORT)
        if not self.shows_switches:
            self.inspection.notes.append(
                f"its reports leave out the switches. To see them, send `$10={int(self._setting(10)) | 17}`"
            )
        super()._judge_board()

    def _home_is_outside_limits(self, axis: Axis, travel_mm: float) -> bool:
        """Home lies on a soft limit and is rounded to a step. If that step is outside, no axis may jog."""
        away = 1 if self._axis_bit(23, axis) else -1
        home_mm = axis.pull_off_mm - travel_mm if away > 0 else -axis.pull_off_mm
        inside_mm = (round_like_c(home_mm * axis.steps_per_mm) / axis.steps_per_mm - home_mm) * away
        exact_in_floats = (4 * home_mm).is_integer() and float(4 * axis.pull_off_mm).is_integer()
        return inside_mm < 0.001 and not (inside_mm == 0 and exact_in_floats)

    def _gives_a_sound_home(self, axis: Axis, travel_mm: float) -> bool:
        inside = self._zero_at_home or not self._home_is_outside_limits(axis, travel_mm)
        return inside and super()._gives_a_sound_home(axis, travel_mm)

    def _judge_homing(self) -> None:
        self._mode = mode = int(self._setting(22))
        dangers = []
        if mode & (_ENABLED | _START_UP_LOCK) != _ENABLED | _START_UP_LOCK:
            dangers.append(UNLOCKED if mode & _ENABLED else "homing is off")
            self._mode |= _ENABLED | _START_UP_LOCK
        off = [
            each.name for each in self._mapped if self._home_is_outside_limits(each, self._axis_setting(TRAVEL, each))
        ]
        if off and not mode & _ZERO_AT_HOME:
            dangers.append(f"the home of {off[0]} can round to a step outside the soft limits, unless home is made 0")
            self._mode |= _ZERO_AT_HOME
        handy = self._mode | _SINGLE_AXIS | _UNLOCKABLE
        self.homing_advice = f"Send `$22={handy}` to let each axis home alone."
        self.jog_advice = f"Send `$22={handy}` to allow that"
        self.stays_locked = not mode & _UNLOCKABLE
        if dangers:
            self._refuse(f"{', and '.join(dangers)}. Send `$22={handy}`")
        elif mode & _TWO_SWITCHES:
            self._refuse_closed_switch(self.letters, f"send `$22={mode & ~_TWO_SWITCHES}`")
        if (limits := int(self._setting(21))) & _STRICT_LIMITS:
            self._refuse_closed_switch(self.letters, f"send `$21={limits & ~_STRICT_LIMITS | 1}`")
        masks = {number: int(self._settings[number]) for number in _HOMING_CYCLES if number in self._settings}
        self._judge_cycles(masks)
        if not mode & _SINGLE_AXIS:
            self.passes = [self._letters_in(mask) for mask in masks.values()]

    def _letters_in(self, mask: int) -> str:
        return "".join(letter for i, letter in enumerate(self.letters) if mask >> i & 1)

    def _judge_cycles(self, masks: dict[int, int]) -> None:
        """Refuse homing cycles that do not hold exactly our axes, once each."""
        left = ours = sum(1 << self.letters.index(axis.channel) for axis in self._mapped)
        kept, cycled = [], 0
        for mask in masks.values():
            kept.append(mask & left)
            left, cycled = left & ~mask, cycled | mask
        if cycled == ours and kept == list(masks.values()):
            return
        wanted = [mask for mask in kept if mask] or [0]
        wanted[-1] |= left
        wanted += [0] * len(masks)
        fixes = [f"`${n}={mask}`" for n, mask in zip(masks, wanted, strict=False) if masks[n] != mask]
        if spare := self._letters_in(cycled & ~ours):
            danger = f"the board stays locked until it has homed {spare}, which is not in `axes`"
        else:
            danger = f"{self._letters_in(left)} is in no homing cycle" if left else "an axis is in two homing cycles"
        self._refuse(f"{danger}. Send {' and '.join(fixes)}")

    @property
    def _zero_at_home(self) -> bool:
        return bool(self._mode & _ZERO_AT_HOME)

    def _least_travel_mm(self, axis: Axis) -> float:
        """Return the travel needed. Unless home is 0, the soft limits lie a pull-off inside both its ends."""
        return super()._least_travel_mm(axis) + (0.0 if self._zero_at_home else axis.pull_off_mm)

    def _homing(self, axis: Axis) -> Homing:
        self._frame.append(self._axis_setting(TRAVEL, axis))  # its soft limits change only with the next homing
        return super()._homing(axis)
