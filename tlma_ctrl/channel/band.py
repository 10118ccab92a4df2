"""A channel across a band of frequencies, from its paths' delays or from a measured sweep."""

import math
from contextlib import suppress

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.cases import Cases, path_cases
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.errors import InputError

_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 8, 128
_MOST_GRAM_ENTRIES = 30_000
_FEWEST_SWEPT = 3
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


def _swept_cases(channel: Channel, bandwidth_hz: float) -> Cases:
    from tlma_ctrl.channel.sampled import SampledChannel  # it loads scipy's splines

    if not (isinstance(channel, SampledChannel) and (sweep := channel.sweep)):
        raise InputError(_NOTHING_OF_THE_BAND)
    if bandwidth_hz > sweep.widest_band_hz * (1 + 1e-6):
        raise InputError(
            f"channel.bandwidth: the sweep runs from {sweep.hz[0] / 1e9:.9g} to {sweep.hz[-1] / 1e9:.9g} GHz, which "
            f"does not cover {bandwidth_hz / 1e6:g} MHz about the carrier; narrow the band, or sweep further"
        )
    if len(points := sweep.within(bandwidth_hz)) < _FEWEST_SWEPT:
        raise InputError(
            f"channel.bandwidth: only {len(points)} of the sweep's frequencies lie within {bandwidth_hz / 1e6:g} MHz, "
            "and sweeps are not interpolated; widen the band, sweep in finer steps, or remove the key"
        )
    return channel.fit_sweep(points.tolist())


def band_cases(channel: Channel, bandwidth_hz: float, reach_mm: float, fineness: int = 1) -> Cases:
    """Return enough frequencies for the mean over the band, or `fineness` times as many. A sweep gives its own."""
    if not isinstance(channel, PathChannel):
        return _swept_cases(channel, bandwidth_hz)
    # Across the band, the far end of the rail also turns against its centre.
    spread_s = delay_spread_s(channel) + reach_mm / channel.wavelength_mm / channel.carrier_hz / 2
    count = _FEWEST_FREQUENCIES + math.ceil(_FREQUENCIES_PER_SPREAD * bandwidth_hz * spread_s)
    count = min(count, _MOST_FREQUENCIES, max(_FEWEST_FREQUENCIES, _MOST_GRAM_ENTRIES // len(channel.users) ** 2))
    return delayed_cases(channel, evenly_across(bandwidth_hz, fineness * count), reach_mm)


def cases_away_from_carrier(channel: Channel, reach_mm: float) -> tuple[Floats, Cases] | None:
    """Return rising offsets in Hz that crowd about the carrier, and a case for each; or None if only it is known."""
    if isinstance(channel, PathChannel):
        if not (spread_s := delay_spread_s(channel)):
            return None
        above_hz = np.geomspace(0.01, 1, 60) * min(1 / spread_s, channel.carrier_hz / 20)
        offsets_hz = np.concatenate([-above_hz[::-1], [0], above_hz])
        return offsets_hz, delayed_cases(channel, offsets_hz, reach_mm)
    from tlma_ctrl.channel.sampled import SampledChannel

    if isinstance(channel, SampledChannel) and (sweep := channel.sweep):
        offsets_hz = sweep.hz - sweep.hz[sweep.steps == 0][0]
        widest_hz = min(-offsets_hz[0], offsets_hz[-1], channel.carrier_hz / 20) * (1 + 1e-6)
        points = np.flatnonzero(np.abs(offsets_hz) <= widest_hz)
        if len(points) >= _FEWEST_SWEPT:
            with suppress(InputError):
                return offsets_hz[points], channel.fit_sweep(points.tolist())
    return None
