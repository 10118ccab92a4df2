"""Where grblHAL (core of 2026-08-17) differs from GRBL."""

import math
import re

from .firmware import Grbl
from .gcode import GrblError

# Bits of $22.
_ENABLED, _SINGLE_AXIS, _START_UP_LOCK, _ZERO_AT_HOME, _TWO_SWITCHES, _UNLOCKABLE = 1, 2, 4, 8, 16, 64
# Bits of $10.
_BUFFER_STATE, _PIN_STATE, _WHILE_HOMING = 2, 16, 4096
_REALTIME_TWINS = {0x80: ord("?"), 0x87: ord("?"), 0x81: ord("~"), 0x82: ord("!")}
_HOMING_CYCLES = range(44, 50)


class GrblHal(Grbl):
    banner = "GrblHAL 1.1f ['$' or '$HELP' for help]"
    crashes_above_hz, deaf_window_s = math.inf, 0.0
    most_axes = 9
    longest_line = 256
    line_ending = re.compile(rb"\r\n|[\r\n]")
    alarm_pause_s = 0.0
    acks_a_line_cut_short = False
    trips_when_a_switch_opens = False

    def set_up(self) -> None:
        used = sum(1 << self.letters.index(letter) for letter in self.motors)
        self.settings |= dict.fromkeys(_HOMING_CYCLES[: len(self.letters)], 0)
        self.settings |= {10: 511, 22: 79, 39: 1, 40: 0, 43: 1, 44: used}
        self._envelopes_mm: dict[str, tuple[float, float]] = {}  # of the homed axes, as of their homing
        self._alarm_code = 0
        super().set_up()

    def _clear_parser(self) -> None:
        super()._clear_parser()
        self._sticky_error = 0
        self._full_report = False

    def _mode(self, bit: int) -> bool:
        return bool(int(self.settings[22]) & bit)

    @property
    def _build_options(self) -> str:
        flags = {"Z": self._mode(_ZERO_AT_HOME), "H": self._mode(_SINGLE_AXIS), "T": self._mode(_TWO_SWITCHES)}
        flags["L"] = not self._mode(_START_UP_LOCK)
        return f"VNM{self.spec.options.get('build_options', '')}{''.join(flag for flag in flags if flags[flag])}+"

    def _about(self) -> list[str]:
        count, kinematics = len(self.letters), self.spec.options.get("kinematics")
        return [
            f"[VER:1.1f.20260817:{self.build_info}]",
            f"[OPT:{self._build_options},100,1024,{count},0]",
            f"[AXS:{count}:{self.letters}]",
            "[FIRMWARE:grblHAL]",
            *([f"[KINEMATICS:{kinematics}]"] if kinematics else []),
        ]

    def _inverts_switch(self, letter: str) -> bool:
        return self.axis_bit(5, letter)

    def _cycles(self) -> list[str]:
        numbers = [number for number in _HOMING_CYCLES if self.settings.get(number)]
        return ["".join(letter for letter in self.letters if self.axis_bit(number, letter)) for number in numbers]

    def _homing_required(self, cold_start: bool = False) -> bool:
        locks = self._mode(_ENABLED) and self._mode(_START_UP_LOCK) and (cold_start or not self._mode(_UNLOCKABLE))
        return locks and not self._envelopes_mm.keys() >= set("".join(self._cycles()))

    def _strict_limit(self) -> bool:
        return int(self.settings[21]) & 3 == 3 and bool(self._closed_switches())

    def power_up(self) -> None:
        self._envelopes_mm.clear()
        self.motion.zero()
        self.state, self._alarm_code = "Alarm" if self._homing_required(cold_start=True) else "Idle", 11
        self._restart()

    def _lock_after_restart(self) -> None:
        cycled = "".join(self._cycles())
        self._envelopes_mm = {letter: limits for letter, limits in self._envelopes_mm.items() if letter in cycled}
        if self._homing_required():
            self.state, self._alarm_code = "Alarm", 11
            self._say("[MSG:Homing cycle required]")
        elif self._strict_limit():
            self.state, self._alarm_code = "Alarm", 12
            self._say("[MSG:Check Limits]")
        elif self.state == "Alarm":
            self._say("[MSG:'$H'|'$X' to unlock]")

    def _alarm(self, code: int) -> None:
        if self.state in ("Run", "Jog", "Home"):
            self._envelopes_mm.clear()
        self._alarm_code = code
        super()._alarm(code)

    def _unlock(self) -> None:
        if self._strict_limit():
            raise GrblError(45)
        if self._homing_required():
            raise GrblError(46)
        super()._unlock()

    def _is_realtime(self, byte: int) -> bool:
        in_system_command = self.state == "Home" or self._received.startswith(b"$")
        return byte >= 0x80 or (byte in b"?!~" and (bool(self.settings[39]) or not in_system_command))

    def _realtime(self, byte: int) -> None:
        self._full_report |= byte == 0x87
        byte = _REALTIME_TWINS.get(byte, byte)
        if byte == 0x85:
            self._received.clear()
        if not (byte == ord("!") and self.state == "Jog"):
            super()._realtime(byte)

    def _reports_now(self) -> bool:
        return self.state != "Home" or bool(int(self.settings[10]) & _WHILE_HOMING)

    def _report_fields(self) -> list[str]:
        mask = int(self.settings[10])
        fields = [field for field in super()._report_fields() if mask & _PIN_STATE or not field.startswith("Pn:")]
        if mask & _BUFFER_STATE:
            fields.insert(2, "Bf:100,1023")
        if fields[-1].startswith("Ov:"):
            fields.append("A:")
        if self._full_report:
            if self.state == "Alarm":
                fields[0] = f"Alarm:{self._alarm_code}"
            homed = sum(1 << self.letters.index(letter) for letter in self._envelopes_mm)
            complete = self._envelopes_mm.keys() >= set("".join(self._cycles()))
            fields.append(f"H:{int(complete)},{homed}" if self._mode(_SINGLE_AXIS) else f"H:{int(complete)}")
        if self._busy and self.state == "Alarm":
            fields[0] = f"Alarm:{self._alarm_code}"
            fields.append("$C:1")
        self._full_report = False
        return fields

    @property
    def _reads_lines(self) -> bool:
        """After a critical alarm it still answers questions."""
        return super()._reads_lines or (self._busy and self.state == "Alarm" and not self._dwelling)

    def _run_line(self, line: str) -> None:
        if self._busy and line not in ("", "$$", "$G", "$I", "$N", "$#"):
            raise GrblError(79 if line.startswith("$") else 9)
        if line and line[0] != "$" and self._sticky_error:
            raise GrblError(9 if self.state in ("Alarm", "Jog") else self._sticky_error)
        try:
            self._sticky_error = 0
            super()._run_line(line)
        except GrblError as error:
            self._sticky_error = error.code
            raise

    def _homing_passes(self, letter: str) -> list[str]:
        if letter not in ("", *self.letters):
            raise GrblError(3)
        if not self._mode(_ENABLED) or (letter and not self._mode(_SINGLE_AXIS)):
            raise GrblError(5)
        return [letter] if letter else self._cycles()

    def _homing_began(self) -> None:
        self._report()
        super()._homing_began()

    def _axis_homed(self, letter: str) -> None:
        """With hard limits on, the soft limits lie a pull-off inside both ends of the travel."""
        inset_mm = self.settings[27] if self._has_hard_limit(letter) and letter in "".join(self._cycles()) else 0.0
        length_mm = self.axis_setting(130, letter) - inset_mm
        if not self._zero_at_home:
            self._envelopes_mm[letter] = (-length_mm, -inset_mm)
        else:
            self._envelopes_mm[letter] = (0.0, length_mm) if self.away(letter) > 0 else (-length_mm, 0.0)

    def _homing_ended(self) -> None:
        if self._strict_limit():
            self.state, self._busy, self._alarm_code = "Alarm", False, 12
            self._say("ALARM:12", "[MSG:Check Limits]", "error:45")
            return
        self._alarm_code = 11
        self._say("[MSG:]")
        super()._homing_ended()

    def _soft_limits_mm(self, letter: str) -> tuple[float, float] | None:
        return self._envelopes_mm.get(letter) if self.settings[20] else None

    def _limit_jog(self, targets_mm: dict[str, float]) -> dict[str, float]:
        if not self.settings[40]:
            return super()._limit_jog(targets_mm)
        limits_mm = {letter: self._envelopes_mm.get(letter, (mm, mm)) for letter, mm in targets_mm.items()}
        return {letter: min(max(targets_mm[letter], low), high) for letter, (low, high) in limits_mm.items()}
