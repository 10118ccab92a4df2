"""The samples that a file holds at other frequencies than the carrier."""

from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats, Indices

_NEAREST_KEPT = 64


def kept_points(hz: Floats, carrier: int) -> tuple[Indices, Indices]:
    """Return which points of a sweep to keep, in rising order, and how many steps each lies from point `carrier`.

    All are kept near the carrier, and ever fewer further out, so that any band finds enough evenly spaced ones.
    """
    order = np.argsort(hz, kind="stable")
    steps = np.arange(len(hz)) - int(np.flatnonzero(order == carrier)[0])
    is_kept = steps % 2 ** np.log2(np.maximum(2 * np.abs(steps) / _NEAREST_KEPT, 1)).astype(int) == 0
    return order[is_kept], steps[is_kept]


class SweptSamples(NamedTuple):
    """The lists are by user and then by frequency. A gain that was not measured is not finite, or not there."""

    hz: Floats
    steps: Indices  # as from `kept_points`
    positions_mm: list[list[Floats]]
    gain: list[list[Complexes]]

    def shifted(self, by_mm: float) -> "SweptSamples":
        return self._replace(positions_mm=[[each + by_mm for each in own] for own in self.positions_mm])

    @property
    def widest_band_hz(self) -> float:
        """The widest band about the carrier that the sweep covers. It may end up to a step beyond the last point."""
        gaps_hz, carrier_hz = np.diff(self.hz), self.hz[self.steps == 0][0]
        return 2 * float(min(carrier_hz - self.hz[0] + gaps_hz[0], self.hz[-1] - carrier_hz + gaps_hz[-1]))

    def within(self, bandwidth_hz: float) -> Indices:
        """Return the evenly spaced points in a band about the carrier."""
        inside = np.flatnonzero(np.abs(self.hz - self.hz[self.steps == 0][0]) <= bandwidth_hz / 2 * (1 + 1e-6))
        return np.asarray(inside[self.steps[inside] % np.diff(self.steps[inside]).max(initial=1) == 0])
