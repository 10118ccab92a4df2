"""Wires the optimizer to the planner."""

import math
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.rate import combiners, sum_rate, user_rates
from tlma_ctrl.config.experiment import allowed_steps, antenna_rules, no_layout_left
from tlma_ctrl.config.model import Config
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.certified import Certifier
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.run import optimize
from tlma_ctrl.optimizer.settings import OptimizerSettings, Range, checked
from tlma_ctrl.optimizer.space import NoLayout
from tlma_ctrl.optimizer.threads import one_thread
from tlma_ctrl.optimizer.work import WORK_PER_EFFORT, Progress, Work
from tlma_ctrl.planner.checker import check_plan
from tlma_ctrl.planner.moves import spans_at
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.views.notebook import plan_png

INTERRUPTED = "the search was interrupted, so this plan is the best found so far"
_FRONT_POINTS = Range(2, 1000, whole=True)
# A front's point and a saving are for orientation, and get this share of a plan's work.
_GLANCE_SHARE = 0.12
_KEEP_RATES_SHOWN = (0.995, 0.99)


class Planned(NamedTuple):
    plan: Plan
    shortfalls: tuple[str, ...]  # the gaps that were not proven, and what to do about each
    interrupted: bool


class FrontPoint(NamedTuple):
    travel_mm: float
    sum_rate: float
    layout: Layout


class Saving(NamedTuple):
    keep_rate: float
    travel_mm: float
    saved_mm: float


def _require(name: str, value: object, kind: type, advice: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name}: it must be a {kind.__name__}, not a {type(value).__name__}; {advice}")


def validate_config(config: Config) -> None:
    """A Config that was changed in Python must meet the rules of one that was read."""
    _require("config", config, Config, "get one from load_config")
    _require("config.channel", config.channel, Channel, "make a PathChannel or a SampledChannel")
    _require("config.optimizer", config.optimizer, OptimizerSettings, "change it with dataclasses.replace")
    own_mm, wanted_mm = config.channel.wavelength_mm, config.rig.geometry.wavelength_mm
    if not math.isclose(own_mm, wanted_mm, rel_tol=1e-3):
        raise InputError(f"the channel's wavelength_mm is {own_mm:g} and the array's {wanted_mm:g}; make them agree")


def problem_of(config: Config, start: Layout | None = None) -> Problem:
    """The search space of a config's rig, on whole motor steps."""
    validate_config(config)
    geometry, start = config.rig.geometry, config.start if start is None else start
    _require("start", start, Layout, "write Layout(q_mm, d_mm), or take rig.layout() or a plan's target")
    bare, settings = StepGrid(config.rig, clearance=False), config.optimizer
    config.channel.require_cover(geometry, bare.antenna_reach_mm, settings.window_mm)
    if problems := geometry.violations(start, clearance=False) or bare.out_of_reach(start):
        raise InputError("the start layout is not valid: " + "; ".join(problems[:5]))
    start = bare.snap(start)
    if not config.channel.covers(start.antennas_mm[0], start.antennas_mm[-1]):
        raise InputError(
            "the plan starts with antennas from {:.3f} to {:.3f} mm, but the channel is known only from {:.3f} to "
            "{:.3f} mm. Start within that stretch, for example with `start: packed` under `array`".format(
                start.antennas_mm[0], start.antennas_mm[-1], *config.channel.extent_mm
            )
        )
    steps, rules = allowed_steps(config.rig, settings, start), antenna_rules(config.rig, settings)
    try:
        problem = Problem(geometry, config.channel, start, steps, rules)
        problem.stay  # noqa: B018  (finding it shows that some layout can be built)
    except NoLayout as error:
        raise no_layout_left(settings, str(error)) from error
    return problem


def search_plan(config: Config, *, start: Layout | None = None, progress: Progress | None = None) -> Planned:
    """`make_plan`, for callers that deal with its warnings themselves."""
    if not (progress is None or callable(progress)):
        raise InputError("progress: it must be a function that takes the share of the work done")
    problem = problem_of(config, start)
    start, channel = problem.layout(problem.start), config.channel
    with one_thread():
        solution = optimize(problem, config.optimizer, progress)
        target = solution.layout
        moves = order_moves(spans_at(start), target)
        check_plan(config.rig, start, moves, target)
        rates, start_rates = user_rates(channel, target.antennas_mm), user_rates(channel, start.antennas_mm)
        plan = Plan(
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
            upper_bound=solution.upper_bound,
            least_travel_mm=solution.least_travel_mm,
            max_travel_mm=config.optimizer.max_travel_mm,
            users=channel.users,
            user_rates=tuple(rates.tolist()),
            start_user_rates=tuple(start_rates.tolist()),
            combiners=tuple(map(tuple, combiners(channel, target.antennas_mm).tolist())),
            draw_png=partial(plan_png, channel=channel),
        )
    return Planned(plan, solution.shortfalls, solution.interrupted)


def make_plan(config: Config, *, start: Layout | None = None, progress: Progress | None = None) -> Plan:
    """Find the best layout and the checked moves that lead there from `start` (default: the config's).

    It warns if it could not prove the gap asked for. After Ctrl-C it warns, and returns the best plan so far.
    """
    planned = search_plan(config, start=start, progress=progress)
    for text in (INTERRUPTED,) if planned.interrupted else planned.shortfalls:
        warnings.warn(text, stacklevel=2)
    return planned.plan


def _fixed_array_rate(config: Config) -> float | None:
    """None if a tight min_spacing makes the reference array longer than the sampled stretch."""
    antennas_mm = config.rig.geometry.fixed_array_mm()
    known = config.channel.covers(antennas_mm[0], antennas_mm[-1])
    return sum_rate(config.channel, antennas_mm) if known else None


def rate_travel_front(config: Config, points: int = 12, *, start: Layout | None = None) -> list[FrontPoint]:
    """The best rate found for each of `points` travel budgets, from staying put to the best layout."""
    points, problem, settings = checked("points", points, _FRONT_POINTS), problem_of(config, start), config.optimizer
    units = WORK_PER_EFFORT * settings.allowed_effort
    with one_thread():
        certifier = Certifier(problem, settings.gap, settings.seed, Work())
        best = certifier.best_rate(units)
        # Most of the rate comes with the first travel, so the budgets crowd there.
        budgets_mm = problem.travel_mm(best.x) * np.linspace(0, 1, points) ** 2
        front = certifier.front(budgets_mm, best, _GLANCE_SHARE * units)
    return [FrontPoint(problem.travel_mm(x), problem.rate(x), problem.layout(x)) for x in front]


def travel_savings(config: Config, plan: Plan) -> list[Saving]:
    """For two values of keep_rate, the least travel that a short search finds."""
    problem, savings = problem_of(config, plan.start), []
    x = problem.flatten(plan.target)
    best_rate, best_mm = problem.rate(x), problem.travel_mm(x)
    with one_thread():
        certifier = Certifier(problem, config.optimizer.gap, config.optimizer.seed, Work())
        for keep_rate in _KEEP_RATES_SHOWN:
            x = certifier.least_travel(keep_rate * best_rate, x, _GLANCE_SHARE * WORK_PER_EFFORT).x
            savings.append(Saving(keep_rate, problem.travel_mm(x), best_mm - problem.travel_mm(x)))
    return savings
