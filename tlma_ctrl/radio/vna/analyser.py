"""Captures with the user's own set-up: each is a fresh sweep, and what was changed for it is put back."""

import cmath
import itertools
import logging
from collections.abc import Sequence
from typing import NamedTuple

from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.radio.contract import Radio, RadioError, StopCheck
from tlma_ctrl.radio.vna.dialects import DIALECTS, Dialect, Ports, dialect_of
from tlma_ctrl.radio.vna.scpi import Scpi
from tlma_ctrl.radio.vna.settings import AnalyserSettings, turns
from tlma_ctrl.radio.vna.switch import Switch

DEFAULT_TIMEOUT_S = 10.0
_FREQUENCY_TOLERANCE = 0.001
_SWEEP_MARGIN = 2
_FEWEST_SOURCE_PORTS = 4  # a calibration sweeps from each of its ports, also from those that we do not read
_RESTORE_WAIT_S = 2.0


class _Reading(NamedTuple):
    """What a trace should have measured, and a digest of what it held."""

    place: tuple[int, str, float]
    digest: int


class _SetUp(NamedTuple):
    selecting: dict[Ports, str]  # by the antenna's port, then the user's
    points: int
    on_frequency: list[int]  # the points at the array's frequency
    averages: int
    sweep_s: float


def _parameter(ports: Ports) -> str:
    return f"S{ports[0]}{ports[1]}" if max(ports) < 10 else f"S{ports[0]}_{ports[1]}"


class AnalyserRadio(Radio):
    """Opening raises InputError if the config or the analyser's set-up is at fault, and otherwise RadioError."""

    def __init__(self, settings: AnalyserSettings, check: StopCheck, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self.users = tuple(settings.user_ports)
        self._settings, self._timeout_s = settings, timeout_s
        self._undo: dict[str, str] = {}
        self._last_read: dict[str, _Reading] = {}
        self._scpi: Scpi | None = None
        self._dialect: Dialect | None = None
        self._switch = Switch(settings.switch, timeout_s, check) if settings.switch else None
        try:
            self._read_set_up(self._connect(check))  # a set-up that cannot work is refused before anything moves
        except BaseException:
            self._drop_connection()
            self.close()
            raise

    def _connect(self, check: StopCheck) -> Dialect:
        settings = self._settings
        scpi = self._scpi = Scpi(settings.address, self._timeout_s, check)
        identity = scpi.ask("*IDN?")
        name = settings.dialect or dialect_of(identity)
        if name is None:
            raise InputError(
                f"{scpi.title} calls itself {identity[:100]!r}, which is no model that tlma-ctrl knows. "
                f"If it takes the commands of one of {', '.join(DIALECTS)}, name that in radio.vna.dialect"
            )
        scpi.do("*CLS")
        dialect = DIALECTS[name](scpi, settings.channel, self._undo)
        self._selecting(dialect)
        dialect.note_selection()
        dialect.take_over(self._sweep_allowance_s(dialect))
        dialect.borrow("FORM:DATA", dialect.text_format)
        self._dialect = dialect
        return dialect

    def _sweep_allowance_s(self, dialect: Dialect) -> float:
        ports = max(_FEWEST_SOURCE_PORTS, *self._settings.antenna_ports.values(), *self._settings.user_ports.values())
        return _SWEEP_MARGIN * ports * dialect.sweep_time_s()

    def _selecting(self, dialect: Dialect) -> dict[Ports, str]:
        """The channel is reciprocal, so a trace in either direction serves."""
        traces, settings = dialect.traces(), self._settings
        needed = sorted(itertools.product(set(settings.antenna_ports.values()), set(settings.user_ports.values())))
        either_way = {(source, receiver): command for (receiver, source), command in traces.items()} | traces
        if missing := [_parameter(ports) for ports in needed if ports not in either_way]:
            shown = listed([_parameter(ports) for ports in traces]) or "no S-parameter"
            raise InputError(
                f"channel {settings.channel} of {dialect.scpi.title} has no trace of {listed(missing)}; "
                f"it shows {shown}. Add the traces on the analyser, or correct the ports under radio.vna"
            )
        return {ports: either_way[ports] for ports in needed}

    def _read_set_up(self, dialect: Dialect) -> _SetUp:
        """Read for each capture, as the front panel may have been used since the last."""
        scpi, wanted_hz = dialect.scpi, self._settings.frequency_hz
        selecting = self._selecting(dialect)
        scpi.do(next(iter(selecting.values())))
        frequencies_hz = dialect.frequencies_hz()
        nearest_hz = min(frequencies_hz, key=lambda hz: abs(hz - wanted_hz))
        if not abs(nearest_hz / wanted_hz - 1) <= _FREQUENCY_TOLERANCE:
            raise InputError(
                f"{scpi.title} has no sweep point at the array's {wanted_hz / 1e9:g} GHz; "
                f"the nearest is {nearest_hz / 1e9:g} GHz. Centre its sweep there, with an odd number of points"
            )
        on_frequency = [point for point, hz in enumerate(frequencies_hz) if hz == nearest_hz]
        set_up = _SetUp(
            selecting, len(frequencies_hz), on_frequency, dialect.averages(), self._sweep_allowance_s(dialect)
        )
        scpi.require_no_errors("while its set-up was read")
        return set_up

    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> list[list[complex] | None]:
        try:
            dialect = self._dialect or self._connect(check)
            dialect.scpi.check = check
            gains = self._measure(dialect, antennas_mm)
        except BaseException as error:
            self._drop_connection()
            self._restore()
            if isinstance(error, InputError):  # by now the rig may have moved
                raise RadioError(str(error)) from error
            raise
        return [
            [gains[antenna, user] for user in self._settings.user_ports]
            if antenna in self._settings.antenna_ports
            else None
            for antenna in range(1, len(antennas_mm) + 1)
        ]

    def _measure(self, dialect: Dialect, antennas_mm: Sequence[float]) -> dict[tuple[int, str], complex]:
        set_up, settings, scpi = self._read_set_up(dialect), self._settings, dialect.scpi
        gains = {}
        for antennas, users in itertools.product(turns(settings.antenna_ports), turns(settings.user_ports)):
            if self._switch:
                self._switch.select(
                    antennas[0] if len(antennas) == 1 else None, users[0] if len(users) == 1 else None, scpi.check
                )
            if set_up.averages > 1:
                scpi.do(f"{dialect.sense}:AVER:CLE")
            dialect.sweep(set_up.averages, set_up.sweep_s)
            scpi.require_no_errors("during a sweep")
            for antenna, user in itertools.product(antennas, users):
                gains[antenna, user] = self._read_gain(dialect, set_up, (antenna, user, antennas_mm[antenna - 1]))
            scpi.require_no_errors("while its traces were read")
        return gains

    def _read_gain(self, dialect: Dialect, set_up: _SetUp, place: tuple[int, str, float]) -> complex:
        antenna, user, _ = place
        selecting = set_up.selecting[self._settings.antenna_ports[antenna], self._settings.user_ports[user]]
        dialect.scpi.do(selecting)
        values = dialect.read_selected(set_up.points)
        at_frequency = [complex(values[2 * point], values[2 * point + 1]) for point in set_up.on_frequency]
        gain = sum(at_frequency) / len(at_frequency)
        if not cmath.isfinite(gain):
            raise RadioError(
                f"{dialect.scpi.title} gave no finite number (9.91E37) for antenna {antenna} and user {user}. "
                "Check its calibration, its source power, and that no receiver is overloaded"
            )
        reading, last = _Reading(place, hash(tuple(values))), self._last_read.get(selecting)
        if last and last.digest == reading.digest and last.place != reading.place:
            raise RadioError(
                f"{dialect.scpi.title} did not sweep: "
                f"the trace for antenna {antenna} and user {user} is unchanged to the last digit. "
                "Check radio.vna.dialect, and that the trace shows live data"
            )
        self._last_read[selecting] = reading
        return gain

    def _drop_connection(self) -> None:
        """After any failure, a reply may still be on its way."""
        scpi, self._scpi, self._dialect = self._scpi, None, None
        if scpi:
            scpi.close()

    def _restore(self) -> None:
        if not self._undo:
            return
        commands = list(reversed(self._undo.values()))
        try:
            timeout_s = min(self._timeout_s, _RESTORE_WAIT_S)
            scpi = self._scpi = self._scpi or Scpi(self._settings.address, timeout_s, lambda: None)
            scpi.timeout_s, scpi.check = timeout_s, lambda: None
            scpi.send(["*CLS", *commands])
            scpi.require_no_errors("while its settings were put back")
            scpi.unlock_front_panel()
            self._undo.clear()
        except RadioError:
            logging.getLogger(__name__).warning(
                "The analyser did not confirm that its settings were put back. They were: %s", "; ".join(commands)
            )
        finally:
            self._drop_connection()

    def close(self) -> None:
        super().close()
        self._restore()
        self._undo.clear()
        self._drop_connection()
        if self._switch:
            self._switch.close()
