"""A grid of directions whose plane waves can make up any field along one rail."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.waves import Waves

_POINTS_PER_WAVELENGTH = 32
_MOST_EXACT_PLACES = 64


class Directions:
    """The fields repeat after a whole number of wavelengths, about twice the rail, so an FFT can tabulate them."""

    def __init__(self, length_mm: float, wavelength_mm: float) -> None:
        self.wavelength_mm = wavelength_mm
        self.period = 2 * math.ceil(length_mm / wavelength_mm) + 4
        self.cycles = np.arange(-self.period - 1, self.period + 2)  # of each wave in one period
        self.cosines = self.cycles / self.period
        self.rad_per_mm = 2 * np.pi * self.cosines / wavelength_mm

    def waves(self, positions_mm: Floats) -> Complexes:
        """Return each wave at each position, shaped [positions, directions]."""
        return np.asarray(np.exp(1j * np.outer(positions_mm, self.rad_per_mm)))

    def widened(self, powers: Floats, width: float) -> Floats:
        """Return the powers spread over their neighbours, by a Gaussian of that width in the direction cosine."""
        spread = np.exp(-0.5 * ((self.cosines[:, None] - self.cosines) / width) ** 2)
        return np.asarray(spread / spread.sum(axis=0) @ powers)


class TabulatedWaves(Waves):
    """Waves from those directions, which answer a search's large batches from a table, to about half a percent."""

    def __init__(self, directions: Directions, weights: Complexes) -> None:
        super().__init__(directions.rad_per_mm, weights)
        spectrum = np.zeros((_POINTS_PER_WAVELENGTH * directions.period, *weights.shape[1:]), dtype=complex)
        spectrum[directions.cycles] = weights
        self._table = np.fft.ifft(spectrum, axis=0, norm="forward")
        self._rises = np.roll(self._table, -1, axis=0) - self._table
        self._step_mm = directions.wavelength_mm / _POINTS_PER_WAVELENGTH

    @property
    def work_per_place(self) -> float:
        return 0.02 * self._table.size / len(self._table)

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        places = np.asarray(positions_mm, dtype=float) / self._step_mm
        if places.size <= _MOST_EXACT_PLACES:
            return super().gains(positions_mm)
        below = np.floor(places)
        rows = below.astype(np.intp) % len(self._table)
        return np.asarray(self._table[rows] + (places - below)[..., None, None] * self._rises[rows])
