"""The checker at its limits, on a rail of 200 mm with two carriages of 40 mm."""

import pytest

from tlma_ctrl import InputError, Layout
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.planner.checker import Occupancy, check_moves, check_plan, impossibilities
from tlma_ctrl.planner.moves import Move, Span, spans_at

OFFSETS = [[10, 30], [10, 30]]
START = Layout([-60, 20], OFFSETS)


def spec(clearance_mm=0.0, **carriage):
    return build_rig(Geometry(20, 200, 2, 2, 40, 10, clearance_mm, 0), {"subarray": {"steps_per_mm": 100, **carriage}})


def is_allowed(occupancy, axis, to_mm):
    return occupancy.refusal(Move(axis, START.by_axis()[axis], to_mm)) is None


@pytest.mark.parametrize(
    ("axis", "limit_mm", "side"), [("s1", -100, -1), ("s1", -21, 1), ("s2", -19, -1), ("s2", 60, 1)]
)
def test_a_move_may_end_at_its_limit_and_not_a_step_beyond(axis, limit_mm, side):
    occupancy = Occupancy(spec(clearance_mm=1), spans_at(START))
    assert is_allowed(occupancy, axis, limit_mm) and not is_allowed(occupancy, axis, limit_mm + side * 0.01)


@pytest.mark.parametrize(("mover", "other", "side"), [("s1", "s2", 1), ("s2", "s1", -1)])
def test_a_move_under_way_blocks_its_whole_sweep_and_frees_its_start_when_done(mover, other, side):
    occupancy, at_mm = Occupancy(spec(), spans_at(START)), START.by_axis()
    for shift_mm, room_mm in ((-10, 30), (10, 40)):
        move = Move(other, at_mm[other], at_mm[other] + side * shift_mm)
        occupancy.spans = spans_at(START)
        occupancy.begin(move)
        assert is_allowed(occupancy, mover, at_mm[mover] + side * room_mm)
        assert not is_allowed(occupancy, mover, at_mm[mover] + side * (room_mm + 0.01))
    occupancy.finish(move)
    assert occupancy.spans[other] == Span(move.to_mm, move.to_mm)


def test_backlash_that_is_no_whole_step_widens_both_neighbours():
    rig = spec(backlash_mm=0.104)
    occupancy, blur_mm = Occupancy(rig, spans_at(START)), 2 * rig.blur_mm(rig.axes[0])
    assert (
        blur_mm and is_allowed(occupancy, "s1", -20 - blur_mm) and not is_allowed(occupancy, "s1", -20 - 0.9 * blur_mm)
    )


@pytest.mark.parametrize("move", [Move("s1", -50, -55), Move("s1", -70, -65), Move("s9", 0, 1)])
def test_a_move_must_begin_where_its_axis_is(move):
    with pytest.raises(InputError, match=r"would be at -60|not a motor"):
        check_moves(spec(), spans_at(START), [move])


def test_a_plan_may_start_without_clearance_but_must_end_with_it_and_at_its_target():
    tight, rig = Layout([-20, 20], OFFSETS), spec(clearance_mm=1)
    check_plan(rig, tight, [Move("s1", -20, -60)], START)
    for start, moves, target, message in [
        (tight, [], tight, "target: "),
        (Layout([-19, 20], OFFSETS), [Move("s1", -19, -60)], START, "start: "),
        (tight, [Move("s1", -20, -59.99)], START, "leave s1 at -59.99"),
    ]:
        with pytest.raises(InputError, match=message):
            check_plan(rig, start, moves, target)


@pytest.mark.parametrize(
    ("q_mm", "words"),
    [
        ([-100.1, 60.1], None),
        ([-100.11, 20], "s1 would be 0.110 mm past"),
        ([-60, 60.11], "s2 would be 0.110 mm past"),
        ([-19.8, 20], None),
        ([-19.79, 20], "s1 and s2 would overlap by 0.210"),
    ],
)
def test_a_reading_is_impossible_only_beyond_its_tolerance(q_mm, words):
    found = impossibilities(spec(clearance_mm=1, tolerance_mm=0.1), spans_at(Layout(q_mm, OFFSETS)))
    assert [words in each for each in found] == [True] * bool(words)
