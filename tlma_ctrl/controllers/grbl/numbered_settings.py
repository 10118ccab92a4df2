"""Judges the `$` settings of GRBL and of grblHAL."""

import math
import re
from collections.abc import Sequence

from tlma_ctrl.controllers.grbl import codes
from tlma_ctrl.controllers.grbl.settings import (
    COUPLED,
    LETS_GO,
    PRINTED_PRECISION,
    TRAVEL,
    UNLOCKED,
    BoardSetup,
    Homing,
    round_like_c,
)
from tlma_ctrl.hardware.spec import Axis

# Bits of grblHAL's $22.
_ENABLED, _SINGLE_AXIS, _START_UP_LOCK, _ZERO_AT_HOME, _TWO_SWITCHES, _UNLOCKABLE = 1, 2, 4, 8, 16, 64
_PINS_IN_REPORT, _STRICT_LIMITS = 16, 2  # of its $10 and $21
_HOMING_CYCLES = range(44, 50)
_FLOAT_PRECISION = 3e-7


class GrblSetup(BoardSetup):
    firmware = codes.GRBL
    homing_advice = (
        "Stock GRBL homes Z first, then X and Y together. "
        "Rebuild it with HOMING_SINGLE_AXIS_COMMANDS defined in config.h, "
        "or wire the board so that X and Y are in different rows and Z does not have to wait for either."
    )

    def soft_limits_line(self, axis: Axis, on: bool) -> str:
        return f"$20={int(on)}"

    def _toggled(self, number: int, axes: Sequence[Axis]) -> list[str]:
        mask = sum(1 << self.letters.index(axis.channel) for axis in axes)
        return [f"${number}={int(self._setting(number)) ^ mask}"]

    def commands_to_reverse(self, axes: Sequence[Axis]) -> list[str]:
        return self._toggled(3, axes)

    def commands_to_invert_switches(self, axes: Sequence[Axis]) -> list[str]:
        """One setting inverts all three."""
        every_switch = {axis.channel for axis in axes} == {axis.channel for axis in self._mapped}
        return [f"$5={int(not self._setting(5))}"] if every_switch else []

    def _axis_setting(self, base: int, axis: Axis) -> float:
        return self._setting(base + self.letters.index(axis.channel))

    def _axis_bit(self, number: int, axis: Axis) -> int:
        return int(self._setting(number)) >> self.letters.index(axis.channel) & 1

    def _how_to_set(self, base: int, axis: Axis, value: str) -> str:
        return f"`${base + self.letters.index(axis.channel)}={value}`"

    def _require(self, number: int, wanted: float, danger: str) -> None:
        if abs(self._setting(number) - wanted) > PRINTED_PRECISION:
            self._refuse(f"{danger}. Send `${number}={wanted:.10g}`")

    def _judge_board(self) -> None:
        self._require(1, 255, LETS_GO)
        self._require(13, 0, "positions are reported in inches")
        self._judge_homing()  # $22 comes before $20, which is refused without it
        self._require(20, 1, "soft limits are off")
        self._require(21, int(self._setting(21)) | 1, "hard limits are off")
        if len(pull_offs_mm := {axis.pull_off_mm for axis in self._mapped}) > 1:
            self._refuse("the board has one pull-off, `$27`, for all its axes; give them the same `pull_off`")
        elif pull_offs_mm:
            self._require(27, pull_offs_mm.pop(), "the pull-off is not the config's `pull_off`")
        homing_mm_min = math.ceil(60 * min((axis.homing_speed_mm_s for axis in self._mapped), default=10))
        for number, rate in ((24, math.ceil(homing_mm_min / 10)), (25, homing_mm_min)):
            if self._settings.get(number, 1) <= 0:
                self._refuse(f"a homing speed is 0. Send `${number}={rate}`")
        for line in self._query("$N"):
            if match := re.fullmatch(r"(\$N\d)=(.+)", line):
                self._refuse(f"the start-up line {match[2]!r} runs after every reset and homing. Send `{match[1]}=`")
        if "C" in self._options:
            self._refuse(f"this is a CoreXY build, {COUPLED}; flash a Cartesian build")

    def _judge_homing(self) -> None:
        self._require(22, 1, "homing is off")
        if "L" in self._options:
            self._refuse(f"{UNLOCKED}; rebuild it with HOMING_INIT_LOCK defined in config.h")
        if "T" in self._options:
            self._refuse_closed_switch(self.letters, "rebuild it without LIMITS_TWO_SWITCHES_ON_AXES")
        if "H" in self._options:
            return
        self.passes = ["Z", "XY"]
        # Which axes `$H` moves is fixed at build time and not reported, so a travel of 0 is the owner's word for it.
        for i, letter in enumerate(self.letters):
            if letter not in [axis.channel for axis in self._mapped] and self._setting(TRAVEL + i):
                self._refuse(
                    f"stock GRBL homes all three axes at once, and fails on {letter}, which is not in `axes`. "
                    "Remove the // before `#define HOMING_SINGLE_AXIS_COMMANDS` in its config.h, and flash it again. "
                    f"If this build's HOMING_CYCLE lines already leave {letter} out, say so with `${TRAVEL + i}=0`"
                )

    @property
    def _zero_at_home(self) -> bool:
        return "Z" in self._options

    def _home_mm(self, axis: Axis, travel_mm: float) -> float:
        if self._zero_at_home:
            return 0.0
        return axis.pull_off_mm - travel_mm if self._axis_bit(23, axis) else -axis.pull_off_mm

    def _home_is_between_steps(self, axis: Axis, travel_mm: float) -> bool:
        """So nearly half-way that the board's 32-bit floats could round it to either."""
        if self._zero_at_home or not self._axis_bit(23, axis) or self._rig.report_blur_mm(axis):
            return False
        steps = self._home_mm(axis, travel_mm) * axis.steps_per_mm
        return abs(steps % 1 - 0.5) < _FLOAT_PRECISION * abs(steps)

    def _fitting_travel_mm(self, axis: Axis) -> float:
        least_mm = super()._fitting_travel_mm(axis)
        candidates_mm = (round(least_mm + i / 100, 2) for i in range(100))
        return next((mm for mm in candidates_mm if not self._home_is_between_steps(axis, mm)), least_mm)

    def _homing(self, axis: Axis) -> Homing:
        travel_mm = self._axis_setting(TRAVEL, axis)
        if travel_mm >= self._least_travel_mm(axis) and self._home_is_between_steps(axis, travel_mm):
            how = self._how_to_set(TRAVEL, axis, f"{self._fitting_travel_mm(axis):.10g}")
            self._refuse(f"{axis.name}: its home lies half-way between two steps. Send {how}")
        self._frame.append(self._axis_bit(3, axis))
        # grblHAL can have homing rates per axis, at $190 and $180.
        index = self.letters.index(axis.channel)
        seek, locate = (self._settings.get(own + index) or self._setting(n) for own, n in ((190, 25), (180, 24)))
        away, approaches = 1 if self._axis_bit(23, axis) else -1, 1 + int(self._settings.get(43, 1))
        return Homing(away, self._home_mm(axis, travel_mm), seek, locate, self._setting(26) / 1000, approaches)


class HalSetup(GrblSetup):
    firmware = codes.HAL
    homed_request = b"\x87"

    def commands_to_invert_switches(self, axes: Sequence[Axis]) -> list[str]:
        return self._toggled(5, axes)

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

    def _home_is_outside_limits(self, axis: Axis) -> bool:
        """Home lies on a soft limit and is rounded to a step. If that step is outside, no axis may jog."""
        away = 1 if self._axis_bit(23, axis) else -1
        travel_mm = self._axis_setting(TRAVEL, axis)
        home_mm = axis.pull_off_mm - travel_mm if away > 0 else -axis.pull_off_mm
        inside_mm = (round_like_c(home_mm * axis.steps_per_mm) / axis.steps_per_mm - home_mm) * away
        exact_in_floats = (4 * home_mm).is_integer() and float(4 * axis.pull_off_mm).is_integer()
        return inside_mm < 0.001 and not (inside_mm == 0 and exact_in_floats)

    def _judge_homing(self) -> None:
        self._mode = mode = int(self._setting(22))
        dangers = []
        if mode & (_ENABLED | _START_UP_LOCK) != _ENABLED | _START_UP_LOCK:
            dangers.append(UNLOCKED if mode & _ENABLED else "homing is off")
            self._mode |= _ENABLED | _START_UP_LOCK
        if not mode & _ZERO_AT_HOME and (off := [a.name for a in self._mapped if self._home_is_outside_limits(a)]):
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
        """The homing cycles must hold our axes, once each, and no others."""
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
        """Unless home is 0, the soft limits lie a pull-off inside both ends of the travel."""
        return super()._least_travel_mm(axis) + (0.0 if self._zero_at_home else axis.pull_off_mm)

    def _homing(self, axis: Axis) -> Homing:
        self._frame.append(self._axis_setting(TRAVEL, axis))  # its soft limits change only with the next homing
        return super()._homing(axis)
