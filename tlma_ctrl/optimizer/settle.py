"""Leaves an axis where it is when its move is negligible."""

from collections.abc import Callable, Iterator

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.geometry import TOLERANCE_MM
from tlma_ctrl.optimizer.goals import SPARE_SHARE, Goal
from tlma_ctrl.optimizer.problem import Problem

_MOST_TRIES = 20


def without_small_moves(problem: Problem, x: Floats, rebuild: Callable[[Problem, Floats], Floats | None]) -> Floats:
    """Return `x` without its negligible moves. `rebuild` finds a good enough layout with some axes held, if it can."""
    needed, all_at_once = np.zeros(len(x), dtype=bool), True
    for _ in range(_MOST_TRIES):
        moves_mm = np.abs(x - problem.start)
        still = moves_mm <= TOLERANCE_MM
        small = ~still & ~needed & (moves_mm <= problem.negligible_mm)
        if not small.any():
            break
        if not all_at_once:
            small = np.arange(len(x)) == np.where(small, moves_mm, np.inf).argmin()
        narrowed = problem.holding(still | small)
        found = rebuild(narrowed, narrowed.repair(x)) if narrowed else None
        if found is not None:
            x = found
        elif small.sum() == 1:
            needed |= small
        else:
            all_at_once = False
    return x


def settled(goal: Goal, bound: float) -> Floats:
    """Return the goal's best layout, less the small moves that neither its limit nor its gap to `bound` needs."""

    def is_good_enough(x: Floats) -> bool:
        value = goal.value_of(x)
        if goal.widened(goal.best.value, 1) >= bound:
            return goal.widened(value, 1) >= bound
        return goal.widened(value, SPARE_SHARE) >= goal.best.value

    def attempts(narrowed: Problem, x: Floats) -> Iterator[Floats]:
        yield narrowed.buildable(x)
        yield goal.built(narrowed, goal.polished(narrowed, x))

    return without_small_moves(
        goal.problem, goal.best.x, lambda narrowed, x: next(filter(is_good_enough, attempts(narrowed, x)), None)
    )
