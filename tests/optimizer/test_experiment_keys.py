"""`freeze`, `window` and `spacing`. test_proof.py holds their bounds to exhaustive search."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.optimizer.rigs import QUICK_SWARM, asking, config_for, gap_of, on_both_layers, travel_of, wide_channel
from tests.support import ARRAY, cli, cli_json, write_config
from tlma_ctrl import InputError, Layout, SampledChannel, load_config, make_plan
from tlma_ctrl.api.plans import problem_of, search_plan
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.optimizer.grid import Grid
from tlma_ctrl.optimizer.oracle import Oracle
from tlma_ctrl.optimizer.region import Region
from tlma_ctrl.study.paper import paper_config

CONFIG = paper_config(0)
ALL_THREE = {"freeze": ["s2.e1"], "window_mm": (-170, 190), "spacing_mm": 22}


def assert_keeps(plan, freeze=(), window_mm=(-np.inf, np.inf), spacing_mm=0):
    antennas_mm = np.array(plan.target.antennas_mm)
    assert window_mm[0] - 1e-8 <= antennas_mm.min() and antennas_mm.max() <= window_mm[1] + 1e-8
    assert np.diff(antennas_mm).min() >= spacing_mm - 1e-8
    for move in plan.moves:
        assert move.axis not in freeze and ("elements" if "." in move.axis else "subarrays") not in freeze


@pytest.mark.parametrize(
    "keys",
    [{"freeze": ["elements"]}, {"freeze": ["subarrays"]}, {"window_mm": (-170, 190)}, {"spacing_mm": 24}, ALL_THREE],
)
def test_each_key_holds_and_the_gap_is_proven(keys):
    plan = make_plan(asking(CONFIG, **keys))
    assert_keeps(plan, **keys)
    assert plan.moves and 0 <= gap_of(plan) <= 0.001


@pytest.mark.parametrize("steps_per_mm", [0.9, 400])
@pytest.mark.parametrize(
    "more", [{"keep_rate": 0.99}, {"max_travel_mm": 400}, {"method": "ao-pso", "swarm": QUICK_SWARM.swarm}]
)
def test_they_hold_on_any_steps_with_travel_limits_and_with_the_swarm(more, steps_per_mm):
    motors = on_both_layers(steps_per_mm=steps_per_mm)
    plan = search_plan(config_for(CONFIG.rig.geometry, CONFIG.channel, motors, effort=0.03, **ALL_THREE, **more)).plan
    assert_keeps(plan, **ALL_THREE)
    assert travel_of(plan) <= more.get("max_travel_mm", np.inf)


def test_spacing_lets_an_antenna_reach_the_end_of_a_carriage_that_has_no_close_neighbour():
    # Three antennas 26 mm apart fit on a carriage only with the outer two at its very ends.
    assert_keeps(make_plan(asking(CONFIG, spacing_mm=26)), spacing_mm=26)


@pytest.mark.parametrize("seed", range(8))
def test_the_oracle_equals_exhaustive_search_under_a_window_and_a_spacing(seed):
    rng = np.random.default_rng(seed)
    keys = {"spacing_mm": [23, 31][seed // 2 % 2], "window_mm": (-70, 75)}
    shape = [(2, 2, 55), (3, 1, 35)][seed // 4]
    grid = Grid(problem_of(config_for(Geometry(30, 160, *shape, 15), wide_channel(rng, 1), **keys)), 7.5)
    ranges = [range(least, most + 1) for least, most in zip(grid.least_slack, grid.most_slack, strict=True)]
    slacks = np.array(list(itertools.product(*ranges)))
    rows_rise = (np.diff(slacks)[:, np.isfinite(grid.problem.pitch[1:])] >= 0).all(axis=1)
    layouts, region = grid.packed + slacks[rows_rise], Region.whole(grid)
    antennas = grid.antenna_cells(layouts)
    inside = (antennas[:, 0] >= grid.window[0]) & (antennas[:, -1] <= grid.window[1])
    layouts = layouts[inside & (np.diff(antennas).min(axis=1) >= keys["spacing_mm"] // 7.5)]

    # A hill draws the antennas together, so that the spacing binds.
    scores = rng.random(grid.points) - 0.5 * np.abs(np.arange(grid.points) - rng.uniform(0, grid.points))
    price = 0.01 * (seed % 2)
    oracle = Oracle(region, rng.uniform(-1, 1, len(ranges)) if price else None)
    totals = scores[grid.antenna_cells(layouts)].sum(axis=1) - price * oracle.travel_mm(layouts)
    answer = oracle.best(scores, price)
    assert answer.total == pytest.approx(totals.max())
    assert totals[layouts.tolist().index(answer.cells.tolist())] == pytest.approx(answer.total)


def test_a_start_without_its_clearance_gains_it_by_the_shortest_moves():
    config = config_for(replace(CONFIG.rig.geometry, element_clearance_mm=2), CONFIG.channel, max_travel_mm=8.1)
    # On each carriage, lowering the first antenna takes 2 mm, and pushing the other two up takes 4 mm.
    start = Layout(config.start.q_mm, [[20, 35, 52]] * 4)
    assert travel_of(search_plan(config, start=start).plan) <= 8.1
    with pytest.raises(InputError, match=r"optimizer\.freeze: .*move --layout"):
        make_plan(asking(config, freeze="elements"), start=start)


def test_samples_need_to_cover_only_the_window_and_the_start():
    along_mm = np.arange(-200, 201, 5.0)
    channel = SampledChannel(along_mm, CONFIG.channel.gains(along_mm), wavelength_mm=29.9792458, snr_db=9.78)
    config = replace(asking(CONFIG, window_mm=(-200, 200)), channel=channel)
    assert_keeps(make_plan(config, start=CONFIG.rig.geometry.packed()), window_mm=(-200, 200))
    with pytest.raises(InputError, match="start: packed"):
        make_plan(config)
    with pytest.raises(InputError, match=r"optimizer\.window"):
        make_plan(asking(config))


def test_the_array_wise_baseline_from_a_config(folder):
    array = ARRAY.replace("}", ", start: packed}")
    rest = "optimizer: {freeze: [elements], window: [-10 lambda, 300 mm], spacing: 0.5 lambda}\n"
    shown = cli_json("plan", "--config", write_config(folder, rest=rest, array=array))
    assert shown["displacement_mm"]["element"] == 0 < shown["displacement_mm"]["subarray"]
    assert shown["warnings"] == []


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("freeze: [element]", "lab.yaml:3: optimizer.freeze: the rig has no axis 'element'; did you mean 'elements'"),
        ("freeze: [carriages]", "write 'subarrays'"),
        ("freeze: {s1: yes}", "optimizer.freeze: it must be a list"),
        ("window: 100 mm", "optimizer.window: give two places"),
        ("window: [100 mm, -100 mm]", "lab.yaml:3: optimizer.window: it runs from 100 to -100 mm"),
        ("window: [-100, 100]", "no unit"),
        ("window: [0 mm, 100 mm]", "optimizer.window: no layout is left for this rig's antennas; widen the window"),
        ("window: [1 m, 2 m]", "widen the window"),
        ("spacing: 1 lambda", "lab.yaml:3: optimizer.spacing: the antennas of one carriage cannot stand 29.9792 mm"),
        ("spacing: 24 mm, freeze: elements", "lower the spacing, or freeze fewer axes"),
        ("window: [-9 lambda, 9 lambda], freeze: [s1]", "optimizer.window with optimizer.freeze"),
    ],
)
def test_what_cannot_hold_is_refused_by_its_key(keys, said, folder):
    assert said in cli("plan", "--config", write_config(folder, rest=f"optimizer: {{{keys}}}\n"), code=2).output


def test_a_spacing_below_the_rigs_own_is_said_to_do_nothing(tmp_path):
    assert "no effect" in load_config(write_config(tmp_path, rest="optimizer: {spacing: 10 mm}\n")).warnings[0]
