import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.support import EXPECTED, WAVELENGTH_MM, assert_valid, city, write_config
from tlma_ctrl import Config, InputError, PathChannel, SampledChannel, load_config, make_plan, rate_travel_front
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.controllers.assembly import build_rig
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.optimizer.bound import upper_bound
from tlma_ctrl.optimizer.grid import Grid
from tlma_ctrl.optimizer.polish import polish
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.relaxation import Relaxation
from tlma_ctrl.optimizer.settings import OptimizerSettings, SwarmSettings
from tlma_ctrl.optimizer.split import least_travel_split
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.study.paper import paper_config

QUICK_SWARM = OptimizerSettings("ao-pso", swarm=SwarmSettings(particles=30, iterations=15, max_rounds=2))


def config_for(geometry, channel, motors=None, **optimizer):
    rig = build_rig(geometry, motors)
    return Config(rig, StepGrid(rig).snap(geometry.spread()), channel, OptimizerSettings(**optimizer))


def odd_geometry(rng, subarrays, elements):
    """Nothing in it is a whole number of cells."""
    spacing = rng.uniform(0.03, 0.8)
    carriage = elements * spacing + rng.choice([0, rng.uniform(0, 1.5)])
    length = subarrays * carriage + rng.choice([0, rng.uniform(0, 3), rng.uniform(0, 3)])
    return Geometry(30, 30 * length, subarrays, elements, 30 * carriage, 30 * spacing)


def wide_channel(rng, users):
    gains = rng.standard_normal((users, 4)) + 1j * rng.standard_normal((users, 4))
    return PathChannel(rng.uniform(-1, 1, (users, 4)), gains, wavelength_mm=30, snr_db=rng.uniform(-10, 25))


@pytest.mark.parametrize("name", EXPECTED)
def test_ray_traced_channels(name, tmp_path):
    plan = make_plan(load_config(write_config(tmp_path, city(name))))
    assert plan.upper_bound >= max(plan.sum_rate, float(EXPECTED[name]["best_known"]))
    assert plan.sum_rate >= float(EXPECTED[name]["ao_pso"]) - 0.005
    assert plan.sum_rate >= 0.99 * plan.upper_bound


@pytest.mark.parametrize("seed", range(8))
def test_oracle_equals_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    grid = Grid(Geometry(30, 130, 2, 2, 50, 15), 4, clearance=False)
    scores = rng.random(len(grid.positions_mm))
    pairs = [p for p in itertools.combinations(range(grid.element_places), 2) if p[1] - p[0] >= grid.element_pitch]
    places = [p for p in itertools.combinations(range(grid.carriage_places), 2) if p[1] - p[0] >= grid.carriage_pitch]
    layouts = np.array([(*q, *first, *second) for q in places for first in pairs for second in pairs])
    start, price = grid.to_mm(layouts[rng.integers(len(layouts))]), 0.01 * (seed % 2)
    totals = [
        scores[grid.antenna_cells(each)].sum() - price * np.abs(grid.to_mm(each) - start).sum() for each in layouts
    ]
    total, cells = grid.best(scores, grid.costs(np.full(6, -1e9), np.full(6, 1e9), start, price))
    assert total == pytest.approx(max(totals))
    assert totals[layouts.tolist().index(cells.tolist())] == pytest.approx(total)


@pytest.mark.parametrize("seed", range(30))
def test_bound_covers_exhaustive_search_even_from_a_coarse_grid(seed):
    rng = np.random.default_rng(seed)
    geometry = odd_geometry(rng, *[(1, 1), (1, 2), (2, 1)][seed % 3])
    problem = Problem(geometry, wide_channel(rng, 1 + seed % 2), geometry.spread())
    mesh = np.stack(
        np.meshgrid(*[np.linspace(0, 1, {2: 150, 3: 32, 4: 14}[len(problem.start)])] * len(problem.start)), -1
    )
    layouts = problem.from_unit_cube(mesh.reshape(-1, len(problem.start)))
    best = problem.rate(polish(problem, layouts[problem.rates(layouts).argmax()]))
    tangent_at = Relaxation(problem).solve(30).tightest_gram
    for cells_per_wavelength in (5, 16, 64):
        assert upper_bound(problem, tangent_at, cells_per_wavelength) >= best


@pytest.mark.parametrize("seed", range(12))
def test_bound_covers_polished_random_starts(seed):
    rng = np.random.default_rng(seed)
    geometry, channel = (
        odd_geometry(rng, rng.integers(1, 5), rng.integers(1, 4)),
        wide_channel(rng, rng.integers(1, 5)),
    )
    if seed % 3 == 0:
        along_mm = np.arange(-geometry.length_mm / 2, geometry.length_mm / 2 + 7, 7)
        channel = SampledChannel(along_mm, channel.gains(along_mm), wavelength_mm=30, snr_db=channel.snr_db)
    plan = make_plan(config_for(geometry, channel))
    problem = Problem(geometry, channel, geometry.spread())
    starts = problem.from_unit_cube(rng.random((25, len(problem.start))))
    assert plan.upper_bound >= max(plan.sum_rate, *(problem.rate(polish(problem, x)) for x in starts))
    assert_valid(geometry, plan.target.q_mm, plan.target.d_mm)


def variant(gain=lambda g: g, theta=lambda t: t, snr_db=9.78, users=3, paths=3):
    base = random_channel(users, paths, 3, wavelength_mm=WAVELENGTH_MM, snr_db=0)
    return PathChannel(
        theta(np.array(base.theta)), gain(np.array(base.gain)), wavelength_mm=WAVELENGTH_MM, snr_db=snr_db
    )


DEGENERATE = {
    "one user": variant(users=1),
    "one path": variant(paths=1),
    "identical users": variant(lambda g: g[[0, 0, 0]], lambda t: t[[0, 0, 0]], snr_db=60),
    "more users than antennas": variant(users=16),
    "a silent user": variant(lambda g: g * [[1], [0], [1]]),
    "all silent": variant(lambda g: 0 * g),
    "-30 dB": variant(snr_db=-30),
    "60 dB": variant(snr_db=60),
}


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("settings", [OptimizerSettings(), OptimizerSettings(keep_rate=0.95), QUICK_SWARM])
def test_degenerate_channels(name, settings):
    config = replace(paper_config(0), channel=DEGENERATE[name], optimizer=settings)
    plan = make_plan(config)
    assert plan.start_sum_rate <= plan.sum_rate <= (plan.upper_bound or np.inf)
    assert plan.sum_rate == pytest.approx(sum_rate(config.channel, plan.target.antennas_mm))
    assert np.allclose(np.linalg.norm(plan.combiners, axis=1), 1)


def test_low_snr_is_optimized_as_well_as_any():
    plan = make_plan(replace(paper_config(0), channel=DEGENERATE["-30 dB"]))
    assert plan.sum_rate > 0.995 * plan.upper_bound


def test_tiny_gains_with_an_snr_to_match_change_nothing():
    plain, tiny = (
        make_plan(replace(paper_config(0), channel=c)) for c in (variant(), variant(lambda g: g * 1e-6, snr_db=129.78))
    )
    assert tiny.sum_rate == pytest.approx(plain.sum_rate, abs=1e-4)


def test_a_flat_channel_moves_nothing():
    assert make_plan(replace(paper_config(0), channel=variant(users=1, paths=1))).moves == ()


@pytest.mark.parametrize("settings", [OptimizerSettings(), QUICK_SWARM])
def test_the_same_seed_gives_the_same_plan(settings):
    config = replace(paper_config(2, users=6), optimizer=settings)
    assert make_plan(config) == make_plan(config)


@pytest.mark.parametrize(("subarrays", "alpha", "layer"), [(1, 1, "element"), (4, 1 / 4, "subarray")])
@pytest.mark.parametrize("settings", [OptimizerSettings(), QUICK_SWARM])
def test_single_layer_and_array_wise_rigs(subarrays, alpha, layer, settings):
    geometry = Geometry(
        WAVELENGTH_MM,
        24 * WAVELENGTH_MM,
        subarrays,
        12 // subarrays,
        alpha * 24 * WAVELENGTH_MM / subarrays,
        WAVELENGTH_MM / 2,
    )
    plan = make_plan(replace(config_for(geometry, variant()), optimizer=settings))
    assert {axis.layer for axis in plan.rig.axes} == {layer}
    assert plan.sum_rate > plan.start_sum_rate
    assert plan.displacement_mm[layer] == plan.displacement_mm["total"]


def test_ao_pso_is_valid_without_a_penalty_and_reports_progress():
    shares = []
    settings = replace(QUICK_SWARM, swarm=replace(QUICK_SWARM.swarm, penalty=0))
    plan = make_plan(replace(paper_config(0), optimizer=settings), progress=shares.append)
    assert_valid(plan.rig.geometry, plan.target.q_mm, plan.target.d_mm)
    assert plan.upper_bound is None and shares == sorted(shares) and 0 < shares[-1] <= 1


def test_clearance_and_short_stages_are_respected():
    geometry = replace(paper_config(0).rig.geometry, subarray_clearance_mm=20, element_clearance_mm=3)
    plan = make_plan(config_for(geometry, variant(), {"s1": {"travel_mm": 30}, "element": {"travel_mm": 12}}))
    assert np.diff(plan.target.q_mm).min() >= geometry.subarray_length_mm + 20 - 1e-9
    assert np.diff(plan.target.d_mm).min() >= geometry.min_spacing_mm + 3 - 1e-9
    positions = plan.target.by_axis()
    assert all(positions[a.name] - a.home_mm <= (a.travel_mm or np.inf) + 1e-9 for a in plan.rig.axes)


def test_splitting_keeps_the_antennas_and_saves_travel():
    config = paper_config(0)
    problem = Problem(config.rig.geometry, config.channel, config.start)
    layouts = problem.from_unit_cube(np.random.default_rng(0).random((50, 16)))
    split = np.array([least_travel_split(problem, x) for x in layouts])
    assert np.allclose(problem.antennas_mm(split), problem.antennas_mm(layouts))
    assert problem.violation_mm(split).max() < 1e-9
    saved = [problem.travel_mm(x) - problem.travel_mm(y) for x, y in zip(layouts, split, strict=True)]
    assert min(saved) > -1e-9 and max(saved) > 1


@pytest.mark.parametrize("steps_per_mm", [0.7, 400])
@pytest.mark.parametrize("seed", range(2))
def test_travel_limits_hold_after_rounding(seed, steps_per_mm):
    base = paper_config(seed)
    motors = {layer: {"steps_per_mm": steps_per_mm} for layer in ("subarray", "element")}

    def plan(**limit):
        return make_plan(config_for(base.rig.geometry, base.channel, motors, **limit))

    best = plan()
    kept = plan(keep_rate=0.99)
    assert kept.sum_rate >= 0.99 * best.sum_rate
    assert kept.displacement_mm["total"] < best.displacement_mm["total"]
    halfway = (best.start_sum_rate + best.sum_rate) / 2
    assert plan(min_rate=halfway).sum_rate >= halfway
    budgeted = plan(max_travel_mm=40)
    assert budgeted.displacement_mm["total"] <= 40 and budgeted.sum_rate > best.start_sum_rate
    assert plan(keep_rate=1).sum_rate >= best.sum_rate - 1e-12
    assert plan(min_rate=best.start_sum_rate - 1e-9).moves == plan(max_travel_mm=0).moves == ()
    with pytest.raises(InputError, match=f"best rate found is {str(best.sum_rate)[:5]}"):
        plan(min_rate=best.upper_bound + 1)


def test_the_front_rises_from_the_start_to_the_best():
    config = paper_config(1)
    front, best = rate_travel_front(config, 6), make_plan(config)
    assert (front[0].travel_mm, front[0].layout) == (0, config.start)
    assert front[-1].sum_rate >= best.sum_rate - 1e-9
    assert np.all(np.diff([point.sum_rate for point in front]) > 0)
