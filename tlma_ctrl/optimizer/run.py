"""Runs the method that the settings name."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from tlma_ctrl.channel.base import Floats
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.certified import Certified, Certifier
from tlma_ctrl.optimizer.climb import effort_to_climb
from tlma_ctrl.optimizer.goals import SPARE_SHARE
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.settings import DEFAULT_GAP, MOST_EFFORT, TRAVEL_GAP, OptimizerSettings
from tlma_ctrl.optimizer.settle import without_small_moves
from tlma_ctrl.optimizer.swarm import ao_pso_steps
from tlma_ctrl.optimizer.work import WORK_PER_EFFORT, Progress, Work

# Under min_rate or max_travel, the search without a limit is only a guide, and gets this share of the work.
_GUIDE_SHARE = 0.2


class Solution(NamedTuple):
    layout: Layout
    upper_bound: float | None = None
    least_travel_mm: float | None = None
    shortfalls: tuple[str, ...] = ()  # the gaps that were not proven, and what to do about each
    interrupt: KeyboardInterrupt | None = None  # what ended the search early; the caller must raise it
    min_rate: float | None = None  # the rate that keep_rate or min_rate asked for
    why_unproven: str | None = None  # completes "There is no bound, because"


def optimize(
    problem: Problem, settings: OptimizerSettings, progress: Progress | None = None, near: Sequence[Floats] = ()
) -> Solution:
    """Return the best layout found. After Ctrl-C that is the best so far, if there is one that meets the limit."""
    if conflict := settings.conflict():
        raise InputError(f"optimizer: {conflict}")
    if settings.method == "ao-pso":
        return _swarm(problem, settings, progress)
    return _certify(problem, settings, progress, near)


def _swarm(problem: Problem, settings: OptimizerSettings, progress: Progress | None) -> Solution:
    best, interrupt = problem.stay, None
    try:
        for found in ao_pso_steps(problem, settings.swarm, settings.seed, progress):
            best = found
    except KeyboardInterrupt as error:
        interrupt = error
    best = problem.finish(best)
    enough = problem.rate(best) * (1 - SPARE_SHARE * DEFAULT_GAP)

    def rebuild(narrowed: Problem, x: Floats) -> Floats | None:
        built = narrowed.buildable(x)
        return built if problem.rate(built) >= enough else None

    return Solution(problem.layout(without_small_moves(problem, best, rebuild)), interrupt=interrupt)


def _certify(
    problem: Problem, settings: OptimizerSettings, progress: Progress | None, near: Sequence[Floats]
) -> Solution:
    effort = effort_to_climb(problem, settings, bool(near)) if problem.receivers else settings.allowed_effort
    units = WORK_PER_EFFORT * effort
    is_guide = settings.min_rate is not None or settings.max_travel_mm is not None
    first_units = _GUIDE_SHARE * units if is_guide else units
    work = Work(first_units + (units if settings.limits_travel else 0), progress)
    certifier = Certifier(problem, settings.gap, settings.seed, work, keeps_best=True, near=near)
    best, thrifty, min_rate = certifier.best_rate(first_units), None, settings.min_rate
    if settings.max_travel_mm is not None:
        best = certifier.best_within(settings.max_travel_mm, best, units)
    elif settings.keep_rate is not None:
        min_rate = settings.keep_rate * problem.rate(best.x)
        thrifty = certifier.least_travel(min_rate, best.x, units)
    elif settings.min_rate is not None:
        if problem.rate(best.x) < settings.min_rate:
            best = certifier.best_rate(units - first_units)
        if problem.rate(best.x) < settings.min_rate:
            if certifier.interrupt:
                raise certifier.interrupt
            raise out_of_reach(settings.min_rate, problem.rate(best.x), None if problem.receivers else best.bound)
        thrifty = certifier.least_travel(settings.min_rate, best.x, units)

    if problem.receivers:
        layout, why = problem.layout((thrifty or best).x), problem.receivers.why_unproven
        return Solution(layout, interrupt=certifier.interrupt, min_rate=min_rate, why_unproven=why)
    shortfalls = []
    gap = 1 - problem.rate(best.x) / best.bound if best.bound else 0.0
    # The allowance for rounding ends a search at tiny rates, however wide it leaves the gap.
    if (best.ending != "proven" or gap > 2 * settings.gap) and settings.min_rate is None:
        reached = f"the best rate found is proven to within {_percent(gap)}, not {_percent(settings.gap)}"
        shortfalls.append(f"{reached}; {_remedy(best, settings)}")
    if thrifty and thrifty.ending != "proven":
        reached = f"the travel is not proven to be within {_percent(TRAVEL_GAP)} of the least"
        shortfalls.append(f"{reached}, which is at least {thrifty.bound:.1f} mm; {_remedy(thrifty, settings)}")
    return Solution(
        problem.layout((thrifty or best).x),
        best.bound,
        thrifty.bound if thrifty else None,
        () if certifier.interrupt else tuple(shortfalls),
        certifier.interrupt,
        min_rate,
    )


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def _remedy(result: Certified, settings: OptimizerSettings) -> str:
    if result.ending == "proven":
        return "the rates are too near zero for a closer proof, so check channel.snr_db against your link budget"
    if result.ending == "coarse":
        return "the motors' steps, or the finest grid that fits in memory, allow no closer proof"
    if settings.allowed_effort >= MOST_EFFORT:
        return "the search reached its highest limit on work"
    more = min(10 * settings.allowed_effort, MOST_EFFORT)
    return f"for a search of up to about {2 * more:g} s, set `effort: {more:g}` under `optimizer`"


def out_of_reach(min_rate: float, best_rate: float, bound: float | None) -> InputError:
    """Return the error for a `min_rate` that no layout found has."""
    lower = "min_rate or gap" if bound and min_rate <= bound else "min_rate"
    proven = f", and none is above {math.ceil(bound * 1e4) / 1e4:.4f}" if bound else ""
    return InputError(
        f"optimizer.min_rate: {min_rate:g} bit/s/Hz is out of reach; the best rate found is "
        f"{math.floor(best_rate * 1e4) / 1e4:.4f} bit/s/Hz{proven}. Lower {lower}, or use keep_rate"
    )
