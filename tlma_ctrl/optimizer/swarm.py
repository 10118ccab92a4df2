"""The paper's particle swarm methods, vectorised over the swarm."""

from collections.abc import Iterator

import numpy as np

from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.settings import SwarmSettings
from tlma_ctrl.optimizer.work import Progress

# Table I's swarm diverges; far outside the rail a particle's place no longer matters.
_FARTHEST_MM = 1e12


def _fly(
    problem: Problem, current: Floats, free: Indices, settings: SwarmSettings, rng: np.random.Generator
) -> Iterator[Floats]:
    """Run PSO over the axes in `free`. After each iteration, yield the best valid layout that any particle met."""
    swarm = np.tile(current, (settings.particles, 1))
    swarm[1:, free] = problem.from_unit_cube(rng.random(swarm.shape))[1:, free]
    position = swarm[:, free]
    speed = np.zeros_like(position)
    own_best, own_fitness = position.copy(), np.full(len(swarm), -np.inf)
    best_valid, best_valid_rate = current, -np.inf
    for iteration in range(settings.iterations + 1):
        if iteration:
            towards_own, towards_all = rng.random((2, *position.shape))
            speed *= settings.inertia
            speed += settings.cognitive * towards_own * (own_best - position)
            speed += settings.social * towards_all * (own_best[own_fitness.argmax()] - position)
            position = np.clip(position + speed, -_FARTHEST_MM, _FARTHEST_MM)
            swarm[:, free] = position
        rates, violation_mm = problem.rates(swarm), problem.violation_mm(swarm)
        fitness = rates - settings.penalty * violation_mm / problem.geometry.wavelength_mm
        better = fitness > own_fitness
        own_best[better], own_fitness[better] = position[better], fitness[better]
        # Kept apart from the fittest particle, which a small penalty may leave invalid.
        valid_rates = np.where(violation_mm < 1e-7, rates, -np.inf)
        if valid_rates.max() > best_valid_rate:
            best_valid, best_valid_rate = swarm[valid_rates.argmax()].copy(), valid_rates.max()
        if iteration:
            yield best_valid


def ao_pso_steps(
    problem: Problem, settings: SwarmSettings, seed: int, progress: Progress | None = None
) -> Iterator[Floats]:
    """Alternate PSO over the carriages and PSO over all elements until a round gains too little.

    Yields the best layout so far: the start, then after each iteration.
    """
    rng = np.random.default_rng(seed)
    movable = np.flatnonzero(problem.movable)
    layers = [
        free for free in (movable[movable < problem.carriages], movable[movable >= problem.carriages]) if free.size
    ]
    current, done = problem.stay, 0
    yield current
    for _ in range(settings.max_rounds):
        rate_before = problem.rate(current)
        for free in layers:
            for best in _fly(problem, current, free, settings, rng):
                yield best
                done += 1
                if progress:
                    progress(done / (settings.max_rounds * len(layers) * settings.iterations))
            current = best
        if problem.rate(current) - rate_before < settings.min_gain:
            break


def ao_pso(problem: Problem, settings: SwarmSettings, seed: int) -> Floats:
    *_, best = ao_pso_steps(problem, settings, seed)
    return problem.finish(best)


def all_at_once_pso(problem: Problem, settings: SwarmSettings, seed: int) -> Floats:
    """Return the layout of the paper's baseline: one PSO run over both layers together."""
    *_, best = _fly(problem, problem.stay, np.flatnonzero(problem.movable), settings, np.random.default_rng(seed))
    return problem.finish(best)
