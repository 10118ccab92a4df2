"""What a measurement needs of a radio, and what the rest of the program may know about a kind of radio."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from tlma_ctrl.errors import HardwareError, listed
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry

POLL_S = 0.02

# Raises KeyboardInterrupt once a stop has been asked for.
StopCheck = Callable[[], None]


class RadioError(HardwareError):
    """A radio failed, or answered with something that is no capture."""


def carrier_hz(geometry: Geometry) -> float:
    """Return the array's frequency as it was typed, without the rounding that its wavelength brings."""
    return float(f"{SPEED_OF_LIGHT_MM_S / geometry.wavelength_mm:.14g}")


def gigahertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e9:.10g} GHz"


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What an instrument really measured, by its own account."""

    instrument: str
    frequency_hz: float
    source_power_dbm: float | None  # None if it cannot tell
    traces: tuple[str, ...]

    def __str__(self) -> str:
        power = "not reported" if self.source_power_dbm is None else f"{self.source_power_dbm:g} dBm"
        return f"{listed(self.traces)} at {gigahertz(self.frequency_hz)}, source power {power} ({self.instrument})"

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


class Radio(ABC):
    """A radio that is open. Any wait inside it calls `check` about every POLL_S, and has a time-out."""

    users: tuple[str, ...] | None = None  # their names, if the radio knows them
    conditions: Conditions | None = None  # of the latest capture, if the radio can tell
    closed = False
    _warnings: tuple[str, ...] = ()
    _warnings_taken = 0

    @abstractmethod
    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> object:
        """Measure now; the rig has settled. Raises RadioError.

        Returns one row per antenna in rail order: a complex gain per user, or None if the antenna is not wired.
        The caller checks the shape, and that every gain is finite.
        """

    def close(self) -> None:
        """Let go of the device. It never raises, and may be called twice or after a failed capture."""
        self.closed = True

    def warn(self, text: str) -> None:
        """Keep a warning for the user, unless the same was given before."""
        if text not in self._warnings:
            self._warnings += (text,)

    def take_warnings(self) -> tuple[str, ...]:
        """Return the warnings that have come up since the last call."""
        new, self._warnings_taken = self._warnings[self._warnings_taken :], len(self._warnings)
        return new

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class RadioSettings:
    """A radio as the config describes it. Nothing has been opened."""

    @property
    def users(self) -> tuple[str, ...] | None:
        """The users' names, if this kind's own keys give them."""
        return None

    @property
    def wired_antennas(self) -> tuple[int, ...] | None:
        """The numbers of the wired antennas, from 1 in rail order, if this kind's own keys give them."""
        return None


@dataclass(frozen=True, kw_only=True)
class RadioKind:
    key: str  # in the config's `radio` section
    # Takes that key's value, the array and the config's folder. Raises InputError if they do not fit together.
    settings: Callable[[Any, Geometry, Path], RadioSettings]
    # Takes those settings and a time-out in seconds. Raises InputError if the set-up is at fault, or else RadioError.
    open: Callable[[Any, float, StopCheck], Radio]
