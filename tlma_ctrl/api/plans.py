"""Wires the optimizer to the planner."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.channel.rate import combiners, sum_rate, user_rates
from tlma_ctrl.config.experiment import allowed_steps, antenna_rules, no_layout_left
from tlma_ctrl.config.model import Config
from tlma_ctrl.config.objectives import is_plain_sum_rate, objective_of
from tlma_ctrl.errors import InputError, Interrupted
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.certified import Certifier
from tlma_ctrl.optimizer.draws import optimize_on_draws, polished_front
from tlma_ctrl.optimizer.outlook import rate_interval
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.run import Solution, optimize
from tlma_ctrl.optimizer.settings import OptimizerSettings, Range, checked
from tlma_ctrl.optimizer.space import NoLayout
from tlma_ctrl.optimizer.threads import one_thread
from tlma_ctrl.optimizer.work import WORK_PER_EFFORT, Progress, Work
from tlma_ctrl.planner.checker import check_plan
from tlma_ctrl.planner.moves import spans_at
from tlma_ctrl.planner.objective_figures import ObjectiveFigures
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.views.notebook import plan_png

_FRONT_POINTS = Range(2, 1000, whole=True)
# A front's point and a saving are for orientation, and get this share of a plan's work.
_GLANCE_SHARE = 0.12
_BAND_TOLERANCE = 0.002
_KEEP_RATES_SHOWN = (0.995, 0.99)


class Planned(NamedTuple):
    plan: Plan
    shortfalls: tuple[str, ...]  # the gaps that were not proven, and what to do about each


class FrontPoint(NamedTuple):
    travel_mm: float
    sum_rate: float  # or the value of the config's objective, if it has another
    layout: Layout


class Saving(NamedTuple):
    keep_rate: float
    travel_mm: float
    saved_mm: float


def _require(name: str, value: object, kind: type, advice: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name}: it must be a {kind.__name__}, not a {type(value).__name__}; {advice}")


def validate_config(config: Config) -> None:
    """Raise InputError unless a Config, which may have been changed in Python, meets the rules of a file."""
    _require("config", config, Config, "get one from load_config")
    _require("config.channel", config.channel, Channel, "make a PathChannel or a SampledChannel")
    _require("config.optimizer", config.optimizer, OptimizerSettings, "change it with dataclasses.replace")
    own_mm, wanted_mm = config.channel.wavelength_mm, config.rig.geometry.wavelength_mm
    if not math.isclose(own_mm, wanted_mm, rel_tol=1e-3):
        raise InputError(f"the channel's wavelength_mm is {own_mm:g} and the array's {wanted_mm:g}; make them agree")
    if config.phases not in ("known", "unknown"):
        raise InputError(f"config.phases: it must be 'known' or 'unknown', not {quoted(config.phases)}")
    if config.bandwidth_hz is not None:
        checked("channel.bandwidth, in Hz", config.bandwidth_hz, Range(0, config.channel.carrier_hz))


def problem_of(config: Config, start: Layout | None = None) -> Problem:
    """Return what a config asks the optimizer to solve, on whole motor steps."""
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
        problem = Problem(geometry, config.channel, start, steps, rules, objective_of(config))
        problem.stay  # noqa: B018  (finding it shows that some layout can be built)
    except NoLayout as error:
        raise no_layout_left(settings, str(error)) from error
    return problem


def _objective_figures(config: Config, problem: Problem, solution: Solution) -> ObjectiveFigures:
    objective = problem.objective
    rates = np.array([problem.user_rates(x) for x in (problem.flatten(solution.layout), problem.start)])
    value, start_value = objective.of_user_rates(rates).tolist()
    return ObjectiveFigures(
        name=config.optimizer.objective,
        weights=tuple(objective.weights.max(axis=0).tolist()),
        bandwidth_hz=float(config.bandwidth_hz) if config.bandwidth_hz else None,
        phases=config.phases,
        cases=objective.case_count,
        value=value,
        start_value=start_value,
        bound=solution.upper_bound,
        user_rates=tuple(rates[0].tolist()),
        start_user_rates=tuple(rates[1].tolist()),
    )


def _plan_of(config: Config, problem: Problem, solution: Solution) -> Plan:
    """Order and check the moves to the solution, and state its rates. `problem` has the objective to state."""
    start, target, channel = problem.layout(problem.start), solution.layout, config.channel
    moves = order_moves(spans_at(start), target)
    check_plan(config.rig, start, moves, target)
    rates, start_rates = user_rates(channel, target.antennas_mm), user_rates(channel, start.antennas_mm)
    is_plain = is_plain_sum_rate(config)
    return Plan(
        rig=config.rig,
        config_path=config.path,
        config_digests=config.digests,
        start=start,
        target=target,
        moves=tuple(moves),
        method=config.optimizer.method,
        seed=config.optimizer.seed,
        sum_rate=float(rates.sum()),
        start_sum_rate=float(start_rates.sum()),
        fixed_sum_rate=_fixed_array_rate(config),
        upper_bound=solution.upper_bound if is_plain else None,
        objective=None if is_plain else _objective_figures(config, problem, solution),
        least_travel_mm=solution.least_travel_mm,
        max_travel_mm=config.optimizer.max_travel_mm,
        why_unproven=solution.why_unproven,
        rate_interval=rate_interval(problem, problem.flatten(target), config.optimizer.seed),
        min_rate=solution.min_rate,
        users=channel.users,
        user_rates=tuple(rates.tolist()),
        start_user_rates=tuple(start_rates.tolist()),
        combiners=tuple(map(tuple, combiners(channel, target.antennas_mm).tolist())),
        draw_png=partial(plan_png, channel=channel),
    )


def _stated(config: Config, problem: Problem) -> Problem:
    """Return the problem on which rates are stated. A mean over the search's own draws would flatter its layout."""
    return problem.aiming_at(objective_of(config, "check")) if config.phases == "unknown" else problem


def _coarse_band(config: Config, problem: Problem, plan: Plan) -> tuple[str, ...]:
    """Return a warning if more frequencies across the band give the target another rate."""
    if not (config.bandwidth_hz and config.phases == "known" and isinstance(config.channel, PathChannel)):
        return ()
    finer = problem.aiming_at(objective_of(config, "check"))
    rate = finer.rate(problem.flatten(plan.target))
    if abs(rate - plan.objective_value) <= _BAND_TOLERANCE * rate:
        return ()
    return (
        f"the channel changes faster across this band than the plan's {problem.objective.case_count} frequencies "
        f"show: over {finer.objective.case_count} of them its rate is {rate:.4f} bit/s/Hz. "
        "For so wide a band, `phases: unknown` under `channel` may suit better",
    )


@contextmanager
def _stoppable_planning() -> Iterator[None]:
    """Keep numpy to one thread, and turn Ctrl-C into `Interrupted`."""
    try:
        with one_thread():
            yield
    except Interrupted:
        raise
    except KeyboardInterrupt as error:
        raise Interrupted("stopped while planning") from error


def search_plan(
    config: Config, *, start: Layout | None = None, progress: Progress | None = None, near: Sequence[Layout] = ()
) -> Planned:
    """Do what `make_plan` does, but return the warnings beside the plan. Layouts `near` speed up coupled searches."""
    if not (progress is None or callable(progress)):
        raise InputError("progress: it must be a function that takes the share of the work done")
    with _stoppable_planning():
        problem = problem_of(config, start)
        stated = _stated(config, problem)
        if config.phases == "unknown":
            many = objective_of(config, "polish")
            solution = optimize_on_draws(problem, many, stated.objective, config.optimizer, progress)
        else:
            solution = optimize(problem, config.optimizer, progress, [problem.flatten(each) for each in near])
        plan = _plan_of(config, stated, solution)
        if cause := solution.interrupt:
            stop = cause if isinstance(cause, Interrupted) else Interrupted("stopped while planning")
            stop.plan = plan
            raise stop
        return Planned(plan, solution.shortfalls + _coarse_band(config, problem, plan))


def make_plan(config: Config, *, start: Layout | None = None, progress: Progress | None = None) -> Plan:
    """Find the best layout and the checked moves that lead there from `start` (default: the config's).

    It warns if it could not prove the gap asked for. Ctrl-C raises `Interrupted`, whose `plan` is the best so far.
    """
    planned = search_plan(config, start=start, progress=progress)
    for text in planned.shortfalls:
        warnings.warn(text, stacklevel=2)
    return planned.plan


def _fixed_array_rate(config: Config) -> float | None:
    """Return the sum-rate of the half-wavelength array, or None if it is longer than the sampled stretch."""
    antennas_mm = config.rig.geometry.fixed_array_mm()
    known = config.channel.covers(antennas_mm[0], antennas_mm[-1])
    return sum_rate(config.channel, antennas_mm) if known else None


def rate_travel_front(config: Config, points: int = 12, *, start: Layout | None = None) -> list[FrontPoint]:
    """Return the best rate found for each of `points` travel budgets, from staying put to the best layout."""
    points, problem, settings = checked("points", points, _FRONT_POINTS), problem_of(config, start), config.optimizer
    units = WORK_PER_EFFORT * settings.allowed_effort
    with _stoppable_planning():
        certifier = Certifier(problem, settings.gap, settings.seed, Work())
        best = certifier.best_rate(units)
        # Most of the rate comes with the first travel, so the budgets crowd there.
        budgets_mm = problem.travel_mm(best.x) * np.linspace(0, 1, points) ** 2
        front = certifier.front(budgets_mm, best, _GLANCE_SHARE * units)
        stated = _stated(config, problem)
        if stated is not problem:  # the search saw only a few draws
            front = polished_front(problem.aiming_at(objective_of(config, "polish")), settings, budgets_mm, front)
        return [FrontPoint(problem.travel_mm(x), stated.rate(x), problem.layout(x)) for x in front]


def travel_savings(config: Config, plan: Plan) -> list[Saving]:
    """Return the least travel that a short search finds for two values of keep_rate. The plan must have a bound."""
    problem, savings = problem_of(config, plan.start), []
    x = problem.flatten(plan.target)
    best_rate, best_mm = problem.rate(x), problem.travel_mm(x)
    with _stoppable_planning():
        certifier = Certifier(problem, config.optimizer.gap, config.optimizer.seed, Work())
        for keep_rate in _KEEP_RATES_SHOWN:
            x = certifier.least_travel(keep_rate * best_rate, x, _GLANCE_SHARE * WORK_PER_EFFORT).x
            savings.append(Saving(keep_rate, problem.travel_mm(x), best_mm - problem.travel_mm(x)))
    return savings
