"""A problem on a grid of whole cells, with its constraints relaxed outwards."""

import math
from functools import cached_property

import numpy as np

from tlma_ctrl.channel.base import Complexes, Flags, Floats, Indices
from tlma_ctrl.channel.cases import case_grams
from tlma_ctrl.geometry import TOLERANCE_MM
from tlma_ctrl.optimizer.plane import Planes
from tlma_ctrl.optimizer.problem import Problem


def fitting_cell_mm(problem: Problem, cells_per_wavelength: float) -> float:
    """Return a cell no longer than asked for, into which the elements' pitch divides if it can."""
    cell_mm = problem.geometry.wavelength_mm / cells_per_wavelength
    pitch_mm = min(row.pitch_mm for row in problem.rows[1:])
    return pitch_mm / math.ceil((pitch_mm - TOLERANCE_MM) / cell_mm) if pitch_mm > cell_mm else cell_mm


class Grid:
    """A grid layout is a vector of cell numbers. An antenna's cell is its carriage's plus its own.

    An axis's slack is its distance from `packed`, so a row keeps its pitch when its slacks never fall.
    """

    def __init__(self, problem: Problem, cell_mm: float) -> None:
        self.problem, self.cell_mm = problem, cell_mm
        self.carriages = count = problem.carriages
        self.elements = problem.geometry.elements_per_subarray
        self._first_mm = float(problem.low[0]), float(problem.low[count:].min())
        self._origin_mm = np.repeat(self._first_mm, [count, count * self.elements])
        self.pitches = np.array([math.floor((row.pitch_mm + TOLERANCE_MM) / cell_mm) for row in problem.rows])
        self.packed: Indices = np.concatenate(
            [self.pitches[0] * np.arange(count), np.outer(self.pitches[1:], np.arange(self.elements)).ravel()]
        )
        lowest = np.floor((problem.low - self._origin_mm + TOLERANCE_MM) / cell_mm).astype(np.intp)
        highest = np.ceil((problem.high - self._origin_mm - TOLERANCE_MM) / cell_mm).astype(np.intp)
        self.least_slack, self.most_slack = lowest - self.packed, highest - self.packed
        self.carriage_places, self.element_places = int(highest[:count].max()) + 1, int(highest[count:].max()) + 1
        self.carriage_slacks = int(self.most_slack[:count].max()) + 1
        self.element_slacks = int(self.most_slack[count:].max()) + 1
        self.points = self.carriage_places + self.element_places - 1
        ends = (np.array([problem.rules.first_mm, problem.rules.last_mm]) - sum(self._first_mm)) / cell_mm
        ends = np.clip([np.floor(ends[0] + 1e-9), np.ceil(ends[1] - 1e-9)], 0, self.points - 1)
        self.window = int(ends[0]), int(ends[1])  # the lowest and the highest cell of any antenna
        self.spacing = math.floor((problem.rules.spacing_mm + TOLERANCE_MM) / cell_mm)

    @cached_property
    def finer(self) -> "Grid":
        """Every cell halved. It allows no layout that this grid forbids."""
        return Grid(self.problem, self.cell_mm / 2)

    @cached_property
    def planes(self) -> Planes:
        return Planes(self.problem, sum(self._first_mm), self.cell_mm, self.points)

    @cached_property
    def places(self) -> Indices:
        """The cell of each carriage at each slack."""
        return self.packed[: self.carriages, None] + np.arange(self.carriage_slacks)

    def to_mm(self, cells: Indices | Floats) -> Floats:
        return np.asarray(self._origin_mm + self.cell_mm * cells)

    def to_cells(self, x: Floats) -> Indices:
        """Return the nearest cells. Valid layouts stay valid, because carriages and antennas are rounded alike."""
        exact = (x - self._origin_mm) / self.cell_mm
        q, d = self.problem.split(exact)
        places, antennas = (np.floor(each + 0.500001) for each in (q, q[..., None] + d))
        d[:] = antennas - places[..., None]
        q[:] = places
        return np.asarray(exact, dtype=np.intp)

    def antenna_cells(self, cells: Indices) -> Indices:
        count, batch = self.carriages, cells.shape[:-1]
        offsets = cells[..., count:].reshape(*batch, count, self.elements)
        return (cells[..., :count, None] + offsets).reshape(*batch, count * self.elements)

    def keeps_spacing(self, cells: Indices) -> Flags:
        """Return, for some grid layouts, whether the antennas of neighbouring carriages are far enough apart."""
        antennas, step = self.antenna_cells(cells), self.elements
        return np.asarray(
            (antennas[..., step::step] - antennas[..., step - 1 : -1 : step] >= self.spacing).all(axis=-1)
        )

    def grams(self, cells: Indices) -> Complexes:
        return case_grams(self.planes.gains[self.antenna_cells(cells)])
