"""The search for unknown phases: it finds a layout on a few draws of the channel, and polishes it on many."""

from dataclasses import replace

import numpy as np

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.optimizer.certified import Certifier
from tlma_ctrl.optimizer.goals import BestRate, BestRateWithin, Goal
from tlma_ctrl.optimizer.least_travel import LeastTravel
from tlma_ctrl.optimizer.objective import Objective
from tlma_ctrl.optimizer.problem import SAME_RATE, Problem
from tlma_ctrl.optimizer.run import Solution, optimize, out_of_reach
from tlma_ctrl.optimizer.settings import DEFAULT_GAP, OptimizerSettings
from tlma_ctrl.optimizer.settle import settled
from tlma_ctrl.optimizer.work import WORK_PER_EFFORT, Progress, Work

_GAP_ON_DRAWS = 0.003  # the draws themselves are off by about this much


def _best_near(goal: Goal, layouts: list[Floats]) -> Floats:
    for x in layouts:
        goal.try_near(x)
    return settled(goal, float("inf"))


def best_near(problem: Problem, settings: OptimizerSettings, layouts: list[Floats]) -> Floats:
    """Return the best buildable layout near any of `layouts`, within `max_travel` if that is set."""
    if settings.max_travel_mm is None:
        return _best_near(BestRate(problem, problem.stay, Work(), settings.gap), layouts)
    return _best_near(BestRateWithin(problem, problem.stay, Work(), settings.gap, settings.max_travel_mm), layouts)


def polished_front(
    problem: Problem, settings: OptimizerSettings, budgets_mm: Floats, front: list[Floats]
) -> list[Floats]:
    """Return, for each of the rising budgets, the best layout near its point of a `front` or near the one before."""
    layouts = [problem.stay]
    for budget_mm, x in zip(np.maximum(budgets_mm, problem.travel_mm(problem.stay)).tolist(), front, strict=True):
        goal = BestRateWithin(problem, layouts[-1], Work(), settings.gap, budget_mm)
        goal.try_near(x)
        layouts.append(goal.best.x)
    return layouts[1:]


def least_travel_near(problem: Problem, min_rate: float, reaching: Floats, x: Floats) -> Floats:
    """Return a buildable layout with `min_rate` and little travel: near `x`, or else near `reaching`, which has it."""
    if problem.rate(problem.stay) >= min_rate:
        return problem.stay
    goal = LeastTravel(problem, reaching, Work(), min_rate)
    goal.try_near(x)
    return _best_near(goal, [reaching] if goal.best.x is reaching else [])


def optimize_on_draws(
    problem: Problem, many: Objective, fresh: Objective, settings: OptimizerSettings, progress: Progress | None = None
) -> Solution:
    """Search on the problem's few draws of the channel, then polish on `many`. Nothing is proven of other draws.

    A rate to keep is held on `fresh`, the draws on which the plan will state its rate.
    """
    unproven = "a bound for some draws of the phases would not hold for the others"
    gap, effort = _GAP_ON_DRAWS if settings.gap == DEFAULT_GAP else settings.gap, settings.allowed_effort
    found = optimize(problem, replace(settings, keep_rate=None, min_rate=None, gap=gap, effort=effort), progress)
    if found.interrupt and settings.min_rate is not None:
        raise found.interrupt
    if found.interrupt or settings.method == "ao-pso":
        # What won on the few draws may still be worse than not moving.
        x = problem.aiming_at(many).finish(problem.flatten(found.layout))
        return Solution(problem.layout(x), interrupt=found.interrupt, why_unproven=unproven)
    best = best_near(problem.aiming_at(many), settings, [problem.flatten(found.layout)])
    if settings.keep_rate is None and settings.min_rate is None:
        return Solution(problem.layout(best), why_unproven=unproven)

    stated = problem.aiming_at(fresh)
    best_rate = stated.rate(best)
    min_rate = settings.min_rate if settings.keep_rate is None else settings.keep_rate * best_rate
    assert min_rate is not None
    if min_rate > best_rate:
        raise out_of_reach(min_rate, best_rate, None)
    # The few draws flatter some layouts, so they are asked for the same share of the gain and not for the same rate.
    share = (min_rate - stated.rate(problem.stay)) / max(best_rate - stated.rate(problem.stay), SAME_RATE)
    own_rate = problem.rate(problem.stay) + share * (problem.rate(best) - problem.rate(problem.stay))
    certifier = Certifier(problem, gap, settings.seed, Work(WORK_PER_EFFORT * effort, progress), keeps_best=True)
    guide = certifier.least_travel(min(own_rate, problem.rate(best)), best, WORK_PER_EFFORT * effort).x
    thrifty = best if certifier.interrupt else least_travel_near(stated, min_rate, best, guide)
    return Solution(problem.layout(thrifty), interrupt=certifier.interrupt, min_rate=min_rate, why_unproven=unproven)
