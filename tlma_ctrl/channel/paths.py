"""The far-field multipath channel: h_k(x) = sum_n conj(beta_kn) exp(-j 2 pi x theta_kn / lambda)."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Channel, Complexes, Floats, complex_numbers, real_numbers
from tlma_ctrl.errors import InputError
from tlma_ctrl.limits import MAX_PATHS

_WAVES_AT_ONCE = 1 << 20
_SHAPE_ADVICE = "theta and gain must both be shaped [user][path], with the same paths"


class PathChannel(Channel):
    """`theta` (direction cosines) and `gain` (beta) hold one sequence of paths per user."""

    def __init__(
        self,
        theta: Sequence[ArrayLike] | Floats,
        gain: Sequence[ArrayLike] | Complexes,
        *,
        wavelength_mm: float,
        snr_db: float,
        users: Sequence[str] | None = None,
    ) -> None:
        if not (np.iterable(theta) and np.iterable(gain)):
            raise InputError(_SHAPE_ADVICE)
        self.theta = [real_numbers("theta", row) for row in theta]
        self.gain = [complex_numbers("gain", row) for row in gain]
        super().__init__(len(self.theta), users, wavelength_mm, snr_db)
        shapes = [row.shape for row in self.theta]
        if shapes != [row.shape for row in self.gain] or any(len(shape) != 1 for shape in shapes):
            raise InputError(_SHAPE_ADVICE)
        thetas, gains = np.concatenate(self.theta), np.concatenate(self.gain)
        if not 1 <= len(thetas) <= MAX_PATHS:
            raise InputError(f"the channel has {len(thetas)} paths; it must have from 1 to {MAX_PATHS}")
        if not (np.all(np.abs(thetas) <= 1) and np.isfinite(gains).all()):
            raise InputError("every gain must be finite, and every theta a direction cosine from -1 to 1")
        self._check_strength(float(np.abs(gains).max()))
        self._rad_per_mm = -2 * np.pi * thetas / self.wavelength_mm
        # One row per path, non-zero in its user's column.
        self._weights = np.zeros((len(thetas), len(shapes)), dtype=complex)
        owners = np.repeat(np.arange(len(shapes)), [shape[0] for shape in shapes])
        self._weights[np.arange(len(thetas)), owners] = gains.conj()
        self._slope_weights = 1j * self._rad_per_mm[:, None] * self._weights

    def _waves(self, positions_mm: Floats) -> Complexes:
        waves: Complexes = np.exp(1j * np.multiply.outer(positions_mm, self._rad_per_mm))
        return waves

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        positions = np.asarray(positions_mm, dtype=float)
        flat = positions.ravel()
        result = np.empty((flat.size, len(self.users)), dtype=complex)
        step = max(1, _WAVES_AT_ONCE // len(self._weights))
        for first in range(0, flat.size, step):
            result[first : first + step] = self._waves(flat[first : first + step]) @ self._weights
        return result.reshape(*positions.shape, -1)

    def gains_along(self, first_mm: float, step_mm: float, count: int) -> Complexes:
        # Each wave is a coarse factor times a fine one, which saves nearly all the exponentials.
        width = min(math.isqrt(count), max(1, _WAVES_AT_ONCE // len(self._weights)))
        fine = self._waves(np.float64(step_mm) * np.arange(width))
        starts_mm = np.float64(step_mm) * np.arange(0, count, width) + first_mm
        result = np.empty((len(starts_mm), width, len(self.users)), dtype=complex)
        step = max(1, _WAVES_AT_ONCE // self._weights.size)
        for first in range(0, len(starts_mm), step):
            coarse = self._waves(starts_mm[first : first + step])
            result[first : first + step] = fine @ (coarse[..., None] * self._weights)
        return result.reshape(-1, len(self.users))[:count]

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        waves = self._waves(positions_mm)
        return waves @ self._weights, waves @ self._slope_weights

    def peak_derivatives(self, mix: Complexes) -> Floats:
        sizes = np.linalg.norm(self._weights @ mix, axis=1)
        return np.array([sizes @ np.abs(self._rad_per_mm) ** order for order in range(5)])


def random_channel(
    users: int, paths: int, seed: int | Sequence[int], *, wavelength_mm: float, snr_db: float
) -> PathChannel:
    """The paper's model: theta uniform in (-0.5, 0.5), beta complex normal with variance 1 / paths."""
    rng = np.random.default_rng(seed)
    theta = rng.uniform(-0.5, 0.5, (users, paths))
    real, imaginary = rng.standard_normal((2, users, paths)) / np.sqrt(2 * paths)
    return PathChannel(theta, real + 1j * imaginary, wavelength_mm=wavelength_mm, snr_db=snr_db)
