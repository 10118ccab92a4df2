"""What the simulated bench analysers share: one channel, its traces, its sweep and its averaging.

A sweep latches its data when it is triggered, and the traces show them only once it has ended. A client that does not
trigger, does not wait or does not restart the average reads data from before the antennas moved, as on the bench.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from .scpi import Handler, Parser, Refused, Reply, block, boolean, choice, number

# The S-parameter just now, from a receiving port and a source port, at each frequency in Hz.
Network = Callable[[int, int, Sequence[float]], Sequence[complex]]


@dataclass
class Trace:
    name: str
    receiver: int
    source: int
    data: list[complex] = field(default_factory=list)

    @property
    def parameter(self) -> str:
        return f"S{self.receiver}{self.source}"


class _Sweeps(NamedTuple):
    ends_s: float
    latched: list[list[list[complex]]]  # [sweep][trace][point]


class Analyser:
    """`settings` is the front panel. `traces` are the ports of each, the receiving one first."""

    identity: str
    trace_name = "Trc{number}"
    number_format = "+.11E"
    block_digits = 1
    defaults: ClassVar[dict[str, str]] = {}

    def __init__(self, network: Network, traces: Sequence[tuple[int, int]], centre_hz: float = 1e10) -> None:
        self.network, self.sweep_time_s = network, 0.001
        self.traces = [
            Trace(self.trace_name.format(number=n, receiver=a, source=b), a, b) for n, (a, b) in enumerate(traces, 1)
        ]
        self.settings = {
            "start": str(0.99 * centre_hz),
            "stop": str(1.01 * centre_hz),
            "cw": str(centre_hz),
            "points": "11",
            "type": "LIN",
            "bandwidth": "10000",
            "averaging": "0",
            "averages": "16",
            "byte order": "NORM",
            "selected": "1",
            "calibrated": "1",
            "output": "1",
            "power": "-10",
            **self.defaults,
        }
        self.parser = Parser()
        self.switched_off = threading.Event()
        self._sweeps: _Sweeps | None = None
        self._pending = False  # whether *OPC? waits for the sweeps under way
        self._averaged = 0
        self._define_shared_commands()

    def setting(self, header: str, key: str, read: Callable[[str], object]) -> None:
        def store(_: list[int], text: str) -> None:
            self.settings[key] = str(read(text))

        self.on(header, store)
        self.on(f"{header}?", lambda *_: self.settings[key])

    def on(self, header: str, handler: Handler) -> None:
        def on_the_one_channel(suffixes: list[int], text: str) -> Reply:
            if suffixes and suffixes[0] != 1:
                raise Refused(-114, "Header suffix out of range")
            return handler(suffixes, text)

        self.parser.on(header, on_the_one_channel)

    def _define_shared_commands(self) -> None:
        self.on("*IDN?", lambda *_: self.identity)
        self.on("*CLS", lambda *_: self.parser.errors.clear())
        self.on("*WAI", lambda *_: self._wait())
        self.on("*OPC?", self._complete)
        self.on("*RST", lambda *_: self._preset())
        self.on("SYSTem:PRESet", lambda *_: self._preset())
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)
        self.on("SENSe#:AVERage:CLEar", lambda *_: self._restart_average())
        self.setting("SENSe#:FREQuency:STARt", "start", lambda text: number(text, 1e4, 1e12))
        self.setting("SENSe#:FREQuency:STOP", "stop", lambda text: number(text, 1e4, 1e12))
        self.setting("SENSe#:SWEep:POINts", "points", lambda text: round(number(text, 1, 100_001)))
        self.setting("SENSe#:SWEep:TYPE", "type", lambda text: choice(text, "LINear", "POWer", "CW"))
        self.setting("SENSe#:BWIDth", "bandwidth", lambda text: number(text, 1, 1e6))
        self.setting("SENSe#:AVERage[:STATe]", "averaging", boolean)
        self.setting("SENSe#:AVERage:COUNt", "averages", lambda text: round(number(text, 1, 999)))
        self.setting("OUTPut[:STATe]", "output", boolean)
        self.setting("SOURce#:POWer", "power", lambda text: number(text, -90, 20))
        self.setting("FORMat:BORDer", "byte order", lambda text: choice(text, "NORMal", "SWAPped"))

    def _next_error(self, *_: object) -> str:
        code, text = self.parser.errors.pop(0) if self.parser.errors else (0, "No error")
        return f'{code:+d},"{text}"'

    def _preset(self) -> None:
        self.abort()
        self.traces = [Trace(self.trace_name.format(number=1, receiver=1, source=1), 1, 1)]
        self.settings |= {**self.defaults, "calibrated": "0", "selected": "1"}

    def _restart_average(self) -> None:
        self._averaged = 0

    def _wait(self) -> None:
        if self._sweeps and self._pending:
            self.switched_off.wait(self._sweeps.ends_s - time.monotonic())
            self._show(self._sweeps)

    def _complete(self, *_: object) -> str:
        self._wait()
        return "+1" if self.number_format.startswith("+") else "1"

    @property
    def averages(self) -> int:
        return int(self.settings["averages"]) if self.settings["averaging"] == "1" else 1

    @property
    def frequencies_hz(self) -> list[float]:
        points, start_hz, stop_hz = (float(self.settings[key]) for key in ("points", "start", "stop"))
        if self.settings["type"] != "LIN":
            return [float(self.settings["cw"])] * int(points)
        return [start_hz + (stop_hz - start_hz) * i / max(points - 1, 1) for i in range(int(points))]

    @property
    def free_running(self) -> bool:
        raise NotImplementedError

    @property
    def sweeping(self) -> bool:
        return self._sweeps is not None

    def trigger(self, count: int = 1, pending: bool = True) -> None:
        latched = [
            [list(self.network(trace.receiver, trace.source, self.frequencies_hz)) for trace in self.traces]
            for _ in range(count)
        ]
        self._sweeps, self._pending = _Sweeps(time.monotonic() + count * self.sweep_time_s, latched), pending

    def abort(self) -> None:
        self._sweeps = None

    def _show(self, sweeps: _Sweeps) -> None:
        self._sweeps = None
        for sweep in sweeps.latched:
            self._averaged = min(self._averaged + 1, self.averages)
            for trace, new in zip(self.traces, sweep, strict=False):
                if self._averaged > 1 and len(trace.data) == len(new):
                    new = [old + (value - old) / self._averaged for old, value in zip(trace.data, new, strict=True)]
                trace.data = new

    def answer(self, message: str) -> bytes | None:
        if self._sweeps and time.monotonic() >= self._sweeps.ends_s:
            self._show(self._sweeps)
        if self.free_running and not self._sweeps:
            self.trigger(pending=False)
        return self.parser.answer(message)

    def array(self, values: Sequence[float]) -> str | bytes:
        form = self.settings["format"]
        if form.startswith("ASC"):
            return ",".join(format(value, self.number_format) for value in values)
        return block(values, 32 if "32" in form else 64, self.settings["byte order"] == "SWAP", self.block_digits)

    def stimulus(self) -> str | bytes:
        """The points of a CW sweep are times."""
        points = len(self.frequencies_hz)
        times_s = [self.sweep_time_s * i / points for i in range(points)]
        return self.array(times_s if self.settings["type"] == "CW" else self.frequencies_hz)

    @property
    def selected(self) -> Trace:
        if self.settings["selected"] == "0":
            raise Refused(-221, "Settings conflict; no trace is selected")
        return self.traces[int(self.settings["selected"]) - 1]

    def complex_data(self) -> str | bytes:
        data = self.selected.data or [0j] * len(self.frequencies_hz)
        return self.array([part for value in data for part in (value.real, value.imag)])
