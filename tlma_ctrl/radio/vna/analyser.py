"""Takes captures with an analyser: a fresh sweep for each position of the RF switch."""

import cmath
import itertools
import logging
import math
from collections.abc import Sequence

from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.radio.contract import Conditions, Radio, RadioError, StopCheck, gigahertz
from tlma_ctrl.radio.vna.bench.instrument import BenchAnalyser
from tlma_ctrl.radio.vna.instrument import Instrument, Ports, Reading, parameter_of
from tlma_ctrl.radio.vna.librevna import LibreVna
from tlma_ctrl.radio.vna.litevna import LiteVna
from tlma_ctrl.radio.vna.nanovna import NanoVna
from tlma_ctrl.radio.vna.settings import AnalyserSettings, DialectName, Direction, turns
from tlma_ctrl.radio.vna.switch import Switch

DEFAULT_TIMEOUT_S = 10.0
_INSTRUMENTS: dict[DialectName | None, type[Instrument]] = {
    "nanovna": NanoVna,
    "litevna": LiteVna,
    "librevna": LibreVna,
}
_RESTORE_WAIT_S = 2.0
_OFF_FREQUENCY_HZ = 100e3  # which turns an echo that is 30 m longer by 4 degrees
_UNEQUAL_DIRECTIONS_DB = 6.0  # more than the receivers of an uncalibrated analyser differ by

Traces = dict[Ports, Ports]  # from an antenna's port and a user's to the trace that is read for them
Readings = dict[tuple[int, str], Reading]  # by antenna and user


def _names(traces: Traces) -> tuple[str, ...]:
    return tuple(map(parameter_of, traces.values()))


def _power_db(readings: Readings) -> float:
    power = sum(abs(each.gain) ** 2 for each in readings.values() if cmath.isfinite(each.gain))
    return 10 * math.log10(max(power, 1e-30))


class AnalyserRadio(Radio):
    """Opening raises InputError if the config or the analyser's set-up is at fault, and otherwise RadioError."""

    def __init__(self, settings: AnalyserSettings, check: StopCheck, timeout_s: float = DEFAULT_TIMEOUT_S) -> None:
        self.users, self._settings = settings.users, settings
        self._instrument = _INSTRUMENTS.get(settings.dialect, BenchAnalyser)(settings, timeout_s, check, self.warn)
        self._connected = False
        self._direction: Direction | None = None  # settled by the first capture
        self._last_read: dict[Ports, tuple[tuple[int, str, float], int]] = {}  # what was measured, and its digest
        self._switch = Switch(settings.switch, timeout_s, check) if settings.switch else None
        try:
            self._prepare()  # a set-up that cannot work is refused before anything moves
        except BaseException:
            self._restore(connection_failed=True)
            self.close()
            raise

    def _traces(self) -> dict[Direction, Traces]:
        """Return the traces to read: those of the direction in use, and before the first capture the other's too."""
        settings, shown = self._settings, self._instrument.traces()
        pairs = sorted(itertools.product(set(settings.antenna_ports.values()), set(settings.user_ports.values())))
        ways: dict[Direction, Traces] = {
            "uplink": {pair: pair for pair in pairs},
            "downlink": {pair: pair[::-1] for pair in pairs},
        }
        wanted = self._direction or settings.direction or "uplink"
        needed = ways[wanted]
        # A passive channel is the same both ways, so where one trace is not shown, its opposite serves.
        for direction, traces in ways.items():
            if direction != settings.direction:
                ways[direction] = {pair: trace if trace in shown else trace[::-1] for pair, trace in traces.items()}
        if missing := [parameter_of(needed[pair]) for pair, trace in ways[wanted].items() if trace not in shown]:
            raise InputError(
                f"{self._instrument.title} has no trace of {listed(missing)}; "
                f"it shows {listed([parameter_of(ports) for ports in shown]) or 'no S-parameter'} live. "
                "Add the traces on the analyser, or correct the ports, direction or channel under radio.vna"
            )
        others = {} if self._direction else {way: traces for way, traces in ways.items() if traces != ways[wanted]}
        return {wanted: ways[wanted], **others}

    def _prepare(self) -> tuple[dict[Direction, Traces], float | None]:
        """Return the traces and the source power. They are read for each capture, as the front panel may be in use."""
        if not self._connected:
            self._instrument.connect()
            self._connected = True
        ways = self._traces()
        return ways, self._instrument.prepare([trace for traces in ways.values() for trace in traces.values()])

    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> list[list[complex] | None]:
        self._instrument.check = check
        try:
            ways, power_dbm = self._prepare()
            measured = self._measure(ways, check)
            self._direction = self._better_direction(ways, measured)
            readings = measured[self._direction]
            self._require_fresh(readings, ways[self._direction], antennas_mm)
        except BaseException as error:
            self._restore(connection_failed=True)
            if isinstance(error, InputError):  # by now the rig may have moved
                raise RadioError(str(error)) from error
            raise
        self._note_conditions(next(iter(readings.values())).frequency_hz, power_dbm, ways[self._direction])
        return [
            [readings[antenna, user].gain for user in self._settings.users]
            if antenna in self._settings.antenna_ports
            else None
            for antenna in range(1, len(antennas_mm) + 1)
        ]

    def _pair(self, antenna: int, user: str) -> Ports:
        return self._settings.antenna_ports[antenna], self._settings.user_ports[user]

    def _measure(self, ways: dict[Direction, Traces], check: StopCheck) -> dict[Direction, Readings]:
        measured: dict[Direction, Readings] = {direction: {} for direction in ways}
        for antennas, users in itertools.product(turns(self._settings.antenna_ports), turns(self._settings.user_ports)):
            if self._switch:
                self._switch.select(
                    antennas[0] if len(antennas) == 1 else None, users[0] if len(users) == 1 else None, check
                )
            self._instrument.sweep()
            for direction, antenna, user in itertools.product(ways, antennas, users):
                measured[direction][antenna, user] = self._instrument.read(ways[direction][self._pair(antenna, user)])
        return measured

    def _better_direction(self, ways: dict[Direction, Traces], measured: dict[Direction, Readings]) -> Direction:
        """Return the direction to read from now on. An amplifier or an isolator leaves one of them dead."""
        strong, *rest = sorted(ways, key=lambda direction: -_power_db(measured[direction]))
        wanted = next(iter(ways))
        gap_db = _power_db(measured[strong]) - _power_db(measured[rest[0]]) if rest else 0.0
        if gap_db < _UNEQUAL_DIRECTIONS_DB or strong == self._settings.direction:
            return wanted
        used = self._settings.direction or strong
        self.warn(
            f"the two directions differ: the {strong} ({listed(_names(ways[strong]))}) is {gap_db:.0f} dB stronger "
            f"than the {rest[0]} ({listed(_names(ways[rest[0]]))}), as with an amplifier in the path. "
            f"The {used} is used; radio.vna.direction chooses"
        )
        return used

    def _require_fresh(self, readings: Readings, traces: Traces, antennas_mm: Sequence[float]) -> None:
        for (antenna, user), reading in readings.items():
            if not cmath.isfinite(reading.gain):
                raise RadioError(
                    f"{self._instrument.title} gave no finite number (NaN or 9.91E37) for antenna {antenna} and "
                    f"user {user}. Check its calibration, its source power, and that no receiver is overloaded"
                )
            trace, place = traces[self._pair(antenna, user)], (antenna, user, antennas_mm[antenna - 1])
            last_place, last_digest = self._last_read.get(trace, (place, None))
            if last_digest == reading.digest and last_place != place:
                raise RadioError(
                    f"{self._instrument.title} did not sweep: {parameter_of(trace)} for antenna {antenna} and user "
                    f"{user} is unchanged to the last digit. Check radio.vna.dialect, and that the trace is live"
                )
            self._last_read[trace] = place, reading.digest

    def _note_conditions(self, frequency_hz: float, power_dbm: float | None, traces: Traces) -> None:
        before, wanted_hz = self.conditions, self._settings.frequency_hz
        self.conditions = Conditions(
            instrument=self._instrument.identity,
            frequency_hz=frequency_hz,
            source_power_dbm=power_dbm,
            traces=_names(traces),
        )
        if before and before != self.conditions:
            self.warn(f"the analyser's set-up changed between two captures, from {before} to {self.conditions}")
        if abs(frequency_hz - wanted_hz) > _OFF_FREQUENCY_HZ:
            self.warn(
                f"the analyser measured at {gigahertz(frequency_hz)}, its nearest point to the array's "
                f"{gigahertz(wanted_hz)}. In a room with echoes, the result holds only for the frequency that was "
                "measured. Centre the sweep on the array's frequency, with an odd number of points"
            )

    def _restore(self, connection_failed: bool) -> None:
        """Hand the analyser back. A stop does not cut this short, so it waits only briefly."""
        instrument, self._connected = self._instrument, False
        timeout_s = instrument.timeout_s
        instrument.timeout_s, instrument.check = min(timeout_s, _RESTORE_WAIT_S), lambda: None
        try:
            instrument.restore(connection_failed)
        except RadioError as error:
            logging.getLogger(__name__).warning(
                "The analyser did not confirm that its settings were put back: %s", error
            )
        instrument.timeout_s = timeout_s

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._restore(connection_failed=False)
            if self._switch:
                self._switch.close()
