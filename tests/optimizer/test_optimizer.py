import pickle
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from tests.optimizer.rigs import (
    QUICK_SWARM,
    asking,
    config_for,
    gap_of,
    odd_geometry,
    on_both_layers,
    sampled,
    travel_of,
    wide_channel,
)
from tests.support import EXPECTED, WAVELENGTH_MM, assert_valid, city, write_config
from tlma_ctrl import InputError, PathChannel, load_config, make_plan, rate_travel_front
from tlma_ctrl.api.plans import search_plan
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.errors import Interrupted
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.optimizer.polish import polish
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.optimizer.split import least_travel_split
from tlma_ctrl.optimizer.work import Work
from tlma_ctrl.study.paper import paper_config

BRIEF = OptimizerSettings(effort=0.03)
ONE_PEAK = PathChannel([[0.4, -0.4]], [[1, 1]], wavelength_mm=30, snr_db=0)  # at the rail's centre
HARD = paper_config(1, users=10, paths=6)


@pytest.mark.parametrize("name", EXPECTED)
def test_ray_traced_channels(name, tmp_path):
    plan = make_plan(load_config(write_config(tmp_path, city(name))))
    assert plan.upper_bound >= max(plan.sum_rate, float(EXPECTED[name]["best_known"]))
    assert plan.sum_rate >= float(EXPECTED[name]["ao_pso"]) - 0.005
    assert gap_of(plan) <= 0.001


@pytest.mark.parametrize(("users", "paths", "gap"), [(3, 3, 0.01), (3, 3, 0.001), (3, 3, 0.0002), (6, 6, 0.002)])
def test_the_gap_asked_for_is_reached(users, paths, gap):
    for seed in range(5 if users == 3 else 1):
        assert 0 <= gap_of(make_plan(asking(paper_config(seed, users, paths), gap=gap))) <= gap


def test_a_search_that_runs_out_of_work_says_how_to_ask_for_more():
    with pytest.warns(UserWarning, match=r"proven to within [0-9.]+ %, not 0.1 %; .* set `effort: 0.2` under"):
        brief = make_plan(asking(HARD, effort=0.02))
    longer = search_plan(asking(HARD, effort=0.2)).plan
    assert longer.sum_rate >= brief.sum_rate and longer.sum_rate <= longer.upper_bound < brief.upper_bound


def test_coarse_steps_end_the_search_and_are_named():
    # The steps lie at odd millimetres, and the peak at 0.
    planned = search_plan(config_for(Geometry(30, 45, 1, 1, 15, 15), ONE_PEAK, on_both_layers(steps_per_mm=0.5)))
    assert "the motors' steps" in planned.shortfalls[0]
    assert planned.plan.upper_bound >= np.log2(1 + 4) > 1.001 * planned.plan.sum_rate


@pytest.mark.parametrize("seed", range(12))
def test_bound_covers_polished_random_starts(seed):
    rng = np.random.default_rng(seed)
    geometry = odd_geometry(rng, rng.integers(1, 5), rng.integers(1, 4))
    channel = wide_channel(rng, rng.integers(1, 5))
    channel = sampled(channel, geometry) if seed % 3 == 0 else channel
    plan = search_plan(config_for(geometry, channel, effort=0.1)).plan
    problem = Problem(geometry, channel, geometry.spread())
    starts = problem.from_unit_cube(rng.random((25, len(problem.start))))
    assert plan.upper_bound >= max(plan.sum_rate, *(problem.rate(polish(problem, x, Work())) for x in starts))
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
@pytest.mark.parametrize(
    "settings", [BRIEF, replace(BRIEF, keep_rate=0.95), replace(BRIEF, max_travel_mm=50), QUICK_SWARM]
)
def test_degenerate_channels(name, settings):
    config = replace(paper_config(0), channel=DEGENERATE[name], optimizer=settings)
    plan = search_plan(config).plan
    assert plan.start_sum_rate <= plan.sum_rate <= (plan.upper_bound or np.inf)
    assert plan.sum_rate == pytest.approx(sum_rate(config.channel, plan.target.antennas_mm))
    assert np.allclose(np.linalg.norm(plan.combiners, axis=1), 1)


@pytest.mark.parametrize("snr_db", [-60, -30, 60])
def test_any_snr_is_optimized_as_well(snr_db):
    assert gap_of(make_plan(replace(paper_config(0), channel=variant(snr_db=snr_db)))) <= 0.001


def test_tiny_gains_with_an_snr_to_match_change_nothing():
    plain, tiny = (
        make_plan(replace(paper_config(0), channel=c)) for c in (variant(), variant(lambda g: g * 1e-6, snr_db=129.78))
    )
    assert tiny.sum_rate == pytest.approx(plain.sum_rate, abs=1e-4)


def test_a_flat_channel_moves_nothing():
    assert make_plan(replace(paper_config(0), channel=variant(users=1, paths=1))).moves == ()


@pytest.mark.parametrize("settings", [OptimizerSettings(effort=0.1), replace(BRIEF, keep_rate=0.99), QUICK_SWARM])
def test_the_same_seed_gives_the_same_plan(settings):
    config = replace(paper_config(2, users=6), optimizer=settings)
    assert search_plan(config) == search_plan(config)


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
    assert gap_of(plan) <= 0.001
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
    motors = on_both_layers(steps_per_mm=steps_per_mm)

    def plan(**limit):
        return search_plan(config_for(base.rig.geometry, base.channel, motors, effort=0.03, **limit)).plan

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


@pytest.mark.parametrize("seed", range(2))
def test_travel_is_proven_to_a_hundredth_and_a_budget_has_its_own_bound(seed):
    config = paper_config(seed)
    best, kept = make_plan(config), make_plan(asking(config, keep_rate=0.99))
    assert best.least_travel_mm is None
    assert kept.least_travel_mm <= travel_of(kept) <= 1.01 * kept.least_travel_mm
    # The two proofs must agree: less than the least travel cannot buy that rate, and the plan's travel can.
    short = make_plan(asking(config, max_travel_mm=0.999 * kept.least_travel_mm))
    assert short.sum_rate < 0.99 * best.sum_rate and gap_of(short) <= 0.001
    assert short.upper_bound < 0.993 * best.upper_bound
    assert make_plan(asking(config, max_travel_mm=travel_of(kept))).upper_bound >= kept.sum_rate


def test_a_start_without_its_clearance_counts_the_travel_to_gain_it():
    base = paper_config(0)
    config = config_for(replace(base.rig.geometry, element_clearance_mm=2), base.channel, min_rate=0)
    start = Layout(config.start.q_mm, [base.rig.geometry.rows()[1].low_mm] * 4)
    plan = make_plan(config, start=start)
    assert 24 / 1.01 <= plan.least_travel_mm <= 24 <= travel_of(plan) < 24.1
    with pytest.raises(InputError, match="mending that takes 24"):
        make_plan(asking(config, max_travel_mm=20), start=start)


@pytest.mark.parametrize("limit", [{}, {"keep_rate": 0.99}, {"max_travel_mm": 30}])
@pytest.mark.parametrize("seed", range(3))
def test_fine_stages_make_no_tiny_moves(seed, limit):
    base = paper_config(seed)
    config = config_for(base.rig.geometry, base.channel, on_both_layers(steps_per_mm=20997.375), **limit)
    first = make_plan(config)
    # Valid layouts form a convex set, so this one is valid, and a few micrometres from the best.
    near = [np.array(a) + 2e-5 * (np.array(b) - a) for a, b in zip(first.target.rows, first.start.rows, strict=True)]
    nudged = Layout.from_rows(near)
    for plan in (first, make_plan(config, start=nudged) if not limit else first):
        assert all(abs(move.to_mm - move.from_mm) > 0.01 for move in plan.moves)


def test_a_move_within_an_axis_tolerance_is_dropped_only_if_the_gap_allows():
    geometry = Geometry(30, 90, 1, 1, 15, 15)

    def moves(off_mm, tolerance_mm):
        config = config_for(geometry, ONE_PEAK, {"subarray": {"tolerance_mm": tolerance_mm}}, max_travel_mm=5)
        plan = make_plan(config, start=Layout([off_mm - 7.5], [[7.5]]))
        assert gap_of(plan) <= 0.001
        return len(plan.moves)

    assert (moves(0.1, 0.2), moves(2, 3)) == (0, 1)


def interrupting(after_calls, error=KeyboardInterrupt):
    calls = iter(range(after_calls))

    def progress(share):
        if next(calls, None) is None:
            raise error

    return progress


@pytest.mark.parametrize("limit", [{}, {"keep_rate": 0.99}, {"min_rate": 48}, {"max_travel_mm": 60}])
def test_ctrl_c_raises_with_the_best_so_far(limit):
    with pytest.raises(Interrupted) as stop:
        make_plan(asking(HARD, effort=300, **limit), progress=interrupting(3))
    plan = stop.value.plan
    assert plan.start_sum_rate < plan.sum_rate <= plan.upper_bound < np.inf
    assert plan.sum_rate >= limit.get("min_rate", 0) and travel_of(plan) <= limit.get("max_travel_mm", np.inf)


@pytest.mark.parametrize("error", [KeyboardInterrupt, Interrupted("a rig is being stopped")])
@pytest.mark.parametrize(("method", "phases"), [("ao-pso", "known"), ("certified", "known"), ("certified", "unknown")])
def test_no_search_swallows_a_stop(method, phases, error):
    config = replace(asking(paper_config(1, users=6), method=method), phases=phases)
    with pytest.raises(Interrupted) as stop:
        search_plan(config, progress=interrupting(1, error))
    assert stop.value.plan.moves and (error is KeyboardInterrupt or stop.value is error)


def test_ctrl_c_has_no_plan_when_none_meets_the_limit_yet():
    with pytest.raises(Interrupted) as stop:
        make_plan(asking(HARD, min_rate=99), progress=interrupting(1))
    assert stop.value.plan is None


def test_numpy_has_one_thread_inside_and_its_own_number_after():
    def threads(_=None):
        seen.append({pool["num_threads"] for pool in threadpool_info()})

    seen = []
    with threadpool_limits(2):
        make_plan(asking(paper_config(0), gap=0.01), progress=threads)
        threads()
    assert (seen[0], seen[-1]) == ({1}, {2})


def test_a_plan_shows_its_picture_also_after_pickling():
    plan = pickle.loads(pickle.dumps(make_plan(paper_config(0))))
    assert plan._repr_png_().startswith(b"\x89PNG")
