"""Sums of plane waves along the rail, for any number of columns at once."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Complexes, Floats

_WAVES_AT_ONCE = 1 << 20


class Waves:
    """Column c at x is sum_n weights[n, c] exp(j rad_per_mm[n] x). The columns may have any shape."""

    def __init__(self, rad_per_mm: Floats, weights: Complexes) -> None:
        self.rad_per_mm, self.weights = rad_per_mm, weights
        self._flat, self._shape = weights.reshape(len(weights), -1), weights.shape[1:]
        self._exponents = 1j * rad_per_mm

    @property
    def work_per_place(self) -> float:
        """About the microseconds that the gains at one place take."""
        return 0.03 * len(self._flat) + 0.0002 * self._flat.size

    def draw_errors(self, positions_mm: Floats, draws: int, rng: np.random.Generator) -> None:
        """Return None, since given waves are exact."""

    def _waves(self, positions_mm: Floats) -> Complexes:
        waves: Complexes = np.exp(positions_mm[:, None] * self._exponents)
        return waves

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        positions = np.asarray(positions_mm, dtype=float)
        flat, step = positions.ravel(), max(1, _WAVES_AT_ONCE // len(self._flat))
        if flat.size <= step:
            return (self._waves(flat) @ self._flat).reshape(positions.shape + self._shape)
        parts = [self._waves(flat[first : first + step]) @ self._flat for first in range(0, flat.size, step)]
        return np.concatenate(parts).reshape(positions.shape + self._shape)

    def gains_along(self, first_mm: float, step_mm: float, count: int) -> Complexes:
        # Each wave is a coarse factor times a fine one, which saves nearly all the exponentials.
        width = min(math.isqrt(count), max(1, _WAVES_AT_ONCE // len(self._flat)))
        fine = self._waves(np.float64(step_mm) * np.arange(width))
        starts_mm = np.float64(step_mm) * np.arange(0, count, width) + first_mm
        result = np.empty((len(starts_mm), width, self._flat.shape[1]), dtype=complex)
        step = max(1, _WAVES_AT_ONCE // self._flat.size)
        for first in range(0, len(starts_mm), step):
            coarse = self._waves(starts_mm[first : first + step])
            result[first : first + step] = fine @ (coarse[..., None] * self._flat)
        return result.reshape(-1, *self._shape)[:count]

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        waves, shape = self._waves(positions_mm), positions_mm.shape + self._shape
        return (waves @ self._flat).reshape(shape), ((waves * self._exponents) @ self._flat).reshape(shape)

    def peak_derivatives(self, mix: Complexes) -> Floats:
        """Return bounds [..., 5] on the norm of the gains times `mix` [..., users, users], and of four derivatives."""
        sizes = np.linalg.norm(self.weights.swapaxes(0, -2) @ mix, axis=-1)
        return np.asarray(sizes @ np.abs(self.rad_per_mm)[:, None] ** np.arange(5))


class WaveBasis:
    """A few waves that can stand in for any wave of a range, to about 1e-13, within `reach_mm` of the rail's centre.

    There a wave is a smooth function of its own wavenumber, so it is interpolated between Chebyshev points.
    """

    def __init__(self, lowest_rad_per_mm: float, highest_rad_per_mm: float, reach_mm: float) -> None:
        half = max((highest_rad_per_mm - lowest_rad_per_mm) / 2, 1 / reach_mm)
        count = math.ceil(half * reach_mm + 10 * (half * reach_mm) ** (1 / 3) + 6)
        angles = np.pi * (np.arange(count) + 0.5) / count
        self.rad_per_mm = (highest_rad_per_mm + lowest_rad_per_mm) / 2 + half * np.cos(angles)
        self._barycentric = (np.sin(angles) * (-1.0) ** np.arange(count))[:, None]

    def weights_for(self, rad_per_mm: Floats, weights: Complexes) -> Complexes:
        """Return the weights that give the same columns as those waves with those `weights` [wave, column]."""
        total = np.zeros((len(self.rad_per_mm), weights.shape[1]), dtype=complex)
        step = max(1, _WAVES_AT_ONCE // len(total))
        for first in range(0, len(weights), step):
            apart = rad_per_mm[first : first + step] - self.rad_per_mm[:, None]
            shares = self._barycentric / np.where(apart == 0, 1e-200, apart)
            total += (shares / shares.sum(axis=0)) @ weights[first : first + step]
        return total
