"""What differs between makes. Nothing here presets an analyser or edits its traces, its sweep or its calibration."""

import re
from abc import ABC, abstractmethod
from contextlib import suppress

from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.vna.bench.scpi import Scpi
from tlma_ctrl.radio.vna.instrument import Ports, ports_of
from tlma_ctrl.radio.vna.settings import DialectName

_MOST_POINTS = 500_001
_LONGEST_SWEEP_S = 1e5
_MOST_POWER_DBM = 200


class Dialect(ABC):
    """The commands of one make. `undo` gains, for each setting that is changed, the command that puts it back."""

    data_query: str
    frequencies_query: str
    text_format = "ASC"

    def __init__(self, scpi: Scpi, channel: int, undo: dict[str, str]) -> None:
        self.scpi, self.channel, self.undo = scpi, channel, undo
        self.sense, self.calculate = f"SENS{channel}", f"CALC{channel}"

    @abstractmethod
    def take_over(self, sweep_s: float) -> None:
        """Stop free running, and note what must be put back."""

    @abstractmethod
    def traces(self) -> dict[Ports, str]:
        """Return, for each S-parameter that the channel shows, the command that selects its trace."""

    @abstractmethod
    def note_selection(self) -> None:
        """Note which trace the user had selected."""

    @abstractmethod
    def sweep(self, count: int, sweep_s: float) -> None:
        """Start `count` sweeps, and wait until the last has ended."""

    def note(self, setting: str) -> None:
        if setting not in self.undo:
            self.undo[setting] = f"{setting} {self.scpi.word(f'{setting}?')}"

    def borrow(self, setting: str, value: object, extra_s: float = 0.0) -> None:
        self.note(setting)
        self.scpi.do(f"{setting} {value}", extra_s)

    def points(self) -> int:
        return round(self.scpi.number(f"{self.sense}:SWE:POIN?", 1, _MOST_POINTS))

    def sweep_type(self) -> str:
        return self.scpi.word(f"{self.sense}:SWE:TYPE?")

    def sweep_time_s(self) -> float:
        """Return the time of one sweep from one source port."""
        return self.scpi.number(f"{self.sense}:SWE:TIME?", 0, _LONGEST_SWEEP_S)

    def averages(self) -> int:
        if not self.scpi.number(f"{self.sense}:AVER?", 0, 1):
            return 1
        return round(self.scpi.number(f"{self.sense}:AVER:COUN?", 1, 65536))

    def source_is_off(self) -> bool:
        return self.scpi.ask_if_known("OUTP?") in ("0", "+0", "OFF")

    def source_power_dbm(self) -> float | None:
        """Return the channel's source power, or None on a model that cannot tell."""
        reply = self.scpi.ask_if_known(f"SOUR{self.channel}:POW?") or ""
        with suppress(ValueError):
            return float(reply) if abs(float(reply)) < _MOST_POWER_DBM else None
        return None

    def frequencies_hz(self) -> list[float]:
        """Return the frequency of each point. A trace must be selected."""
        kind, points = self.sweep_type(), self.points()
        if kind.startswith(("CW", "POIN")):  # their points are times
            return [self.scpi.number(f"{self.sense}:FREQ:CW?", 1, 1e13)] * points
        if not kind.startswith(("LIN", "LOG", "SEGM")):
            raise InputError(
                f"channel {self.channel} of {self.scpi.title} makes a sweep of type {kind}; "
                "set it to a frequency sweep or to CW"
            )
        return self.scpi.numbers(self.frequencies_query.format(self.channel), points)

    def read_selected(self, points: int) -> list[float]:
        """Return the calibrated, complex data, whatever the screen shows: real, imaginary, real, ..."""
        return self.scpi.numbers(self.data_query.format(self.channel), 2 * points)


class _NamedTraces(Dialect):
    catalogue_query: str

    def _selecting(self, name: str) -> str:
        if not (name.isascii() and name.isprintable()) or set(name) & set("'\";"):
            raise self.scpi.garbage("a query for its traces", name, "a trace's name in plain letters")
        return f"{self.calculate}:PAR:SEL '{name}'"

    def traces(self) -> dict[Ports, str]:
        fields = self.scpi.ask(self.catalogue_query.format(self.channel)).strip("'\"").split(",")
        found: dict[Ports, str] = {}
        for name, parameter in zip(fields[::2], fields[1::2], strict=False):
            is_memory = re.match(r"Mem\d+\[", name)  # R&S lists stored copies among the live traces
            if (ports := ports_of(parameter)) and not is_memory:
                found.setdefault(ports, self._selecting(name))
        return found

    def note_selection(self) -> None:
        if name := self.scpi.ask(f"{self.calculate}:PAR:SEL?").strip("'\""):
            self.undo.setdefault("trace", self._selecting(name))


class Pna(_NamedTraces):
    catalogue_query = "CALC{}:PAR:CAT:EXT?"
    data_query = "CALC{}:DATA? SDATA"
    frequencies_query = "CALC{}:X?"
    text_format = "ASC,0"

    def take_over(self, sweep_s: float) -> None:
        mode = f"{self.sense}:SWE:MODE"
        # A single or group sweep that was under way would have ended in hold.
        self.undo.setdefault(mode, f"{mode} {'CONT' if self.scpi.word(f'{mode}?').startswith('CONT') else 'HOLD'}")
        self.scpi.do(f"{mode} HOLD", sweep_s)
        self.borrow("TRIG:SOUR", "IMM", sweep_s)

    def sweep(self, count: int, sweep_s: float) -> None:
        if count == 1 or self.scpi.word(f"{self.sense}:AVER:MODE?").startswith("POIN"):
            self.scpi.do(f"{self.sense}:SWE:MODE SING", count * sweep_s)
        else:
            self.borrow(f"{self.sense}:SWE:GRO:COUN", count)
            self.scpi.do(f"{self.sense}:SWE:MODE GRO", count * sweep_s)


class RohdeSchwarz(_NamedTraces):
    catalogue_query = "CALC{}:PAR:CAT?"
    data_query = "CALC{}:DATA? SDAT"
    frequencies_query = "CALC{}:DATA:STIM?"

    def take_over(self, sweep_s: float) -> None:
        if self.scpi.ask_if_known("SYST:DISP:UPD?") in ("0", "OFF"):  # under remote control its screen goes blank
            self.borrow("SYST:DISP:UPD", "ON")
        self.note(f"INIT{self.channel}:CONT")
        # In single-sweep mode, a sweep that waits for an external trigger would never complete.
        self.borrow(f"TRIG{self.channel}:SOUR", "IMM", sweep_s)
        self.borrow(f"{self.sense}:SWE:COUN", 1, sweep_s)
        self.scpi.do(f"INIT{self.channel}:CONT OFF", sweep_s)
        # The sweep under way runs on, and could end inside the first average. One that we wait for replaces it.
        self.sweep(1, sweep_s)

    def sweep_time_s(self) -> float:
        if self.sweep_type().startswith("SEGM"):
            return self.scpi.number(f"{self.sense}:SEGM:SWE:TIME:SUM?", 0, _LONGEST_SWEEP_S)
        return super().sweep_time_s()

    def sweep(self, count: int, sweep_s: float) -> None:
        self.scpi.do(f"{self.sense}:SWE:COUN {count}")
        self.scpi.do(f"INIT{self.channel}:IMM", count * sweep_s)


class Ena(Dialect):
    data_query = "CALC{}:DATA:SDAT?"
    frequencies_query = "SENS{}:FREQ:DATA?"

    def take_over(self, sweep_s: float) -> None:
        self.borrow("TRIG:SOUR", "BUS", sweep_s)
        # Triggers may be set to reach only the active channel.
        self.undo.setdefault("window", f"DISP:WIND{self.scpi.number('SERV:CHAN:ACT?', 1, 999):.0f}:ACT")
        self.scpi.do(f"DISP:WIND{self.channel}:ACT")
        self.borrow(f"INIT{self.channel}:CONT", "ON")
        self.scpi.do("ABOR")

    def traces(self) -> dict[Ports, str]:
        found: dict[Ports, str] = {}
        for number in range(1, round(self.scpi.number(f"{self.calculate}:PAR:COUN?", 1, 256)) + 1):
            if ports := ports_of(self.scpi.ask(f"{self.calculate}:PAR{number}:DEF?")):
                found.setdefault(ports, f"{self.calculate}:PAR{number}:SEL")
        return found

    def note_selection(self) -> None:
        number = self.scpi.number(f"SERV:CHAN{self.channel}:TRAC:ACT?", 1, 256)
        self.undo.setdefault("trace", f"{self.calculate}:PAR{number:.0f}:SEL")

    def trigger(self, sweep_s: float) -> None:
        self.scpi.do("TRIG:SING", sweep_s)

    def sweep(self, count: int, sweep_s: float) -> None:
        triggers = 1 if count == 1 or self.scpi.ask_if_known("TRIG:AVER?") in ("1", "+1") else count
        for _ in range(triggers):
            self.trigger(count / triggers * sweep_s)


class CopperMountain(Ena):
    def trigger(self, sweep_s: float) -> None:
        # It ignores a trigger until it waits for one. Public scripts have two names for that state.
        any(self.scpi.ask_if_known(f"TRIG:WAIT {state};*OPC?") for state in ("WTRG", "WAIT"))
        super().trigger(sweep_s)

    def sweep_time_s(self) -> float:
        """Return an estimate, as none of its public drivers asks it for a sweep time."""
        return self.points() * (1.5 / self.scpi.number(f"{self.sense}:BWID?", 0.01, 1e9) + 3e-4)


DIALECTS: dict[DialectName, type[Dialect]] = {"pna": Pna, "ena": Ena, "cmt": CopperMountain, "rs": RohdeSchwarz}
# By maker and model. The E5080 is sold as an ENA but runs the PNA's software, as do the PXI and USB models.
_IDENTITIES: dict[DialectName, str] = {
    "pna": r"(keysight|agilent)[^,]*, *(N52\d\d|E836\d|E508\d|[MP]9[38]\d\d|P50\d\d)",
    "ena": r"(keysight|agilent)[^,]*, *E50[67]\d",
    "cmt": r"(cmt|copper mountain[^,]*|planar) *,",
    "rs": r"rohde[^,]*, *Z[NV][ABCDLT]",
}


def dialect_of(identity: str) -> DialectName | None:
    """Return the dialect of the model that answers *IDN? so, if it is known."""
    return next((name for name, pattern in _IDENTITIES.items() if re.match(pattern, identity, re.IGNORECASE)), None)
