"""The SCPI server of LibreVNA-GUI 1.6, written from its source.

A single sweep counts as running until one more point has come, and until then `SINGLE TRUE` starts no new one. A
refused command gets no reply, and only sets a bit that `*ESR?` shows.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .instrument import Network
from .scpi import Parser, choice, number


@dataclass
class LiveTrace:
    parameter: str
    paused: bool = False
    hold: str = "Overwrite"
    data: list[complex] = field(default_factory=list)


def _truth(value: object) -> str:
    return "TRUE" if value else "FALSE"


class LibreVna:
    """`settings` is what the user has set in its window, by the command that asks for it."""

    identity = "LibreVNA,LibreVNA-GUI,SIMULATED,1.6.5"

    def __init__(self, network: Network, centre_hz: float) -> None:
        self.network, self.sweep_time_s, self.point_time_s = network, 0.001, 0.02
        self.traces = {name: LiveTrace(name) for name in ("S11", "S12", "S21", "S22")}
        self.settings = {
            "DEVice:CONNect": "SIMULATED",
            "DEVice:MODE": "VNA",
            "DEVice:INFo:LIMits:MINFrequency": "0",
            "DEVice:INFo:LIMits:MAXFrequency": "6e+09",
            **{f"DEVice:STAtus:{flag}": "FALSE" for flag in ("ADCOVERload", "UNLOcked", "UNLEVel")},
            "VNA:SWEEP": "FREQUENCY",
            "VNA:FREQuency:START": f"{0.99 * centre_hz:.0f}",
            "VNA:FREQuency:STOP": f"{1.01 * centre_hz:.0f}",
            "VNA:ACQuisition:POINTS": "11",
            "VNA:ACQuisition:IFBW": "1000",
            "VNA:ACQuisition:AVG": "1",
            "VNA:STIMulus:LVL": "-10",
        }
        self.single, self.running = False, True
        self.parser, self.switched_off = Parser(), threading.Event()
        self._ends_s, self._latched = 0.0, dict[str, list[complex]]()
        self._define_commands()

    def _define_commands(self) -> None:
        on = self.parser.on
        for header in self.settings:
            self._define_setting(header)
        on("*IDN?", lambda *_: self.identity)
        on("*CLS", lambda *_: self.parser.errors.clear())
        on("*ESR?", self._event_status)
        on("*OPC?", self._complete)
        on("VNA:ACQuisition:RUN", lambda *_: self._run())
        on("VNA:ACQuisition:RUN?", lambda *_: _truth(self.running))
        on("VNA:ACQuisition:STOP", lambda *_: self._stop())
        on("VNA:ACQuisition:SINGLE", self._set_single)
        on("VNA:ACQuisition:SINGLE?", lambda *_: _truth(self.single))
        on("VNA:ACQuisition:FINished?", lambda *_: _truth(not self._latched and self.traces["S11"].data))
        on("VNA:TRACe:LIST?", lambda *_: ",".join(self.traces))
        self._define_trace_query("PARAMeter", lambda trace: trace.parameter)
        self._define_trace_query("PAUSED", lambda trace: _truth(trace.paused))
        self._define_trace_query("TYPE", lambda trace: trace.hold)
        self._define_trace_query("DATA", self._data)

    def _define_setting(self, header: str) -> None:
        self.parser.on(f"{header}?", lambda *_: self.settings[header])

    def _define_trace_query(self, word: str, reply: Callable[[LiveTrace], str]) -> None:
        def answer(_: list[int], name: str) -> str:
            if name.upper() in self.traces:
                return reply(self.traces[name.upper()])
            return reply(list(self.traces.values())[int(number(name, 0, len(self.traces) - 1))])

        self.parser.on(f"VNA:TRACe:{word}?", answer)

    @property
    def frequencies_hz(self) -> Sequence[float]:
        start_hz, stop_hz = (float(self.settings[f"VNA:FREQuency:{end}"]) for end in ("START", "STOP"))
        points = int(self.settings["VNA:ACQuisition:POINTS"])
        return [start_hz + (stop_hz - start_hz) * n / max(points - 1, 1) for n in range(points)]

    def _event_status(self, *_: object) -> str:
        errors, self.parser.errors = self.parser.errors, []
        return "32" if errors else "0"

    def _complete(self, *_: object) -> str:
        if self._latched:
            self.switched_off.wait(self._ends_s - time.monotonic())
            self._show()
        return "1"

    def _run(self) -> None:
        self.running, self._ends_s = True, time.monotonic() + self.sweep_time_s
        for name, trace in self.traces.items():
            if not trace.paused:
                receiver, source = map(int, trace.parameter[1:])
                trace.data, self._latched[name] = [], list(self.network(receiver, source, self.frequencies_hz))

    def _stop(self) -> None:
        self.running, self._latched = False, {}

    def _show(self) -> None:
        for name, data in self._latched.items():
            self.traces[name].data = data
        self._latched = {}

    def _set_single(self, _: list[int], text: str) -> None:
        was_single, self.single = (
            self.single,
            choice(text, "TRUE", "ON", "1", "FALSE", "OFF", "0") in ("TRUE", "ON", "1"),
        )
        if self.single and not (was_single and self.running):
            self._run()

    def _data(self, trace: LiveTrace) -> str:
        hz = self.frequencies_hz
        xs = [f"{n * self.point_time_s:.4f}" if hz[0] == hz[-1] else f"{x:.0f}" for n, x in enumerate(hz)]
        return ",".join(f"[{x},{y.real:g},{y.imag:g}]" for x, y in zip(xs, trace.data, strict=False)) or "EMPTY"

    def answer(self, message: str) -> bytes | None:
        if time.monotonic() >= self._ends_s:
            self._show()
        if self.single and time.monotonic() >= self._ends_s + self.point_time_s:
            self.running = False
        replies = [self.parser.answer(command) for command in message.split(";")]
        return b"".join(filter(None, replies)) or None
