"""Bounds one region by fully corrective Frank-Wolfe. Each round yields a proof and one more layout to mix."""

from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Complexes, Floats
from tlma_ctrl.optimizer.branching import Seeds
from tlma_ctrl.optimizer.chain import best_through
from tlma_ctrl.optimizer.goals import Goal
from tlma_ctrl.optimizer.mixture import Mixture, Prices
from tlma_ctrl.optimizer.oracle import Answer, Oracle
from tlma_ctrl.optimizer.plane import Plane
from tlma_ctrl.optimizer.region import Region
from tlma_ctrl.optimizer.work import Work

_MOST_ROUNDS, _MOST_FIRST_ROUNDS = 10, 24
# A region is given up once its bound is known to within this share of its distance from the cutoff.
_CLOSE_ENOUGH, _CLOSE_ENOUGH_FOR_A_MEAN = 0.7, 0.35
# The first region has no good layout to compare with yet, so its bound is settled to this share of the gap.
_FIRST_CLOSE_ENOUGH = 0.7
# A grid is too coarse when its optimism exceeds these shares of the gap, and of what is left to prove.
# Under a price they are smaller, because a coarse grid then also hides the layouts that just meet the limit.
_COARSE_SHARES, _PRICED_COARSE_SHARES = (0.3, 0.4), (0.15, 0.25)
_MOST_PLANES_THAT_NARROW = 8
_MOST_PLACES_THAT_NARROW = 2e6


class _Round(NamedTuple):
    plane: Plane
    answer: Answer
    price_per_mm: float

    def merit(self, budget_mm: float) -> float:
        """Return a merit that no layout of the region exceeds."""
        return self.plane.offset + self.answer.total + self.price_per_mm * budget_mm


class Relaxation:
    """`promise` is the lowest bound found, and minus infinity if the region holds no layout."""

    def __init__(self, goal: Goal, region: Region, seeds: Seeds, work: Work, is_first: bool) -> None:
        self._goal, self._region, self._seeds, self._work, self._is_first = goal, region, seeds, work, is_first
        self._grid = region.grid
        self.oracle = Oracle(region, self._slopes())
        self.mixture: Mixture | None = None
        self.promise = np.inf
        self._rounds: list[_Round] = []  # the tightest comes last

    def _slopes(self) -> Floats | None:
        """Return the slopes for `travel_floor_mm`. For an axis that stays, the rate's own slope gives least away."""
        seeds, problem = self._seeds, self._goal.problem
        if not seeds.prices.per_mm:
            return None
        if self._is_first:
            return np.zeros_like(problem.start)
        self._work.spend(2 * problem.work_per_layout)
        gradients = problem.terms_and_gradients(self._grid.to_mm(seeds.cells[seeds.weights.argmax()]))[1]
        return np.asarray(np.clip(seeds.prices.shares @ gradients / seeds.prices.per_mm, -1, 1))

    def _improve(self, mixture: Mixture, lift: float) -> float:
        """Re-weight the mixture. Returns by how much merit it misses the travel that it aims at."""
        if not mixture.price_per_mm:
            for _ in range(min(len(mixture.shares), 2)):
                mixture.improve(0.0)
                self._work.spend(mixture.work_per_step)
            return 0.0
        for _ in range(2):
            aim_mm = self._goal.aim_mm(mixture.rate + lift, mixture.travel_mm, mixture.price_per_mm)
            mixture.improve(aim_mm)
            self._work.spend(mixture.work_per_step)
        return mixture.price_per_mm * abs(mixture.travel_mm - aim_mm)

    def _first_tangent(self) -> tuple[Complexes, Prices]:
        grid, seeds = self._grid, self._seeds
        cells, weights = seeds.within(self._region)
        if not len(cells):
            return np.average(grid.grams(seeds.cells), axis=0, weights=seeds.weights), seeds.prices
        self.mixture = Mixture(grid, cells, weights, seeds.prices, self.oracle.travel_mm)
        if self._is_first:
            return grid.planes.mean_gram, seeds.prices
        self._improve(self.mixture, 0.0)
        return self.mixture.gram, self.mixture.prices

    def _is_close_enough(self, mixture: Mixture, lift: float, missed: float) -> bool:
        goal, price = self._goal, mixture.price_per_mm
        merit = mixture.merit(goal.budget_mm) + lift
        reachable = goal.promise(merit, price)  # no number of rounds would bring the promise below this
        doubt = abs(self.promise - reachable) + reachable - goal.promise(merit - missed, price)
        if self._is_first and not price:
            # Polishing will add to the newest layout's rate, so that one being within the gap is enough too.
            settled = reachable + doubt < goal.widened(reachable, _FIRST_CLOSE_ENOUGH)
            if settled or self.promise > goal.widened(mixture.rate + lift, 2):
                return settled
            return self.promise < goal.widened(float(goal.problem.objective.value(mixture.grams[-1])), 1)
        share = _CLOSE_ENOUGH if goal.problem.objective.case_count == 1 else _CLOSE_ENOUGH_FOR_A_MEAN
        return doubt < share * (reachable - goal.cutoff)

    def tighten(self, work_limit: float) -> None:
        """Take rounds until the region can be dropped, or more of them would not help."""
        goal, grid = self._goal, self._grid
        self._work.spend(2 * self.oracle.work_per_call)  # for its tables, and for narrowing and splitting it
        gram_matrix, prices = self._first_tangent()
        for _ in range(_MOST_FIRST_ROUNDS if self._is_first else _MOST_ROUNDS):
            self._work.spend(self.oracle.work_per_call)
            plane, price = grid.planes.at(gram_matrix, prices.shares), prices.per_mm
            answer = self.oracle.best(plane.scores, price)
            if answer is None:
                self.promise = -np.inf
                return
            latest = _Round(plane, answer, price)
            promise = goal.promise(latest.merit(goal.budget_mm), price)
            self._rounds.insert(len(self._rounds) if promise < self.promise else -1, latest)
            self.promise = min(self.promise, promise)
            if self.promise <= goal.cutoff:
                return

            if self.mixture is None:
                self.mixture = Mixture(grid, answer.cells[None], np.ones(1), prices, self.oracle.travel_mm)
            else:
                self.mixture.add(answer.cells)
            antennas = grid.antenna_cells(answer.cells)
            lift = float(plane.scores[antennas].sum()) - plane.true_total(grid.planes.gains[antennas])
            missed = self._improve(self.mixture, lift)
            if self._is_close_enough(self.mixture, lift, missed) or self._work.spent > work_limit:
                return
            gram_matrix, prices = self.mixture.gram, self.mixture.prices

    def narrowed(self) -> Region:
        """Return the region, less the carriage places at which no layout promises more than the cutoff."""
        count = min(_MOST_PLANES_THAT_NARROW, 1 + int(_MOST_PLACES_THAT_NARROW / self._region.allowed.size))
        rounds = self._rounds[-count:]
        totals = best_through(np.stack([each.answer.carriage_totals for each in rounds], axis=2))
        rest = [each.plane.offset + each.price_per_mm * self._goal.budget_mm for each in rounds]
        return self._region.around(totals + rest > self._goal.threshold)

    def needs_finer_grid(self) -> bool:
        """Return whether the grid's optimism, about the tightest round's layout, stands in the way of the proof."""
        goal, problem, tightest = self._goal, self._goal.problem, self._rounds[-1]
        plane, answer, price = tightest
        x = self._grid.to_mm(answer.cells)
        if price:
            x = np.where(np.abs(x - problem.start) < self._grid.cell_mm, problem.start, x)
        x = problem.repair(x)
        true_total = plane.true_total(problem.objective.cases.gains(problem.antennas_mm(x)))
        optimism = answer.total - (true_total - price * problem.travel_mm(x))
        gap, excess = goal.threshold - goal.merit_to_beat(price), tightest.merit(goal.budget_mm) - goal.threshold
        of_gap, of_excess = _PRICED_COARSE_SHARES if price else _COARSE_SHARES
        return bool(optimism > max(of_gap * gap, of_excess * excess))
