"""Judges the `$` settings of GRBL, most of which grblHAL shares."""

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
)
from tlma_ctrl.spec.rig import Axis

_FLOAT_PRECISION = 3e-7


class GrblSetup(BoardSetup):
    firmware = codes.GRBL
    most_steps_per_s = 30_000.0  # by its README, on an ATmega328P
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
        """Return the command only if all the switches are meant, since one setting inverts all three."""
        every_switch = {axis.channel for axis in axes} == {axis.channel for axis in self._mapped}
        return [f"$5={int(not self._setting(5))}"] if every_switch else []

    def _how_to_invert_all_switches(self) -> str:
        return f"send `$5={int(not self._setting(5))}`"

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
        self._judge_spare_positions()
        if "H" in self._options:
            return
        self.passes = ["Z", "XY"]
        # Which axes `$H` moves is fixed at build time and not reported, so a travel of 0 is the owner's word for it.
        for i, letter in enumerate(self.letters):
            if self._is_spare(letter) and self._setting(TRAVEL + i):
                self._refuse(
                    f"stock GRBL homes all three axes at once, and fails on {letter}, which is not in `axes`. "
                    "Remove the // before `#define HOMING_SINGLE_AXIS_COMMANDS` in its config.h, and flash it again. "
                    f"If this build's HOMING_CYCLE lines already leave {letter} out, say so with `${TRAVEL + i}=0`"
                )

    def _judge_spare_positions(self) -> None:
        """Refuse a spare axis that a failed `$H` has left outside its soft limits, since GRBL then takes no jog."""
        for i, letter in enumerate(self.letters):
            counts_up = self._zero_at_home and int(self._setting(23)) >> i & 1
            inside_mm = self._status.position_mm[i] * (1 if counts_up else -1)
            if self._is_spare(letter) and not 0 <= inside_mm <= self._setting(TRAVEL + i):
                self._refuse(f"the unused axis {letter} counts as outside its soft limits. Switch the board off and on")

    def _is_spare(self, letter: str) -> bool:
        return all(axis.channel != letter for axis in self._mapped)

    @property
    def _zero_at_home(self) -> bool:
        return "Z" in self._options

    def _home_mm(self, axis: Axis, travel_mm: float) -> float:
        if self._zero_at_home:
            return 0.0
        return axis.pull_off_mm - travel_mm if self._axis_bit(23, axis) else -axis.pull_off_mm

    def _home_is_between_steps(self, axis: Axis, travel_mm: float) -> bool:
        """Tell whether home is so nearly half-way that the board's 32-bit floats could round it either way."""
        if self._zero_at_home or not self._axis_bit(23, axis) or self._spec.report_blur_mm(axis):
            return False
        steps = self._home_mm(axis, travel_mm) * axis.steps_per_mm
        return abs(steps % 1 - 0.5) < _FLOAT_PRECISION * abs(steps)

    def _gives_a_sound_home(self, axis: Axis, travel_mm: float) -> bool:
        return not self._home_is_between_steps(axis, travel_mm)

    def _fitting_travel_mm(self, axis: Axis) -> float:
        least_mm = super()._fitting_travel_mm(axis)
        candidates_mm = (round(least_mm + i / 100, 2) for i in range(100))
        return next((mm for mm in candidates_mm if self._gives_a_sound_home(axis, mm)), least_mm)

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
