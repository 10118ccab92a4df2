"""A quick search for the move that is best worth its travel, for a rig that follows a changing channel."""

import math
from collections.abc import Sequence

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.optimizer.climb import Climb
from tlma_ctrl.optimizer.goals import BestRateWithin
from tlma_ctrl.optimizer.polish import polish_within
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.settings import DEFAULT_GAP
from tlma_ctrl.optimizer.settle import settled
from tlma_ctrl.optimizer.work import Work


class _WorthItsTravel(BestRateWithin):
    """A layout's value is its rate less the price of the travel to it."""

    def __init__(self, problem: Problem, work: Work, price_per_mm: float, max_travel_mm: float) -> None:
        self._price_per_mm = price_per_mm
        super().__init__(problem, problem.stay, work, DEFAULT_GAP, max_travel_mm)

    def value_of(self, x: Floats) -> float:
        return super().value_of(x) - self._price_per_mm * self.problem.travel_mm(x)

    def surplus_mm(self, rates: Floats, travels_mm: Floats, price_per_mm: float) -> Floats:
        # The climb's price rises while it overshoots the limit, and otherwise returns to the true one.
        return travels_mm - (self.budget_mm if price_per_mm >= self._price_per_mm else -math.inf)

    def polished(self, problem: Problem, x: Floats) -> Floats:
        if (travel_mm := problem.travel_mm(x)) >= self.budget_mm:
            return super().polished(problem, x)
        return polish_within(problem, x, self._work, None, travel_mm)


def best_short_move(
    problem: Problem,
    price_per_mm: float,
    max_travel_mm: float,
    work: Work,
    units: float,
    seed: int,
    near: Sequence[Floats],
) -> Floats:
    """Return the buildable layout with the highest rate less the price of its travel that so much work finds."""
    goal = _WorthItsTravel(problem, work, price_per_mm, max_travel_mm)
    Climb(goal, work, seed, price_per_mm, math.inf, near).search(units)
    return settled(goal, math.inf)
