"""The grid layout of a region with the highest summed score, less a price times its travel."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.optimizer.chain import accumulate, backtrack
from tlma_ctrl.optimizer.region import Region
from tlma_ctrl.optimizer.spaced_chain import best_spaced

_ENTRIES_AT_ONCE = 1 << 19
_MOST_ENTRIES_KEPT = 1 << 22
_NO_SCORE = np.array([-np.inf])


class Answer(NamedTuple):
    total: float
    cells: Indices
    carriage_totals: Floats  # [carriage, slack]: of each carriage alone, with its best elements


class _Columns(NamedTuple):
    """Tables shaped [element, slack, column]."""

    cells: Indices  # of the antennas; one past the grid's last point where they may not be
    travel_mm: Floats | None


def travel_floor_mm(shift_mm: Floats, slopes: Floats, cell_mm: float) -> Floats:
    """Return at most an axis's travel at grid points, also when interpolated between them.

    Travel has a kink at the start. In that cell any line through the start with a slope from -1 to 1 lies below it.
    """
    distance_mm = np.abs(shift_mm)
    return np.where(distance_mm < cell_mm, slopes * shift_mm, distance_mm)


class Oracle:
    """A column is a carriage at one place. Carriages whose elements are alike in limits and start share columns.

    `slopes` has a value per axis for `travel_floor_mm`, or is None if travel is free.
    """

    def __init__(self, region: Region, slopes: Floats | None = None) -> None:
        self._region, self._slopes, grid = region, slopes, region.grid
        count = grid.carriages
        self._packed_shift_mm = grid.to_mm(grid.packed) - grid.problem.start
        traits = [region.first, region.last, grid.packed[count:], grid.least_slack[count:], grid.most_slack[count:]]
        self._limits = np.array(traits).reshape(len(traits), count, -1)
        keys = [row.tobytes() for row in self._limits.swapaxes(0, 1)]
        if slopes is not None:
            starts = np.array([self._packed_shift_mm, slopes])[:, count:].reshape(2, count, -1)
            keys = [key + starts[:, s].tobytes() for s, key in enumerate(keys)]
        if grid.spacing:  # `best_spaced` keeps a table for each carriage, and `entries` must count them
            keys = [bytes(s) for s in range(count)]
        first_alike: dict[bytes, int] = {}
        models = np.array([first_alike.setdefault(key, s) for s, key in enumerate(keys)])

        # Places from which some element cannot reach its range need no column.
        first, last, packed, least, most = self._limits
        lowest, highest = (first - packed - most).max(axis=1), (last - packed - least).min(axis=1)
        self._allowed = region.allowed & (grid.places >= lowest[:, None]) & (grid.places <= highest[:, None])
        names = (grid.places + grid.carriage_places * models[:, None])[self._allowed]
        distinct, self._column_of = names, np.arange(len(names))
        if len(first_alike) < count:
            used = np.zeros(count * grid.carriage_places, dtype=bool)
            used[names] = True
            distinct = np.flatnonzero(used)
            self._column_of = distinct.searchsorted(names)
        self._models, self._places = np.divmod(distinct, grid.carriage_places)
        self._names, self._model_of = distinct, models
        self.entries = len(distinct) * grid.elements * grid.element_slacks

    @property
    def work_per_call(self) -> float:
        """With the tangent plane that it takes."""
        grid, objective = self._region.grid, self._region.grid.problem.objective
        users = objective.user_count
        plane = (
            grid.points * (0.02 + users * (0.007 + 0.003 * objective.case_count))
            + users**2
            + 3 * objective.work_per_value
        )
        tables: float = self.entries * (0.0035 if self._slopes is None else 0.005) + 0.02 * self._allowed.size
        if grid.spacing:
            tables = 3 * tables + grid.carriages * (60 + grid.element_slacks * (1 + 0.006 * grid.carriage_slacks))
        return 170 + 12 * (grid.carriages + grid.elements) + tables + plane

    def _travel_tables(self, axes: slice, slacks: int) -> Floats:
        assert self._slopes is not None
        cell_mm = self._region.grid.cell_mm
        shift_mm = self._packed_shift_mm[axes, None] + cell_mm * np.arange(slacks)
        return travel_floor_mm(shift_mm, self._slopes[axes, None], cell_mm)

    @cached_property
    def _carriage_travel_mm(self) -> Floats:
        grid = self._region.grid
        return self._travel_tables(slice(grid.carriages), grid.carriage_slacks)

    @cached_property
    def _element_travel_mm(self) -> Floats:
        grid = self._region.grid
        tables = self._travel_tables(slice(grid.carriages, None), grid.element_slacks)
        return tables.reshape(grid.carriages, grid.elements, -1).transpose(1, 2, 0)

    def travel_mm(self, cells: Indices) -> Floats:
        """Return the travel that `best` charges for."""
        grid = self._region.grid
        if self._slopes is None:
            return np.zeros(cells.shape[:-1])
        floors_mm = travel_floor_mm(grid.to_mm(cells) - grid.problem.start, self._slopes, grid.cell_mm)
        return np.asarray(floors_mm.sum(axis=-1))

    def _columns(self, which: slice | Indices) -> _Columns:
        grid, models = self._region.grid, self._models[which]
        first, last, packed, least, most = self._limits.swapaxes(1, 2).take(models, axis=2)[:, :, None]
        base = packed + self._places[which]
        cells = base + np.arange(grid.element_slacks)[:, None]
        cells[(cells < np.maximum(first, base + least)) | (cells > np.minimum(last, base + most))] = grid.points
        return _Columns(cells, None if self._slopes is None else self._element_travel_mm.take(models, axis=2))

    @cached_property
    def _batches(self) -> list[slice]:
        width = max(1, _ENTRIES_AT_ONCE * len(self._places) // self.entries)
        return [slice(first, first + width) for first in range(0, len(self._places), width)]

    @cached_property
    def _kept(self) -> list[_Columns]:
        return list(map(self._columns, self._batches)) if self.entries <= _MOST_ENTRIES_KEPT else []

    @staticmethod
    def _tables(columns: _Columns, scores: Floats, price_per_mm: float) -> Floats:
        tables = scores.take(columns.cells)
        if columns.travel_mm is not None:
            tables -= price_per_mm * columns.travel_mm
        return tables

    def best(self, scores: Floats, price_per_mm: float = 0.0) -> Answer | None:
        """Return the region's best grid layout, or None if it holds none."""
        if not self.entries:
            return None
        grid, scores = self._region.grid, np.concatenate([scores, _NO_SCORE])
        column_totals = []
        for columns in self._kept or map(self._columns, self._batches):
            elements = self._tables(columns, scores, price_per_mm)
            column_totals.append(accumulate(elements))
        alone = np.full(self._allowed.shape, -np.inf)
        alone[self._allowed] = np.concatenate(column_totals)[self._column_of]
        if self._slopes is not None:
            alone -= price_per_mm * self._carriage_travel_mm
        carriages = alone[..., None].copy()
        total = float(accumulate(carriages)[0])
        if total == -np.inf:
            return None

        slacks = backtrack(carriages)[:, 0]
        chosen = self._names.searchsorted(grid.carriage_places * self._model_of + grid.places[:, 0] + slacks)
        if len(column_totals) == 1:
            elements = elements[..., chosen]
        else:
            elements = self._tables(self._columns(chosen), scores, price_per_mm)
            accumulate(elements)
        cells = grid.packed + np.concatenate([slacks, backtrack(elements).T.ravel()])
        if not grid.spacing or grid.keeps_spacing(cells):
            return Answer(total, cells, alone)
        spaced = best_spaced(grid, self._tables_by_carriage(scores, price_per_mm))
        return spaced and Answer(spaced[0], grid.packed + spaced[1], alone)

    def _tables_by_carriage(self, scores: Floats, price_per_mm: float) -> Iterator[tuple[Indices, Floats]]:
        columns_of = np.split(self._column_of, np.cumsum(self._allowed.sum(axis=1))[:-1])
        for s, (allowed, columns) in enumerate(zip(self._allowed, columns_of, strict=True)):
            tables = self._tables(self._columns(columns), scores, price_per_mm)
            if self._slopes is not None:
                tables[0] -= price_per_mm * self._carriage_travel_mm[s, allowed]
            yield np.flatnonzero(allowed), tables
