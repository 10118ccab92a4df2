"""A NanoVNA-H 4's text shell, written from the source of its firmware (NanoVNA-D 1.2).

`data` gives what the last sweep has left, and `scan` pauses the sweep and keeps its own number of points.
"""

import time
from collections.abc import Callable

from .instrument import Network

_MOST_POINTS, _FEWEST_POINTS = 401, 21
_FREQUENCY, _S11, _S21 = 1, 2, 4


class NanoVna:
    def __init__(self, network: Network) -> None:
        self.network, self.sweep_time_s = network, 0.0
        self.start_hz, self.stop_hz, self.points, self.paused = 50_000, 900_000_000, 101, False
        self._line = ""
        self._measured: list[tuple[int, complex]] = []
        self.commands: dict[str, Callable[..., list[str]]] = {
            "info": lambda: ["Board: NanoVNA-H 4", "Version: 1.2.52 [p:401]"],
            "version": lambda: ["1.2.52-SIMULATED"],
            "help": lambda: [f"Commands: {' '.join(self.commands)}"],
            "frequencies": lambda: [str(hz) for hz, _ in self._measured],
            "data": lambda array=0: [_pair(gain if array else 0j) for _, gain in self._measured],
            "pause": lambda: self._set_paused(True),
            "resume": lambda: self._set_paused(False),
            "sweep": self._sweep,
            "scan": self._scan,
        }

    def _set_paused(self, paused: bool) -> list[str]:
        self.paused = paused
        return []

    def _measure(self, start_hz: int, stop_hz: int) -> None:
        frequencies_hz = [start_hz + (stop_hz - start_hz) * n // max(self.points - 1, 1) for n in range(self.points)]
        # Uncalibrated, its S21 is 180 degrees off.
        self._measured = [
            (hz, -s21) for hz, s21 in zip(frequencies_hz, self.network(2, 1, frequencies_hz), strict=True)
        ]

    def _sweep(self, start_hz: int | None = None, stop_hz: int = 0, points: int = 0) -> list[str]:
        if start_hz is None:
            return [f"{self.start_hz} {self.stop_hz} {self.points}"]
        self.start_hz, self.stop_hz = start_hz or self.start_hz, stop_hz or self.stop_hz
        self.points = min(max(points, _FEWEST_POINTS), _MOST_POINTS) if points else self.points
        return []

    def _scan(self, start_hz: int, stop_hz: int, points: int | None = None, mask: int = 0) -> list[str]:
        if not 0 < start_hz <= stop_hz:
            return ["frequency range is invalid"]
        if points is not None and not 0 < points <= _MOST_POINTS:
            return [f"sweep points exceeds range {_MOST_POINTS}"]
        self.points, self.paused = points or self.points, True
        self._measure(start_hz, stop_hz)
        time.sleep(self.sweep_time_s)
        columns = [{_FREQUENCY: hz, _S11: _pair(0j), _S21: _pair(s21)} for hz, s21 in self._measured]
        return ["".join(f"{text} " for bit, text in row.items() if mask & bit) for row in columns if mask]

    def _run(self, name: str, *arguments: str) -> list[str]:
        if name not in self.commands:
            return [f"{name}?"]
        try:
            return self.commands[name](*(int(each, 0) for each in arguments))
        except (TypeError, ValueError):
            return [f"usage: {name}"]

    def answer(self, data: bytes) -> bytes:
        reply = ""
        for character in data.decode("latin-1"):
            if character == "\r":
                words, self._line = self._line.split(), ""
                if not self.paused:
                    self._measure(self.start_hz, self.stop_hz)
                reply += "\r\n".join(["", *(self._run(*words) if words else []), "ch> "])
            elif character >= " ":
                self._line, reply = self._line + character, reply + character
        return reply.encode("latin-1")


def _pair(value: complex) -> str:
    return f"{value.real:.9f} {value.imag:.9f}"
