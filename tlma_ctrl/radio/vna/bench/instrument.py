"""Sweeps with the user's own set-up, and puts back what had to be changed for that."""

from collections.abc import Collection, Sequence
from typing import Any, get_args

from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.contract import RadioError
from tlma_ctrl.radio.vna.bench.dialects import DIALECTS, Dialect, dialect_of
from tlma_ctrl.radio.vna.bench.scpi import Scpi
from tlma_ctrl.radio.vna.instrument import Instrument, Ports, Reading
from tlma_ctrl.radio.vna.settings import DialectName

_SWEEP_MARGIN = 2
_FEWEST_SOURCE_PORTS = 4  # a calibration sweeps from each of its ports, also from those that we do not read


class BenchAnalyser(Instrument):
    _dialect: Dialect

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._scpi: Scpi | None = None
        self._undo: dict[str, str] = {}

    def _open(self) -> Scpi:
        self._scpi = Scpi(self.settings.address, self.timeout_s, lambda: self.check())
        return self._scpi

    def connect(self) -> None:
        scpi = self._open()
        self.identity = scpi.ask("*IDN?")[:100]
        name = self.settings.dialect or dialect_of(self.identity)
        if name is None:
            raise InputError(
                f"{self.title} calls itself {self.identity!r}, which is no bench analyser that tlma-ctrl knows. "
                f"If it takes the commands of one of {', '.join(get_args(DialectName))}, name that in radio.vna.dialect"
            )
        scpi.do("*CLS")
        self._dialect = dialect = DIALECTS[name](scpi, self.settings.channel, self._undo)
        self.traces()  # a wrong dialect or channel shows here, before anything is changed
        dialect.note_selection()
        dialect.take_over(self._sweep_allowance_s())
        dialect.borrow("FORM:DATA", dialect.text_format)

    def _sweep_allowance_s(self) -> float:
        ports = max(_FEWEST_SOURCE_PORTS, *self.settings.antenna_ports.values(), *self.settings.user_ports.values())
        return _SWEEP_MARGIN * ports * self._dialect.sweep_time_s()

    def traces(self) -> Collection[Ports]:
        self._selecting = self._dialect.traces()
        return self._selecting

    def prepare(self, used: Sequence[Ports]) -> float | None:
        dialect = self._dialect
        dialect.scpi.do(self._selecting[used[0]])
        self._frequencies_hz = dialect.frequencies_hz()
        self._points = self.points_on_frequency(self._frequencies_hz)
        self._averages, self._sweep_s = dialect.averages(), self._sweep_allowance_s()
        dialect.scpi.require_no_errors("while its set-up was read")
        if dialect.source_is_off():
            raise InputError(
                f"the source of {self.title} is switched off, so it would measure only noise. "
                "Switch its RF output on; tlma-ctrl never does that for you"
            )
        return dialect.source_power_dbm()

    def sweep(self) -> None:
        dialect = self._dialect
        if self._averages > 1:
            dialect.scpi.do(f"{dialect.sense}:AVER:CLE")
        dialect.sweep(self._averages, self._sweep_s)
        dialect.scpi.require_no_errors("during a sweep")

    def read(self, ports: Ports) -> Reading:
        dialect = self._dialect
        dialect.scpi.do(self._selecting[ports])
        values = dialect.read_selected(len(self._frequencies_hz))
        dialect.scpi.require_no_errors("while its traces were read")
        gain = sum(complex(values[2 * point], values[2 * point + 1]) for point in self._points) / len(self._points)
        return Reading(gain, self._frequencies_hz[self._points[0]], hash(tuple(values)))

    def _disconnect(self) -> None:
        scpi, self._scpi = self._scpi, None
        if scpi:
            scpi.close()

    def restore(self, connection_failed: bool) -> None:
        if connection_failed or not self._undo:
            self._disconnect()
        if not self._undo:
            return
        commands = list(reversed(self._undo.values()))
        try:
            scpi = self._scpi or self._open()
            scpi.timeout_s = self.timeout_s
            scpi.send(["*CLS", *commands])
            scpi.require_no_errors("while its settings were put back")
            scpi.unlock_front_panel()
            self._undo.clear()
        except RadioError as error:
            raise RadioError(f"send it {'; '.join(commands)}") from error
        finally:
            self._disconnect()
