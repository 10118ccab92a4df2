"""What the survey needs of a radio."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from tlma_ctrl.errors import HardwareError

POLL_S = 0.02

# Raises KeyboardInterrupt once a stop has been asked for.
StopCheck = Callable[[], None]


class RadioError(HardwareError):
    """A radio failed, or answered with something that is no capture."""


class Radio(ABC):
    """A radio that is open. Any wait inside it calls `check` about every POLL_S, and has a time-out."""

    users: tuple[str, ...] | None = None  # their names, if the radio knows them

    @abstractmethod
    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> object:
        """Measure now; the rig has settled. Raises RadioError.

        Returns one row per antenna in rail order: a complex gain per user, or None if the antenna is not wired.
        The caller checks the shape, and that every gain is finite.
        """

    @abstractmethod
    def close(self) -> None:
        """Let go of the device. It never raises, and may be called twice or after a failed capture."""
