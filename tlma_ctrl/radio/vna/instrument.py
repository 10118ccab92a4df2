"""What a capture needs of an analyser, whatever its make."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.contract import StopCheck, gigahertz
from tlma_ctrl.radio.vna.settings import AnalyserSettings

_FREQUENCY_TOLERANCE = 0.001
_S_PARAMETER = re.compile(r"S(?:(\d)(\d)|(\d\d)(\d\d)|(\d+)_(\d+))")  # S21; from ten ports on, S1002 or S10_2

Ports = tuple[int, int]  # the receiving port, then the source port


def ports_of(parameter: str) -> Ports | None:
    """Return the ports of an S-parameter's name, or None for any other name."""
    match = _S_PARAMETER.fullmatch(parameter.strip().upper())
    if not match:
        return None
    receiver, source = (int(group) for group in match.groups() if group)
    return receiver, source


def parameter_of(ports: Ports) -> str:
    return f"S{ports[0]}{ports[1]}" if max(ports) < 10 else f"S{ports[0]}_{ports[1]}"


class Reading(NamedTuple):
    """One S-parameter of one sweep."""

    gain: complex
    frequency_hz: float
    digest: int  # of the whole trace, to tell whether it has changed


class Instrument(ABC):
    """An analyser. A method raises InputError if the config or the set-up is at fault, and otherwise RadioError."""

    identity = ""  # known once connected

    def __init__(
        self, settings: AnalyserSettings, timeout_s: float, check: StopCheck, warn: Callable[[str], None]
    ) -> None:
        self.settings, self.timeout_s, self.check, self.warn = settings, timeout_s, check, warn
        self.title = f"the analyser at {settings.address}"

    @abstractmethod
    def connect(self) -> None:
        """Open a new connection, make sure of the model, and take over the sweep."""

    @abstractmethod
    def traces(self) -> Collection[Ports]:
        """Return the S-parameters that it measures now."""

    def prepare(self, used: Sequence[Ports]) -> float | None:
        """Check the set-up for these traces before a capture. Returns the source power in dBm, if it can tell."""
        return None

    @abstractmethod
    def sweep(self) -> None:
        """Measure afresh, with nothing in the result from before this call."""

    @abstractmethod
    def read(self, ports: Ports) -> Reading:
        """Return what the last sweep measured at the array's frequency."""

    @abstractmethod
    def restore(self, connection_failed: bool) -> None:
        """Put back what was changed, and disconnect. After a failure, an old reply may still be on its way."""

    def require_in_range(self, lowest_hz: float, highest_hz: float) -> None:
        if not lowest_hz <= self.settings.frequency_hz <= highest_hz:
            raise InputError(
                f"{self.title} ({self.identity}) measures from {gigahertz(lowest_hz)} to {gigahertz(highest_hz)}, "
                f"and the array is for {gigahertz(self.settings.frequency_hz)}. "
                "Change array.frequency, or use another radio"
            )

    def points_on_frequency(self, frequencies_hz: Sequence[float]) -> list[int]:
        """Return the points of a sweep that lie nearest to the array's frequency, which must be close."""
        wanted_hz = self.settings.frequency_hz
        nearest_hz = min(frequencies_hz, key=lambda hz: abs(hz - wanted_hz))
        if not abs(nearest_hz / wanted_hz - 1) <= _FREQUENCY_TOLERANCE:
            raise InputError(
                f"{self.title} has no sweep point at the array's {gigahertz(wanted_hz)}; "
                f"the nearest is {gigahertz(nearest_hz)}. Centre its sweep there, with an odd number of points"
            )
        return [point for point, hz in enumerate(frequencies_hz) if hz == nearest_hz]
