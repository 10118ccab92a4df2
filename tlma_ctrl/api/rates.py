"""The rate of a layout that the user names."""

import numpy as np
from numpy.typing import ArrayLike

from tlma_ctrl.api.plans import validate_config
from tlma_ctrl.channel import rate
from tlma_ctrl.channel.base import Channel, real_numbers
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.limits import MAX_ANTENNAS


def _channel_of(source: Config | Channel) -> Channel:
    if isinstance(source, Channel):
        return source
    if not isinstance(source, Config):
        raise InputError(f"give a Config or a channel first and then the layout, not a {type(source).__name__} first")
    validate_config(source)
    return source.channel


def user_rates(config_or_channel: Config | Channel, layout: Layout | ArrayLike) -> tuple[float, ...]:
    """Return each user's rate in bit/s/Hz, in the order of the channel's `users`, under MMSE combining.

    `layout` is a Layout, or the antennas' positions in mm from the rail's centre. No rig need be able to reach it.
    """
    channel = _channel_of(config_or_channel)
    if isinstance(layout, Layout) and len(layout.q_mm) != len(layout.d_mm):
        raise InputError("layout: d_mm must have one list of offsets for each carriage in q_mm")
    antennas_mm = real_numbers("layout", layout.antennas_mm if isinstance(layout, Layout) else layout)
    if antennas_mm.ndim != 1 or not 1 <= len(antennas_mm) <= MAX_ANTENNAS or not np.isfinite(antennas_mm).all():
        raise InputError(f"layout: it must be a Layout, or a list of 1 to {MAX_ANTENNAS} finite positions in mm")
    if not channel.covers(antennas_mm.min(), antennas_mm.max()):
        first_mm, last_mm = channel.extent_mm
        raise InputError(
            f"layout: its antennas lie from {antennas_mm.min():.3f} to {antennas_mm.max():.3f} mm, "
            f"but the channel is known only from {first_mm:.3f} to {last_mm:.3f} mm about the rail's centre"
        )
    return tuple(rate.user_rates(channel, antennas_mm).tolist())


def sum_rate(config_or_channel: Config | Channel, layout: Layout | ArrayLike) -> float:
    """Return the sum of `user_rates`. Like a plan's `sum_rate` it is for the carrier, whatever the objective."""
    return float(np.sum(user_rates(config_or_channel, layout)))
