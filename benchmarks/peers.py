"""Other optimizers to compare with. Their layouts lie on motor steps."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, differential_evolution

from tlma_ctrl.api.plans import problem_of
from tlma_ctrl.channel.base import Floats, Indices
from tlma_ctrl.config.model import Config
from tlma_ctrl.optimizer.grid import Grid, fitting_cell_mm
from tlma_ctrl.optimizer.problem import Problem

_CELLS_PER_WAVELENGTH = 32
_ROUNDS, _SAMPLING_STEPS = 10, 30
_FARTHEST_SHIFT, _RANDOM_CANDIDATES = 2, 32
_SHARPNESS = 10  # per bit/s/Hz


def evolved(problem: Problem) -> Floats:
    """Return the layout of differential evolution, vectorised, with scipy's default population over valid layouts."""

    def loss(unit: Any) -> Any:
        return -problem.rates(problem.from_unit_cube(unit.T))

    result = differential_evolution(
        loss,
        Bounds(np.zeros_like(problem.start), np.ones_like(problem.start)),
        tol=1e-4,
        rng=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return problem.buildable(problem.from_unit_cube(result.x))


def evolve(config: Config) -> float:
    problem = problem_of(config)
    return problem.rate(evolved(problem))


def _valid(grid: Grid, layouts: Indices) -> Indices:
    """Those that can be built once their sliders are put back in order."""
    count, rows = grid.carriages, np.arange(len(layouts))[:, None]
    order = layouts[:, :count].argsort(axis=1)
    offsets = np.sort(layouts[:, count:].reshape(len(layouts), count, -1)[rows, order])
    ordered = np.hstack([layouts[rows, order], offsets.reshape(len(layouts), -1)])
    slacks = ordered - grid.packed
    in_row = np.isfinite(grid.problem.pitch[1:])
    fits = ((slacks >= grid.least_slack) & (slacks <= grid.most_slack)).all(axis=1)
    return np.asarray(ordered[fits & (np.diff(slacks)[:, in_row] >= 0).all(axis=1)])


def gibbs(config: Config) -> float:
    """Sequential updates on a grid, with Gibbs sampling between rounds, after the abstract of arXiv:2509.20987.

    The numbers above and the extension to two layers are ours.
    """
    problem, rng = problem_of(config), np.random.default_rng(0)
    grid = Grid(problem, fitting_cell_mm(problem, _CELLS_PER_WAVELENGTH))
    sliders = np.eye(len(problem.start), dtype=np.intp)
    shifts = np.vstack([by * sliders for by in range(-_FARTHEST_SHIFT, _FARTHEST_SHIFT + 1) if by])

    def rates(layouts: Indices) -> Floats:
        return problem.objective.value(grid.grams(layouts))

    best = grid.to_cells(problem.stay)
    for _ in range(_ROUNDS):
        for i, slider in enumerate(sliders):
            places = np.arange(grid.carriage_places if i < grid.carriages else grid.element_places)
            candidates = _valid(grid, best + np.outer(places - best[i], slider))
            best = candidates[rates(candidates).argmax()]
        current, best_rate = best, float(rates(best))
        for _ in range(_SAMPLING_STEPS):
            drawn = grid.to_cells(problem.from_unit_cube(rng.random((_RANDOM_CANDIDATES, len(best)))))
            candidates = _valid(grid, np.vstack([current + shifts, drawn]))
            found = rates(candidates)
            chances = np.exp(_SHARPNESS * (found - found.max()))
            current = candidates[rng.choice(len(found), p=chances / chances.sum())]
            if found.max() > best_rate:
                best, best_rate = candidates[found.argmax()], float(found.max())
    return problem.rate(problem.buildable(grid.to_mm(best)))
