"""The commands of GRBL 1.1h, with the quirks seen in its source and in transcripts of it."""

import re

from .core import MM_PER_INCH, GrblCore
from .gcode import Block, GrblError, parse_block
from .motion import Tuning
from .settings import listed

_SEARCH_SCALE, _LOCATE_SCALE = 1.5, 5.0
_ROUNDING_MM = 1e-9


class Grbl(GrblCore):
    def set_up(self) -> None:
        """Take the stored state from the spec, and start as if homed."""
        self.settings |= self.spec.options.get("settings", {})
        self.build_info: str = self.spec.options.get("build_info", "")
        self.startup_lines = ["", ""]
        self.work_offsets = [dict.fromkeys(self.letters, 0.0) for _ in range(6)]  # G54 to G59, only to be listed
        self.feed = self.spec.grbl_feed
        for letter in self.motors:
            self.motion.set_homed(letter)
            self._axis_homed(letter)

    @property
    def _build_options(self) -> str:
        single_axis = "" if self.spec.grbl_build == "stock" else "H"
        return f"V{self.spec.options.get('build_options', '')}{single_axis}"

    @property
    def _zero_at_home(self) -> bool:
        return "Z" in self._build_options

    def tuning(self, letter: str) -> Tuning:
        settings, travel_mm, away = self.settings, self.axis_setting(130, letter), self.away(letter)
        home_mm = settings[27] - travel_mm if away > 0 else -settings[27]
        return Tuning(
            top_rate=self.axis_setting(110, letter),
            acceleration_mm_s2=self.axis_setting(120, letter),
            reversed=self.axis_bit(3, letter) != (away > 0),
            home_mm=0.0 if self._zero_at_home else home_mm,
            pull_off_mm=settings[27],
            settle_s=settings[26] / 1000,
            approaches=((settings[25], _SEARCH_SCALE * travel_mm), (settings[24], _LOCATE_SCALE * settings[27])),
            pull_off_rate=settings[25],
        )

    def _soft_limits_mm(self, letter: str) -> tuple[float, float] | None:
        travel_mm = self.axis_setting(130, letter)
        if not self.settings[20]:
            return None
        return (0.0, travel_mm) if self._zero_at_home and self.away(letter) > 0 else (-travel_mm, 0.0)

    def _run_line(self, line: str) -> None:
        if line.startswith("$"):
            self._system_command(line)
        elif line:
            self._gcode(line)

    def _system_command(self, line: str) -> None:
        if line == "$":
            self._say("[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]")
        elif line[1] == "J":
            self._jog(line)
        elif line == "$G":
            modes = f"G{self.modes['motion']} G54 G17 G{self.modes['units']} G{self.modes['mode']} G94"
            self._say(f"[GC:{modes} M5 M9 T0 F{self.feed:.0f} S{self.spindle_speed:.0f}]")
        elif line == "$X":
            if self.state == "Alarm":
                self._unlock()
        elif line == "$$" and self.state != "Run":
            self._say(*self._listed_settings())
        elif self.state not in ("Idle", "Alarm"):
            raise GrblError(8)
        elif line[1] == "H":
            self._home(line[2:])
        elif line == "$SLP":
            self.state = "Sleep"
        elif line == "$#":
            listings = (",".join(f"{mm:.3f}" for mm in offset.values()) for offset in self.work_offsets)
            self._say(*(f"[G{54 + i}:{listing}]" for i, listing in enumerate(listings)))
        elif line == "$I":
            self._say(*self._about())
        else:
            self._stored_command(line)

    def _stored_command(self, line: str) -> None:
        if line.startswith("$I="):
            self.build_info = line[3:]
        elif line == "$N":
            self._say(*(f"$N{i}={text}" for i, text in enumerate(self.startup_lines)))
        elif match := re.fullmatch(r"\$N([01])=(.*)", line):
            self.startup_lines[int(match[1])] = match[2]
        elif match := re.fullmatch(r"\$(\d+)=(-?(?:\d+\.?\d*|\.\d+))", line):
            self._store(int(match[1]), float(match[2]))
        else:
            raise GrblError(3 if line[1] in "$GCXIN#" or line[1].isdigit() else 2)

    def _listed_settings(self) -> list[str]:
        return listed(self.settings)

    def _about(self) -> list[str]:
        return [f"[VER:1.1h.20190830:{self.build_info}]", f"[OPT:{self._build_options},15,128]"]

    def _unlock(self) -> None:
        self.state = "Idle"
        self._say("[MSG:Caution: Unlocked]")

    def _store(self, number: int, value: float) -> None:
        if value < 0:
            raise GrblError(4)
        if number not in self.settings:
            raise GrblError(3)
        if number == 20 and value and not int(self.settings[22]) & 1:
            raise GrblError(10)
        steps = {letter: self.motion.steps(letter) for letter in self.letters}
        self.settings[number] = type(self.settings[number])(value)
        if number == 22 and not value:
            self.settings[20] = 0
        for letter in self.letters:  # no setting changes the count of steps
            self.motion.set_steps(letter, steps[letter])

    def _homing_passes(self, letter: str) -> list[str]:
        if not self.settings[22]:
            raise GrblError(5)
        if letter and ("H" not in self._build_options or letter not in list(self.letters)):
            self.state = "Home"  # and there it sticks until a reset
            raise GrblError(3)
        return [letter] if letter else list(self.spec.options.get("homing_passes", ("Z", "XY")))

    def _home(self, letter: str) -> None:
        passes = self._homing_passes(letter)
        self.state, self._busy = "Home", True
        self._homing_began()
        self.motion.home(passes, self._axis_homed, self._homing_ended)

    def _homing_began(self) -> None:
        if "T" in self._build_options and self._closed_switches():
            self.bank.after(0, lambda: self._critical_alarm(1))

    def _axis_homed(self, letter: str) -> None:
        """GRBL keeps no record of it."""

    def _homing_ended(self) -> None:
        if self._status_asked:
            self._report()
        self.state, self._busy = "Alarm" if self._homing_required() else "Idle", False
        self._say("ok")
        self._run_lines()

    def _homing_required(self) -> bool:
        return False

    def _targets_mm(self, block: Block) -> dict[str, float]:
        modes = self.modes | block.codes
        scale = MM_PER_INCH if modes["units"] == 20 else 1.0
        relative = modes["mode"] == 91 and modes.get("once") != 53
        return {
            letter: value * scale + (self.motion.planned_mm(letter) if relative else 0.0)
            for letter, value in block.words.items()
            if letter in self.letters
        }

    def _beyond_soft_limits(self, targets_mm: dict[str, float]) -> bool:
        """Axes that the line does not name are judged too, where they stand."""
        for letter in self.letters if targets_mm else "":
            if limits_mm := self._soft_limits_mm(letter):
                target_mm = targets_mm.get(letter, self.motion.planned_mm(letter))
                if not limits_mm[0] - _ROUNDING_MM <= target_mm <= limits_mm[1] + _ROUNDING_MM:
                    return True
        return False

    def _limit_jog(self, targets_mm: dict[str, float]) -> dict[str, float]:
        if self._beyond_soft_limits(targets_mm):
            raise GrblError(15)
        return targets_mm

    def _start(self, state: str, targets_mm: dict[str, float], feed_mm_min: float) -> None:
        for letter, target_mm in targets_mm.items():
            self.motion.enqueue(letter, target_mm, feed_mm_min)
        if self.motion.busy:
            self.state = state
            if any(self.motion.feed_mm_min / 60 * self.scale(each) > self.crashes_above_hz for each in targets_mm):
                self.motion.abort()
                self.power_up()

    def _jog(self, line: str) -> None:
        if self.state not in ("Idle", "Jog"):
            raise GrblError(8)
        if line[2:3] != "=":
            raise GrblError(3)
        block = parse_block(line[3:], self.letters)
        if set(block.codes) - {"units", "mode", "once"} or block.codes.get("once") == 4:
            raise GrblError(16)
        if "F" not in block.words:
            raise GrblError(22)
        if set(block.words) - set(self.letters + "FN"):
            raise GrblError(36)
        inches = (self.modes | block.codes)["units"] == 20
        self._start("Jog", self._limit_jog(self._targets_mm(block)), block.words["F"] * (MM_PER_INCH if inches else 1))

    def _store_offset(self, block: Block) -> None:
        if block.words.get("L") != 2:
            raise GrblError(20)
        if block.words.get("P") not in range(1, 7):
            raise GrblError(29)
        self.work_offsets[int(block.words["P"]) - 1] |= {k: v for k, v in block.words.items() if k in self.letters}

    def _gcode(self, line: str) -> None:
        if self.state in ("Alarm", "Jog"):
            raise GrblError(9)
        block = parse_block(line, self.letters)
        targets_mm, feed = self._targets_mm(block), block.words.get("F", self.feed)
        motion = (self.modes | block.codes)["motion"]
        if targets_mm and motion == 80:
            raise GrblError(31)
        if block.codes.get("once") == 10:
            self._store_offset(block)
            return
        if "L" in block.words:
            raise GrblError(36)
        if targets_mm and motion == 1 and not feed:
            raise GrblError(22)
        self.feed, self.spindle_speed = feed, block.words.get("S", self.spindle_speed)
        self.modes |= {group: code for group, code in block.codes.items() if group in self.modes}
        if self._beyond_soft_limits(targets_mm):
            self._critical_alarm(2)
            self._dwelling = True
            return
        self._dwelling = block.codes.get("once") == 4 and self.motion.busy
        self._start("Run", targets_mm, float("inf") if motion == 0 else feed)


class OldGrbl(Grbl):
    """Version 0.9, as far as a host gets with it: the greeting and the report."""

    banner = "Grbl 0.9j ['$' for help]"

    def _report(self) -> None:
        self._status_asked = False
        position = ",".join(f"{self.motion.position_mm(letter):.3f}" for letter in self.letters)
        self._say(f"<{self.state},MPos:{position},WPos:{position}>")
