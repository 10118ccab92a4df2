"""The far-field multipath channel: h_k(x) = sum_n conj(beta_kn) exp(-j 2 pi x theta_kn / lambda)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Channel, Complexes, Floats, complex_numbers, real_numbers
from tlma_ctrl.channel.waves import Waves
from tlma_ctrl.errors import InputError
from tlma_ctrl.limits import MAX_PATHS

_SHAPE_ADVICE = "theta and gain must both be shaped [user][path], with the same paths"


def _delays(delay_s: Sequence[ArrayLike] | Floats, shapes: list[tuple[int, ...]]) -> list[Floats]:
    delays = [real_numbers("delay_s", row) for row in delay_s] if np.iterable(delay_s) else []
    if [row.shape for row in delays] != shapes or not np.all(np.abs(np.concatenate(delays)) <= 1):
        raise InputError("delay_s: it must be shaped like theta, and hold each path's delay in seconds")
    return delays


class PathChannel(Channel):
    """`theta` (direction cosines) and `gain` (beta) hold one sequence of paths per user.

    `delay_s` is needed only to plan for a band. The gains are those at the carrier, with the delays' phases in them.
    """

    def __init__(
        self,
        theta: Sequence[ArrayLike] | Floats,
        gain: Sequence[ArrayLike] | Complexes,
        *,
        wavelength_mm: float,
        snr_db: float,
        users: Sequence[str] | None = None,
        delay_s: Sequence[ArrayLike] | Floats | None = None,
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
        # One row per path, non-zero in its user's column.
        weights = np.zeros((len(thetas), len(shapes)), dtype=complex)
        owners = np.repeat(np.arange(len(shapes)), [shape[0] for shape in shapes])
        weights[np.arange(len(thetas)), owners] = gains.conj()
        self.waves = Waves(-2 * np.pi * thetas / self.wavelength_mm, weights)
        self.delay_s = None if delay_s is None else _delays(delay_s, shapes)

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        return self.waves.gains(positions_mm)

    def gains_along(self, first_mm: float, step_mm: float, count: int) -> Complexes:
        return self.waves.gains_along(first_mm, step_mm, count)

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        return self.waves.gains_and_slopes(positions_mm)

    def peak_derivatives(self, mix: Complexes) -> Floats:
        return self.waves.peak_derivatives(mix)


def random_channel(
    users: int, paths: int, seed: int | Sequence[int], *, wavelength_mm: float, snr_db: float
) -> PathChannel:
    """Draw the paper's model: theta uniform in (-0.5, 0.5), beta complex normal with variance 1 / paths."""
    rng = np.random.default_rng(seed)
    theta = rng.uniform(-0.5, 0.5, (users, paths))
    real, imaginary = rng.standard_normal((2, users, paths)) / np.sqrt(2 * paths)
    return PathChannel(theta, real + 1j * imaginary, wavelength_mm=wavelength_mm, snr_db=snr_db)
