"""Where FluidNC 4.0.4 differs from GRBL. Its set-up is a YAML file, here `items`, by path."""

import math
import re

from .firmware import Grbl
from .gcode import GrblError
from .motion import Tuning
from .settings import listed

_MIRRORED_PER_AXIS = {
    100: "steps_per_mm",
    110: "max_rate_mm_per_min",
    120: "acceleration_mm_per_sec2",
    130: "max_travel_mm",
}
_MACROS = ("startup_line0", "startup_line1", "after_homing", "after_reset", "after_unlock")
_STATE_NUMBERS = {"Idle": 0, "Alarm": 1, "ConfigAlarm": 10, "Critical": 11}
_SEARCH_SCALE = 1.1

Item = float | bool | str


def _shown(value: Item) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.3f}" if isinstance(value, float) else str(value)


class FluidNc(Grbl):
    """`settings` 3 and 5 stand for the `:low` of its direction and limit pins."""

    crashes_above_hz, deaf_window_s = math.inf, 0.0
    most_axes = 9
    longest_line = 254
    line_ending = re.compile(rb"\r\n|[\r\n]")
    trips_when_a_switch_opens = False
    zeroes_while_homing = False
    leaves_switch_first = True

    def set_up(self) -> None:
        options, settings = self.spec.options, self.settings
        self._version: str = options.get("version", "4.0.4")
        self.banner = f"Grbl {self._version[:3]} [FluidNC v{self._version} '$' for help]"
        self.items: dict[str, Item] = {"stepping/idle_ms": 255, "report_inches": False, "start/must_home": True}
        self.items |= {f"macros/{name}": "" for name in _MACROS}
        pull_offs_mm = {motor.channel: float(motor.pull_off_mm) for motor in self.spec.motors}
        for i, letter in enumerate(self.letters):
            axis: dict[str, Item] = {name: settings[base + i] for base, name in _MIRRORED_PER_AXIS.items()}
            axis |= {
                "soft_limits": True,
                "motor0/hard_limits": True,
                "motor0/pulloff_mm": pull_offs_mm.get(letter, 1.0),
            }
            axis |= {"motor0/limit_neg_pin": "NO_PIN", "motor0/limit_all_pin": "NO_PIN"}
            axis |= {"motor0/limit_pos_pin": f"gpio.{32 + i}", "homing/positive_direction": True}
            axis |= {"homing/cycle": i + 1 if letter in self.motors else -1, "homing/allow_single_axis": True}
            axis |= {"homing/mpos_mm": 0.0, "homing/settle_ms": 25}
            axis |= {"homing/feed_mm_per_min": settings[24], "homing/seek_mm_per_min": settings[25]}
            self.items |= {f"axes/{letter.lower()}/{name}": value for name, value in axis.items()}
        self.items |= options.get("items", {})
        self._unhomed: set[str] = set()
        self._lock = ""  # which of its states it reports as Alarm, if not the plain one
        self._echoing = self._reset_waits = False
        super().set_up()

    def _item(self, letter: str, name: str) -> Item:
        return self.items[f"axes/{letter.lower()}/{name}"]

    def _number(self, letter: str, name: str) -> float:
        return float(self._item(letter, name))

    def axis_setting(self, base: int, letter: str) -> float:
        return self._number(letter, _MIRRORED_PER_AXIS[base])

    def away(self, letter: str) -> int:
        return -1 if self._item(letter, "homing/positive_direction") else 1

    def tuning(self, letter: str) -> Tuning:
        pull_off_mm, slow_rate = (
            self._number(letter, "motor0/pulloff_mm"),
            self._number(letter, "homing/feed_mm_per_min"),
        )
        search = self._number(letter, "homing/seek_mm_per_min"), _SEARCH_SCALE * self.axis_setting(130, letter)
        return (
            super()
            .tuning(letter)
            ._replace(
                home_mm=self._number(letter, "homing/mpos_mm"),
                pull_off_mm=pull_off_mm,
                settle_s=self._number(letter, "homing/settle_ms") / 1000,
                approaches=(search, (slow_rate, _SEARCH_SCALE * pull_off_mm)),
                pull_off_rate=slow_rate,
            )
        )

    def _inverts_switch(self, letter: str) -> bool:
        return self.axis_bit(5, letter)

    def _has_hard_limit(self, letter: str) -> bool:
        return bool(self._item(letter, "motor0/hard_limits"))

    def _soft_limits_mm(self, letter: str) -> tuple[float, float] | None:
        if not self._item(letter, "soft_limits"):
            return None
        home_mm, step_mm = self._number(letter, "homing/mpos_mm"), 1 / self.scale(letter)
        low_mm, high_mm = sorted((home_mm, home_mm + self.away(letter) * self.axis_setting(130, letter)))
        return low_mm - step_mm, high_mm + step_mm

    def _limit_jog(self, targets_mm: dict[str, float]) -> dict[str, float]:
        """It shortens a jog, without a word, where GRBL refuses it."""
        limited = {}
        for letter, target_mm in targets_mm.items():
            low_mm, high_mm = self._soft_limits_mm(letter) or (target_mm, target_mm)
            now_mm = self.motion.position_mm(letter)
            limited[letter] = min(max(target_mm, min(low_mm, now_mm)), max(high_mm, now_mm))
        return limited

    def _forget_homing(self) -> None:
        if self.items["start/must_home"]:
            self._unhomed = {letter for letter in self.letters if self._number(letter, "homing/cycle") >= 0}

    def _homing_required(self) -> bool:
        return bool(self._unhomed)

    def _axis_homed(self, letter: str) -> None:
        self._unhomed.discard(letter)
        if self.state == "Home":
            self._say(f"[MSG:Homed:{letter}]")

    def power_up(self) -> None:
        self.motion.zero()
        self._echoing = self._reset_waits = False
        self._restart()
        if self.spec.options.get("config_error"):
            self.state, self._lock = "Alarm", "ConfigAlarm"
            self._say("[MSG:ERR: Configuration is invalid. Check boot messages for ERR's.]")
            return
        self._forget_homing()
        self._leave_critical()

    def _leave_critical(self) -> None:
        self.state, self._lock = "Idle", ""
        if self._unhomed:
            self._alarm(14)

    def _clear_parser(self) -> None:
        super()._clear_parser()
        self._stroke_cut_short = False  # by a failed homing, so that a reset counts as one in motion
        self._jammed = False  # a hard limit has left a move in its planner

    def _system_command(self, line: str) -> None:
        if self._jammed and line != "$G":
            self._dwelling = True  # it waits for that move to end
        else:
            super()._system_command(line)

    def _lock_after_restart(self) -> None:
        """It has decided that before it greets."""

    def _critical_alarm(self, code: int) -> None:
        self._jammed = self.motion.busy
        if code == 1:
            self._forget_homing()
        self._alarm(code)
        self._lock = "Critical"

    def homing_failed(self, code: int) -> None:
        """There is no reset, so the modal state stays."""
        self._stroke_cut_short = self.state == "Home"
        self._alarm(code)
        self._dwelling = True

    def _alarm(self, code: int) -> None:
        """It pauses as GRBL does, but goes on reporting, and keeps a reset for afterwards."""
        super()._alarm(code)
        self._after_alarm_pause(self._resume)

    def _resume(self) -> None:
        self._busy = False
        if self._lock == "Critical":
            self._say("[MSG:ERR: Reset to continue]")
        if self._reset_waits:
            self._soft_reset()
        elif self._dwelling:
            self._dwelling = False
            self._say("ok")
        self._run_lines()

    def _soft_reset(self) -> None:
        self._reset_waits = self._pausing
        if self._pausing:
            return
        if self.state in ("Home", "Sleep") or self.motion.moving or self._stroke_cut_short:
            self._stroke_cut_short = False
            self._alarm(6 if self.state == "Home" else 3)
        elif self._lock == "Critical":
            self._leave_critical()
        elif self._lock or self.state != "Alarm":  # so a reset lifts the lock that a bad config file set
            self.state, self._lock = "Idle", ""
        self.motion.abort()
        self._reset_waits = self._pausing
        if not self._pausing:
            self._restart()

    def _reports_now(self) -> bool:
        return True

    def _unlock(self) -> None:
        if self._lock == "ConfigAlarm":
            raise GrblError(152)
        if not self._lock:
            self._unhomed.clear()
            super()._unlock()

    def _homing_passes(self, letter: str) -> list[str]:
        if self._lock == "ConfigAlarm":
            raise GrblError(152)
        if letter not in ("", *self.letters):
            raise GrblError(3)
        if letter and not self._item(letter, "homing/allow_single_axis"):
            raise GrblError(19)
        cycles = {each: self._number(each, "homing/cycle") for each in self.letters}
        in_order = sorted({cycle for cycle in cycles.values() if cycle > 0})
        return [letter] if letter else ["".join(each for each in cycles if cycles[each] == n) for n in in_order]

    def _home(self, letter: str) -> None:
        if any(self._item(each, "motor0/limit_all_pin") != "NO_PIN" for each in self._closed_switches()):
            self._say("[MSG:ERR: Ambiguous limit switch touching. Manually clear all switches]")
            self.homing_failed(12)
        else:
            super()._home(letter)

    def _significant(self, raw: str) -> str:
        """A control character starts its line editor, which echoes; Ctrl-L ends it."""
        for control in re.findall(r"[\x00-\x1f]", raw):
            self._echoing = control != "\x0c"
        if self._echoing:
            self._say(raw)
        line = re.sub(r"[\x00-\x1f]", "", raw).strip()
        name, equals, value = line.partition("=")
        return name.upper() + equals + value if re.match(r"\$(/|\w\w\w)", line) else super()._significant(line)

    def _listed_settings(self) -> list[str]:
        old = self._version.startswith("3.")
        mirrored: dict[int, float] = {10: self.settings[10], 20: int(self._number("X", "soft_limits")), 22: 1}
        mirrored[21] = int(any(map(self._has_hard_limit, self.letters)))
        if not old:
            mirrored[23] = sum(1 << i for i, letter in enumerate(self.letters) if self.away(letter) > 0)
        for i, letter in enumerate(self.letters[:3] if old else self.letters):
            mirrored |= {base + i: self.axis_setting(base, letter) for base in _MIRRORED_PER_AXIS}
        return listed(mirrored)

    def _about(self) -> list[str]:
        return [
            f"[VER:{self._version[:3]} FluidNC v{self._version}:{self.build_info}]",
            "[OPT:PHS]",
            "[MSG:Machine: lab]",
        ]

    def _stored_command(self, line: str) -> None:
        name, _, text = line[1:].partition("=")
        name = name.lower()
        kinematics = self.spec.options.get("kinematics", "Cartesian")
        if name == "state":
            state = self._lock or self.state
            self._say(f"State {_STATE_NUMBERS[state]} ({state})")
        elif name == "alarm/disable":
            self._system_command("$X")
        elif name == "/kinematics":
            self._say("/kinematics:", f"  {kinematics}:")
        elif name == "firmware/build" and text:
            self.build_info = text
        elif name == "10" and text.isdigit():
            self.settings[10] = int(text)
        elif name[:1] == "/" and name[1:] in self.items:
            self._get_or_set(name[1:], text)
        elif name not in ("md", ""):  # `$MD` lets the motors go, and leaves no trace that a host can see
            raise GrblError(3)

    def _get_or_set(self, path: str, text: str) -> None:
        old = self.items[path]
        if not text:
            self._say(f"$/{path}={_shown(old)}")
            return
        try:
            self.items[path] = text == "true" if isinstance(old, bool) else type(old)(text)
        except ValueError:
            raise GrblError(152) from None
        self.settings[13] = int(bool(self.items["report_inches"]))
