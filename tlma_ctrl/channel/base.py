"""What the optimizers need of a channel."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry
from tlma_ctrl.limits import MAX_RECEIVED_SNR_DB, MAX_USERS

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
# Given positions and a count, it draws what the true gains may differ by, shaped [draws, positions, cases, users].
ErrorDraws = Callable[[Floats, int, np.random.Generator], Complexes]


def _number(value: object) -> float:
    """Return one real number, which may come in an array as MATLAB's do, or NaN for anything else."""
    array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    return float(array.item()) if array.size == 1 and array.dtype.kind in "iuf" else np.nan


def real_numbers(name: str, values: object) -> Floats:
    """Return a user's array as floats. numpy alone would drop imaginary parts, or name no argument in its error."""
    numbers = complex_numbers(name, values)
    if numbers.imag.any():
        raise InputError(f"{name}: it must hold real numbers, and some are complex; check the order of the arguments")
    return numbers.real.copy()


def complex_numbers(name: str, values: object) -> Complexes:
    try:
        return np.array(values, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: it must be an array of numbers, not {quoted(values)}") from None


def _checked_snr_db(snr_db: object) -> float:
    if not abs(_number(snr_db)) <= 400:
        raise InputError(f"snr_db: it must be a number from -400 to 400, not {quoted(snr_db)}")
    return _number(snr_db)


class Channel(ABC):
    """Each user's gain h_k(x) along the rail, with x in mm from the rail's centre."""

    warnings: tuple[str, ...] = ()
    summary: tuple[str, ...] = ()  # what was understood of its file, in a few lines
    receivers: Receivers | None = None  # None for ideal antennas behind equal receivers
    draw_errors: ErrorDraws | None = None  # None if the gains are exact
    _peak_gain = 0.0

    def __init__(self, count: int, users: Sequence[str] | None, wavelength_mm: float, snr_db: float) -> None:
        if not 1 <= count <= MAX_USERS:
            raise InputError(f"the channel has {count} users; it must have from 1 to {MAX_USERS}")
        if isinstance(users, str) or not (users is None or isinstance(users, Iterable)):
            raise InputError(f"users: it must be a list with a name for each user, not {quoted(users)}")
        self.users = tuple(map(str, range(1, count + 1) if users is None else users))
        if len(self.users) != count:
            raise InputError(f"{len(self.users)} names were given for {count} users")
        self.wavelength_mm, self.snr_db = _number(wavelength_mm), _checked_snr_db(snr_db)
        if not 0 < self.wavelength_mm < np.inf:
            raise InputError(f"wavelength_mm: it must be a number above 0, not {quoted(wavelength_mm)}")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at {self.carrier_hz / 1e9:.6g} GHz and an SNR of {self.snr_db:g} dB>"

    def at_snr(self, snr_db: float) -> Self:
        """Return the same channel at another transmit SNR."""
        other = copy.copy(self)
        other.snr_db = _checked_snr_db(snr_db)
        other._check_strength(self._peak_gain)
        return other

    @property
    def snr(self) -> float:
        """The transmit SNR gamma as a ratio."""
        return float(10 ** (self.snr_db / 10))

    @property
    def carrier_hz(self) -> float:
        return SPEED_OF_LIGHT_MM_S / self.wavelength_mm

    @property
    def extent_mm(self) -> tuple[float, float]:
        """Where the channel is known."""
        return -np.inf, np.inf

    def covers(self, first_mm: float, last_mm: float) -> bool:
        # Positions in files are rounded, so a thousandth of a wavelength is forgiven.
        allowance_mm = self.wavelength_mm / 1000
        return self.extent_mm[0] - allowance_mm <= first_mm and last_mm <= self.extent_mm[1] + allowance_mm

    def require_cover(self, geometry: Geometry, *stretches_mm: tuple[float, float] | None) -> None:
        """Raise InputError unless the channel is known wherever antennas can be: on the rail and in every stretch."""
        half_mm = (geometry.length_mm - geometry.min_spacing_mm) / 2
        lows_mm, highs_mm = zip((-half_mm, half_mm), *filter(None, stretches_mm), strict=True)
        low_mm, high_mm = max(lows_mm), min(highs_mm)
        if not self.covers(low_mm, high_mm):
            first_mm, last_mm = self.extent_mm
            raise InputError(
                f"every user is sampled only from {first_mm:.3f} to {last_mm:.3f} mm about the rail's centre, "
                f"but antennas reach from {low_mm:.3f} to {high_mm:.3f} mm, and a channel is never extrapolated. "
                "Set `origin: start` if positions count from the rail's end; "
                "otherwise measure further, or keep the antennas within the samples with optimizer.window"
            )

    @abstractmethod
    def gains(self, positions_mm: ArrayLike) -> Complexes:
        """Return h, shaped [*positions, users]."""

    def heard(self, antennas_mm: ArrayLike) -> Complexes:
        """Return what an array at these positions receives, shaped [..., antennas, users]."""
        field = self.gains(antennas_mm)
        return (
            self.receivers.heard(np.asarray(antennas_mm, float), field, self.wavelength_mm) if self.receivers else field
        )

    def gains_along(self, first_mm: float, step_mm: float, count: int) -> Complexes:
        """Return h at evenly spaced positions."""
        return self.gains(first_mm + step_mm * np.arange(count))

    @abstractmethod
    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        """Return h and dh/dx."""

    @abstractmethod
    def peak_derivatives(self, mix: Complexes) -> Floats:
        """Return proven bounds, all along the rail, on the norm of h(x) @ mix and its first four derivatives."""

    def _check_strength(self, peak_gain: float) -> None:
        """Refuse an SNR so high that 1 + gamma |h|^2 would lose the 1 to rounding."""
        self._peak_gain = peak_gain
        received_db = self.snr_db + 20 * np.log10(peak_gain) if peak_gain > 0 else -np.inf
        if received_db > MAX_RECEIVED_SNR_DB:
            raise InputError(
                f"these gains and this SNR give {received_db:.0f} dB at one antenna, "
                f"and the limit is {MAX_RECEIVED_SNR_DB} dB; check whether the gains already include the SNR"
            )
