"""What the driver knows of each load's place, which every collision check rests on."""

import pytest

from tests.support import Bed
from tlma_ctrl.driver.positions import Positions
from tlma_ctrl.planner.moves import Move

BACKLASH_MM = 0.5


@pytest.fixture
def spec():
    return Bed(motors={"subarray": {"backlash_mm": BACKLASH_MM}}).spec


def test_a_load_may_trail_its_motor_by_the_whole_backlash(spec):
    positions, axis = Positions(spec), spec.by_name["s1"]
    positions.observe(axis, axis.steps(axis.home_mm + 20))
    span = positions.spans()["s1"]
    assert (span.low_mm, span.high_mm) == pytest.approx((axis.home_mm + 20 - BACKLASH_MM, axis.home_mm + 20))


def test_an_axis_that_is_not_homed_may_be_anywhere_in_its_range(spec):
    span, row = Positions(spec).spans()["s2"], spec.bare_rows[0]
    assert (span.low_mm, span.high_mm) == (row.low_mm[1], row.high_mm[1]) and span.high_mm > span.low_mm + 100


def test_a_homed_axis_stands_at_step_zero(spec):
    positions, axis = Positions(spec), spec.by_name["s1"]
    positions.homed(axis)
    assert positions.motor_steps(axis) == 0


@pytest.mark.parametrize(("distance_mm", "extra_mm"), [(0.25, BACKLASH_MM), (-0.25, 0)])
def test_only_a_move_away_from_home_takes_up_the_backlash(spec, distance_mm, extra_mm):
    axis = spec.by_name["s1"]
    steps = Positions(spec).target_steps(Move("s1", -50, -50 + distance_mm))
    assert axis.position_mm(steps) == pytest.approx(-50 + distance_mm + extra_mm)
