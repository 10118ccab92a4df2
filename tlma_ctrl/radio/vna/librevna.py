"""The LibreVNA, through the SCPI server of its program, LibreVNA-GUI 1.6 or later (scpi.cpp, vna.cpp)."""

import re
import time
from collections.abc import Collection, Sequence
from statistics import median

from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.contract import POLL_S, RadioError
from tlma_ctrl.radio.vna.instrument import Ports, Reading, ports_of
from tlma_ctrl.radio.vna.link import LinkedInstrument, Port, SocketPort
from tlma_ctrl.radio.vna.settings import host_and_port

_MAKER = "LibreVNA,"
_OLDEST_VERSION = (1, 6)  # before it, *OPC? does not wait for the sweep
_SWEEP_MARGIN = 4  # each of two ports, twice over
_SETTLING_PER_POINT_S = 0.001
_FAULTS = {
    "ADCOVER": "a receiver is overloaded. Lower the source power, or add an attenuator",
    "UNLO": "an oscillator is not locked. Check its reference clock and its power supply",
}


class LibreVna(LinkedInstrument):
    advice = (
        "Check radio.vna.address, that LibreVNA-GUI runs with its SCPI server on, "
        "and that no other program has connected to it"
    )

    def open_port(self) -> Port:
        return SocketPort(*host_and_port(self.settings.address), self.timeout_s)

    def _line(self, query: str, extra_s: float = 0.0) -> str:
        return self.receive_until(b"\n", query, extra_s).strip()

    def _ask(self, query: str) -> str:
        """Return the reply to a query.

        A query that is refused gets no reply at all, so each is followed by one that always does.
        """
        self.send(f"{query}\n*IDN?\n".encode())
        if (reply := self._line(query)).startswith(_MAKER):
            raise RadioError(f"{self.title} refused {query}. Check that the LibreVNA is still connected to its program")
        if not (marker := self._line(query)).startswith(_MAKER):
            raise self.garbage(query, marker, "one line")
        return reply

    def _is_true(self, query: str) -> bool:
        if (reply := self._ask(query)) not in ("TRUE", "FALSE"):
            raise self.garbage(query, reply, "TRUE or FALSE")
        return reply == "TRUE"

    def _number(self, query: str, least: float = 0.0) -> float:
        reply = self._ask(query)
        if not re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?(e[-+]?\d\d?)?", reply, re.IGNORECASE) or float(reply) < least:
            raise self.garbage(query, reply, "a number")
        return float(reply)

    def take_over(self) -> None:
        self.send(b"*IDN?\n")
        self.identity = self._line("*IDN?")[:100]
        version = re.match(rf"{_MAKER}[^,]*,[^,]*,v?(\d+)\.(\d+)", self.identity)
        if not version or (int(version[1]), int(version[2])) < _OLDEST_VERSION:
            raise InputError(
                f"{self.title} calls itself {self.identity!r}; the dialect librevna needs LibreVNA-GUI 1.6 or later"
            )
        self._require_analyser()
        self.require_in_range(self._number("DEV:INF:LIM:MINF?"), self._number("DEV:INF:LIM:MAXF?"))
        if not self.taken_over:
            single, running = self._is_true("VNA:ACQ:SINGLE?"), self._is_true("VNA:ACQ:RUN?")
            self._undo = f"VNA:ACQ:SINGLE {str(single).upper()}\nVNA:ACQ:{'RUN' if running and not single else 'STOP'}"
        self.taken_over, self._tried = True, False

    def _require_analyser(self) -> None:
        if self._ask("DEV:CONN?") == "Not connected":
            raise InputError(f"the program at {self.settings.address} has no LibreVNA; connect it in the Device menu")
        if self._ask("DEV:MODE?") != "VNA" or self._ask("VNA:SWEEP?") != "FREQUENCY":
            raise InputError(f"{self.title} makes no frequency sweep; set one up in its Vector Network Analyzer tab")

    def traces(self) -> Collection[Ports]:
        """Return the live traces. One that is paused, or holds its maximum, shows earlier positions."""
        self._require_analyser()
        self._names: dict[Ports, str] = {}
        names = self._ask("VNA:TRAC:LIST?").split(",")
        for index, name in enumerate(names):
            trace = name if name.isascii() and name.isidentifier() and names.count(name) == 1 else str(index)
            ports = ports_of(self._ask(f"VNA:TRAC:PARAM? {trace}"))
            paused = self._is_true(f"VNA:TRAC:PAUSED? {trace}")
            if ports and not paused and self._ask(f"VNA:TRAC:TYPE? {trace}").upper() == "OVERWRITE":
                self._names.setdefault(ports, trace)
        return self._names

    def prepare(self, used: Sequence[Ports]) -> float:
        start_hz, stop_hz = self._number("VNA:FREQ:START?"), self._number("VNA:FREQ:STOP?")
        self._zero_span_hz = start_hz if start_hz == stop_hz else None
        self._points = round(self._number("VNA:ACQ:POINTS?", least=1))
        point_s = 1 / self._number("VNA:ACQ:IFBW?", least=1) + _SETTLING_PER_POINT_S
        self._sweep_s = _SWEEP_MARGIN * self._number("VNA:ACQ:AVG?") * self._points * point_s
        if not self._tried:  # only the data tell the sweep's frequencies, and a wrong sweep must not let the rig move
            self.sweep()
            self.read(used[0])
            self._tried = True
        return self._number("VNA:STIM:LVL?", least=-200)

    def sweep(self) -> None:
        # Without the stop, SINGLE starts nothing while the last sweep has not quite ended.
        self.send(b"VNA:ACQ:STOP\nVNA:ACQ:SINGLE TRUE\n*OPC?\n")
        deadline_s = time.monotonic() + self.timeout_s + self._sweep_s
        if (reply := self._line("*OPC?", self._sweep_s)) != "1":
            raise self.garbage("*OPC?", reply, "1")
        while not self._is_true("VNA:ACQ:FIN?"):
            if time.monotonic() > deadline_s:
                raise RadioError(f"{self.title} did not finish its sweep. Check that nobody has stopped it")
            time.sleep(POLL_S)
            self.check()
        for flag, fault in _FAULTS.items():
            if self._is_true(f"DEV:STA:{flag}?"):
                raise RadioError(f"{self.title} reports that {fault}")
        if self._is_true("DEV:STA:UNLEV?"):
            self.warn(f"{self.title} cannot reach the source power that is set, so the true power is another")

    def read(self, ports: Ports) -> Reading:
        query = f"VNA:TRAC:DATA? {self._names[ports]}"
        reply = self._ask(query)
        try:
            points = (point.split(",") for point in reply.removeprefix("[").removesuffix("]").split("],["))
            rows = [(float(x), float(real), float(imag)) for x, real, imag in points]
        except ValueError:
            rows = []
        if len(rows) != self._points:
            raise self.garbage(query, reply, f"{self._points} points")
        frequencies_hz = [self._zero_span_hz or x for x, _, _ in rows]  # at zero span, x is the time
        chosen = self.points_on_frequency(frequencies_hz)
        # The median, because now and then a point comes with the wrong sign.
        gain = complex(median(rows[point][1] for point in chosen), median(rows[point][2] for point in chosen))
        return Reading(gain, frequencies_hz[chosen[0]], hash(tuple(row[1:] for row in rows)))

    def hand_back(self) -> None:
        self.send(f"*CLS\n{self._undo}\n*IDN?\n*IDN?\n".encode())
        for _ in range(2):  # the first may answer a query that was cut short
            self.receive_until(_MAKER.encode(), "*IDN?")
