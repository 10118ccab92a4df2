"""Branch and bound over regions. docs/optimizer.md has the proof."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from tlma_ctrl.optimizer.branching import Seeds, best_cut
from tlma_ctrl.optimizer.goals import Goal
from tlma_ctrl.optimizer.grid import Grid, fitting_cell_mm
from tlma_ctrl.optimizer.mixture import Prices
from tlma_ctrl.optimizer.oracle import Oracle
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.region import Region
from tlma_ctrl.optimizer.relaxation import Relaxation
from tlma_ctrl.optimizer.scout import Scout
from tlma_ctrl.optimizer.work import Work

# Cells a wavelength, and the most table entries at which a search starts with them.
_FIRST_GRIDS = ((24, 5e4), (16, 1e6), (8, 1e6), (4, np.inf))
_FINEST_FOR_A_MEAN = 12  # it is smoother along the rail than one case is, and dearer
_MOST_ENTRIES = 8e6
_MOST_PLACES = 4e6
_MOST_POINTS = 2e5
_MOST_GAINS = 1.3e7
_MOST_RETRIES = 2
_OVERTIME = 1.5


class _Node(NamedTuple):
    region: Region
    promise: float
    seeds: Seeds
    retries: int = 0  # with nothing to split, it got more rounds this often


def first_grid(problem: Problem, priced: bool) -> Grid:
    """Return the finest grid that is cheap to search whole."""
    slopes = np.zeros_like(problem.start) if priced else None
    finest = np.inf if problem.objective.case_count == 1 else _FINEST_FOR_A_MEAN
    for cells_per_wavelength, most_entries in _FIRST_GRIDS:
        grid = Grid(problem, fitting_cell_mm(problem, min(cells_per_wavelength, finest)))
        places = grid.carriages * grid.carriage_slacks
        if places <= most_entries and Oracle(Region.whole(grid), slopes).entries <= most_entries:
            break
    return grid


class Tree:
    """`bound` holds at any moment, also after an interrupt: no layout has a higher value for the goal.

    `price_per_mm` is a guess at what travel is worth, or 0 if the goal ignores travel.
    """

    def __init__(self, goal: Goal, grid: Grid, work: Work, seed: int, price_per_mm: float, bound: float) -> None:
        self.goal, self.bound, self._work = goal, bound, work
        self._scout = Scout(goal, grid, work, seed, price_per_mm)
        self._closed = -np.inf  # the highest promise of all that was dropped
        self._open: list[tuple[float, int, _Node]] = []
        self._grids: set[Grid] = set()  # those whose gains have been paid for
        self._numbers = itertools.count()
        prices = Prices(price_per_mm, goal.problem.objective.even_shares)
        seeds = Seeds(grid.to_cells(np.array([goal.best.x, goal.problem.stay])), np.ones(2), prices)
        self._push(_Node(Region.whole(grid), bound, seeds))

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._open, (-node.promise, next(self._numbers), node))

    def _close(self, promise: float) -> None:
        self._closed = max(self._closed, promise)

    @property
    def _highest_open(self) -> float:
        return self._open[0][2].promise if self._open else -np.inf

    @property
    def finished(self) -> bool:
        """Whether more work would change nothing."""
        return self._highest_open <= self.goal.cutoff

    def search(self, units: float, first_units: float) -> None:
        """Go on until the gap is proven, or for `units` of work. The first region may take `first_units`.

        A search that has all but proven its gap by then may take a little more.
        """
        began, allowed = self._work.spent, units
        while not self.finished:
            _, number, node = heapq.heappop(self._open)
            self._visit(node, number == 0, began + max(allowed, first_units if number == 0 else 0))
            self.bound = min(self.bound, max(self._closed, self._highest_open))
            self._work.report()
            is_near = self.bound <= self.goal.widened(self.goal.best.value, self.goal.near_gaps)
            allowed = _OVERTIME * units if is_near else units
            if self._work.spent >= began + allowed:
                break

    def _visit(self, node: _Node, is_first: bool, work_limit: float) -> None:
        goal, grid = self.goal, node.region.grid
        if grid not in self._grids:
            self._grids.add(grid)
            objective = goal.problem.objective
            self._work.spend(grid.points * (objective.cases.work_per_place + 0.2 * objective.work_per_value))
        relaxation = Relaxation(goal, node.region, node.seeds, self._work, is_first)
        relaxation.tighten(work_limit)
        promise, mixture = min(node.promise, relaxation.promise), relaxation.mixture
        if not mixture or promise <= goal.cutoff:
            self._close(promise)
            return

        cut, layouts = best_cut(mixture, grid), grid.to_mm(mixture.cells)
        mean = mixture.weights @ layouts
        if cut is None and not is_first:
            # The layouts agree, so their mean is as good as their mixture, and all that keeps this region open.
            goal.try_near(goal.problem.repair(mean))
        else:
            best = self._scout.look_at(np.vstack([layouts, mean]), mixture.price_per_mm)
            if promise > goal.cutoff:
                self._scout.explore(best, mixture.shares)
        if promise <= goal.cutoff:
            self._close(promise)
            return

        narrowed = _Node(relaxation.narrowed(), promise, Seeds.of(mixture))
        self._close(goal.cutoff)
        if narrowed.region.allowed.any(axis=1).all():
            self._branch(narrowed, cut, relaxation.needs_finer_grid(), node.retries)

    def _branch(self, node: _Node, cut: tuple[int, int] | None, needs_finer_grid: bool, retries: int) -> None:
        is_stuck = cut is None and retries >= _MOST_RETRIES
        if (needs_finer_grid or is_stuck) and (finer := _affordably_finer(node.region, node.seeds.prices.per_mm > 0)):
            self._push(_Node(finer, node.promise, node.seeds.moved(node.region.grid, finer.grid)))
        elif cut:
            for half in node.region.halves(*cut):
                self._push(node._replace(region=half))
        elif is_stuck:
            self._close(node.promise)
        else:
            self._push(node._replace(retries=retries + 1))


def _affordably_finer(region: Region, priced: bool) -> Region | None:
    grid = region.grid
    if (
        2 * grid.points > _MOST_POINTS
        or 2 * grid.planes.gains.size > _MOST_GAINS
        or 2 * region.allowed.size > _MOST_PLACES
    ):
        return None
    columns = int(region.allowed.sum())
    if not (priced or grid.spacing):  # then carriages can share columns
        columns = min(columns, 4 * grid.carriage_places)
    return region.finer() if 4 * columns * grid.elements * grid.element_slacks <= _MOST_ENTRIES else None
