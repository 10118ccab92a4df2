"""Where to split a region, and what its parts start from. Neither choice bears on the proof."""

from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.optimizer.grid import Grid
from tlma_ctrl.optimizer.mixture import Mixture, Prices
from tlma_ctrl.optimizer.region import Region

_LEAST_WEIGHT = 1e-4
_NEWEST_KEPT = 4
_DONORS = 4
_MOST_MENDED = 24


def _distinct(cells: Indices, weights: Floats) -> tuple[Indices, Floats]:
    """Return each layout once, with the weight of all its copies."""
    firsts: dict[bytes, int] = {}
    owners = [firsts.setdefault(layout.tobytes(), i) for i, layout in enumerate(cells)]
    kept = list(firsts.values())
    return cells[kept], np.asarray(np.bincount(owners, weights)[kept], dtype=np.float64)


class Seeds(NamedTuple):
    """Valid grid layouts to start a region's mixture from. The region need not hold them."""

    cells: Indices
    weights: Floats
    prices: Prices

    @classmethod
    def of(cls, mixture: Mixture) -> "Seeds":
        kept = mixture.weights > _LEAST_WEIGHT
        kept[-_NEWEST_KEPT:] = True
        return cls(*_distinct(mixture.cells[kept], mixture.weights[kept]), mixture.prices)

    def moved(self, old: Grid, new: Grid) -> "Seeds":
        return self._replace(cells=new.to_cells(old.problem.repair(old.to_mm(self.cells))))

    def within(self, region: Region) -> tuple[Indices, Floats]:
        """Return the seeds that `region` holds, and others mended with a carriage from one of those."""
        grid, held = region.grid, region.holds(self.cells)
        cells, weights = self.cells[held], self.weights[held] + 1e-9
        strays = self.cells[~held & (self.weights > _LEAST_WEIGHT)]
        if not (len(cells) and len(strays)):
            return cells, weights
        antennas = grid.antenna_cells(strays)
        outside = ((antennas < region.first) | (antennas > region.last)).reshape(len(strays), grid.carriages, -1)
        carriages = outside.any(axis=2)
        replaced = np.hstack([carriages, carriages.repeat(grid.elements, axis=1)])
        donors = cells[np.argsort(-weights, kind="stable")[:_DONORS]]
        mended = np.where(replaced[:, None], donors, strays[:, None]).reshape(-1, cells.shape[1])
        in_order = (np.diff((mended - grid.packed)[:, : grid.carriages]) >= 0).all(axis=1)
        mended = mended[in_order & region.holds(mended)][:_MOST_MENDED]
        return _distinct(np.concatenate([cells, mended]), np.concatenate([weights, np.zeros(len(mended))]))


def best_cut(mixture: Mixture, grid: Grid) -> tuple[int, int] | None:
    """Return the antenna and cell that part the mixture's layouts into the two groups that gain most from mixing.

    None if they all have their antennas within a cell of each other.
    """
    used = mixture.weights > 1e-6
    antennas, weights = grid.antenna_cells(mixture.cells[used]), mixture.weights[used]
    ordered = np.sort(antennas, axis=0)
    cuts, widths = (ordered[1:] + ordered[:-1]) // 2, ordered[1:] - ordered[:-1]
    if widths.max(initial=0) < 2:
        return None
    below = (antennas <= cuts[:, None]).swapaxes(1, 2) * weights  # [cut, antenna, layout]
    share = below.sum(axis=2)
    shift = below - share[..., None] * weights
    gain = ((shift @ mixture.curvature[used][:, used]) * shift).sum(axis=2) / np.maximum(share * (1 - share), 1e-9)
    # A wide gap is preferred, because near copies of a layout cannot then stand in for it across the cut.
    merit = np.where(widths > 1, gain * np.sqrt(widths), -np.inf)
    cut, antenna = np.unravel_index(merit.argmax(), merit.shape)
    return int(antenna), int(cuts[cut, antenna])
