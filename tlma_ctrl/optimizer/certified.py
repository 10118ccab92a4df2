"""The default method: the best layout found, with a proven bound on the best there is."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.channel.cases import case_grams
from tlma_ctrl.errors import InputError
from tlma_ctrl.optimizer.climb import Climb
from tlma_ctrl.optimizer.goals import BestRate, BestRateWithin, Goal
from tlma_ctrl.optimizer.least_travel import LeastTravel
from tlma_ctrl.optimizer.plane import rounding_allowance
from tlma_ctrl.optimizer.problem import SAME_RATE, Problem
from tlma_ctrl.optimizer.settle import settled
from tlma_ctrl.optimizer.tree import Tree, first_grid
from tlma_ctrl.optimizer.work import WORK_PER_EFFORT, Work

# Why a search ended: it proved its gap, it ran out of work, or its steps or grids are too coarse for the gap.
Ending = Literal["proven", "effort", "coarse"]


class Certified(NamedTuple):
    x: Floats  # buildable
    bound: float  # on the rate from above, or on the travel from below
    ending: Ending


class Certifier:
    """The searches of one problem. `units` is the work that each may take.

    With `keeps_best`, Ctrl-C ends the search under way and skips later ones, and each returns its best so far.
    The caller must then raise `interrupt`. With receivers nothing is proven, and the searches also start from `near`.
    """

    def __init__(
        self, problem: Problem, gap: float, seed: int, work: Work, keeps_best: bool = False, near: Sequence[Floats] = ()
    ) -> None:
        self._near = near
        self._problem, self._gap, self._seed, self._work, self._keeps_best = problem, gap, seed, work, keeps_best
        self._grid = cache(lambda priced: first_grid(problem, priced))
        self._rate_tree: Tree | Climb | None = None
        self.interrupt: KeyboardInterrupt | None = None

    def _tree(self, goal: Goal, price_per_mm: float, bound: float) -> Tree | Climb:
        if self._problem.receivers:
            return Climb(goal, self._work, self._seed, price_per_mm, bound, self._near)
        return Tree(goal, self._grid(price_per_mm > 0), self._work, self._seed, price_per_mm, bound)

    def _search(self, tree: Tree | Climb, units: float) -> Certified:
        try:
            if not self.interrupt:
                # However little is allowed, the first region decides how good the first layout is.
                tree.search(units, WORK_PER_EFFORT if math.isinf(tree.bound) else 0.0)
        except KeyboardInterrupt as interrupt:
            if not self._keeps_best or (math.isinf(tree.bound) and isinstance(tree, Tree)):
                raise
            self.interrupt = interrupt
        goal, x = tree.goal, settled(tree.goal, tree.bound)
        value = goal.value_of(x)
        unproven: Ending = "coarse" if tree.finished else "effort"
        return Certified(x, tree.bound, "proven" if goal.widened(value, 1) >= tree.bound else unproven)

    def best_rate(self, units: float) -> Certified:
        """Search for the best rate. A further call goes on with the same search."""
        if self._rate_tree is None:
            self._rate_tree = self._tree(
                BestRate(self._problem, self._problem.stay, self._work, self._gap), 0, math.inf
            )
        return self._search(self._rate_tree, units)

    def _price_per_mm(self, best: Floats, travel_mm: float) -> float:
        """Return a guess at the slope of the rate-travel front at `travel_mm`."""
        problem = self._problem
        gain = max(problem.rate(best) - problem.rate(problem.stay), SAME_RATE)
        return 0.3 * gain / max(travel_mm, problem.geometry.wavelength_mm)

    def least_travel(self, min_rate: float, reaching: Floats, units: float) -> Certified:
        """Search for the least travel with `min_rate`. `reaching` is a buildable layout that has it."""
        problem = self._problem
        first = problem.stay if problem.rate(problem.stay) >= min_rate else reaching
        if not problem.travel_mm(first):
            return Certified(first, 0.0, "proven")
        goal = LeastTravel(problem, first, self._work, min_rate)
        goal.try_near(first)
        found = self._search(self._tree(goal, self._price_per_mm(reaching, -goal.best.value), 0.0), units)
        return found._replace(bound=abs(found.bound))

    def best_within(
        self, max_travel_mm: float, best: Certified, units: float, first: Floats | None = None
    ) -> Certified:
        """Search within a travel limit. `best` is the result without one, and `first` a buildable layout within it."""
        problem = self._problem
        if (least_mm := problem.travel_mm(problem.stay)) > max_travel_mm:
            raise InputError(
                f"optimizer.max_travel: the start layout lacks its clearance or breaks optimizer.window or "
                f"optimizer.spacing, and mending that takes {least_mm:.3f} mm; raise max_travel"
            )
        if not max_travel_mm:
            grams = case_grams(problem.objective.cases.gains(problem.antennas_mm(problem.stay)))
            bound = problem.rate(problem.stay) + rounding_allowance(problem.objective, grams)
            return Certified(problem.stay, bound, "proven")
        if problem.travel_mm(best.x) <= max_travel_mm:
            first = best.x
        goal = BestRateWithin(problem, problem.stay if first is None else first, self._work, self._gap, max_travel_mm)
        if goal.cutoff < best.bound:
            goal.try_near(goal.best.x)
            goal.try_near(best.x)
        return self._search(self._tree(goal, self._price_per_mm(best.x, max_travel_mm), best.bound), units)

    def front(self, budgets_mm: Floats, best: Certified, units: float) -> list[Floats]:
        """Return the best layout found for each of the rising budgets; the rate never falls along it."""
        problem, layouts = self._problem, [self._problem.stay]
        for budget_mm in budgets_mm.tolist():
            allowed_mm = max(budget_mm, problem.travel_mm(problem.stay))
            found = self.best_within(allowed_mm, best, units, layouts[-1])
            layouts.append(max(layouts[-1], found.x, key=problem.rate))
        return layouts[1:]
