"""The talking half of a simulated GRBL board, with the quirks seen in transcripts of real firmware."""

import re

from .bank import MotorBank
from .board import Board
from .grbl_gcode import Block, GrblError, parse_block
from .grbl_motion import GrblMotion
from .grbl_settings import AXIS_LETTERS, BANNERS, build_info, fluidnc_items, listed, settings_for
from .motor import Motor
from .spec import ControllerSpec

_RECEIVE_BUFFER_BYTES = 128
_LONGEST_LINE = 79
_MM_PER_INCH = 25.4
_ALARM_PAUSE_S = 0.5


class GrblBoard(Board):
    def __init__(self, spec: ControllerSpec, bank: MotorBank) -> None:
        super().__init__(spec, bank)
        self._build = spec.grbl_build
        self._hal = self._build == "grblhal"
        most = len(AXIS_LETTERS) if self._build in ("grblhal", "fluidnc") else 3
        wanted = max(AXIS_LETTERS.index(letter) + 1 for letter in self.motors)
        self.letters = AXIS_LETTERS[: min(most, max(3, wanted))]
        self.motors = {letter: motor for letter, motor in self.motors.items() if letter in self.letters}
        self.settings = settings_for(spec, self.letters)
        self.startup_lines = ["", ""]
        self._motion = GrblMotion(bank, self.motors, self.letters, self.settings)
        self._motion.on_idle, self._motion.on_alarm = self._came_to_rest, self._homing_failed
        self._motion.zero_at_home = self._build == "fluidnc"
        self.overridden_items: dict[str, str] = {}
        self._state = "Idle"
        self._resets = 0
        self._homed = set(self.letters)
        self._clear_parser()
        self._feed = spec.grbl_feed
        for letter in self.letters:
            self._motion.set_homed(letter)
        bank.on_motion.append(self._watch_switch)

    def _clear_parser(self) -> None:
        self._received = bytearray()
        self._modes = {"motion": 0, "units": 21, "mode": 90}
        self._feed = 0.0
        self._reports = 0
        self._sticky_error = 0
        self._deaf = False  # in homing and after a critical alarm
        self._status_asked = False
        self._dwelling = False  # a line waits for its ok
        self._resets += 1

    def _say(self, *lines: str) -> None:
        self.send("".join(f"{line}\r\n" for line in lines).encode())

    def _greet(self) -> None:
        self._clear_parser()
        self._say("", BANNERS[self._build])
        if self.settings[21] and any(motor.switch_closed for motor in self.motors.values()):
            self._state = "Alarm"
            self._say("[MSG:Check Limits]")
        if self._state == "Alarm":
            self._say("[MSG:'$H'|'$X' to unlock]")

    def power_cycle(self) -> None:
        self._motion.abort()
        self.forget_positions()
        self._motion.zero()
        self._homed.clear()
        self._state = "Alarm" if self.settings[22] else "Idle"
        self._greet()

    def _alarm(self, code: int) -> None:
        self._motion.abort()
        self._state = "Alarm"
        self._homed.clear()
        self._say(f"ALARM:{code}")

    def _critical_alarm(self, code: int) -> None:
        self._alarm(code)
        self._say("[MSG:Reset to continue]")
        self._deaf = True

    def trip_limit(self, motor: Motor) -> None:
        if self._state == "Home":
            self._homing_failed(8)
        elif self.settings[21]:
            self._critical_alarm(1)

    def stall(self, motor: Motor) -> None:
        # GRBL cannot sense a stall; this is a closed-loop driver whose alarm is wired to the limit input.
        self.trip_limit(motor)

    def _watch_switch(self, motor: Motor) -> None:
        runs_into_switch = motor.heading < 0 and motor.switch_closed
        if runs_into_switch and self._state in ("Run", "Jog", "Hold") and motor in self.motors.values():
            self.trip_limit(motor)

    def _reboot_after_alarm(self, owed: list[str]) -> None:
        """GRBL pauses after an alarm. Unlike grblHAL, it then says ok to the line that was cut short."""
        self._deaf, resets = True, self._resets

        def reboot() -> None:
            if resets == self._resets:
                self._say(*([] if self._hal else owed))
                self._greet()

        self.bank.after(_ALARM_PAUSE_S, reboot)

    def _homing_failed(self, code: int) -> None:
        self._alarm(code)
        self._reboot_after_alarm(["ok"])

    def _soft_reset(self) -> None:
        owed = ["ok"] if self._dwelling or (self._deaf and self._state == "Home") else []
        if self._state == "Home" or self._motion.moving:
            self._alarm(6 if self._state == "Home" else 3)
            self._reboot_after_alarm(owed)
            return
        self._motion.abort()
        self._say(*([] if self._hal else owed))
        self._state = "Alarm" if self._state == "Alarm" else "Idle"
        self._greet()

    def _came_to_rest(self) -> None:
        if self._state in ("Run", "Jog"):
            self._state = "Idle"
            if self._dwelling:
                self._dwelling = False
                self._say("ok")
            self._run_lines()

    def receive(self, data: bytes) -> None:
        # Real-time bytes overtake the lines that arrive with them.
        for byte in data:
            if byte == 0x18:
                self._soft_reset()
            elif byte in b"?!~" or byte >= 0x80:
                self._realtime(byte)
            elif len(self._received) < _RECEIVE_BUFFER_BYTES:
                self._received.append(byte)
        still_reports = (self._build, self._state) in (("grblhal", "Alarm"), ("fluidnc", "Home"))
        if self._status_asked and (not self._deaf or still_reports):
            self._report()
        self._run_lines()

    def _realtime(self, byte: int) -> None:
        if byte == ord("?"):
            self._status_asked = True
        elif self._state == "Jog" and (byte == 0x85 or (byte == ord("!") and not self._hal)):
            self._motion.brake(keep_queue=False)
        elif byte == ord("!") and self._state in ("Idle", "Run"):
            self._state = "Hold"
            self._motion.brake(keep_queue=True)
        elif byte == ord("~") and self._state == "Hold" and not self._motion.moving:
            self._state, self._motion.paused = "Run", False
            self._motion.resume()
            if not self._motion.busy:
                self._came_to_rest()

    def _report(self) -> None:
        self._status_asked = False
        state = f"Hold:{int(self._motion.moving)}" if self._state == "Hold" else self._state
        unit, digits = (_MM_PER_INCH, 4) if self.settings[13] else (1, 3)
        position = ",".join(f"{self._motion.position_mm(letter) / unit + 0.0:.{digits}f}" for letter in self.letters)
        fields = [state, f"{'M' if int(self.settings[10]) & 1 else 'W'}Pos:{position}"]
        fields += ["Bf:100,1023"] if self._hal else []
        fields.append(f"FS:{round(self._motion.feed_mm_min) if self._motion.moving else 0},0")
        if closed := "".join(letter for letter, motor in self.motors.items() if motor.switch_closed):
            fields.append(f"Pn:{closed}")
        if self._reports % 10 == 0:
            fields.append("WCO:" + ",".join(["0.000"] * len(self.letters)))
        elif self._reports % 10 == 1:
            fields += ["Ov:100,100,100", *(["A:"] if self._hal else [])]
        self._reports += 1
        self._say(f"<{'|'.join(fields)}>")

    def _run_lines(self) -> None:
        while not (self._deaf or self._dwelling or self._state == "Hold"):
            ending = re.search(rb"\r\n|[\r\n]" if self._hal else rb"[\r\n]", self._received)
            if not ending:
                return
            raw = self._received[: ending.start()].decode("ascii")
            del self._received[: ending.end()]
            line = re.sub(r"\([^)]*\)?|;.*|[\x00-\x20]", "", raw).upper()
            line = line if self._build == "fluidnc" else line.replace("/", "")
            try:
                if len(line) > _LONGEST_LINE:
                    raise GrblError(11)
                if line and line[0] != "$" and self._sticky_error:
                    raise GrblError(self._sticky_error)
                if line:
                    (self._system_command if line[0] == "$" else self._gcode)(line)
                self._sticky_error = 0
                if not (self._deaf or self._dwelling):
                    self._say("ok")
            except GrblError as error:
                self._sticky_error = error.code if self._hal else 0
                self._say(f"error:{error.code}")

    def _system_command(self, line: str) -> None:
        if line == "$":
            self._say("[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]")
        elif line[1] == "J":
            self._jog(line)
        elif line == "$G":
            modes = self._modes
            self._say(
                f"[GC:G{modes['motion']} G54 G17 G{modes['units']} G{modes['mode']} G94 M5 M9 T0 F{self._feed:.0f} S0]"
            )
        elif line == "$X":
            if self._state == "Alarm":
                self._state = "Idle"
                self._say("[MSG:Caution: Unlocked]")
        elif line == "$$" and self._state != "Run":
            self._say(*listed(self.settings, self._build))
        elif self._state not in ("Idle", "Alarm"):
            raise GrblError(8)
        elif line[1] == "H":
            self._home(line[2:])
        elif line == "$I":
            self._say(*build_info(self._build, self.letters))
        elif line == "$N" and self._build != "fluidnc":
            self._say(*(f"$N{i}={text}" for i, text in enumerate(self.startup_lines)))
        elif self._build == "fluidnc" and line.lower() in (
            items := fluidnc_items(self.settings, self.letters) | self.overridden_items
        ):
            self._say(f"{line.lower()}={items[line.lower()]}")
        elif match := re.fullmatch(r"\$(\d+)=(-?[\d.]+)", line):
            self._store(int(match[1]), match[2])
        else:
            raise GrblError(3 if line[1] in "$GCXIN#" or line[1].isdigit() else 2)

    def _store(self, number: int, text: str) -> None:
        if number not in self.settings or text.count(".") > 1 or not text.strip("-."):
            raise GrblError(3)
        if float(text) < 0:
            raise GrblError(4)
        self.settings[number] = type(self.settings[number])(float(text))

    def _home(self, letter: str) -> None:
        if not self.settings[22]:
            raise GrblError(5)
        if letter and (self._build == "stock" or len(letter) > 1 or letter not in self.letters):
            if self._build in ("stock", "single-axis"):
                self._state = "Home"  # and there it sticks until a reset
            raise GrblError(3)
        self._state, self._deaf, self._status_asked = "Home", True, False
        if self._hal:
            self._report()
        passes = [letter] if letter else ["Z", "XY"]

        def done() -> None:
            if self._status_asked:
                self._report()
            self._homed |= set("".join(passes))
            # Only FluidNC stays locked while other axes are still unhomed.
            locked = self._build == "fluidnc" and not self._homed >= set(self.motors)
            self._state, self._deaf = "Alarm" if locked else "Idle", False
            self._say("ok")
            self._run_lines()

        self._motion.home(passes, done)

    def _targets_mm(self, block: Block) -> dict[str, float]:
        modes = self._modes | block.codes
        scale = _MM_PER_INCH if modes["units"] == 20 else 1.0
        relative = modes["mode"] == 91 and modes.get("once") != 53
        return {
            letter: value * scale + (self._motion.planned_mm(letter) if relative else 0.0)
            for letter, value in block.words.items()
            if letter in self.letters
        }

    def _beyond_soft_limits(self, targets_mm: dict[str, float]) -> bool:
        limits_mm = {letter: self._motion.soft_limits_mm(letter) for letter in targets_mm}
        return bool(self.settings[20]) and any(
            not low <= targets_mm[each] <= high for each, (low, high) in limits_mm.items()
        )

    def _start(self, state: str, targets_mm: dict[str, float], feed_mm_min: float) -> None:
        for letter, target_mm in targets_mm.items():
            self._motion.enqueue(letter, target_mm, feed_mm_min)
        if self._motion.busy:
            self._state = state

    def _jog(self, line: str) -> None:
        if self._state not in ("Idle", "Jog"):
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
        targets_mm = self._targets_mm(block)
        if self._beyond_soft_limits(targets_mm):
            raise GrblError(15)
        inches = (self._modes | block.codes)["units"] == 20
        self._start("Jog", targets_mm, block.words["F"] * (_MM_PER_INCH if inches else 1))

    def _gcode(self, line: str) -> None:
        if self._state in ("Alarm", "Jog"):
            raise GrblError(9)
        block = parse_block(line, self.letters)
        targets_mm, feed = self._targets_mm(block), block.words.get("F", self._feed)
        rapid = (self._modes | block.codes)["motion"] == 0
        if targets_mm and not rapid and not feed:
            raise GrblError(22)
        self._feed = feed
        self._modes |= {group: code for group, code in block.codes.items() if group in self._modes}
        if self._beyond_soft_limits(targets_mm):
            self._critical_alarm(2)
            self._dwelling = True
            return
        self._dwelling = block.codes.get("once") == 4 and self._motion.busy
        self._start("Run", targets_mm, float("inf") if rapid else feed)
