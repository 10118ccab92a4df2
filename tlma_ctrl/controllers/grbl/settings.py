"""What is judged alike in the settings of all three firmwares. Nothing here writes one."""

import hashlib
import math
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from tlma_ctrl.controllers.adapter import Inspection
from tlma_ctrl.controllers.grbl.replies import Status
from tlma_ctrl.spec.rig import Axis, RigSpec

AXIS_LETTERS = "XYZABCUVW"
STEPS_PER_MM, TOP_RATE, ACCELERATION, TRAVEL = 100, 110, 120, 130  # of X; the other axes follow
PRINTED_PRECISION = 0.0006
LETS_GO = "the motors let go between moves and can lose their place"
UNLOCKED = "the board starts unlocked, so a reset could go unnoticed"
COUPLED = "which couples the motors, so that one axis cannot move alone"
_LOOSE_SOFT_LIMIT_MM = 1.0
_FRAMES = 999  # within the default highest spindle speed

Query = Callable[[str], list[str]]


class Missing(Exception):
    """The board lacks a setting."""


class Homing(NamedTuple):
    away: int  # the machine direction that leads away from the switch
    home_mm: float  # the machine position that homing leaves
    seek_mm_min: float
    locate_mm_min: float
    settle_s: float
    approaches: int = 2


@dataclass(frozen=True)
class AxisSetup:
    axis: Axis  # with the speeds that the board will really use
    index: int
    away: int
    home_steps: int
    seek_mm_s: float
    homing_time_s: float

    @property
    def slack_steps(self) -> float:
        """How far a report, with its three decimals, may lie from the step."""
        return max(0.5, 0.001 * self.axis.steps_per_mm)

    def steps(self, status: Status) -> float:
        """Return the reported position in steps from home, counted away from the switch."""
        return (status.position_mm[self.index] * self.axis.steps_per_mm - self.home_steps) * self.away

    def jog_line(self, steps: int, speed_mm_s: float) -> str:
        target_mm = (self.home_steps + self.away * steps) / self.axis.steps_per_mm
        return f"$J=G53G21G90{self.axis.channel}{target_mm:.4f}F{max(1, round(speed_mm_s * 60))}"


def round_like_c(value: float) -> int:
    return int(value + math.copysign(0.5, value))


class BoardSetup(ABC):
    firmware: str
    status_request, feed_hold, unlock_line = b"?", b"!", "$X"
    name_command = "$I="
    homed_request: bytes | None = None  # for a report that says which axes the board itself takes to be homed
    zeroes_while_homing = True  # the machine position, before each stroke
    shortens_jogs = False  # to its soft limits, without a word
    stays_locked = False  # until all its axes are home, whatever it is sent
    shows_switches = True
    most_steps_per_s = math.inf
    homing_advice = jog_advice = ""

    def __init__(self, query: Query, about: str, listing: list[str], status: Status) -> None:
        """Read a board's set-up. `about` and `listing` are the answers to `$I` and `$$`."""
        self._query, self._about, self._status = query, about, status
        version = re.search(r"^\[VER:([^:\]]*):?(.*)\]$", about, re.MULTILINE)
        self._version, self.label = (version[1].strip(), version[2] or None) if version else ("", None)
        self._options = "".join(re.findall(r"^\[OPT:([^,\]]*)", about, re.MULTILINE))
        self._settings = {
            int(match[1]): float(match[2])
            for line in listing
            if (match := re.fullmatch(r"\$(\d+)=(-?\d+\.?\d*)", line))
        }
        self.fingerprint = hashlib.sha256(repr(sorted(self._settings.items())).encode()).hexdigest()[:12]
        self.letters = "".join(re.findall(r"\[AXS:\d:([A-Z]+)", about)[:1]) or AXIS_LETTERS[: len(status.position_mm)]
        self.inspection = Inspection(f"{self._title()}, axes {self.letters}")
        self.axes: dict[str, AxisSetup] = {}
        self.passes: list[str] | None = None  # None: each axis can be homed alone
        self._frame: list[object] = []

    @property
    def frame(self) -> int:
        """A digest of the settings after whose change a homed position means another place."""
        return 1 + zlib.crc32(repr(self._frame).encode()) % _FRAMES

    def judge(self, spec: RigSpec, axes: list[Axis]) -> None:
        self._spec = spec
        self._mapped = [axis for axis in axes if axis.channel in self.letters]
        for axis in axes:
            if axis.channel not in self.letters:
                self._refuse(
                    f"{axis.name} is mapped to {axis.channel}, but the board has only {self.letters}; correct `axes`"
                )
        try:
            if not int(self._setting(10)) & 1:
                self._refuse(f"reports lack the machine position. Send `$10={int(self._setting(10)) | 1}`")
            self._judge_board()
            for axis in self._mapped:
                self._judge_axis(axis)
            self._judge_switches()
        except Missing as missing:
            self._refuse(f"the board does not report {missing}; GRBL 1.1, grblHAL or FluidNC is needed")

    def _judge_switches(self) -> None:
        """Refuse a board on which every switch reads closed, wired or not. Homing leaves each one open."""
        if set(self.letters) <= set(self._status.pins):
            cure = self._how_to_invert_all_switches()
            self._refuse(
                f"all its switches ({self.letters}) read closed, so it cannot home. If they are not all pressed, it "
                f"expects the other kind of switch: {cure}. If they are, push one axis off its switch"
            )

    @abstractmethod
    def _how_to_invert_all_switches(self) -> str: ...

    def _title(self) -> str:
        return f"{self.firmware} {self._version}"

    @abstractmethod
    def _judge_board(self) -> None: ...

    @abstractmethod
    def _homing(self, axis: Axis) -> Homing:
        """Return how this axis homes, and judge what the firmware needs to home it and keep it within limits."""

    @abstractmethod
    def _axis_setting(self, base: int, axis: Axis) -> float: ...

    @abstractmethod
    def _how_to_set(self, base: int, axis: Axis, value: str) -> str:
        """Return what follows "send" in a piece of advice."""

    @abstractmethod
    def soft_limits_line(self, axis: Axis, on: bool) -> str: ...

    def commands_to_reverse(self, axes: Sequence[Axis]) -> list[str]:
        return []

    def commands_to_invert_switches(self, axes: Sequence[Axis]) -> list[str]:
        return []

    def _refuse(self, problem: str) -> None:
        if problem not in self.inspection.problems:
            self.inspection.problems.append(problem)

    def _setting(self, number: int) -> float:
        if number not in self._settings:
            raise Missing(f"${number}")
        return self._settings[number]

    def _least_travel_mm(self, axis: Axis) -> float:
        return (self._spec.max_motor_steps(axis) + 0.5) / axis.steps_per_mm + axis.pull_off_mm

    def _fitting_travel_mm(self, axis: Axis) -> float:
        return math.ceil(self._least_travel_mm(axis) * 100 + 0.5) / 100

    def _judge_travel(self, axis: Axis) -> None:
        travel_mm, least_mm = self._axis_setting(TRAVEL, axis), self._least_travel_mm(axis)
        how = self._how_to_set(TRAVEL, axis, f"{self._fitting_travel_mm(axis):.10g}")
        if travel_mm < least_mm:
            self._refuse(
                f"{axis.name}: the soft limit of {travel_mm:g} mm is short of the array's needs. "
                f"State the stage's `travel`, or send {how}"
            )
        elif travel_mm > least_mm + _LOOSE_SOFT_LIMIT_MM:
            self.inspection.notes.append(
                f"{axis.name}: its soft limit is looser than it need be. To guard the row's end, send {how}"
            )

    def _judge_speed(self, axis: Axis, homing_mm_min: float) -> float:
        """Judge an axis's top speed, and return the one at which it will really move, in mm/s."""
        top_mm_min, most_mm_min = self._axis_setting(TOP_RATE, axis), 60 * self.most_steps_per_s / axis.steps_per_mm
        best_mm_min = math.floor(min(math.ceil(axis.speed_mm_s * 60), most_mm_min))
        fix = self._how_to_set(TOP_RATE, axis, f"{best_mm_min}")
        limit = f"{self.firmware} crashes at much more than {self.most_steps_per_s:g} steps/s"
        if top_mm_min <= 0:
            self._refuse(f"{axis.name}: its highest speed is 0. Send {fix}")
        elif min(top_mm_min, homing_mm_min) > most_mm_min + 1:
            self._refuse(f"{axis.name}: it would home too fast, since {limit}. Send {fix}")
        elif top_mm_min < 0.99 * min(axis.speed_mm_s * 60, best_mm_min):
            self.inspection.notes.append(
                f"{axis.name}: the board caps its speed at {top_mm_min / 60:.4g} mm/s. "
                f"For {best_mm_min / 60:.4g} mm/s, send {fix}"
            )
        elif most_mm_min < 0.99 * axis.speed_mm_s * 60:
            self.inspection.notes.append(f"{axis.name} is limited to {best_mm_min / 60:.4g} mm/s, since {limit}")
        return min(axis.speed_mm_s, max(min(top_mm_min, best_mm_min), 1) / 60)

    def _driven(self, axis: Axis, homing_mm_min: float) -> Axis:
        """Judge an axis's speed and acceleration, and return it with those that the board will really use."""
        speed_mm_s, acceleration = self._judge_speed(axis, homing_mm_min), self._axis_setting(ACCELERATION, axis)
        acceleration_fix = self._how_to_set(ACCELERATION, axis, f"{axis.acceleration_mm_s2:g}")
        if acceleration <= 0:
            self._refuse(f"{axis.name}: its acceleration is 0. Send {acceleration_fix}")
        elif not math.isclose(acceleration, axis.acceleration_mm_s2, rel_tol=0.01):
            self.inspection.notes.append(
                f"{axis.name} accelerates at the board's {acceleration:g} mm/s^2. "
                f"For the config's, send {acceleration_fix}"
            )
        return replace(axis, speed_mm_s=speed_mm_s, acceleration_mm_s2=max(acceleration, 0.001))

    def _judge_axis(self, axis: Axis) -> None:
        if abs((scale := self._axis_setting(STEPS_PER_MM, axis)) - axis.steps_per_mm) > PRINTED_PRECISION:
            self._refuse(
                f"{axis.name}: the board has {scale:g} steps/mm and the config {axis.steps_per_mm:g}. "
                f"Send {self._how_to_set(STEPS_PER_MM, axis, f'{axis.steps_per_mm:.10g}')}, "
                "unless the board is right; `tlma-ctrl setup` measures it"
            )
        homing = self._homing(axis)
        self._judge_travel(axis)
        driven = self._driven(axis, max(homing.seek_mm_min, homing.locate_mm_min))
        top_rate = self._axis_setting(TOP_RATE, axis)
        seek_mm_s, locate_mm_s = (
            max(min(rate, top_rate), 1) / 60 for rate in (homing.seek_mm_min, homing.locate_mm_min)
        )
        ramps_s = 2 * seek_mm_s / driven.acceleration_mm_s2
        approach_s = 5 * axis.pull_off_mm / min(locate_mm_s, seek_mm_s) + 2 * homing.settle_s + ramps_s
        homing_s = 1.5 * self._axis_setting(TRAVEL, axis) / seek_mm_s + homing.approaches * approach_s + 2
        home_steps = round_like_c(homing.home_mm * axis.steps_per_mm)
        self._frame.append((scale, homing.away, home_steps))
        index = self.letters.index(axis.channel)
        self.axes[axis.name] = AxisSetup(driven, index, homing.away, home_steps, seek_mm_s, homing_s)

    def _refuse_closed_switch(self, letters: str, cure: str) -> None:
        if closed := "".join(letter for letter in letters if letter in self._status.pins):
            self._refuse(
                f"the switch on {closed} is closed, and so the board will not home. Push that axis off it, or {cure}"
            )
