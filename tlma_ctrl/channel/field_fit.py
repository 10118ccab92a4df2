"""Fits noisy samples on a stretch of rail with plane waves, and says how far the fit can be trusted.

A wave cannot vary along the rail faster than one cycle a wavelength, so what does is noise. If there is noise,
the power from each direction is learnt too, and the fit leaves out what seems to come from empty directions.
Lengths are in wavelengths.
"""

import math

import numpy as np
from scipy.linalg import solve_triangular

from tlma_ctrl.channel.base import Complexes, Floats

_BAND = 1.03
_DIRECTIONS_PER_WAVELENGTH = 4
# Noise, as a share of the samples' power: the values tried, what counts as none, and a good instrument's.
_NOISE_SHARES = np.geomspace(1e-9, 0.99, 55)
CLEAN_SHARE, _QUIET_SHARE = 1e-6, 1e-4
_PLAUSIBLE_COST = 2.0  # in nats above the likeliest
# These five were chosen on made-up scans, so that a rate is not overstated and its interval holds as often as it says.
_ROUNDS = 8
_NEIGHBOURS = np.hanning(7)[1:-1]
_DOUBT = 1.7  # a direction keeps its power only if it shows this many times what noise alone would give it
_FLOOR = 0.03
_WIDENING = 1.06


class Stretch:
    """The places of some samples from `first` to `last`, with weights of at most 1, and the waves' shapes there."""

    def __init__(self, positions: Floats, weights: Floats, first: float, last: float) -> None:
        self._centre, self.span, self.roots = (first + last) / 2, last - first, np.sqrt(weights)[:, None]
        self.thetas = np.linspace(-_BAND, _BAND, math.ceil(_DIRECTIONS_PER_WAVELENGTH * self.span) + 12)
        left, strengths, right = np.linalg.svd(self.roots * self.waves(positions), full_matrices=False)
        rank = int((strengths > 1e-7 * strengths[0]).sum())
        self.shapes, self.strengths = left[:, :rank], strengths[:rank]
        self.mixing = self.strengths[:, None] * right[:rank]  # from the waves' amplitudes to the shapes'
        # Only the samples beyond the shapes that waves can make with any strength tell the noise.
        self.spare_samples = len(positions) - int((strengths > 1e-2 * strengths[0]).sum())

    def waves(self, positions: Floats) -> Complexes:
        phases = 2 * np.pi * np.outer(positions - self._centre, self.thetas)
        return np.asarray(np.exp(1j * phases) / math.sqrt(len(self.thetas)))


def _smoothed(values: Floats) -> Floats:
    return np.convolve(values, _NEIGHBOURS, mode="same")


class FieldFit:
    """One user's field on a stretch. The columns of `samples` are frequencies, which share one spectrum.

    `unseen_errors` has, for each place, the power by which a fit to all the other places misses it.
    """

    def __init__(self, stretch: Stretch, samples: Complexes) -> None:
        self._stretch, self._count = stretch, len(samples)
        self._size = math.sqrt(float(np.mean(np.abs(samples) ** 2))) or 1.0
        weighted = stretch.roots * samples / self._size
        self._parts = stretch.shapes.conj().T @ weighted
        rest = weighted - stretch.shapes @ self._parts
        self.noise_share, may_be_quiet = self._judge_noise(rest)
        self._powers = np.full(len(stretch.thetas), 1 - self.noise_share)
        self._amplitudes = self._even_amplitudes(self.noise_share)
        self.unseen_errors = self._unseen_errors(rest)
        if self.noise_share > CLEAN_SHARE:
            self._learn_powers()
        # Samples that cannot show their noise are followed closely. The errors still allow for more noise.
        is_unsure = may_be_quiet and self.noise_share > _QUIET_SHARE
        self._followed = self._even_amplitudes(_QUIET_SHARE) if is_unsure else self._amplitudes

    def _judge_noise(self, rest: Complexes) -> tuple[float, bool]:
        """Return the noise's share if waves are as likely from any direction, and whether it could be a small one."""
        variances = np.outer(1 - _NOISE_SHARES, self._stretch.strengths**2) + _NOISE_SHARES[:, None]
        costs = (np.log(variances) + np.mean(np.abs(self._parts) ** 2, axis=1) / variances).sum(axis=1)
        rest_power = float(np.vdot(rest, rest).real) / rest.shape[1]
        costs += (self._count - len(self._parts)) * np.log(_NOISE_SHARES) + rest_power / _NOISE_SHARES
        # Beforehand every amplitude of the noise is as likely as another.
        chances = np.exp(costs.min() - costs) * np.sqrt(_NOISE_SHARES)
        share = float(np.exp(chances @ np.log(_NOISE_SHARES) / chances.sum()))
        return share, bool(costs[_NOISE_SHARES <= _QUIET_SHARE].min() < costs.min() + _PLAUSIBLE_COST)

    def _even_amplitudes(self, noise_share: float) -> Complexes:
        """Return the Wiener estimate of the waves, if all directions have the same power."""
        variances = self._stretch.strengths**2 + noise_share / (1 - noise_share)
        return np.asarray(self._stretch.mixing.conj().T @ (self._parts / variances[:, None]))

    def _unseen_errors(self, rest: Complexes) -> Floats:
        stretch, noise = self._stretch, self.noise_share
        left_over = noise / ((1 - noise) * stretch.strengths**2 + noise)
        misses = (rest + stretch.shapes @ (left_over[:, None] * self._parts)) / stretch.roots
        shares = np.abs(stretch.shapes) ** 2
        # A place's own pull on the fit shrinks its miss by this factor.
        shrunk = shares @ left_over + (np.maximum(1 - shares.sum(axis=1), 0) if len(left_over) < self._count else 0)
        return np.asarray(np.mean(np.abs(misses) ** 2, axis=1) * (self._size / shrunk) ** 2)

    def _whitened(self) -> tuple[Complexes, Complexes]:
        """Return the mixing and the samples, each times the inverse root of the samples' covariance."""
        mixing = self._stretch.mixing
        root = np.linalg.cholesky((mixing * self._powers) @ mixing.conj().T + self.noise_share * np.eye(len(mixing)))
        solved = solve_triangular(root, np.hstack([mixing, self._parts]), lower=True, check_finite=False)
        both = np.asarray(solved, dtype=complex)
        return both[:, : len(self._powers)], both[:, len(self._powers) :]

    def _learn_powers(self) -> None:
        """Update the directions' powers as sparse Bayesian learning does, but together with their neighbours'."""
        floor = _FLOOR * self.noise_share * 2 * self._stretch.span / self._count
        doubt = 1 + (_DOUBT - 1) / math.sqrt(self._parts.shape[1])
        mixing, parts = self._whitened()
        for _ in range(_ROUNDS):
            certainty = self._powers * (np.abs(mixing) ** 2).sum(axis=0)
            shown = np.mean(np.abs(self._amplitudes) ** 2, axis=1)
            self._powers = np.maximum(_smoothed(shown) / _smoothed(certainty) / doubt, floor)
            mixing, parts = self._whitened()
            self._amplitudes = self._powers[:, None] * (mixing.conj().T @ parts)

    def field(self, waves: Complexes) -> Complexes:
        """Return the fit [places, columns], given the stretch's `waves` at those places."""
        return np.asarray(self._size * (waves @ self._followed))

    def draw_errors(self, waves: Complexes, draws: int, rng: np.random.Generator) -> Complexes:
        """Return draws [draws, places, columns] of what the true field may differ from the fit by."""
        seen = self._whitened()[0] @ (waves * self._powers).conj().T
        variances, shapes = np.linalg.eigh((waves * self._powers) @ waves.conj().T - seen.conj().T @ seen)
        normal = rng.standard_normal((draws, len(waves), 2 * self._parts.shape[1])).view(complex) / math.sqrt(2)
        # The noise is itself only estimated, which widens the errors as in Student's distribution.
        evidence = max(self._stretch.spare_samples, 2) * self._parts.shape[1]
        sizes = _WIDENING / np.sqrt(rng.gamma(evidence, 1 / evidence, (draws, 1, 1)))
        spread = (shapes * np.sqrt(np.maximum(variances, 0))) @ normal * sizes
        return np.asarray(self._size * (spread + waves @ (self._amplitudes - self._followed)))
