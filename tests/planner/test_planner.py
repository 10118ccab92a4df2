import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import Bed, assert_valid
from tests.trials.random_rigs import random_layout, random_rig, wire
from tlma_ctrl import InputError, Layout
from tlma_ctrl.geometry import Geometry, displacement_mm
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.planner.checker import Occupancy, check_plan
from tlma_ctrl.planner.moves import Move, spans_at
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.planner.timing import travel_time_s

slack = st.sampled_from([0.0, 1e-4, 0.01]) | st.floats(0, 80)
scale = st.sampled_from([0.5, 1, 80, 400, 20997.375]) | st.floats(0.5, 5000)


@st.composite
def rig_with_layouts(draw):
    subarrays, elements, spacing = draw(st.integers(1, 5)), draw(st.integers(1, 4)), draw(st.floats(0.5, 40))
    carriage = elements * spacing + draw(slack)
    geometry = Geometry(30, subarrays * carriage + draw(slack), subarrays, elements, carriage, spacing)
    rig = build_rig(geometry, {name: {"steps_per_mm": draw(scale)} for name in geometry.spread().by_axis()})

    def layout():
        rows = []
        for row in geometry.rows():
            shares = sorted(draw(st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0, 1)) for _ in row.low_mm)
            rows.append([low + share * row.slack_mm for low, share in zip(row.low_mm, shares, strict=True)])
        return Layout.from_rows(rows)

    return rig, layout(), layout()


def replay(rig, start, moves):
    """Sequential moves are straight lines, so valid ends with an unchanged order mean valid throughout."""
    rows = [list(row) for row in start.rows]
    for move in moves:
        axis = rig.by_name[move.axis]
        rows[axis.row][axis.slot] = move.to_mm
        assert_valid(rig.geometry, rows[0], rows[1:])
    return np.concatenate(rows)


@settings(max_examples=200)
@given(rig_with_layouts())
def test_rounded_and_ordered_moves_never_break_a_constraint(case):
    rig, *wanted = case
    grid = StepGrid(rig)
    start, target = map(grid.snap, wanted)
    assert grid.snap(target) == target and not grid.out_of_reach(wanted[1])
    positions = target.by_axis()
    assert all(positions[axis.name] == axis.position_mm(axis.steps(positions[axis.name])) for axis in rig.axes)
    moves = order_moves(spans_at(start), target)
    check_plan(rig, start, moves, target)
    assert np.allclose(replay(rig, start, moves), np.concatenate(target.rows), rtol=0, atol=1e-8)
    assert len({move.axis for move in moves}) == len(moves)
    assert sum(abs(move.to_mm - move.from_mm) for move in moves) == pytest.approx(
        displacement_mm(start, target)["total"], abs=1e-7
    )
    layers = ["." in move.axis for move in moves]
    assert layers == sorted(layers)


@settings(max_examples=150)
@given(rig_with_layouts(), st.randoms(use_true_random=False))
def test_the_checker_accepts_exactly_the_orders_that_are_safe(case, rng):
    rig, *wanted = case
    start, target = map(StepGrid(rig).snap, wanted)
    moves = order_moves(spans_at(start), target)
    rng.shuffle(moves)
    try:
        replay(rig, start, moves)
    except AssertionError:
        with pytest.raises(InputError, match="would collide"):
            check_plan(rig, start, moves, target)
    else:
        check_plan(rig, start, moves, target)


@pytest.mark.parametrize("seed", range(40))
def test_overlapping_moves_are_safe_wherever_each_motor_stalls(seed):
    rng = random.Random(seed)
    rig = random_rig(rng)
    start, target = random_layout(rng, rig), random_layout(rng, rig)
    occupancy, pending, moving_axes = Occupancy(rig, spans_at(start)), order_moves(spans_at(start), target), []
    while pending or moving_axes:
        for move in list(pending):
            if not occupancy.refusal(move):
                occupancy.begin(move)
                moving_axes.append(pending.pop(pending.index(move)))
        done = [move for move in order_moves(spans_at(start), target) if move not in pending + moving_axes]
        for ends in itertools.islice(itertools.product([0, 1], repeat=len(moving_axes)), 64):
            replay(rig, start, done + [move for move, arrived in zip(moving_axes, ends, strict=True) if arrived])
        occupancy.finish(moving_axes.pop(rng.randrange(len(moving_axes))))
    assert {name: span.low_mm for name, span in occupancy.spans.items()} == pytest.approx(target.by_axis())


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (Move("s1", -70, 60), r"would collide with s2. It may go from -100.0000 to -10.0000 mm"),
        (Move("s1", 70, 60), "but it would be at -70"),
        (Move("s2", 30, 61), "beyond its travel"),
        (Move("s9", 0, 1), "not a motor"),
        (Move("s1", -70, float("nan")), "cannot move"),
        (Move("s1", -70, -60), "but its target is"),
    ],
)
def test_checker_messages(move, message):
    bed = Bed()
    with pytest.raises(InputError, match=message):
        check_plan(bed.spec, bed.start, [move], bed.start)


def test_duration_of_triangular_and_trapezoidal_moves():
    axis = Bed().spec.by_name["s1"]  # 100 mm/s, 500 mm/s^2
    assert travel_time_s(axis, -5) == pytest.approx(0.2)
    assert travel_time_s(axis, 120) == pytest.approx(1.4)


def test_homes_are_packed_with_room_for_the_pull_off():
    assert [axis.home_mm for axis in Bed().spec.axes[:4]] == [-100, -60, 5, 15]
    assert [axis.home_mm for axis in Bed("grbl").spec.axes[:4]] == [-99, -58, 6, 17]
    assert [axis.home_mm for axis in Bed(motors={"subarray": {"direction": -1}}).spec.axes[:2]] == [20, 60]


def test_a_rig_without_room_to_home_is_refused():
    with pytest.raises(InputError, match="no room to home"):
        build_rig(Geometry(20, 81, 2, 1, 40, 40), wiring=wire(["s1", "s2"], "grbl"))
    with pytest.raises(InputError, match=r"s1 and s2 0.5000 mm too close"):
        Bed("grbl", motors={"s1": {"home_mm": -99}, "s2": {"home_mm": -58.5}})


def test_neighbours_that_home_apart_must_not_back_off():
    apart = {"s2": {"direction": -1}}
    assert Bed(motors=apart).spec.by_name["s2"].home_mm == 60
    with pytest.raises(InputError, match="s1 and s2 home apart"):
        Bed("grbl", motors=apart)
