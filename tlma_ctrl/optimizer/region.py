"""A part of the search space: some places for each carriage, and a range for each antenna."""

from dataclasses import dataclass, replace

import numpy as np

from tlma_ctrl.channel.base import Flags, Indices
from tlma_ctrl.optimizer.grid import Grid


@dataclass(frozen=True)
class Region:
    """It holds a layout, on the grid or off it, if it allows the grid points on both sides of each axis."""

    grid: Grid
    allowed: Flags  # [carriage, slack]
    first: Indices  # each antenna's lowest cell
    last: Indices

    @classmethod
    def whole(cls, grid: Grid) -> "Region":
        count, slacks = grid.carriages, np.arange(grid.carriage_slacks)
        allowed = (slacks >= grid.least_slack[:count, None]) & (slacks <= grid.most_slack[:count, None])
        first, last = (np.full(count * grid.elements, end) for end in grid.window)
        return cls(grid, allowed, first, last)

    def holds(self, cells: Indices) -> Flags:
        """Return, for some grid layouts with valid rows, whether the region holds each."""
        grid, antennas = self.grid, self.grid.antenna_cells(cells)
        slacks = (cells - grid.packed)[:, : grid.carriages]
        inside = ((antennas >= self.first) & (antennas <= self.last)).all(axis=1)
        if grid.spacing:
            inside &= grid.keeps_spacing(cells)
        return np.asarray(inside & self.allowed[np.arange(grid.carriages), slacks].all(axis=1))

    def halves(self, antenna: int, cell: int) -> tuple["Region", "Region"]:
        """Split an antenna's range in two. They share `cell`, so that no layout falls between them."""
        first, last = self.first.copy(), self.last.copy()
        first[antenna] = last[antenna] = cell
        return replace(self, last=last), replace(self, first=first)

    def around(self, promising: Flags) -> "Region":
        """Drop the cells that some plane finds `promising` [carriage, slack, plane] at neither end."""
        near = promising.copy()
        near[:, 1:] |= promising[:, :-1]
        near[:, :-1] |= promising[:, 1:]
        return replace(self, allowed=self.allowed & near.all(axis=2))

    def finer(self) -> "Region":
        """Return the same layouts on the finer grid."""
        whole, packed = Region.whole(self.grid.finer), self.grid.places[:, :1]
        below, above = (
            np.take_along_axis(self.allowed, (whole.grid.places + up) // 2 - packed, axis=1) for up in (0, 1)
        )
        first, last = np.maximum(2 * self.first, whole.first), np.minimum(2 * self.last, whole.last)
        return Region(whole.grid, whole.allowed & below & above, first, last)
