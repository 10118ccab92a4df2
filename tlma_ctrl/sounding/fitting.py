"""Fits a room to the captures of one rig, and fits it again as more come in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlma_ctrl.channel.base import Channel, Complexes
from tlma_ctrl.channel.calibrated import Calibration
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.radio.capture import Capture


@dataclass(frozen=True, kw_only=True)
class RoomFit:
    """The users' fields, the receivers' gains and the coupling that best explain `captures`."""

    captures: tuple[Capture, ...]
    users: Sequence[str]
    snr_db: float
    geometry: Geometry
    array_size: int  # of the rig that took the captures
    known_ends: tuple[bool, bool] = (True, True)  # whether the channel claims to reach each end of the rail
    earlier: Calibration | None = None

    @cached_property
    def calibration(self) -> Calibration:
        captures, count, wired = self.captures, len(self.users), self.captures[0].antennas
        return Calibration(
            [np.concatenate([each.positions_mm for each in captures])] * count,
            list(np.concatenate([each.gains for each in captures]).T),
            [np.tile(wired, len(captures))] * count,
            [np.repeat(np.arange(len(captures)), len(wired))] * count,
            self.geometry.wavelength_mm,
            self.array_size,
            self.earlier,
        )

    @cached_property
    def channel(self) -> Channel:
        """The room as this rig's receivers hear it, ready for a plan."""
        reach_mm = (self.geometry.length_mm - self.geometry.min_spacing_mm) / 2
        low, high = self.known_ends
        return self.calibration.channel(
            self.users, self.snr_db, (-reach_mm if low else np.inf, reach_mm if high else -np.inf)
        )

    def with_captures(self, more: Sequence[Capture]) -> "RoomFit":
        """Return the fit to these captures too. It goes on from this one, which saves most of the time."""
        return replace(self, captures=(*self.captures, *more), earlier=self.calibration)

    def predicted(self, capture: Capture) -> Complexes:
        """Return the gains that the wired antennas should have heard where they took `capture`."""
        wired, antennas_mm = np.array(capture.antennas) - 1, np.zeros(self.array_size)
        antennas_mm[wired] = capture.positions_mm
        if self.channel.receivers:
            return np.asarray(self.channel.heard(antennas_mm)[wired])
        gains = np.array([self.calibration.receiver_gains[each] for each in capture.antennas])
        return np.asarray(gains[:, None] * self.channel.gains(capture.positions_mm))
