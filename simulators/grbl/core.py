"""What GRBL and its relatives do with bytes, alarms and resets. The lines are run by `firmware.py`."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

from ..physics.bank import MotorBank
from ..physics.motor import Motor
from ..spec import ControllerSpec
from .gcode import GrblError
from .motion import GrblMotion, Tuning
from .settings import AXIS_LETTERS, settings_for

MM_PER_INCH = 25.4
_RECEIVE_BUFFER_BYTES = 128
_SUSPENDED = ("Hold", "Door", "Sleep")


class GrblCore(ABC):
    """As GRBL 1.1h, where a relative does not override it."""

    banner = "Grbl 1.1h ['$' for help]"
    most_axes = 3
    longest_line = 79
    line_ending = re.compile(rb"[\r\n]")
    alarm_pause_s = 0.5  # after it prints an alarm, in which it hears nothing
    acks_a_line_cut_short = True
    trips_when_a_switch_opens = True
    zeroes_while_homing = True
    leaves_switch_first = False
    crashes_above_hz = 45_000.0  # its step interrupts then pile up until the stack overflows
    # A jog cancel this near a jog's end is acted on after it, and suspends a board that goes on reporting Idle.
    deaf_window_s = 1e-4

    def __init__(self, spec: ControllerSpec, bank: MotorBank, send: Callable[[bytes], None]) -> None:
        self.spec, self.bank, self._send = spec, bank, send
        wanted = max(spec.options.get("axis_count", 3), *(AXIS_LETTERS.index(m.channel) + 1 for m in spec.motors))
        self.letters = AXIS_LETTERS[: min(self.most_axes, wanted)]
        self.motors = {motor.channel: bank.motors[motor.name] for motor in spec.motors if motor.channel in self.letters}
        self.settings = settings_for(spec, self.letters)
        self.motion = GrblMotion(bank, self.motors, self)
        self.state = "Idle"
        self.door_open = False
        self._letter_of = {motor: letter for letter, motor in self.motors.items()}
        self._inputs = {motor: motor.switch_closed for motor in self._letter_of}
        self._resets = 0
        self._clear_parser()
        for motor in self.motors.values():
            motor.on_motion.append(self._watch_switch)
        bank.on_switch.append(self._watch_switch)

    @abstractmethod
    def tuning(self, letter: str) -> Tuning: ...

    @abstractmethod
    def _run_line(self, line: str) -> None: ...

    def axis_setting(self, base: int, letter: str) -> float:
        return self.settings[base + self.letters.index(letter)]

    def axis_bit(self, number: int, letter: str) -> bool:
        return bool(int(self.settings[number]) >> self.letters.index(letter) & 1)

    def scale(self, letter: str) -> float:
        return self.axis_setting(100, letter)

    def away(self, letter: str) -> int:
        """The machine direction that homing takes to lead away from the switch."""
        return 1 if self.axis_bit(23, letter) else -1

    def switch_closed(self, letter: str) -> bool:
        return (letter in self.motors and self.motors[letter].switch_closed) != self._inverts_switch(letter)

    def _inverts_switch(self, letter: str) -> bool:
        return bool(self.settings[5])

    def _closed_switches(self) -> str:
        return "".join(filter(self.switch_closed, self.letters))

    def _has_hard_limit(self, letter: str) -> bool:
        return bool(int(self.settings[21]) & 1)

    def _clear_parser(self) -> None:
        self._received = bytearray()
        self.modes = {"motion": 0, "units": 21, "mode": 90}
        self.feed = self.spindle_speed = 0.0
        self._reports = 0
        self._busy = False  # in homing and after a critical alarm, so that no line is run
        self._pausing = False
        self._status_asked = False
        self._dwelling = False  # a line waits for its ok
        self.deaf = False  # until `~` or a reset
        self._resets += 1

    def _say(self, *lines: str) -> None:
        self._send("".join(f"{line}\r\n" for line in lines).encode())

    def greet(self) -> None:
        self._say("", self.banner)

    def _restart(self) -> None:
        self._clear_parser()
        self.greet()
        self._lock_after_restart()
        if self.state == "Idle" and self.door_open:
            self.state = "Door"

    def _lock_after_restart(self) -> None:
        if self.settings[21] and self._closed_switches():
            self.state = "Alarm"
            self._say("[MSG:Check Limits]")
        if self.state == "Alarm":
            self._say("[MSG:'$H'|'$X' to unlock]")

    def power_up(self) -> None:
        self.motion.zero()
        self.state = "Alarm" if self.settings[22] else "Idle"
        self._restart()

    def _alarm(self, code: int) -> None:
        self.motion.abort()
        self.state = "Alarm"
        self._say(f"ALARM:{code}")

    def _after_alarm_pause(self, action: Callable[[], None]) -> None:
        self._busy = self._pausing = True
        resets = self._resets

        def resume() -> None:
            if resets == self._resets:
                self._pausing = False
                action()

        self.bank.after(self.alarm_pause_s, resume)

    def _critical_alarm(self, code: int) -> None:
        self._alarm(code)
        self._after_alarm_pause(partial(self._say, "[MSG:Reset to continue]"))

    def _alarm_and_restart(self, code: int) -> None:
        owes_ok = self._dwelling or (self._busy and self.state == "Home")
        self._alarm(code)
        self._after_alarm_pause(partial(self._ack_and_restart, owes_ok))

    def _ack_and_restart(self, owes_ok: bool) -> None:
        if owes_ok and self.acks_a_line_cut_short:
            self._say("ok")
        self._restart()

    def homing_failed(self, code: int) -> None:
        self._alarm_and_restart(code)

    def trip_limit(self, motor: Motor) -> None:
        if self.state == "Home":
            self.homing_failed(8)
        elif self.state != "Alarm" and self._has_hard_limit(self._letter_of[motor]):
            self._critical_alarm(1)

    def _watch_switch(self, motor: Motor) -> None:
        if motor not in self._inputs or self._inputs[motor] == motor.switch_closed:
            return
        self._inputs[motor], letter = motor.switch_closed, self._letter_of[motor]
        if self.state == "Home":
            if motor.senses is not motor.drives or motor.senses.held:
                self.motion.notice_switch(letter)
        elif self.trips_when_a_switch_opens or self.switch_closed(letter):
            self.trip_limit(motor)

    def _soft_reset(self) -> None:
        if self._pausing:
            return
        if self.state == "Home" or self.motion.moving:
            self._alarm_and_restart(6 if self.state == "Home" else 3)
            return
        self.motion.abort()
        self.state = "Alarm" if self.state in ("Alarm", "Sleep") else "Idle"
        self._ack_and_restart(self._dwelling)

    def came_to_rest(self) -> None:
        if self.state in ("Run", "Jog"):
            self.state = "Idle"
            if self._dwelling:
                self._dwelling = False
                self._say("ok")
            self._run_lines()

    def receive(self, data: bytes) -> None:
        # Real-time bytes overtake the lines that arrive with them.
        for byte in data:
            if byte == 0x18:
                self._soft_reset()
            elif self._is_realtime(byte):
                self._realtime(byte)
            elif self._reads_lines or len(self._received) < _RECEIVE_BUFFER_BYTES:
                self._received.append(byte)
        if self._status_asked and self._reports_now():
            self._report()
        self._run_lines()

    def _is_realtime(self, byte: int) -> bool:
        return byte in b"?!~" or byte >= 0x80

    def _reports_now(self) -> bool:
        return not self._busy

    def _realtime(self, byte: int) -> None:
        if byte == ord("?"):
            self._status_asked = True
        elif self.state == "Jog" and byte in (0x85, ord("!")):
            self.deaf = self.deaf or (byte == 0x85 and self.motion.ends_within(self.deaf_window_s))
            self.motion.brake(keep_queue=False)
        elif byte == ord("~") and self.deaf:
            self.deaf = False
        elif byte == ord("!") and self.state in ("Idle", "Run"):
            self.state = "Hold"
            self.motion.brake(keep_queue=True)
        elif byte == 0x84 and self.state in ("Idle", "Run", "Jog", "Hold"):
            self._say("[MSG:Check Door]")
            self.motion.brake(keep_queue=self.state != "Jog")
            self.state = "Door"
        elif byte == ord("~") and self.state in ("Hold", "Door") and not (self.motion.moving or self.door_open):
            self.state, self.motion.paused = "Run", False
            self.motion.resume()
            if not self.motion.busy:
                self.came_to_rest()

    def _report(self) -> None:
        self._status_asked = False
        self._say(f"<{'|'.join(self._report_fields())}>")
        self._reports += 1

    def _report_fields(self) -> list[str]:
        state, moving = self.state, self.motion.moving
        if state == "Hold":
            state = f"Hold:{int(moving)}"
        elif state == "Door":
            state = f"Door:{2 if moving else int(self.door_open)}"
        unit, digits = (MM_PER_INCH, 4) if self.settings[13] else (1, 3)
        position = ",".join(f"{self.motion.position_mm(letter) / unit + 0.0:.{digits}f}" for letter in self.letters)
        fields = [state, f"{'M' if int(self.settings[10]) & 1 else 'W'}Pos:{position}"]
        fields.append(f"FS:{round(self.motion.speed_mm_min)},0")
        if closed := self._closed_switches():
            fields.append(f"Pn:{closed}")
        if self._reports % 10 == 0:
            fields.append("WCO:" + ",".join(["0.000"] * len(self.letters)))
        elif self._reports % 10 == 1:
            fields.append("Ov:100,100,100")
        return fields

    @property
    def _reads_lines(self) -> bool:
        return not (self._busy or self._dwelling or self.deaf or self.state in _SUSPENDED)

    def _run_lines(self) -> None:
        while self._reads_lines and (ending := self.line_ending.search(self._received)):
            raw = self._received[: ending.start()].decode("latin-1")
            del self._received[: ending.end()]
            line = self._significant(raw) if raw else ""
            try:
                if len(line) > self.longest_line:
                    raise GrblError(11)
                self._run_line(line)
                if not (self._dwelling or (self._busy and self.state == "Home")):
                    self._say("ok")
            except GrblError as error:
                self._say(f"error:{error.code}")

    def _significant(self, raw: str) -> str:
        return re.sub(r"\([^)]*\)?|;.*|[\x00-\x20/]", "", raw).upper()
