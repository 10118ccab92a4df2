"""The command sets of the simulated bench analysers. docs/analysers.md lists what each was written from."""

import time
from collections.abc import Sequence
from typing import ClassVar

from .instrument import Analyser, Network
from .scpi import Refused, boolean, choice, number


class _Timed(Analyser):
    def define_sweep_time(self) -> None:
        def store(_: list[int], text: str) -> None:
            self.sweep_time_s = number(text, 0, 86_400) or self.sweep_time_s  # 0 asks for the shortest

        self.on("SENSe#:SWEep:TIME", store)
        self.on("SENSe#:SWEep:TIME?", lambda *_: format(self.sweep_time_s, self.number_format))


class _NamedTraces(_Timed):
    quote: str

    def __init__(self, network: Network, traces: Sequence[tuple[int, int]], centre_hz: float = 1e10) -> None:
        super().__init__(network, traces, centre_hz)
        self.define_sweep_time()
        self.on("CALCulate#:PARameter:SELect", self._select)
        self.on("CALCulate#:PARameter:SELect?", self._selected_name)
        self.on("CALCulate#:DATA?", self._data)
        self.setting("SENSe#:FREQuency:CW", "cw", lambda text: number(text, 1e4, 1e12))
        self.setting("FORMat[:DATA]", "format", self._format)

    def _format(self, text: str) -> str:
        kind, _, bits = text.partition(",")
        if choice(kind, "ASCii", "REAL") == "ASC":
            bits = "0"
        sign = "+" if self.number_format.startswith("+") else ""
        return f"{choice(kind, 'ASCii', 'REAL')},{sign}{choice(bits.lstrip(' +'), '0', '32', '64')}"

    def catalogue(self, *_: object) -> str:
        return self.quote + ",".join(f"{trace.name},{trace.parameter}" for trace in self.traces) + self.quote

    def _select(self, _: list[int], text: str) -> None:
        names, name = [trace.name for trace in self.traces], text.split(",")[0].strip("'\"")
        if name not in names:
            raise Refused(-224, "Illegal parameter value")
        self.settings["selected"] = str(names.index(name) + 1)

    def _selected_name(self, *_: object) -> str:
        return self.quote + ("" if self.settings["selected"] == "0" else self.selected.name) + self.quote

    def _data(self, _: list[int], text: str) -> str | bytes:
        choice(text, "SDATa")
        return self.complex_data()


class Pna(_NamedTraces):
    identity = "Keysight Technologies,N5227B,SIMULATED,A.13.95.09"
    trace_name, quote = "CH1_S{receiver}{source}_{number}", '"'
    defaults: ClassVar = {"mode": "CONT", "source": "IMM", "groups": "1", "average mode": "SWE", "format": "ASC,+0"}

    def __init__(self, network: Network, traces: Sequence[tuple[int, int]], centre_hz: float = 1e10) -> None:
        super().__init__(network, traces, centre_hz)
        self.on("ABORt", lambda *_: self.abort())
        self.on("SYSTem:ACTive:CHANnel?", lambda *_: "+1")
        self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda *_: "+4")
        self.on("CALCulate#:PARameter:CATalog[:EXTended]?", self.catalogue)
        self.on("CALCulate#:X?", lambda *_: self.stimulus() if self.selected else None)
        self.setting(
            "TRIGger[:SEQuence]:SOURce", "source", lambda text: choice(text, "IMMediate", "EXTernal", "MANual")
        )
        self.setting("SENSe#:SWEep:GROups:COUNt", "groups", lambda text: round(number(text, 1, 2e6)))
        self.setting("SENSe#:AVERage:MODE", "average mode", lambda text: choice(text, "SWEep", "POINt"))
        self.setting("SENSe#:SWEep:MODE", "mode", self._enter_mode)

    @property
    def free_running(self) -> bool:
        return (self.settings["mode"], self.settings["source"]) == ("CONT", "IMM")

    def _enter_mode(self, text: str) -> str:
        mode = choice(text, "HOLD", "CONTinuous", "GROups", "SINGle")
        self.abort()
        if mode in ("HOLD", "CONT") or self.settings["source"] != "IMM":
            return mode
        per_trigger = self.averages if self.settings["average mode"] == "POIN" else 1
        self.trigger(per_trigger * (int(self.settings["groups"]) if mode == "GRO" else 1))
        return "HOLD"


class RohdeSchwarz(_NamedTraces):
    identity = "Rohde-Schwarz,ZNA26-4Port,SIMULATED,2.73"
    quote, number_format = "'", ".10E"
    defaults: ClassVar = {"continuous": "1", "source": "IMM", "sweeps": "1", "format": "ASC,0", "screen": "0"}

    def __init__(self, network: Network, traces: Sequence[tuple[int, int]], centre_hz: float = 1e10) -> None:
        super().__init__(network, traces, centre_hz)
        self.on("INSTrument:NSELect?", lambda *_: "1")
        self.on("CALCulate#:PARameter:CATalog?", self.catalogue)
        self.on("CALCulate#:DATA:STIMulus?", lambda *_: self.stimulus())
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.setting("INITiate#:CONTinuous", "continuous", boolean)
        self.setting("TRIGger#[:SEQuence]:SOURce", "source", lambda text: choice(text, "IMMediate", "EXTernal"))
        self.setting("SYSTem:DISPlay:UPDate", "screen", boolean)
        self.setting("SENSe#:SWEep:COUNt", "sweeps", lambda text: round(number(text, 1, 100_000)))

    @property
    def free_running(self) -> bool:
        return (self.settings["continuous"], self.settings["source"]) == ("1", "IMM")

    def _initiate(self, *_: object) -> None:
        if self.settings["continuous"] == "1":
            raise Refused(-213, "Init ignored")
        if self.settings["source"] == "IMM":
            self.trigger(int(self.settings["sweeps"]))


class _NumberedTraces(Analyser):
    """The trigger model of the ENA, which Copper Mountain's analysers share."""

    block_digits = 6
    has_averaging_trigger = True
    defaults: ClassVar = {"continuous": "1", "source": "INT", "averaging trigger": "0", "format": "ASC"}

    def __init__(self, network: Network, traces: Sequence[tuple[int, int]], centre_hz: float = 1e10) -> None:
        super().__init__(network, traces, centre_hz)
        self._initiated = False
        self.on("ABORt", lambda *_: self.abort())
        self.on("SERVice:CHANnel:ACTive?", lambda *_: "1")
        self.on("SERVice:CHANnel#:TRACe:ACTive?", lambda *_: self.settings["selected"])
        self.on("DISPlay:WINDow#:ACTivate", lambda *_: None)  # the one channel is always the active one
        self.on("CALCulate#:PARameter:COUNt?", lambda *_: str(len(self.traces)))
        self.on("CALCulate#:PARameter#:DEFine?", lambda suffixes, _: self.traces[self._number(suffixes) - 1].parameter)
        self.on("CALCulate#:PARameter#:SELect", lambda at, _: self.settings.update(selected=str(self._number(at))))
        self.on("CALCulate#[:SELected]:DATA:SDATa?", lambda *_: self.complex_data())
        self.on("SENSe#:FREQuency:DATA?", lambda *_: self.array(self.frequencies_hz))
        self.on("INITiate#[:IMMediate]", self._initiate)
        self.on("TRIGger[:SEQuence]:SINGle", lambda *_: self._bus_trigger(pending=True))
        self.on("TRIGger[:SEQuence][:IMMediate]", lambda *_: self._bus_trigger(pending=False))
        self.setting("INITiate#:CONTinuous", "continuous", boolean)
        self.setting("TRIGger[:SEQuence]:SOURce", "source", lambda text: choice(text, "INTernal", "EXTernal", "BUS"))
        self.setting("FORMat:DATA", "format", lambda text: choice(text, "ASCii", "REAL", "REAL32"))
        if self.has_averaging_trigger:
            self.setting("TRIGger[:SEQuence]:AVERage", "averaging trigger", boolean)

    @property
    def free_running(self) -> bool:
        return (self.settings["continuous"], self.settings["source"]) == ("1", "INT")

    def _number(self, suffixes: list[int]) -> int:
        if not 1 <= suffixes[1] <= len(self.traces):
            raise Refused(-114, "Header suffix out of range")
        return suffixes[1]

    def _initiate(self, *_: object) -> None:
        if self._initiated or self.settings["continuous"] == "1":
            raise Refused(-213, "Init ignored")
        if self.settings["source"] == "INT":
            self.trigger(pending=False)
        else:
            self._initiated = True

    def _bus_trigger(self, pending: bool) -> None:
        waiting = self._initiated or self.settings["continuous"] == "1"
        if self.sweeping or not waiting or self.settings["source"] != "BUS":
            raise Refused(-211, "Trigger ignored")
        self._initiated = False
        self.trigger(self.averages if self.settings["averaging trigger"] == "1" else 1, pending)


class Ena(_NumberedTraces, _Timed):
    identity = "Agilent Technologies,E5071C,SIMULATED,A.11.30"

    def __init__(self, network: Network, traces: Sequence[tuple[int, int]], centre_hz: float = 1e10) -> None:
        super().__init__(network, traces, centre_hz)
        self.define_sweep_time()
        # Channels 2 to 4 exist, but are not displayed and never sweep.
        self.parser.on("SOURce#:POWer:ATTenuation?", lambda *_: "+0")
        self.parser.on("CALCulate#:PARameter:COUNt?", lambda at, _: f"{len(self.traces) if at == [1] else 1:+d}")


class OldEna(Ena):
    identity = "Agilent Technologies,E5062A,SIMULATED,A.03.00"
    has_averaging_trigger = False


class CopperMountain(_NumberedTraces):
    identity = "CMT, C4220, SIMULATED, 22.1.0/1"

    def __init__(self, network: Network, traces: Sequence[tuple[int, int]], centre_hz: float = 1e10) -> None:
        super().__init__(network, traces, centre_hz)
        self.on("SERVice:CHANnel:COUNt?", lambda *_: "1")
        self.setting("DISPlay:SPLit", "split", lambda text: round(number(text, 1, 1)))
        self.settings["split"] = "1"
        self.on("TRIGger[:SEQuence]:WAIT", self._wait_for_state)
        self.rearming_s = self._armed_s = 0.0  # how long after a sweep it ignores triggers

    def _wait_for_state(self, _: list[int], text: str) -> None:
        choice(text, "WTRG")
        self.switched_off.wait(self._armed_s - time.monotonic())

    def _bus_trigger(self, pending: bool) -> None:
        if time.monotonic() < self._armed_s:
            raise Refused(-211, "Trigger ignored")
        super()._bus_trigger(pending)
        self._armed_s = time.monotonic() + self.sweep_time_s + self.rearming_s


MODELS: dict[str, type[Analyser]] = {
    "pna": Pna,
    "ena": Ena,
    "old-ena": OldEna,
    "cmt": CopperMountain,
    "rs": RohdeSchwarz,
}
