"""One case on one channel draw. Its result depends on nothing else, so it can run anywhere."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.paths import PathChannel, random_channel
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.config.model import Config
from tlma_ctrl.config.objectives import objective_of
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.certified import Certifier
from tlma_ctrl.optimizer.objective import Objective
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.split import least_travel_split
from tlma_ctrl.optimizer.swarm import all_at_once_pso, ao_pso
from tlma_ctrl.optimizer.threads import one_thread
from tlma_ctrl.optimizer.work import Work
from tlma_ctrl.study.design import BUDGET_SHARES, Case

# A study needs good layouts and no proofs, so at an effort of 1 its searches get only this much work.
_WORK_PER_LAYOUT, _WORK_PER_BUDGET = 3e4, 6e4


class Measured(NamedTuple):
    start: str
    budget_lambda: float | None
    sum_rate: float
    subarray_lambda: float
    element_lambda: float
    objective_value: float


def draw_channel(config: Config, draw: int) -> Channel:
    """Return a draw of the channel. A random model is drawn afresh, and given paths get new phases after draw 0."""
    channel = config.channel
    wavelength_mm, snr_db = channel.wavelength_mm, channel.snr_db
    if model := config.random_model:
        drawn = random_channel(model.users, model.paths, [model.seed, draw], wavelength_mm=wavelength_mm, snr_db=snr_db)
    elif draw == 0 or not isinstance(channel, PathChannel):
        return channel
    else:
        rng = np.random.default_rng([config.optimizer.seed, draw])
        gains = [row * np.exp(2j * np.pi * rng.random(len(row))) for row in channel.gain]
        drawn = PathChannel(
            channel.theta,
            gains,
            wavelength_mm=wavelength_mm,
            snr_db=snr_db,
            users=channel.users,
            delay_s=channel.delay_s,
        )
    drawn.receivers = channel.receivers
    return drawn


def _start(config: Config, case: Case, name: str) -> Layout:
    geometry = case.geometry
    if name != "config":
        return geometry.spread() if name == "spread" else geometry.packed()
    if case.scheme == "two-layer":
        return config.start
    edge_mm = -geometry.length_mm / 2
    return Layout([edge_mm], [[x - edge_mm for x in config.start.antennas_mm]])


def _measure(problem: Problem, stated: Objective, start: str, x: Floats, budget_mm: float | None = None) -> Measured:
    wavelength_mm = problem.geometry.wavelength_mm
    q, d = problem.split(np.abs(x - problem.start) / wavelength_mm)
    budget = None if budget_mm is None else round(budget_mm / wavelength_mm, 9)
    plain_rate, value = sum_rate(problem.channel, problem.antennas_mm(x)), problem.aiming_at(stated).rate(x)
    return Measured(start, budget, plain_rate, float(q.sum()), float(d.sum()), value)


def run_trial(config: Config, case: Case, draw: int) -> list[Measured]:
    """Return a result for each of the case's starts, or for each travel budget."""
    # Workers already fill the cores, and a fixed thread count keeps sums in a fixed order.
    with one_thread():
        return _run(config, case, draw)


def _layouts(config: Config, case: Case, problems: list[Problem], seed: int) -> list[Floats]:
    """Return the layout that the case's method finds from each start."""
    swarm, settings = config.optimizer.swarm, config.optimizer
    if case.method == "ao-pso":
        return [ao_pso(problem, swarm, seed) for problem in problems]
    if case.method != "certified":
        swarm = replace(swarm, particles=int(case.method.rpartition("-")[2]))
        return [all_at_once_pso(problem, swarm, seed) for problem in problems]
    certifier = Certifier(problems[0], settings.gap, seed, Work())
    # A mean over many cases makes each step of the search dearer.
    effort = settings.allowed_effort * problems[0].objective.case_count ** 0.5
    best = certifier.best_rate(effort * _WORK_PER_LAYOUT)
    if case.front:
        return certifier.front(_budgets_mm(case), best, effort * _WORK_PER_BUDGET)
    # The best antenna positions do not depend on the start, so they are found once.
    return [problem.finish(least_travel_split(problem, best.x)) for problem in problems]


def _budgets_mm(case: Case) -> Floats:
    return np.asarray(np.array(BUDGET_SHARES) * case.geometry.length_mm)


def _run(config: Config, case: Case, draw: int) -> list[Measured]:
    config = replace(config, channel=draw_channel(config, draw))
    searched = objective_of(config)
    stated = objective_of(config, "polish") if config.phases == "unknown" else searched
    starts = [_start(config, case, name) for name in case.starts]
    problems = [Problem(case.geometry, config.channel, start, objective=searched) for start in starts]
    if case.scheme == "fixed":
        fixed = Problem(case.geometry, config.channel, Layout([0.0], [case.geometry.fixed_array_mm()]))
        return [_measure(fixed, stated, name, fixed.start) for name in case.starts]
    layouts = _layouts(config, case, problems, config.optimizer.seed * 1_000_003 + draw)
    if case.front:
        points = zip(layouts, _budgets_mm(case), strict=True)
        return [_measure(problems[0], stated, case.starts[0], x, budget_mm) for x, budget_mm in points]
    return [_measure(problem, stated, name, x) for problem, name, x in zip(problems, case.starts, layouts, strict=True)]
