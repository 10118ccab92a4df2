"""Reads a GRBL board's settings and judges them against the config. It never writes one."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from tlma_ctrl.controllers.adapter import Inspection
from tlma_ctrl.hardware.spec import Axis, RigSpec

AXIS_LETTERS = "XYZABCUVW"
_PRINTED_PRECISION = 0.0006
_UNLOCKED = "the board starts unlocked, so a reset could go unnoticed"
_LOOSE_SOFT_LIMIT_MM = 1.0

Query = Callable[[str], list[str]]


@dataclass(frozen=True)
class AxisSetup:
    axis: Axis  # with the speeds that the board will really use
    index: int
    away: int  # the machine direction that leads away from the switch
    home_steps: int  # machine position after homing
    homing_time_s: float


def _round_like_c(value: float) -> int:
    return int(value + math.copysign(0.5, value))


class _Missing(Exception):
    pass


class BoardSetup:
    def __init__(self, query: Query, rig: RigSpec, axes: list[Axis]) -> None:
        self._query, self._rig = query, rig
        info = "".join(query("$I"))
        self._fluidnc, self._hal = "FluidNC" in info, "grblHAL" in info
        self._options = "".join(re.findall(r"\[OPT:([^,\]]*)", info))
        version = "".join(re.findall(r"\[VER:([^:\]]*)", info)[:1])
        self._settings = {
            int(match[1]): float(match[2])
            for line in query("$$")
            if (match := re.fullmatch(r"\$(\d+)=(-?\d+\.?\d*)", line))
        }
        count = sum(100 + i in self._settings for i in range(len(AXIS_LETTERS)))
        self.letters = "".join(re.findall(r"\[AXS:\d:([A-Z]+)", info)[:1]) or AXIS_LETTERS[:count]
        self.inspection = Inspection(f"{'grblHAL' if self._hal else 'GRBL'} {version}, axes {self.letters}")
        self.axes: dict[str, AxisSetup] = {}
        self.passes: list[str] | None = None  # None: each axis can be homed alone
        self._unsearched: set[str] = set()  # axes that would be called home without looking for a switch
        try:
            self._judge_board()
            for axis in axes:
                self._judge_axis(axis)
        except _Missing as missing:
            self._refuse(f"the board does not report {missing}; GRBL 1.1, grblHAL or FluidNC is needed")

    def _refuse(self, problem: str) -> None:
        if problem not in self.inspection.problems:
            self.inspection.problems.append(problem)

    def _setting(self, number: int) -> float:
        if number not in self._settings:
            raise _Missing(f"${number}")
        return self._settings[number]

    def _item(self, path: str) -> float:
        """A value from FluidNC's YAML set-up."""
        for line in self._query(f"$/{path}"):
            if match := re.fullmatch(r"\$/.*=(true|false|-?\d+\.?\d*)", line):
                return float({"true": "1", "false": "0"}.get(match[1], match[1]))
        raise _Missing(f"$/{path}")

    def _require(self, number: int, path: str, wanted: float, danger: str) -> None:
        if self._fluidnc:
            if abs(self._item(path) - wanted) > _PRINTED_PRECISION:
                value = (
                    {0: "false", 1: "true"}.get(int(wanted))
                    if path.endswith(("limits", "inches", "must_home"))
                    else f"{wanted:g}"
                )
                self._refuse(f"{danger}. Send `$/{path}={value}`, and set it in the board's YAML file")
        elif number in (21, 22):  # bit fields, whose lowest bit matters
            if not int(self._setting(number)) & 1:
                self._refuse(f"{danger}. Send `${number}={int(self._setting(number)) | 1}`")
        elif abs(self._setting(number) - wanted) > _PRINTED_PRECISION:
            self._refuse(f"{danger}. Send `${number}={wanted:.10g}`")

    def _judge_board(self) -> None:
        self._require(1, "stepping/idle_ms", 255, "the motors let go between moves and can lose their place")
        self._require(13, "report_inches", 0, "positions are reported in inches")
        if not int(self._setting(10)) & 1:
            self._refuse(f"reports lack the machine position. Send `$10={int(self._setting(10)) | 1}`")
        if self._fluidnc:
            self._require(0, "start/must_home", 1, _UNLOCKED)
            for macro in ("startup_line0", "startup_line1", "after_homing", "after_reset"):
                if any(line.partition("=")[2].strip() for line in self._query(f"$/macros/{macro}")):
                    self._refuse(
                        f"the macro {macro} could move an axis unchecked; remove it from the board's YAML file"
                    )
            return
        if self._hal and (mode := int(self._setting(22))) & 5 != 5:
            self._refuse(f"{_UNLOCKED if mode & 1 else 'homing is off'}. Send `$22={mode | 5}`")
        elif not self._hal:
            self._require(22, "", 1, "homing is off")
        if "L" in self._options and not self._hal:
            self._refuse(f"{_UNLOCKED}; rebuild it with HOMING_INIT_LOCK defined in config.h")
        if "C" in self._options and not self._hal:
            self._refuse("this is a CoreXY build, which couples two motors; flash a Cartesian build")
        for line in self._query("$N"):
            if match := re.fullmatch(r"(\$N\d)=(.+)", line):
                self._refuse(f"the start-up line {match[2]!r} runs after every reset and homing. Send `{match[1]}=`")
        passes = ["Z", "XY"]
        if self._hal:
            masks = [int(self._settings.get(number, 0)) for number in range(44, 50)]
            passes = ["".join(x for i, x in enumerate(self.letters) if mask >> i & 1) for mask in masks]
            self._unsearched = set(self.letters) - set("".join(passes))
        if not (int(self._setting(22)) & 2 if self._hal else "H" in self._options):
            self.passes = passes

    @property
    def homing_advice(self) -> str:
        if self._hal:
            return f"Send `$22={int(self._setting(22)) | 2}` to let each axis home alone."
        return (
            "Stock GRBL homes Z first, then X and Y together. Rebuild it with HOMING_SINGLE_AXIS_COMMANDS "
            "defined in config.h, or wire the board so that X and Y are in different rows and Z does not "
            "have to wait for either."
        )

    def _judge_axis(self, axis: Axis) -> None:
        if axis.channel not in self.letters:
            self._refuse(
                f"{axis.name} is mapped to {axis.channel}, but the board has only {self.letters}; correct `axes`"
            )
            return
        i, path = self.letters.index(axis.channel), f"axes/{axis.channel.lower()}"
        if abs(self._setting(100 + i) - axis.steps_per_mm) > _PRINTED_PRECISION:
            self._refuse(
                f"{axis.name}: the board has {self._setting(100 + i):g} steps/mm and the config "
                f"{axis.steps_per_mm:g}. "
                "Correct the config, "
                f"or send `{self._name(100 + i, f'{path}/steps_per_mm')}={axis.steps_per_mm:.10g}`"
            )
        self._require(20, f"{path}/soft_limits", 1, "soft limits are off")
        self._require(21, f"{path}/motor0/hard_limits", 1, "hard limits are off")
        self._require(27, f"{path}/motor0/pulloff_mm", axis.pull_off_mm, "the pull-off is not the config's `pull_off`")
        travel_mm = self._setting(130 + i)
        needed_mm = (self._rig.max_motor_steps(axis) + 0.5) / axis.steps_per_mm + axis.pull_off_mm
        if travel_mm < needed_mm:
            self._refuse(
                f"{axis.name}: the soft limit of {travel_mm:g} mm is short of the array's needs. State the "
                "stage's `travel`, "
                f"or send `{self._name(130 + i, f'{path}/max_travel_mm')}={needed_mm + 0.01:.2f}`"
            )
        elif travel_mm > needed_mm + _LOOSE_SOFT_LIMIT_MM:
            self.inspection.notes.append(
                f"{axis.name}: its soft limit is looser than it need be; "
                f"`{self._name(130 + i, f'{path}/max_travel_mm')}={needed_mm + 0.01:.2f}` would guard the row's end"
            )
        if axis.channel in self._unsearched:
            self._refuse(f"{axis.name} is in no homing pass. Send `$44={int(self._setting(44)) | 1 << i}`")
        if self._setting(120 + i) > axis.acceleration_mm_s2 * 1.01:
            self.inspection.notes.append(f"{axis.name} accelerates at the board's {self._setting(120 + i):g} mm/s^2")
        away = 1 if int(self._setting(23)) >> i & 1 else -1
        home_mm, seek_mm_min, locate_mm_min = self._homing(axis, path, away, travel_mm)
        driven = replace(
            axis,
            speed_mm_s=min(axis.speed_mm_s, max(self._setting(110 + i), 1) / 60),
            acceleration_mm_s2=max(self._setting(120 + i), 0.001),
        )
        seek_mm_s = max(min(seek_mm_min, self._setting(110 + i)), 1) / 60
        homing_s = (1.5 * travel_mm + 2 * axis.pull_off_mm) / seek_mm_s + 300 * axis.pull_off_mm / max(locate_mm_min, 1)
        self.axes[axis.name] = AxisSetup(driven, i, away, _round_like_c(home_mm * axis.steps_per_mm), homing_s + 2)

    def _name(self, number: int, path: str) -> str:
        return f"$/{path}" if self._fluidnc else f"${number}"

    def _homing(self, axis: Axis, path: str, away: int, travel_mm: float) -> tuple[float, float, float]:
        """The machine position that homing leaves, and its seek and locate rates."""
        if self._fluidnc:
            if not self._item(f"{path}/homing/allow_single_axis"):
                self._refuse(f"{axis.name} must home alone. Send `$/{path}/homing/allow_single_axis=true`")
            if self._item(f"{path}/homing/cycle") < 0:
                self._refuse(f"{axis.name} is homed without moving. Send `$/{path}/homing/cycle=0`")
            home_mm, seek, locate = (
                self._item(f"{path}/homing/{key}") for key in ("mpos_mm", "seek_mm_per_min", "feed_mm_per_min")
            )
            return home_mm, seek, locate
        home_mm = axis.pull_off_mm - travel_mm if away > 0 else -axis.pull_off_mm
        zeroed = int(self._setting(22)) & 8 if self._hal else "Z" in self._options
        return 0.0 if zeroed else home_mm, self._setting(25), self._setting(24)
