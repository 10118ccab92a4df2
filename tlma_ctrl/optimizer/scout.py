"""Turns the layouts that the tree meets into better ones for the goal."""

from functools import cached_property

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.optimizer.exchange import Exchange, work_per_sweep
from tlma_ctrl.optimizer.goals import Goal
from tlma_ctrl.optimizer.grid import Grid
from tlma_ctrl.optimizer.oracle import Oracle
from tlma_ctrl.optimizer.region import Region
from tlma_ctrl.optimizer.work import Work

_SAME_PEAK_WAVELENGTHS = 0.12
_GAINS_REMEMBERED, _PEAKS_REMEMBERED = 4, 200
# A search is long after this much work. The shares below are of its work.
_SHORT_SEARCH = 9e4
_LEAST_POLISH_SHARE, _MOST_POLISH_SHARE = 0.1, 0.3
_EARLY_EXCHANGE_SHARE, _LATE_EXCHANGE_SHARE = 0.4, 0.05
_EARLY_EXCHANGE_WORK, _EARLY_PRICED_EXCHANGE_WORK = 1.5e5, 3.5e5
_MOST_WORK_PER_DESCENT = 2e5
_MOST_SWEEPS, _MOST_PRICED_SWEEPS = 6, 3
_KICK_CHANCE, _FRESH_CHANCE = 0.3, 0.4
_FRESH_ROUNDS, _FRESH_STEP = 24, 0.15
_PRICE_STEP = 1.4
_MOST_TRUST = 4  # the tree's price counts up to this many times the scout's own
# Polishing can trade about this much travel against rate. What lies further from the limit counts against a layout.
_TRADE_WAVELENGTHS, _WEIGHT_OF_TOO_FAR = 1.0, 0.7


class Scout:
    """Looks for better layouts. It keeps its own price of travel, at which exchanges end near the limit.

    The tree's prices suit mixtures, which may meet the limit with far less travel than any layout does.
    """

    def __init__(self, goal: Goal, grid: Grid, work: Work, seed: int, price_per_mm: float) -> None:
        self._goal, self._grid, self._work, self._price_per_mm = goal, grid, work, price_per_mm
        self._rng = np.random.default_rng(seed)
        self._tried_mm = np.empty((0, goal.problem.geometry.antennas))
        # A mean over cases has few peaks and a hard proof, which gets more of the work.
        self._thrift = 1.0 if goal.problem.objective.case_count == 1 else 0.2
        self._gains: list[float] = []
        self._began, self._exchange_work, self._polish_work = work.spent, 0.0, 0.0

    def _judge(self, layouts: Floats, price_per_mm: float) -> tuple[Floats, Floats]:
        """Return the layouts' merits, and their `surplus_mm`."""
        goal, problem = self._goal, self._goal.problem
        self._work.spend(problem.work_per_layout * layouts.size / len(problem.start))
        rates, travels_mm = problem.rates(layouts), np.abs(layouts - problem.start).sum(axis=-1)
        surplus_mm = goal.surplus_mm(rates, travels_mm, price_per_mm)
        too_far_mm = np.maximum(np.abs(surplus_mm) - _TRADE_WAVELENGTHS * problem.geometry.wavelength_mm, 0)
        return rates - price_per_mm * (travels_mm - goal.budget_mm + _WEIGHT_OF_TOO_FAR * too_far_mm), surplus_mm

    def _can_afford_polishing(self, lacking: float) -> bool:
        if not self._gains or (lacking < 0 and not self._price_per_mm):
            return True
        spent, recent = self._work.spent - self._began, self._gains[-_GAINS_REMEMBERED:]
        hopeful = lacking < sum(recent) / len(recent)
        allowed = (
            _MOST_POLISH_SHARE * spent if hopeful else self._thrift * _LEAST_POLISH_SHARE * (spent - _SHORT_SEARCH)
        )
        return self._polish_work <= allowed

    def look_at(self, layouts: Floats, price_per_mm: float = 0.0) -> Floats:
        """Polish the best of `layouts` at a new peak, if it may beat the goal's best. Returns it, made valid."""
        goal, problem, own = self._goal, self._goal.problem, self._price_per_mm
        price_per_mm = min(max(price_per_mm, own), _MOST_TRUST * own)
        layouts = problem.repair(layouts)
        merits, to_beat = self._judge(layouts, price_per_mm)[0], goal.merit_to_beat(price_per_mm)
        apart_mm = (
            np.abs(self._tried_mm[:, None] - problem.antennas_mm(layouts)).max(axis=2).min(axis=0, initial=np.inf)
        )
        is_new = apart_mm > _SAME_PEAK_WAVELENGTHS * problem.geometry.wavelength_mm
        if not own:
            is_new |= merits > to_beat
        best = np.where(is_new, merits, -np.inf).argmax()
        x: Floats = layouts[best]
        if is_new[best] and self._can_afford_polishing(to_beat - merits[best]):
            before = self._work.spent
            pair = np.array([x, goal.try_near(x)])
            self._polish_work += self._work.spent - before
            self._tried_mm = np.concatenate([self._tried_mm[-_PEAKS_REMEMBERED:], problem.antennas_mm(pair)])
            self._gains.append(max(0.0, float(np.diff(self._judge(pair, price_per_mm)[0])[0])))
        return x

    @cached_property
    def _oracle(self) -> Oracle:
        return Oracle(Region.whole(self._grid), np.zeros_like(self._goal.problem.start))

    def _fresh_layouts(self, shares: Floats) -> Floats:
        """Return the layouts of plain Frank-Wolfe over the whole rail, at random prices near its own."""
        grid, found = self._grid, []
        gram_matrix = grid.grams(grid.to_cells(self._goal.best.x))
        for price_per_mm in self._price_per_mm * np.exp(np.sort(self._rng.normal(0, 0.7, _FRESH_ROUNDS))):
            if answer := self._oracle.best(grid.planes.at(gram_matrix, shares).scores, price_per_mm):
                found.append(answer.cells)
                gram_matrix = gram_matrix + _FRESH_STEP * (grid.grams(answer.cells) - gram_matrix)
        return grid.to_mm(np.array(found))

    def explore(self, x: Floats, shares: Floats) -> None:
        """Give a share of a long search to exchanges, from `x`, a kick of the best layout or afresh."""
        grid, priced, spent = self._grid, self._price_per_mm > 0, self._work.spent - self._began - _SHORT_SEARCH
        early = _EARLY_PRICED_EXCHANGE_WORK if priced else _EARLY_EXCHANGE_WORK
        if self._exchange_work >= min(
            _EARLY_EXCHANGE_SHARE * spent, early + self._thrift * _LATE_EXCHANGE_SHARE * spent
        ):
            return
        sweep_work = work_per_sweep(grid, priced)
        sweeps = min(_MOST_PRICED_SWEEPS if priced else _MOST_SWEEPS, int(_MOST_WORK_PER_DESCENT / sweep_work))
        if not sweeps:
            return
        cost, draw = 0.0, self._rng.random()
        kicked = draw < _KICK_CHANCE
        if priced and draw > 1 - _FRESH_CHANCE:
            x, cost = self.look_at(self._fresh_layouts(shares)), _FRESH_ROUNDS * self._oracle.work_per_call
        search = Exchange(grid, grid.to_cells(self._goal.best.x if kicked else x), shares, self._price_per_mm)
        if kicked:
            search.kick(self._rng)
        cost += sweep_work * search.descend(self._rng, sweeps)
        self._exchange_work += cost
        self._work.spend(cost)
        found = self.look_at(grid.to_mm(search.cells[None]))
        self._price_per_mm *= _PRICE_STEP if self._judge(found, self._price_per_mm)[1] > 0 else 1 / _PRICE_STEP
