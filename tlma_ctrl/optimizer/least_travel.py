"""The goal under min_rate and keep_rate."""

import math

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.optimizer.goals import ROUNDING_TRIES, SPARE_SHARE, Goal
from tlma_ctrl.optimizer.polish import polish, polish_within
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.settings import TRAVEL_GAP
from tlma_ctrl.optimizer.work import Work

# SLSQP may stop just short of a rate. It then goes on, aiming a little higher.
_POLISH_TRIES, _NEAR_MISS = 4, 2e-3
_SHARES_OF_THE_WAY = np.concatenate([[0], np.geomspace(1e-3, 1, 20)])


class LeastTravel(Goal):
    near_gaps = 5

    def __init__(self, problem: Problem, first: Floats, work: Work, min_rate: float) -> None:
        self._min_rate = min_rate
        self._margin = 1e-6 * min_rate  # covers how far SLSQP may fall short of a constraint
        super().__init__(problem, first, work)

    def value_of(self, x: Floats) -> float:
        return -self.problem.travel_mm(x) if self.problem.rate(x) >= self._min_rate else -math.inf

    def widened(self, value: float, share_of_gap: float) -> float:
        return value / (1 + share_of_gap * TRAVEL_GAP)

    @property
    def threshold(self) -> float:
        return self._min_rate

    @property
    def budget_mm(self) -> float:
        return -self.cutoff

    def promise(self, merit: float, price_per_mm: float) -> float:
        return (merit - self._min_rate) / price_per_mm - self.budget_mm

    def merit_to_beat(self, price_per_mm: float) -> float:
        return self._min_rate + price_per_mm * (self._unrounded + self.budget_mm)

    def aim_mm(self, rate: float, travel_mm: float, price_per_mm: float) -> float:
        # Newton's step along the front to the rate asked for, kept short.
        wanted_mm = travel_mm + (self._min_rate - rate) / price_per_mm
        return min(max(wanted_mm, 0.7 * travel_mm), 1.4 * travel_mm + 0.05 * self.budget_mm, self.budget_mm)

    def surplus_mm(self, rates: Floats, travels_mm: Floats, price_per_mm: float) -> Floats:
        return (rates - self._min_rate) / price_per_mm

    def _last_reaching(self, reaching: Floats, wanted: Floats) -> Floats:
        """Return the layout nearest `wanted`, of some on the line to it, that has the rate."""
        line = reaching + _SHARES_OF_THE_WAY[:, None] * (wanted - reaching)
        return np.asarray(line[np.flatnonzero(self.problem.rates(line) >= self._min_rate).max(initial=0)])

    def polished(self, problem: Problem, x: Floats) -> Floats:
        if problem.rate(x) < self._min_rate:
            # Whether its peak is high enough is found far more cheaply without the limit.
            x = polish(problem, x, self._work)
            if problem.rate(x) < self._min_rate:
                return x
        # At a peak the limit has no slope to guide SLSQP, so it starts part of the way down, towards the start.
        x = safe = self._last_reaching(x, problem.stay)
        margin = self._margin
        for _ in range(_POLISH_TRIES):
            x = polish_within(problem, x, self._work, self._min_rate + margin)
            lacking = self._min_rate - problem.rate(x)
            if lacking <= 0 or problem.travel_mm(x) > -self.best.value:
                break
            if lacking > _NEAR_MISS * self._min_rate:
                x = self._last_reaching(safe, x)
                safe = min(safe, x, key=problem.travel_mm)
            margin = 2 * margin + min(lacking, 20 * margin)
        return max(x, safe, key=self.value_of)

    def built(self, problem: Problem, x: Floats) -> Floats:
        # Rounding to steps costs some rate: aim higher until the built layout has enough.
        built, margin = self._rounded(problem, x), self._margin
        for _ in range(ROUNDING_TRIES):
            lacking = self._min_rate - problem.rate(built)
            if lacking <= 0 or problem.travel_mm(x) > -self.best.value * (1 + SPARE_SHARE * TRAVEL_GAP):
                break
            margin = 2 * (margin + lacking)
            x = polish_within(problem, x, self._work, self._min_rate + margin)
            built = self._rounded(problem, x)
        return built
