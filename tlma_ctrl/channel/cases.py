"""A channel as a set of equally likely cases: the frequencies of a band, or draws of the paths' phases."""

import itertools
import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.channel.base import Channel, Complexes, Floats
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.channel.rate import gram
from tlma_ctrl.channel.waves import WaveBasis, Waves


class Cases(Protocol):
    """Gains shaped [*positions, cases, users], times the square root of the SNR. The methods are those of `Channel`."""

    @property
    def work_per_place(self) -> float: ...

    def draw_errors(self, positions_mm: Floats, draws: int, rng: np.random.Generator) -> Complexes | None: ...

    def gains(self, positions_mm: ArrayLike) -> Complexes: ...

    def gains_along(self, first_mm: float, step_mm: float, count: int) -> Complexes: ...

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]: ...

    def peak_derivatives(self, mix: Complexes) -> Floats: ...


def case_grams(gains: Complexes) -> Complexes:
    """Return each case's G, shaped [..., cases, users, users], for gains shaped [..., antennas, cases, users]."""
    return gram(gains.swapaxes(-2, -3))


class OneCase:
    """A channel just as it is."""

    def __init__(self, channel: Channel) -> None:
        self._channel, self._amplitude = channel, math.sqrt(channel.snr)
        self.work_per_place = channel.waves.work_per_place if isinstance(channel, PathChannel) else 0.0

    def draw_errors(self, positions_mm: Floats, draws: int, rng: np.random.Generator) -> Complexes | None:
        draw = self._channel.draw_errors
        return draw(positions_mm, draws, rng) * self._amplitude if draw else None

    def gains(self, positions_mm: ArrayLike) -> Complexes:
        return self._channel.gains(positions_mm)[..., None, :] * self._amplitude

    def gains_along(self, first_mm: float, step_mm: float, count: int) -> Complexes:
        return self._channel.gains_along(first_mm, step_mm, count)[:, None] * self._amplitude

    def gains_and_slopes(self, positions_mm: Floats) -> tuple[Complexes, Complexes]:
        gains, slopes = self._channel.gains_and_slopes(positions_mm)
        return gains[:, None] * self._amplitude, slopes[:, None] * self._amplitude

    def peak_derivatives(self, mix: Complexes) -> Floats:
        return self._channel.peak_derivatives(self._amplitude * mix[0])[None]


def path_cases(channel: PathChannel, reach_mm: float, turns: Floats, stretches: Floats | None = None) -> Waves:
    """Return a case for each row of `turns` [cases, paths], which holds the cycles added to each path's phase in h.

    `stretches` has each case's frequency as a multiple of the carrier. The gains hold within `reach_mm` of the centre.
    """
    own, factors = channel.waves, math.sqrt(channel.snr) * np.exp(2j * np.pi * turns)
    extremes = np.outer([own.rad_per_mm.min(), own.rad_per_mm.max()], [1] if stretches is None else stretches)
    basis = WaveBasis(extremes.min(), extremes.max(), reach_mm)
    if stretches is None and len(own.rad_per_mm) <= len(basis.rad_per_mm):
        return Waves(own.rad_per_mm, factors.T[..., None] * own.weights[:, None])
    stretches = np.ones(len(turns)) if stretches is None else stretches
    weights = np.empty((len(basis.rad_per_mm), len(turns), len(channel.users)), dtype=complex)
    for stretch, (k, column) in itertools.product(np.unique(stretches), enumerate(own.weights.T)):
        cases, paths = np.flatnonzero(stretches == stretch), np.flatnonzero(column)
        turned = (factors[np.ix_(cases, paths)] * column[paths]).T
        weights[:, cases, k] = basis.weights_for(stretch * own.rad_per_mm[paths], turned)
    return Waves(basis.rad_per_mm, weights)


def one_case(channel: Channel, reach_mm: float) -> Cases:
    """Return the channel as it is. One with very many paths is held as fewer waves that give the same gains."""
    if isinstance(channel, PathChannel):
        paths = len(channel.waves.rad_per_mm)
        if paths > 100 + 8 * reach_mm / channel.wavelength_mm:
            return path_cases(channel, reach_mm, np.zeros((1, paths)))
    return OneCase(channel)
