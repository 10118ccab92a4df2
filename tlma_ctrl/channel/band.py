"""A channel across a band of frequencies, from its paths' delays or from a measured sweep."""

import math

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.cases import Cases, path_cases
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.errors import InputError

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 8, 128
_FREQUENCIES_PER_SPREAD = 14  # for each unit of bandwidth times delay spread
_NOTHING_OF_THE_BAND = (
    "channel.bandwidth: this channel is known at one frequency only. A band needs paths with a column such as "
    "delay_ns that is not in `ignore`, a Sionna file, or one antenna's samples swept over the band; "
    "otherwise remove the key"
)


def delay_spread_s(channel: PathChannel) -> float:
    """Return the largest of the users' RMS delay spreads."""
    spreads = [0.0]
    for delays, gains in zip(channel.delay_s or [], channel.gain, strict=False):
        if (powers := np.abs(gains) ** 2).any():
            spreads.append(math.sqrt(np.average((delays - np.average(delays, weights=powers)) ** 2, weights=powers)))
    return max(spreads)


def evenly_across(bandwidth_hz: float, count: int) -> Floats:
    """Return the middles of `count` equal parts of the band, as offsets from the carrier."""
    return np.asarray(bandwidth_hz * ((np.arange(count) + 0.5) / count - 0.5))


def delayed_cases(channel: PathChannel, offsets_hz: Floats, reach_mm: float) -> Cases:
    """Return a case for each offset from the carrier. Both the paths' phases and the wavelength change with it."""
    if channel.delay_s is None:
        raise InputError(_NOTHING_OF_THE_BAND)
    turns = -np.outer(offsets_hz, np.concatenate(channel.delay_s))
    return path_cases(channel, reach_mm, turns, 1 + offsets_hz / channel.carrier_hz)


def band_cases(channel: Channel, bandwidth_hz: float, reach_mm: float, fineness: int = 1) -> Cases:
    """Return enough frequencies for the mean over the band, or `fineness` times as many. A sweep gives its own."""
    if not isinstance(channel, PathChannel):
        raise InputError(_NOTHING_OF_THE_BAND)
    # Across the band, the far end of the rail also turns against its centre.
    spread_s = delay_spread_s(channel) + reach_mm / channel.wavelength_mm / channel.carrier_hz / 2
    count = _FEWEST_FREQUENCIES + math.ceil(_FREQUENCIES_PER_SPREAD * bandwidth_hz * spread_s)
    return delayed_cases(channel, evenly_across(bandwidth_hz, fineness * min(count, _MOST_FREQUENCIES)), reach_mm)
