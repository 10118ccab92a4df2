"""What a search is after, and the best layout that it has so far.

Every goal puts one question to the tree: has any layout within `budget_mm` a rate above `threshold`?
At a price of travel, a layout's *merit* is its rate less the price of what it spends beyond the budget.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.geometry import TOLERANCE_MM
from tlma_ctrl.optimizer.plane import ROUNDING_ALLOWANCE
from tlma_ctrl.optimizer.polish import polish, polish_within
from tlma_ctrl.optimizer.problem import SAME_RATE, Problem
from tlma_ctrl.optimizer.split import least_travel_split
from tlma_ctrl.optimizer.work import Work

# This share of the gap is kept for dropping negligible moves, or one of the larger ones if they need it.
SPARE_SHARE = 0.03
_LARGER_SPARE_SHARES = (0.15, 0.5)
# Where rounding to coarse steps eats the gap, the search ends this share of it beyond the best layout between steps.
_UNROUNDED_SHARE = 0.2
ROUNDING_TRIES = 10
_NEAR_GAP_OF_A_MEAN = 0.01  # a mean over cases is slower to prove, so its search gets more time from this gap on
_WORK_PER_AXIS_BUILT = 20


class Found(NamedTuple):
    x: Floats
    value: float
    spare_share: float = SPARE_SHARE


class Goal(ABC):
    """A layout's *value* is its rate, or its travel with the sign reversed. `best` is buildable and meets the limit."""

    near_gaps = 2.0  # a search that has proven this many times its gap is nearly done

    def __init__(self, problem: Problem, first: Floats, work: Work) -> None:
        self.problem, self._work = problem, work
        value = self.value_of(first)
        self.best = Found(first, value, self._spare_share(first, value))
        self._unrounded = self.best.value

    @abstractmethod
    def value_of(self, x: Floats) -> float:
        """Return the layout's value, or minus infinity if `x` breaks the goal's limit."""

    @abstractmethod
    def widened(self, value: float, share_of_gap: float) -> float:
        """Return the bound that lies that share of the gap above `value`."""

    @property
    @abstractmethod
    def threshold(self) -> float: ...

    @property
    @abstractmethod
    def budget_mm(self) -> float: ...

    @abstractmethod
    def promise(self, merit: float, price_per_mm: float) -> float:
        """Return the highest value in a region where no layout has more than `merit`."""

    @abstractmethod
    def merit_to_beat(self, price_per_mm: float) -> float: ...

    @abstractmethod
    def aim_mm(self, rate: float, travel_mm: float, price_per_mm: float) -> float:
        """Return the travel at which a mixture promises least, judged from one with this rate and travel."""

    @abstractmethod
    def surplus_mm(self, rates: Floats, travels_mm: Floats, price_per_mm: float) -> Floats:
        """Return how much more travel layouts spend than the limit calls for, with rate exchanged at that price."""

    @abstractmethod
    def polished(self, problem: Problem, x: Floats) -> Floats:
        """Return a valid layout of `problem` near `x`, with a higher value if all goes well."""

    @abstractmethod
    def built(self, problem: Problem, x: Floats) -> Floats:
        """Return the polished `x` on motor steps, within the limit if all goes well."""

    @property
    def cutoff(self) -> float:
        """A region that promises no more than this needs no search."""
        best = self.best
        return max(self.widened(best.value, 1 - best.spare_share), self.widened(self._unrounded, _UNROUNDED_SHARE))

    def _spare_share(self, x: Floats, value: float) -> float:
        problem = self.problem
        calmer = np.where(np.abs(x - problem.start) <= problem.negligible_mm, problem.start, x)
        if np.array_equal(calmer, x):
            return SPARE_SHARE
        calmer_value = self.value_of(problem.repair(calmer))
        shares = (SPARE_SHARE, *_LARGER_SPARE_SHARES)
        return next((share for share in shares if self.widened(calmer_value, share / 2) >= value), shares[-1])

    def _rounded(self, problem: Problem, x: Floats) -> Floats:
        self._work.spend(_WORK_PER_AXIS_BUILT * len(x) + 4 * problem.work_per_layout)
        return problem.buildable(x)

    def try_near(self, x: Floats) -> Floats:
        """Polish the valid `x`, keep the result if it is the best yet, and return it unrounded."""
        x = self.polished(self.problem, x)
        value = self.value_of(x)
        if value > self.best.value + SAME_RATE:
            built = self.built(self.problem, x)
            built_value = self.value_of(built)
            if built_value > self.best.value + SAME_RATE:
                self.best = Found(built, built_value, self._spare_share(built, built_value))
            self._unrounded = max(self._unrounded, value, built_value)
        return x


class BestRate(Goal):
    def __init__(self, problem: Problem, first: Floats, work: Work, gap: float) -> None:
        self._gap = gap
        if problem.objective.case_count > 1:
            self.near_gaps = max(self.near_gaps, _NEAR_GAP_OF_A_MEAN / gap)
        super().__init__(problem, first, work)

    def value_of(self, x: Floats) -> float:
        return self.problem.rate(x)

    def widened(self, value: float, share_of_gap: float) -> float:
        return max(
            value / max(1 - share_of_gap * self._gap, 1e-9),
            value + 4 * ROUNDING_ALLOWANCE * self.problem.objective.scale,
        )

    @property
    def threshold(self) -> float:
        return self.cutoff

    @property
    def budget_mm(self) -> float:
        return 0.0  # any would do, since the price is 0

    def promise(self, merit: float, price_per_mm: float) -> float:
        return merit

    def merit_to_beat(self, price_per_mm: float) -> float:
        return self._unrounded

    def aim_mm(self, rate: float, travel_mm: float, price_per_mm: float) -> float:
        return self.budget_mm

    def surplus_mm(self, rates: Floats, travels_mm: Floats, price_per_mm: float) -> Floats:
        return travels_mm - self.budget_mm

    def polished(self, problem: Problem, x: Floats) -> Floats:
        return polish(problem, x, self._work, self._gap)

    def built(self, problem: Problem, x: Floats) -> Floats:
        return self._rounded(problem, least_travel_split(problem, x))


class BestRateWithin(BestRate):
    def __init__(self, problem: Problem, first: Floats, work: Work, gap: float, max_travel_mm: float) -> None:
        self._max_travel_mm = max_travel_mm
        super().__init__(problem, first, work, gap)

    def value_of(self, x: Floats) -> float:
        return self.problem.rate(x) if self.problem.travel_mm(x) <= self._max_travel_mm else -math.inf

    @property
    def budget_mm(self) -> float:
        return self._max_travel_mm

    def polished(self, problem: Problem, x: Floats) -> Floats:
        x = polish_within(problem, x, self._work, None, self._max_travel_mm)
        return _shrunk(problem, x, self._max_travel_mm - TOLERANCE_MM)

    def built(self, problem: Problem, x: Floats) -> Floats:
        # Rounding to steps may add travel: aim lower until the built layout has little enough.
        built, margin_mm = self._rounded(problem, x), 0.0
        for _ in range(ROUNDING_TRIES):
            overspent_mm = problem.travel_mm(built) - self._max_travel_mm
            if overspent_mm <= 0:
                break
            margin_mm = 2 * margin_mm + max(overspent_mm, 1e-5 * self._max_travel_mm)
            built = self._rounded(problem, _shrunk(problem, x, problem.travel_mm(x) - margin_mm))
        return built


def _shrunk(problem: Problem, x: Floats, travel_mm: float) -> Floats:
    """Return `x` drawn towards the start until it travels no more than that. The valid layouts are convex."""
    least_mm, own_mm = problem.travel_mm(problem.stay), problem.travel_mm(x)
    if own_mm <= max(travel_mm, least_mm):
        return x
    return problem.stay + max(0.0, travel_mm - least_mm) / (own_mm - least_mm) * (x - problem.stay)
