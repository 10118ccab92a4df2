"""Turns repeated captures at one layout into rates without the noise's bias, each with a 95 % interval.

Noise adds its power to the diagonal of H^H H, which makes users seem easier to tell apart than they are.
The scatter between the captures tells how much to subtract.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.channel.rate import gram, gram_user_rates
from tlma_ctrl.radio.capture import Capture

FALSE_ALARMS = 1e-5
_NOTABLE_WANDER = 0.02  # of the power
_MOST_LEFT_BY_WANDER = 0.1  # of the power; phases alone also explain a part of pure noise
_ALIGNMENTS = 4
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_DRAWN_GAINS = 1000, 100, 200_000


class Noise(NamedTuple):
    """What repeated captures have shown of each user's noise."""

    energies: Floats
    freedom: float  # the number of real values that the energies are summed over

    @property
    def powers(self) -> Floats:
        """Of one gain in one capture."""
        return 2 * self.energies / self.freedom if self.freedom else np.zeros_like(self.energies)

    def pooled(self, other: "Noise | None") -> "Noise":
        return Noise(self.energies + other.energies, self.freedom + other.freedom) if other else self


class Rates(NamedTuple):
    """In bit/s/Hz. The intervals are None if the noise is unknown, as with one capture."""

    user_rates: tuple[float, ...]
    sum_rate_interval: tuple[float, float] | None
    user_rate_intervals: tuple[tuple[float, float], ...] | None


def _aligned(gains: Complexes, axes: Sequence[int]) -> Complexes:
    """Turn the captures to agree, by phases that are common along each of these axes."""
    reference = gains[0]
    for _ in range(_ALIGNMENTS):
        for axis in axes:
            gains = gains * np.exp(1j * np.angle((gains.conj() * reference).sum(axis=axis, keepdims=True)))
        reference = gains.mean(axis=0)
    return gains


def turned_to(reference: Complexes, gains: Complexes) -> Complexes:
    """Return one capture's gains with each receiver's and user's phase turned to agree with another's."""
    turned_reference, turned = _aligned(np.array([reference, gains]), [2, 1])
    return np.asarray(turned * np.exp(1j * np.angle(reference * turned_reference.conj())))


def _scatter(gains: Complexes, phases_per_user: float) -> Noise:
    count, antennas, _ = gains.shape
    energies = (np.abs(gains - gains.mean(axis=0)) ** 2).sum(axis=(0, 1))
    return Noise(energies, (count - 1) * (2 * antennas - phases_per_user))


class Repeats:
    """Captures at one layout, averaged. `known` is the noise that earlier repeats have shown.

    A user's phase may differ from capture to capture, and so may a receiver's: neither changes a rate.
    `wander` is the share of the power that differs between two captures by the receivers' phases alone.
    """

    def __init__(self, captures: Sequence[Capture], known: Noise | None = None) -> None:
        self.captures, self.raw_gains = tuple(captures), np.array([each.gains for each in captures])
        count, antennas, users = self.raw_gains.shape
        gains, self.wander = _aligned(self.raw_gains, [1]), 0.0
        noise = _scatter(gains, 1)
        if count > 1 and antennas > 1:
            freed = _aligned(self.raw_gains, [2, 1])
            left = _scatter(freed, (antennas + users - 1) / users)
            phases, power = (count - 1) * (antennas - 1), np.sum(np.abs(gains) ** 2) * (count - 1) / count / 2
            rest, explained = left.energies.sum(), (noise.energies - left.energies).sum()
            by_chance = fdtri(phases, left.freedom * users, 1 - FALSE_ALARMS) * phases * rest / (left.freedom * users)
            if explained > max(by_chance, _NOTABLE_WANDER * power) and rest < _MOST_LEFT_BY_WANDER * power:
                gains, noise, self.wander = freed, left, float(explained / power)
        self.gains: Complexes = gains.mean(axis=0)
        self.noise = noise.pooled(known)

    def rates(self, snr_db: float) -> Rates:
        """Return the rates at any transmit SNR. The intervals come from redrawing the noise around the estimate."""
        snr, (antennas, users) = 10 ** (snr_db / 10), self.gains.shape
        powers = snr * self.noise.powers / len(self.captures)
        strengths, directions = without_noise(snr * gram(self.gains), antennas * powers)
        roots = np.sqrt(strengths)[:, None] * directions.conj().T
        user_rates = gram_user_rates(gram(roots))
        if not self.noise.freedom:
            return Rates(tuple(user_rates.tolist()), None, None)
        rng, draws = (
            np.random.default_rng(0),
            min(max(_MOST_DRAWN_GAINS // self.gains.size, _FEWEST_DRAWS), _MOST_DRAWS),
        )
        # The noise's own power is uncertain too.
        true_powers = powers * self.noise.freedom / rng.chisquare(self.noise.freedom, (draws, 1, users))
        real, imaginary = rng.standard_normal((2, draws, antennas, users)) * np.sqrt(true_powers / 2)
        drawn = real + 1j * imaginary
        drawn[:, -min(antennas, users) :] += roots[-antennas:]
        strengths, directions = without_noise(gram(drawn), antennas * powers)
        rates = gram_user_rates((directions * strengths[:, None]) @ directions.conj().swapaxes(1, 2))
        estimates, rates = np.append(user_rates, user_rates.sum()), np.column_stack([rates, rates.sum(axis=1)])
        lows, highs = np.quantile(rates, [0.025, 0.975], axis=0)
        *each, total = zip(np.minimum(lows, estimates).tolist(), np.maximum(highs, estimates).tolist(), strict=True)
        return Rates(tuple(user_rates.tolist()), total, tuple(each))


def without_noise(grams: Complexes, noise_energies: Floats) -> tuple[Floats, Complexes]:
    """Return the eigenvalues and eigenvectors of Gram matrices less the noise. No eigenvalue is negative."""
    strengths, directions = np.linalg.eigh(grams - np.diag(noise_energies))
    return np.maximum(strengths, 0), directions
