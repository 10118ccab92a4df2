"""A channel whose paths keep their directions and powers, while each has any phase."""

from collections.abc import Sequence

import numpy as np

from tlma_ctrl.channel.band import evenly_across
from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.cases import Cases, path_cases
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.errors import InputError

_FREQUENCIES = 16


def phase_cases(
    channel: Channel, draws: int, seed: Sequence[int], reach_mm: float, bandwidth_hz: float | None = None
) -> Cases:
    """Return draws of the paths' phases. In a band they take turns at its frequencies, and need no delays."""
    if not isinstance(channel, PathChannel):
        raise InputError(
            "channel.phases: `unknown` needs a channel given as paths, and this one is sampled along the rail; "
            "give `paths`, `sionna` or `random`, or remove the key"
        )
    rng, paths = np.random.default_rng(seed), len(channel.waves.rad_per_mm)
    # Each path takes every one of some evenly spaced phases once, in an order of its own.
    turns = rng.permuted(np.tile(np.arange(draws)[:, None], paths), axis=0) / draws + rng.random(paths)
    stretches = None
    if bandwidth_hz:
        stretches = 1 + np.resize(evenly_across(bandwidth_hz, _FREQUENCIES), draws) / channel.carrier_hz
    return path_cases(channel, reach_mm, turns, stretches)
