"""One case on one channel draw. Its result depends on nothing else, so it can run anywhere."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tlma_ctrl.channel.base import Channel, Floats
from tlma_ctrl.channel.paths import PathChannel, random_channel
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.config.model import Config
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.certified import Certifier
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


def draw_channel(config: Config, draw: int) -> Channel:
    """A random model is drawn afresh. Given paths keep their angles and powers, and get new phases after draw 0."""
    channel = config.channel
    common = {"wavelength_mm": channel.wavelength_mm, "snr_db": channel.snr_db}
    if model := config.random_model:
        return random_channel(model.users, model.paths, [model.seed, draw], **common)
    if draw == 0 or not isinstance(channel, PathChannel):
        return channel
    rng = np.random.default_rng([config.optimizer.seed, draw])
    gains = [row * np.exp(2j * np.pi * rng.random(len(row))) for row in channel.gain]
    return PathChannel(channel.theta, gains, users=channel.users, **common)


def _start(config: Config, case: Case, name: str) -> Layout:
    geometry = case.geometry
    if name != "config":
        return geometry.spread() if name == "spread" else geometry.packed()
    if case.scheme == "two-layer":
        return config.start
    edge_mm = -geometry.length_mm / 2
    return Layout([edge_mm], [[x - edge_mm for x in config.start.antennas_mm]])


def _measure(problem: Problem, start: str, x: Floats, budget_mm: float | None = None) -> Measured:
    wavelength_mm = problem.geometry.wavelength_mm
    q, d = problem.split(np.abs(x - problem.start) / wavelength_mm)
    budget = None if budget_mm is None else round(budget_mm / wavelength_mm, 9)
    return Measured(start, budget, problem.rate(x), float(q.sum()), float(d.sum()))


def run_trial(config: Config, case: Case, draw: int) -> list[Measured]:
    # Workers already fill the cores, and a fixed thread count keeps sums in a fixed order.
    with one_thread():
        return _run(config, case, draw)


def _run(config: Config, case: Case, draw: int) -> list[Measured]:
    channel, swarm = draw_channel(config, draw), config.optimizer.swarm
    seed = config.optimizer.seed * 1_000_003 + draw
    if case.scheme == "fixed":
        rate = sum_rate(channel, case.geometry.fixed_array_mm())
        return [Measured(start, None, rate, 0.0, 0.0) for start in case.starts]
    problems = {start: Problem(case.geometry, channel, _start(config, case, start)) for start in case.starts}
    if case.method == "ao-pso":
        return [_measure(problem, start, ao_pso(problem, swarm, seed)) for start, problem in problems.items()]
    if case.method != "certified":
        swarm = replace(swarm, particles=int(case.method.rpartition("-")[2]))
        return [_measure(problem, start, all_at_once_pso(problem, swarm, seed)) for start, problem in problems.items()]
    first = problems[case.starts[0]]
    certifier, effort = Certifier(first, config.optimizer.gap, seed, Work()), config.optimizer.allowed_effort
    best = certifier.best_rate(effort * _WORK_PER_LAYOUT)
    if case.front:
        budgets_mm = np.array(BUDGET_SHARES) * case.geometry.length_mm
        front = certifier.front(budgets_mm, best, effort * _WORK_PER_BUDGET)
        return [_measure(first, case.starts[0], x, budget) for x, budget in zip(front, budgets_mm, strict=True)]
    # The best antenna positions do not depend on the start, so they are found once.
    return [_measure(each, start, each.finish(least_travel_split(each, best.x))) for start, each in problems.items()]
