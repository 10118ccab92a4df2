import itertools
import random

import numpy as np
import pytest

from tests.support import assert_valid
from tests.trials.random_rigs import random_layout, random_rig
from tlma_ctrl.geometry import displacement_mm
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.sounding.waypoints import hops_towards, layout_with_antennas_at, survey_waypoints
from tlma_ctrl.study.paper import paper_config


@pytest.mark.parametrize("scale", [1, 10])
def test_the_papers_rig_takes_few_stops_at_which_neighbours_overlap(scale):
    config = paper_config(0, scale=scale)
    stops = survey_waypoints(config.rig, [True] * 12 * scale, config.start)
    tracks = np.array([stop.antennas_mm for stop in stops]).T / config.rig.geometry.wavelength_mm
    assert len(stops) <= 13  # and one at the start
    assert all(lower.max() - upper.min() > 1.9 for lower, upper in itertools.pairwise(tracks))


def test_on_any_rig_the_stops_are_valid_and_sample_wherever_an_antenna_can_stand():
    rng = random.Random(1)
    for _ in range(150):
        rig = random_rig(rng)
        geometry, stops = rig.geometry, survey_waypoints(rig, [True] * rig.geometry.antennas, random_layout(rng, rig))
        for stop in stops:
            assert_valid(geometry, stop.q_mm, stop.d_mm)
            assert not geometry.violations(stop) and StepGrid(rig).snap(stop) == stop
        sampled = np.concatenate([stop.antennas_mm for stop in stops])
        anywhere = np.concatenate([random_layout(rng, rig).antennas_mm for _ in range(10)])
        assert np.abs(anywhere[:, None] - sampled).min(axis=1).max() < 0.26 * geometry.wavelength_mm


@pytest.mark.parametrize("wired", [{0}, {5}, {0, 11}, {1, 4, 7, 10}, {0, 1, 2}, {3, 11}, set(range(12)) - {4}])
def test_the_wired_antennas_sample_all_that_they_reach(wired):
    config = paper_config(0)
    stops = survey_waypoints(config.rig, [m in wired for m in range(12)], config.start)
    sampled = np.sort([stop.antennas_mm[m] / config.rig.geometry.wavelength_mm for stop in stops for m in wired])
    (carriage, slot), (last_carriage, last_slot) = divmod(min(wired), 3), divmod(max(wired), 3)
    assert sampled[0] == pytest.approx(-11.75 + 2.25 * carriage + slot / 2, abs=0.01)
    assert sampled[-1] == pytest.approx(11.75 - 2.25 * (3 - last_carriage) - (2 - last_slot) / 2, abs=0.01)
    assert np.diff(sampled).max() < 0.5


def test_hops_are_valid_and_add_no_travel():
    rng, hops = random.Random(3), 0
    for rig in [paper_config(0).rig] * 100 + [random_rig(rng) for _ in range(50)]:
        here, target = (StepGrid(rig).snap(random_layout(rng, rig)) for _ in range(2))
        way = [here, *hops_towards(rig, here, target), target]
        travel_mm = sum(displacement_mm(*pair)["total"] for pair in itertools.pairwise(way))
        assert travel_mm == pytest.approx(displacement_mm(here, target)["total"])
        assert not any(rig.geometry.violations(each) for each in way)
        hops += len(way) - 2
    assert hops > 10


def test_a_layout_is_found_again_from_some_of_its_antennas():
    rng = random.Random(2)
    for _ in range(150):
        rig = random_rig(rng)
        antennas_mm = random_layout(rng, rig).antennas_mm
        known = {m: x for m, x in enumerate(antennas_mm) if rng.random() < 0.7}
        found = layout_with_antennas_at(rig, known, random_layout(rng, rig))
        step_mm = max(1 / axis.steps_per_mm for axis in rig.axes)
        assert not rig.geometry.violations(found)
        assert all(abs(found.antennas_mm[m] - x) <= 2 * step_mm for m, x in known.items())
