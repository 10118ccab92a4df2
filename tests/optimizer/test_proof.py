"""The bounds against exhaustive search, on the grid and off it; and that each term of the proof is needed."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.optimizer.rigs import (
    also,
    config_for,
    odd_geometry,
    on_both_layers,
    sampled,
    travel_of,
    wide_channel,
    with_delays,
)
from tlma_ctrl import make_plan
from tlma_ctrl.api.plans import problem_of
from tlma_ctrl.channel.cases import case_grams
from tlma_ctrl.config.objectives import objective_of
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.optimizer import oracle, plane
from tlma_ctrl.optimizer.chain import best_through
from tlma_ctrl.optimizer.goals import BestRate, BestRateWithin
from tlma_ctrl.optimizer.grid import Grid
from tlma_ctrl.optimizer.least_travel import LeastTravel
from tlma_ctrl.optimizer.oracle import Oracle
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.region import Region
from tlma_ctrl.optimizer.tree import Tree
from tlma_ctrl.optimizer.work import Work

SHAPES = [(1, 1), (1, 2), (2, 1)]
PLAIN_SEEDS = range(12)
# Further seeds have another objective, or narrower layouts. Their shapes go by the seed too.
VARIANTS = {
    13: {"weights": {1: 3, 2: 0.5}},
    17: {"weights": {1: 0, 2: 40}, "bandwidth_hz": 2e7},
    19: {"objective": "worst-user"},
    23: {"objective": "worst-user"},
    25: {"bandwidth_hz": 4e7},
    29: {"objective": "worst-user", "bandwidth_hz": 4e7},
    31: {"freeze": ["s1.e1"]},
    32: {"freeze": ["subarrays"]},
    35: {"window_mm": (-38, 31)},
    38: {"spacing_mm": 50},
    44: {"spacing_mm": 47},
    47: {"spacing_mm": 41, "window_mm": (-45, 50), "freeze": ["s2.e1"], "objective": "worst-user"},
}
SEEDS = [*PLAIN_SEEDS, *VARIANTS]


@cache
def small_config(seed):
    """Three or four axes, with clearance, and in turn short stages and a sampled channel."""
    rng, keys = np.random.default_rng(seed), dict(VARIANTS.get(seed, {}))
    geometry = odd_geometry(rng, *SHAPES[seed % 3], roomy=True)
    channel = wide_channel(rng, min(1 + seed % 2, geometry.antennas))
    motors = on_both_layers(steps_per_mm=1e4)
    if seed % 4 == 1:
        motors |= {"s1": {"travel_mm": rng.uniform(5, 14)}, "s1.e1": {"travel_mm": rng.uniform(4, 11)}}
    if bandwidth_hz := keys.pop("bandwidth_hz", None):
        channel = with_delays(channel, rng)
    freeze = keys.pop("freeze", ())
    config = config_for(geometry, sampled(channel, geometry) if seed % 4 == 2 else channel, motors, **keys)
    problem = problem_of(config)
    start = problem.layout(problem.buildable(problem.from_unit_cube(rng.random(len(problem.low)))))
    return replace(also(config, freeze=freeze), start=start, bandwidth_hz=bandwidth_hz)


@cache
def mesh_of(seed):
    problem = problem_of(small_config(seed))
    count = len(problem.start)
    axes = [np.linspace(0, 1, {2: 120, 3: 26, 4: 12}[count] * (2 if seed in VARIANTS else 3) // 3)] * count
    layouts = problem.from_unit_cube(np.stack(np.meshgrid(*axes), -1).reshape(-1, count))
    layouts = np.vstack([layouts, problem.start, problem.start + 0.3 * (layouts - problem.start)])
    return problem, layouts, problem.rates(layouts), np.abs(layouts - problem.start).sum(axis=1)


@cache
def exhaustive(seed, budget_mm=np.inf):
    """Rate and travel of the mesh's best layout within the budget, refined by a search that is none of ours."""
    problem, layouts, rates, travels = mesh_of(seed)

    def allowed(x):
        x = problem.repair(x)
        return problem.start + (x - problem.start) * min(1, budget_mm / max(problem.travel_mm(x), 1e-9))

    first = layouts[np.where(travels <= budget_mm, rates, -np.inf).argmax()]
    options = {"initial_simplex": np.vstack([first, first + np.eye(len(first))]), "fatol": 1e-7, "maxfev": 300}
    best = allowed(minimize(lambda x: -problem.rate(allowed(x)), first, method="Nelder-Mead", options=options).x)
    return problem.rate(best), problem.travel_mm(best)


def budget_of(seed):
    return 0.2 * exhaustive(seed)[1] + 0.5


def blind_bound(seed, aim):
    """By how much a tree's bound clears a known layout, when it is told that nothing quite that good exists.

    The tree finds no layouts of its own and starts on a coarse grid, so only the proof can save that layout's region.
    """
    problem, work = mesh_of(seed)[0], Work()
    rate, travel_mm = exhaustive(seed, np.inf if aim == "rate" else budget_of(seed))
    kind, arguments, value = {
        "rate": (BestRate, (1e-3,), rate),
        "rate within": (BestRateWithin, (1e-3, travel_mm), rate),
        "travel": (LeastTravel, (rate,), -travel_mm),
    }[aim]

    class Blind(kind):
        cutoff = value - 1e-6 * (1 + abs(value))

        def try_near(self, x):
            return x

        def merit_to_beat(self, price_per_mm):
            return self.threshold - 1e-2

    price_per_mm = 0 if aim == "rate" else 0.02
    tree = Tree(Blind(problem, problem.start, work, *arguments), Grid(problem, 30 / 7), work, 0, price_per_mm, np.inf)
    tree.search(2.5e4, 0)
    return tree.bound - value


AIMS = ["rate", "rate within", "travel"]


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_tree_never_drops_the_best_layout(seed, aim):
    assert blind_bound(seed, aim) >= 0


@pytest.mark.parametrize("aim", AIMS)
def test_that_fails_without_the_off_grid_term(aim, monkeypatch):
    monkeypatch.setattr(plane, "off_grid_term", lambda padded, peaks: 0.0)
    for seeds in (PLAIN_SEEDS, VARIANTS):
        assert any(blind_bound(seed, aim) < 0 for seed in seeds)


@pytest.mark.parametrize("aim", AIMS[1:])
def test_that_fails_without_the_floor_under_the_kink_of_travel(aim, monkeypatch):
    monkeypatch.setattr(oracle, "travel_floor_mm", lambda shift_mm, slopes, cell_mm: np.abs(shift_mm))
    assert any(blind_bound(seed, aim) < 0 for seed in SEEDS)


def test_that_fails_if_halves_do_not_overlap(monkeypatch):
    halves = Region.halves
    monkeypatch.setattr(Region, "halves", lambda *at: (halves(*at)[0], halves(*at[:2], at[2] + 1)[1]))
    assert any(blind_bound(seed, aim) < 0 for seed in SEEDS for aim in AIMS)


def test_that_fails_if_narrowing_keeps_no_neighbours(monkeypatch):
    monkeypatch.setattr(Region, "around", lambda self, good: replace(self, allowed=self.allowed & good.all(axis=2)))
    assert any(blind_bound(seed, aim) < 0 for seed in SEEDS for aim in AIMS)


@pytest.mark.parametrize("seed", SEEDS)
def test_plans_against_exhaustive_search(seed):
    config, best_rate = small_config(seed), exhaustive(seed)[0]
    plan = make_plan(config)
    assert plan.objective_bound >= best_rate and plan.objective_value >= 0.999 * plan.objective_bound

    rate, travel_mm = exhaustive(seed, budget_of(seed))
    within = make_plan(also(config, max_travel_mm=budget_of(seed)))
    assert within.objective_bound >= rate and within.objective_value >= 0.999 * within.objective_bound
    assert travel_of(within) <= budget_of(seed)

    problem, _, rates, travels = mesh_of(seed)
    min_rate = problem.rate(problem.start) + 0.95 * (rate - problem.rate(problem.start))
    thrifty = make_plan(also(config, min_rate=min_rate))
    assert thrifty.least_travel_mm <= min(travel_mm, travels[rates >= min_rate].min(initial=np.inf))
    assert thrifty.least_travel_mm <= travel_of(thrifty) <= 1.01 * thrifty.least_travel_mm
    assert thrifty.objective_value >= thrifty.min_rate == min_rate


@pytest.mark.parametrize("cells_per_wavelength", [4, 9, 40])
@pytest.mark.parametrize("seed", range(10))
def test_scores_cover_the_stretches_between_grid_points(seed, cells_per_wavelength):
    rng = np.random.default_rng(seed)
    geometry, channel = odd_geometry(rng, 2, 2, roomy=True), wide_channel(rng, 1 + seed % 5)
    channel = sampled(channel, geometry) if seed % 2 else channel
    config = config_for(geometry, channel, objective="worst-user" if seed > 4 else "sum-rate")
    if seed % 4 == 2:
        config = replace(config, channel=with_delays(channel, rng), bandwidth_hz=1e8)
    problem = Problem(geometry, channel, geometry.spread(), objective=objective_of(config))
    grid, cases = Grid(problem, 30 / cells_per_wavelength), problem.objective.cases
    shares = rng.dirichlet(np.ones(len(problem.objective.weights)))
    tangent = grid.planes.at(case_grams(cases.gains(rng.uniform(-20, 20, 3))), shares)
    cells = np.linspace(0, grid.points - 1, 4001)
    along_mm = problem.antennas_mm(problem.low)[0] + grid.cell_mm * cells
    true = plane.powers(cases.gains(along_mm).swapaxes(0, 1) @ tangent.mix).sum(axis=0)
    assert np.all(np.interp(cells, np.arange(grid.points), tangent.scores) >= true * (1 - 1e-12))


@pytest.mark.parametrize("seed", range(12))
def test_the_oracle_equals_exhaustive_search(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    if seed % 3 == 0:
        monkeypatch.setattr(oracle, "_ENTRIES_AT_ONCE", 20)
        monkeypatch.setattr(oracle, "_MOST_ENTRIES_KEPT", 10_000 if seed % 2 else 0)
    motors = {"s2.e1": {"travel_mm": 8}, "s1": {"travel_mm": 20}} if seed % 4 else None
    problem = problem_of(config_for(Geometry(30, 130, 2, 2, 50, 15), wide_channel(rng, 1), motors))
    grid = Grid(problem, 7.5)
    ranges = [range(least, most + 1) for least, most in zip(grid.least_slack, grid.most_slack, strict=True)]
    slacks = np.array(list(itertools.product(*ranges)))
    layouts = grid.packed + slacks[(slacks[:, 1::2] >= slacks[:, ::2]).all(axis=1)]
    region = Region.whole(grid).halves(2, 11)[seed % 2] if seed > 3 else Region.whole(grid)
    layouts = layouts[region.holds(layouts)]

    scores, price = rng.random(grid.points), 0.01 * (seed % 2)
    asked = Oracle(region, rng.uniform(-1, 1, 6) if price else None)
    totals = scores[grid.antenna_cells(layouts)].sum(axis=1) - price * asked.travel_mm(layouts)
    answer = asked.best(scores, price)
    assert answer.total == pytest.approx(totals.max())
    assert totals[layouts.tolist().index(answer.cells.tolist())] == pytest.approx(answer.total)
    through = best_through(answer.carriage_totals[..., None])[..., 0]
    for carriage, slack in np.ndindex(through.shape):
        there = layouts[:, carriage] == grid.places[carriage, slack]
        assert through[carriage, slack] == pytest.approx(totals[there].max(initial=-np.inf))


@pytest.mark.parametrize("seed", range(8))
def test_a_valid_layout_stays_in_its_region_on_finer_grids(seed):
    rng = np.random.default_rng(seed)
    geometry = odd_geometry(rng, 3, 2, roomy=True)
    problem = Problem(geometry, wide_channel(rng, 1), geometry.spread())
    x = problem.repair(problem.from_unit_cube(rng.random(9)) + rng.normal(0, 10, 9))  # so that some limits bind
    region = Region.whole(Grid(problem, rng.uniform(2, 7)))
    for _ in range(5):
        grid, cells = region.grid, region.grid.to_cells(x[None])
        slacks = cells[0] - grid.packed
        assert region.holds(cells).all() and np.all((grid.least_slack <= slacks) & (slacks <= grid.most_slack))
        assert all(np.all(np.diff(row) >= 0) for row in problem.split(slacks))
        region = region.around((grid.places == cells[0, :3, None])[..., None]).finer()
