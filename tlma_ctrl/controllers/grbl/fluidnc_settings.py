"""Judges FluidNC's set-up, which is a YAML file that can be read item by item."""

import re

from tlma_ctrl.controllers.grbl import codes
from tlma_ctrl.controllers.grbl.settings import (
    ACCELERATION,
    COUPLED,
    LETS_GO,
    PRINTED_PRECISION,
    STEPS_PER_MM,
    TOP_RATE,
    TRAVEL,
    UNLOCKED,
    BoardSetup,
    Homing,
    Missing,
)
from tlma_ctrl.spec.rig import Axis

_AXIS_ITEMS = {
    STEPS_PER_MM: "steps_per_mm",
    TOP_RATE: "max_rate_mm_per_min",
    ACCELERATION: "acceleration_mm_per_sec2",
    TRAVEL: "max_travel_mm",
}
_MACROS = ("startup_line0", "startup_line1", "after_homing", "after_reset", "after_unlock")
_IN_FILE = "in the board's YAML file"


def _path(axis: Axis, item: str) -> str:
    return f"axes/{axis.channel.lower()}/{item}"


def _how_to_set(path: str, value: str) -> str:
    return f"`$/{path}={value}`, and set it {_IN_FILE} too"


class FluidNcSetup(BoardSetup):
    firmware = codes.FLUIDNC
    unlock_line = "$Alarm/Disable"  # `$X` is one bit from `$H`
    name_command = "$Firmware/Build="
    zeroes_while_homing = False
    shortens_jogs = True

    def soft_limits_line(self, axis: Axis, on: bool) -> str:
        return f"$/{_path(axis, 'soft_limits')}={str(on).lower()}"

    def _how_to_invert_all_switches(self) -> str:
        return f"add or remove `:low` after each limit pin {_IN_FILE}"

    def _title(self) -> str:
        return "".join(re.findall(r"FluidNC \S+", self._version)[:1])

    def _text(self, path: str) -> str | None:
        return next((line.partition("=")[2].strip() for line in self._query(f"$/{path}") if "=" in line), None)

    def _item(self, path: str) -> float:
        text = self._text(path) or ""
        if not re.fullmatch(r"true|false|-?\d+\.?\d*", text):
            raise Missing(f"$/{path}")
        return float({"true": "1", "false": "0"}.get(text, text))

    def _axis_setting(self, base: int, axis: Axis) -> float:
        """Return an axis's setting, if need be from the YAML file. Up to 3.9.1, `$$` lists at most X, Y and Z."""
        number = base + self.letters.index(axis.channel)
        if number not in self._settings:
            self._settings[number] = self._item(_path(axis, _AXIS_ITEMS[base]))
        return self._settings[number]

    def _how_to_set(self, base: int, axis: Axis, value: str) -> str:
        return _how_to_set(_path(axis, _AXIS_ITEMS[base]), value)

    def _require(self, path: str, wanted: float, danger: str) -> None:
        if abs(self._item(path) - wanted) > PRINTED_PRECISION:
            value = str(wanted).lower() if isinstance(wanted, bool) else f"{wanted:g}"
            self._refuse(f"{danger}. Send {_how_to_set(path, value)}")

    def _judge_board(self) -> None:
        if self._status.state == "Alarm" and "ConfigAlarm" in "".join(self._query("$State")):
            self._refuse(
                "the board has locked itself over a mistake in its YAML file. "
                "Send `$SS` and look for ERR, correct the file, and restart the board"
            )
        sections = [line.strip(" :") for line in self._query("$/kinematics")]
        if len(sections) > 1 and sections[1] != "Cartesian":
            self._refuse(f"its kinematics is {sections[1]}, {COUPLED}. Remove `kinematics` {_IN_FILE}")
        self._require("stepping/idle_ms", 255, LETS_GO)
        self._require("report_inches", False, "positions are reported in inches")
        self._require("start/must_home", True, UNLOCKED)
        for macro in _MACROS:
            if self._text(f"macros/{macro}"):
                self._refuse(f"the macro {macro} could move an axis unchecked; remove it {_IN_FILE}")

    def _judge_switch(self, axis: Axis, home_end: str) -> None:
        pins = {end: self._text(_path(axis, f"motor0/limit_{end}_pin")) for end in (home_end, "all")}
        if pins[home_end] == pins["all"] == "NO_PIN":
            self._refuse(
                f"{axis.name} has no switch at the end towards which it homes. "
                f"Give `{_path(axis, 'motor0')}` a `limit_{home_end}_pin` {_IN_FILE}"
            )
        elif pins["all"] not in (None, "NO_PIN"):
            cure = f"make its `limit_all_pin` a `limit_neg_pin` or `limit_pos_pin` {_IN_FILE}"
            self._refuse_closed_switch(axis.channel, cure)

    def _homing(self, axis: Axis) -> Homing:
        self._require(_path(axis, "soft_limits"), True, "soft limits are off")
        self._require(_path(axis, "motor0/hard_limits"), True, "hard limits are off")
        self._require(_path(axis, "motor0/pulloff_mm"), axis.pull_off_mm, "the pull-off is not the config's `pull_off`")
        cycle = self._text(_path(axis, "homing/cycle"))
        if cycle is None or cycle.startswith("-"):
            self._refuse(
                f"{axis.name} would be called home without moving. "
                f"Set `{_path(axis, 'homing/cycle')}` to 1 {_IN_FILE}, and restart the board"
            )
            return Homing(-1, 0.0, 1.0, 1.0, 0.0)
        self._require(_path(axis, "homing/allow_single_axis"), True, f"{axis.name} must home alone")
        # This, and not `$23`, which versions up to 3.9.1 lack.
        away = -1 if self._item(_path(axis, "homing/positive_direction")) else 1
        self._judge_switch(axis, "neg" if away > 0 else "pos")
        home_mm, seek, locate, settle_ms = (
            self._item(_path(axis, f"homing/{key}"))
            for key in ("mpos_mm", "seek_mm_per_min", "feed_mm_per_min", "settle_ms")
        )
        return Homing(away, home_mm, seek, locate, settle_ms / 1000)
