"""The limits that an experiment puts on the antennas themselves: a window on the rail, and a least spacing.

Each limits one place, or the difference of two, just as the rig's own constraints do. So the higher of two valid
layouts, taken carriage by carriage and antenna by antenna, is valid too, and so is the lower.
"""

import math
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Floats


class Places(NamedTuple):
    """Layouts as places on the rail, shaped [..., carriage] and [..., carriage, element]."""

    carriages_mm: Floats
    antennas_mm: Floats

    def mirrored(self) -> "Places":
        return Places(-self.carriages_mm[..., ::-1], -self.antennas_mm[..., ::-1, ::-1])

    def at_most(self, other: "Places") -> "Places":
        return Places(*map(np.minimum, self, other))

    def at_least(self, other: "Places") -> "Places":
        return Places(*map(np.maximum, self, other))


class Mechanics(NamedTuple):
    """What ties antennas to their carriages, and carriages to each other. Offsets are shaped [carriage, element]."""

    least_offsets_mm: Floats
    most_offsets_mm: Floats
    carriage_pitch_mm: float
    element_pitches_mm: Floats  # for each carriage

    def mirrored(self) -> "Mechanics":
        least_mm, most_mm = -self.most_offsets_mm[::-1, ::-1], -self.least_offsets_mm[::-1, ::-1]
        return Mechanics(least_mm, most_mm, self.carriage_pitch_mm, self.element_pitches_mm[::-1])


class AntennaRules(NamedTuple):
    """`spacing_mm` holds between the antennas of different carriages. On one carriage, the row's pitch keeps it."""

    first_mm: float = -math.inf
    last_mm: float = math.inf
    spacing_mm: float = 0.0

    def tightened(self, margin_mm: float) -> "AntennaRules":
        spacing_mm = self.spacing_mm and self.spacing_mm + margin_mm
        return AntennaRules(self.first_mm + margin_mm, self.last_mm - margin_mm, spacing_mm)

    def violation_mm(self, antennas_mm: Floats) -> Floats:
        """Return the summed amounts by which antennas shaped [..., carriage, element] break the rules."""
        too_close = np.maximum(self.spacing_mm - antennas_mm[..., 1:, 0] + antennas_mm[..., :-1, -1], 0).sum(axis=-1)
        below, above = self.first_mm - antennas_mm[..., 0, 0], antennas_mm[..., -1, -1] - self.last_mm
        return np.asarray(too_close + np.maximum(below, 0) + np.maximum(above, 0))

    def pushed_up(self, places: Places, mechanics: Mechanics) -> Places:
        """Return the lowest layouts above `places` that keep the spacing and the window's lower end."""
        carriages_mm, antennas_mm = places.carriages_mm.copy(), places.antennas_mm.copy()
        slots = np.arange(antennas_mm.shape[-1])
        lowest_carriage_mm, lowest_antenna_mm = np.array(-np.inf), np.array([self.first_mm])
        for s, pitch_mm in enumerate(mechanics.element_pitches_mm):
            own_mm = np.maximum(antennas_mm[..., s, :], lowest_antenna_mm + pitch_mm * slots)
            dragged_to_mm = (own_mm - mechanics.most_offsets_mm[s]).max(axis=-1)
            carriages_mm[..., s] = np.maximum(np.maximum(carriages_mm[..., s], lowest_carriage_mm), dragged_to_mm)
            antennas_mm[..., s, :] = np.maximum(own_mm, carriages_mm[..., s, None] + mechanics.least_offsets_mm[s])
            lowest_carriage_mm = carriages_mm[..., s] + mechanics.carriage_pitch_mm
            lowest_antenna_mm = antennas_mm[..., s, -1:] + self.spacing_mm
        return Places(carriages_mm, antennas_mm)

    def pushed_down(self, places: Places, mechanics: Mechanics) -> Places:
        """Return the highest layouts below `places` that keep the spacing and the window's upper end."""
        mirrored = AntennaRules(-self.last_mm, -self.first_mm, self.spacing_mm)
        return mirrored.pushed_up(places.mirrored(), mechanics.mirrored()).mirrored()


NO_RULES = AntennaRules()
