"""Switches, and small moves before homing."""

import pytest

from tests.controllers.grbl.grbl_bed import BUILDS, GrblBed

pytestmark = pytest.mark.parametrize("build", BUILDS)


def near_switch(build, **options):
    bed = GrblBed(build, homed=False, **options)
    bed.machine.push({"s1": bed.s1.home_mm + 2})
    return bed


def test_an_axis_jogs_both_ways_before_homing_and_no_setting_stays_changed(build):
    bed = GrblBed(build, homed=False)
    for distance_mm in (-5, 2, 5, -0.05):
        before_mm = bed.true_mm(bed.s1)
        with bed.adapter() as adapter:
            reading, went_mm = bed.jog(adapter, bed.s1, distance_mm)
        assert not reading.homed and not reading.fault
        assert went_mm == distance_mm == pytest.approx(bed.true_mm(bed.s1) - before_mm)
        assert bed.look() == ("", set())


def test_a_jog_stops_at_the_switch_and_can_leave_it(build):
    bed = near_switch(build)
    for distance_mm, expected_mm, closed in ((-5, -3, True), (-1, 0, True), (4, 4, False)):
        with bed.adapter() as adapter:
            reading, went_mm = bed.jog(adapter, bed.s1, distance_mm)
            assert not reading.fault and went_mm == pytest.approx(expected_mm, abs=0.013)
        assert bed.look() == ("", set()) and bed.switches == {"s1": closed, "s2": False}
    assert bed.true_mm(bed.s1) == pytest.approx(3, abs=0.013) and not bed.machine.truth.collisions


def test_a_jog_costs_no_axis_its_position(build):
    bed = GrblBed(build, homed=False)
    with bed.adapter() as adapter:
        bed.home(adapter, bed.s1)
        bed.jog(adapter, bed.s2, -3)
        assert bed.jog(adapter, bed.s1, 3) == ((240, False, True, None), 3)
    assert bed.look() == ("", {"s1"}) and bed.readings["s1"].steps == 240
    with bed.adapter() as adapter:
        assert not bed.jog(adapter, bed.s1, -3.5)[0].homed
    assert bed.true_mm(bed.s1) == pytest.approx(-0.5) and bed.look() == ("", set())


def test_a_stopped_jog_leaves_the_soft_limits_on(build):
    bed = GrblBed(build, homed=False)
    with bed.adapter() as adapter:
        adapter.prepare()
        adapter.start_jog(bed.s1, -400, 5.0)
        bed.wait(0.3)
        bed.stop(adapter)
    assert bed.look() == ("", set()) and 1 < bed.machine.truth.travel_mm["subarray"] < 2


def test_a_switch_can_be_pressed_by_hand_and_the_axis_jogged_again(build):
    bed = GrblBed(build, homed=False)
    with bed.adapter() as adapter:
        for _ in range(2):  # the second time, the jog has unlocked the board
            for held in (True, False):
                bed.machine.press_switch("s2", held)
                assert adapter.switches([bed.s1, bed.s2]) == {"s1": False, "s2": held}
            assert bed.jog(adapter, bed.s2, 1)[1] == 1


def test_a_swapped_switch_ends_the_jog_and_shows(build):
    bed = near_switch(build, faults=["swapped-switches@s1,s2"])
    with bed.adapter() as adapter:
        assert bed.jog(adapter, bed.s1, -5)[1] == pytest.approx(-3, abs=0.2)
        assert adapter.switches([bed.s1, bed.s2]) == {"s1": False, "s2": True}


def test_a_limit_alarm_with_no_switch_to_show_for_it_is_a_fault(build):
    bed = GrblBed(build, homed=False, faults=["stall"])
    with bed.adapter() as adapter:
        assert "hit a limit switch" in bed.jog(adapter, bed.s1, -5)[0].fault
    assert bed.look()[0] == ""


def test_the_cures_for_wiring_mistakes_work(build):
    bed = GrblBed(build, homed=False, faults=["reversed@s2", "inverted-switch@s1", "inverted-switch@s2"])
    with bed.adapter() as adapter:
        cures = adapter.commands_to_reverse([bed.s2]) + adapter.commands_to_invert_switches([bed.s1, bed.s2])
    if build == "fluidnc":
        assert cures == []  # a pin's sense is set in its file
        return
    bed.follow(" ".join(f"`{cure}`" for cure in cures))
    with bed.open() as rig:
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)
