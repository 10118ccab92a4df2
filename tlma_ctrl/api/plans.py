"""Wires the optimizer to the planner."""

import math
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.rate import combiners, sum_rate, user_rates
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.relaxation import Relaxation
from tlma_ctrl.optimizer.run import optimize
from tlma_ctrl.optimizer.swarm import Progress
from tlma_ctrl.planner.checker import check_plan
from tlma_ctrl.planner.moves import spans_at
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.planner.steps import StepGrid


class FrontPoint(NamedTuple):
    travel_mm: float
    sum_rate: float
    layout: Layout


def problem_of(config: Config, start: Layout | None = None) -> Problem:
    """The search space of a config's rig, on whole motor steps."""
    geometry = config.rig.geometry
    if not math.isclose(config.channel.wavelength_mm, geometry.wavelength_mm, rel_tol=1e-3):
        raise InputError(
            f"the channel's wavelength_mm is {config.channel.wavelength_mm:g} and the array's "
            f"{geometry.wavelength_mm:g}; "
            "make them agree"
        )
    config.channel.require_cover(geometry)
    start = start or config.start
    if problems := geometry.violations(start, clearance=False):
        raise InputError("the start layout is not valid: " + "; ".join(problems[:5]))
    grid = StepGrid(config.rig)
    start = StepGrid(config.rig, clearance=False).snap(start)
    return Problem(geometry, config.channel, start, grid.reach, grid.snap)


def make_plan(config: Config, *, start: Layout | None = None, progress: Progress | None = None) -> Plan:
    """Find the best layout and the checked moves that lead there from `start` (default: the config's)."""
    problem, channel = problem_of(config, start), config.channel
    start = problem.layout(problem.start)
    target, upper_bound = optimize(problem, config.optimizer, progress)
    moves = order_moves(spans_at(start), target)
    check_plan(config.rig, start, moves, target)
    rates, start_rates = user_rates(channel, target.antennas_mm), user_rates(channel, start.antennas_mm)
    return Plan(
        rig=config.rig,
        config_path=config.path,
        start=start,
        target=target,
        moves=tuple(moves),
        method=config.optimizer.method,
        seed=config.optimizer.seed,
        sum_rate=float(rates.sum()),
        start_sum_rate=float(start_rates.sum()),
        fixed_sum_rate=_fixed_array_rate(config),
        upper_bound=upper_bound,
        max_travel_mm=config.optimizer.max_travel_mm,
        users=channel.users,
        user_rates=tuple(rates.tolist()),
        start_user_rates=tuple(start_rates.tolist()),
        combiners=tuple(map(tuple, combiners(channel, target.antennas_mm).tolist())),
    )


def _fixed_array_rate(config: Config) -> float | None:
    """None if a tight min_spacing makes the reference array longer than the sampled stretch."""
    antennas_mm = config.rig.geometry.fixed_array_mm()
    known = config.channel.covers(antennas_mm[0], antennas_mm[-1])
    return sum_rate(config.channel, antennas_mm) if known else None


def rate_travel_front(config: Config, points: int = 12, *, start: Layout | None = None) -> list[FrontPoint]:
    """The best rate found for each of `points` travel budgets, from staying put to the best layout."""
    from tlma_ctrl.optimizer.certified import certify
    from tlma_ctrl.optimizer.travel import TravelSearch

    if points < 2:
        raise InputError("a front needs at least 2 points")
    problem = problem_of(config, start)
    relaxation = Relaxation(problem)
    best = certify(relaxation, config.optimizer.seed).best
    # Most of the rate comes with the first travel, so the budgets crowd there.
    budgets_mm = problem.travel_mm(best) * np.linspace(0, 1, points) ** 2
    front = TravelSearch(relaxation, best).front(budgets_mm)
    return [FrontPoint(problem.travel_mm(x), problem.rate(x), problem.layout(x)) for x in front]
