"""The NanoVNA, -H and -H4, through the text shell of their firmware (DiSlord's NanoVNA-D, main.c)."""

import re
from collections.abc import Collection

from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.vna.instrument import Ports, Reading
from tlma_ctrl.radio.vna.link import LinkedInstrument

_RANGE_HZ = (600, 2.7e9)  # `scan` itself takes any frequency
_POINTS = 21  # all at one frequency, and averaged
_FREQUENCY_AND_S21 = 0b101
_PROMPT = b"ch> "


class NanoVna(LinkedInstrument):
    def _reply(self, command: str) -> list[str]:
        """Return the lines between the command's echo and the prompt. What came before the echo is old."""
        self.receive_until(f"{command}\r\n".encode(), repr(command))
        return self.receive_until(_PROMPT, repr(command)).splitlines()

    def _ask(self, command: str) -> list[str]:
        self.send(f"{command}\r".encode())
        return self._reply(command)

    def take_over(self) -> None:
        self.send(b"\r")  # ends a line that another program has left unfinished
        about = self._ask("info")
        if not (board := re.search(r"NanoVNA[-\w ]{0,20}", "\n".join(about))):
            raise InputError(f"{self.title} calls itself {' '.join(about)[:60]!r}, which is no NanoVNA. {self.advice}")
        self.identity = f"{board[0].strip()}, firmware {' '.join(self._ask('version'))[:40]}"
        self.require_in_range(*_RANGE_HZ)
        if not self.taken_over:
            self._own_sweep = " ".join(self._ask("sweep")).strip()
            if not re.fullmatch(r"\d{1,12} \d{1,12} \d{1,5}", self._own_sweep):
                raise self.garbage("'sweep'", self._own_sweep, "its start, stop and points")
        self.taken_over = True
        self.sweep()  # so that firmware which is too old is refused before anything moves

    def traces(self) -> Collection[Ports]:
        return [(2, 1)]

    def sweep(self) -> None:
        """Scan afresh. `data 1` would give whatever the last sweep has left."""
        frequency_hz = round(self.settings.frequency_hz)
        command = f"scan {frequency_hz} {frequency_hz} {_POINTS} {_FREQUENCY_AND_S21}"
        lines = self._ask(command)
        if not lines or lines[0].startswith(("usage", "scan?")):
            raise InputError(f"{self.title} ({self.identity}) cannot scan as we ask; install firmware 0.7.1 or later")
        try:
            rows = [(int(hz), complex(float(real), float(imag))) for hz, real, imag in map(str.split, lines)]
        except ValueError:
            rows = []
        if [hz for hz, _ in rows] != [frequency_hz] * _POINTS:
            raise self.garbage(repr(command), " / ".join(lines), f"{_POINTS} points at that frequency")
        self._reading = Reading(sum(gain for _, gain in rows) / _POINTS, frequency_hz, hash(tuple(lines)))

    def read(self, ports: Ports) -> Reading:
        return self._reading

    def hand_back(self) -> None:
        # A scan leaves the sweep paused, and `resume` alone would keep the scan's number of points.
        self.send(f"sweep {self._own_sweep}\rresume\r".encode())
        self._reply("resume")
