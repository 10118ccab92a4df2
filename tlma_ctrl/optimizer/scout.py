"""Turns the layouts that the tree meets into better ones for the goal."""

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.optimizer.exchange import Exchange, work_per_sweep
from tlma_ctrl.optimizer.goals import Goal
from tlma_ctrl.optimizer.grid import Grid
from tlma_ctrl.optimizer.work import Work

_SAME_PEAK_WAVELENGTHS = 0.12
_GAINS_REMEMBERED = 4
# A search is long after this much work. The shares below are of its work.
_SHORT_SEARCH = 3e4
_LEAST_POLISH_SHARE, _MOST_POLISH_SHARE = 0.1, 0.3
_EARLY_EXCHANGE_SHARE, _LATE_EXCHANGE_SHARE = 0.4, 0.05
_EARLY_EXCHANGE_WORK = 1.5e5
_MOST_WORK_PER_DESCENT = 2e5
_MOST_SWEEPS = 6
_KICK_CHANCE = 0.3


class Scout:
    def __init__(self, goal: Goal, grid: Grid, work: Work, seed: int) -> None:
        self._goal, self._grid, self._work = goal, grid, work
        self._rng = np.random.default_rng(seed)
        self._tried_mm = np.empty((0, goal.problem.geometry.antennas))
        self._gains: list[float] = []
        self._began, self._exchange_work, self._polish_work = work.spent, 0.0, 0.0

    def _merits(self, layouts: Floats, price_per_mm: float) -> Floats:
        problem = self._goal.problem
        overspent_mm = np.abs(layouts - problem.start).sum(axis=-1) - self._goal.budget_mm
        return np.asarray(problem.rates(layouts) - price_per_mm * overspent_mm)

    def _is_worth_polishing(self, x: Floats, lacking: float, priced: bool) -> bool:
        # Under a price, a high merit may only mean that the layout lies far from the limit.
        if not self._gains or (lacking < 0 and not priced):
            return True
        problem, spent = self._goal.problem, self._work.spent - self._began
        recent = self._gains[-_GAINS_REMEMBERED:]
        hopeful = lacking < sum(recent) / len(recent)
        allowed = _MOST_POLISH_SHARE * spent if hopeful else _LEAST_POLISH_SHARE * (spent - _SHORT_SEARCH)
        if self._polish_work > allowed:
            return False
        apart_mm = np.abs(self._tried_mm - problem.antennas_mm(x)).max(axis=1).min()
        return bool(apart_mm > _SAME_PEAK_WAVELENGTHS * problem.geometry.wavelength_mm)

    def look_at(self, layouts: Floats, price_per_mm: float) -> Floats:
        """Polish the best of `layouts` if it may beat the goal's best. Returns it, made valid."""
        goal, problem = self._goal, self._goal.problem
        layouts = problem.repair(layouts)
        merits = self._merits(layouts, price_per_mm)
        x: Floats = layouts[merits.argmax()]
        if self._is_worth_polishing(x, goal.merit_to_beat(price_per_mm) - merits.max(), price_per_mm > 0):
            before = self._work.spent
            pair = np.array([x, goal.try_near(x)])
            self._polish_work += self._work.spent - before
            self._tried_mm = np.concatenate([self._tried_mm, problem.antennas_mm(pair)])
            self._gains.append(max(0.0, float(np.diff(self._merits(pair, price_per_mm))[0])))
        return x

    def explore(self, x: Floats, price_per_mm: float) -> None:
        """In a long search, give a share of the work to exchanges, from `x` or from a kick of the best layout."""
        grid, spent = self._grid, self._work.spent - self._began - _SHORT_SEARCH
        if self._exchange_work >= min(
            _EARLY_EXCHANGE_SHARE * spent, _EARLY_EXCHANGE_WORK + _LATE_EXCHANGE_SHARE * spent
        ):
            return
        sweep_work = work_per_sweep(grid, price_per_mm > 0)
        if sweep_work > _MOST_WORK_PER_DESCENT:
            return
        kicked = self._rng.random() < _KICK_CHANCE
        search = Exchange(grid, grid.to_cells(self._goal.best.x if kicked else x), price_per_mm)
        if kicked:
            search.kick(self._rng)
        cost = sweep_work * search.descend(self._rng, min(_MOST_SWEEPS, int(_MOST_WORK_PER_DESCENT / sweep_work)))
        self._exchange_work += cost
        self._work.spend(cost)
        self.look_at(grid.to_mm(search.cells[None]), price_per_mm)
