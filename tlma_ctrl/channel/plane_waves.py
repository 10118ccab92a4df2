"""One user's field on a stretch of rail: plane waves from a grid of directions, each with a learnt power, plus noise.

The powers are updated as in sparse Bayesian learning. Lengths are in wavelengths.
"""

import math

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from tlma_ctrl.channel.base import Complexes, Floats

_DIRECTIONS_PER_WAVELENGTH = 6  # three to each that the stretch can resolve
_FEWEST_DIRECTIONS = 25
_FAINTEST_SHARE = 1e-10


class PlaneWaves:
    """With K the samples' covariance, -log likelihood(z) = z^H K^-1 z + log det K."""

    def __init__(self, positions: Floats, first: float, last: float) -> None:
        count = max(math.ceil(_DIRECTIONS_PER_WAVELENGTH * (last - first)) | 1, _FEWEST_DIRECTIONS)
        self._centre, self._directions = (first + last) / 2, np.linspace(-1, 1, count)
        self._waves = self._waves_at(positions)
        self._powers = np.full(count, 1 / count)
        self._amplitudes = np.zeros(count, dtype=complex)
        self._weights = np.zeros(0)
        self.log_det = 0.0

    def _waves_at(self, positions: Floats) -> Complexes:
        return np.asarray(np.exp(2j * np.pi * np.outer(positions - self._centre, self._directions)))

    def condition(self, weights: Floats, noise: float) -> None:
        """Factor K, for samples whose noise power is `noise / weights`."""
        if not np.array_equal(weights, self._weights):
            self._weights, self._gram = weights, self._waves.conj().T @ (weights[:, None] * self._waves)
        roots, unit = np.sqrt(self._powers), np.eye(len(self._powers))
        factor = cholesky(unit + self._gram * np.outer(roots, roots / noise), lower=True, check_finite=False)
        inverse = solve_triangular(factor, unit, lower=True, check_finite=False)
        self._precisions = weights / noise
        self._whitening = inverse * roots  # the amplitudes' covariance is its Gram matrix
        self._certainty = np.maximum(1 - (np.abs(inverse) ** 2).sum(axis=0), 1e-12)
        self.log_det = float(2 * np.log(factor.diagonal().real).sum() - np.log(self._precisions).sum())

    def _projected(self, weighted: Complexes) -> Complexes:
        return np.asarray(self._whitening @ (weighted.conj().T @ self._waves).conj().T)

    def form(self, columns: Complexes) -> Complexes:
        """B^H K^-1 B, for B shaped [samples, columns]."""
        weighted = self._precisions[:, None] * columns
        projected = self._projected(weighted)
        return np.asarray(columns.conj().T @ weighted - projected.conj().T @ projected)

    def estimate(self, samples: Complexes) -> Complexes:
        """Take the Wiener estimate of the waves. Returns what it leaves of the samples."""
        self._amplitudes = self._whitening.conj().T @ self._projected(self._precisions * samples)
        return np.asarray(samples - self._waves @ self._amplitudes)

    @property
    def waves_used(self) -> float:
        """The degrees of freedom that the estimate takes from the samples."""
        return float(self._certainty.sum())

    def learn_powers(self) -> None:
        powers = np.abs(self._amplitudes) * np.sqrt(self._powers / self._certainty)
        self._powers = np.maximum(powers, _FAINTEST_SHARE)

    def field(self, positions: Floats) -> Complexes:
        return self._waves_at(positions) @ self._amplitudes
