"""Each test fails if one precaution of the driver is taken out."""

import signal

import pytest

from tests.support import Bed
from tlma_ctrl import HardwareError, InputError, Interrupted, Layout

SLOW = {"subarray": {"speed_mm_s": 5}}


def filter_writes(bed, passes):
    cable = next(iter(bed.machine.cables.values()))
    write = cable.write
    cable.write = lambda data: passes(data) and write(data)


def adapter_of(bed):
    return next(iter(bed.session._supervisor.context.controllers.adapters.values()))


def shift(bed, name, distance_mm):
    """Move an axis and its count behind the driver's back, as a knob on the controller does."""
    bank, motor = bed.machine.bank, bed.machine.bank.motors[name]
    bank.run_to(motor, round(motor.count + distance_mm * motor.spec.steps_per_mm), 1e7, 1e12)
    bank.advance(bank.now_s + 0.001)


def test_a_second_ctrl_c_does_not_cut_the_stop_short():
    bed, lost = Bed("zaber", motors=SLOW), []

    def lose_stops_and_press_again(data):
        if b"stop" in data and len(lost) < 7:
            lost.append(signal.raise_signal(signal.SIGINT))
            return False
        return True

    with bed.open() as rig:
        bed.when("sample", lambda: filter_writes(bed, lose_stops_and_press_again))
        bed.when("sample", lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(Interrupted):
            rig.move_axis("s2", 55)
        assert len(lost) == 7 and bed.machine.bank.at_rest and rig.state == "ready"
        assert rig.layout() == bed.true_layout and bed.true_layout.q_mm[1] < 40


def test_every_controller_hears_three_stops_before_any_is_waited_on():
    bed, sent = Bed("tlma", motors=SLOW), []
    with bed.open() as rig:
        bed.when("sample", lambda: filter_writes(bed, lambda data: sent.append(data) or len(sent) == 3))
        bed.when("sample", lambda: setattr(adapter_of(bed), "any_moving", lambda: 1 / 0))  # so no second round comes
        bed.when("sample", lambda: bed.session.stops.request("the test"))
        with pytest.raises(HardwareError, match="not confirmed"):
            rig.move_axis("s2", 55)
        bed.machine.bank.advance(bed.machine.bank.now_s + 0.2)  # sooner than the watchdog
        assert bed.machine.bank.at_rest


def test_without_a_checksum_one_report_of_standstill_is_not_believed():
    bed, lost = Bed("grbl", motors=SLOW), []
    with bed.open() as rig:
        adapter, lies = adapter_of(bed), [False]
        truthful = adapter.any_moving
        bed.when("sample", lambda: setattr(adapter, "any_moving", lambda: lies.pop() if lies else truthful()))
        bed.when(
            "sample", lambda: filter_writes(bed, lambda data: not (lies and data == b"\x85" and not lost.append(1)))
        )
        bed.when("sample", lambda: bed.session.stops.request("the test"))
        with pytest.raises(Interrupted):
            rig.move_axis("s2", 55)
        assert lost and bed.machine.bank.at_rest


@pytest.mark.parametrize(
    ("name", "counted_mm", "message"),
    [("s2", -70, "s1 and s2 would overlap"), ("s2", 60, "past the end of its row")],
)
def test_nothing_moves_from_positions_that_cannot_be_true(name, counted_mm, message):
    bed = Bed("zaber")
    bed.machine.bank.motors[name].count += counted_mm * bed.spec.by_name[name].steps_per_mm
    with pytest.raises(HardwareError, match=message), bed.open() as rig:
        rig.move_axis("s1.e1", 6)
    bed.assert_at(bed.start)


@pytest.mark.parametrize("mishap", ["never homed", "away from home", "moved since"])
def test_an_axis_is_not_homed_towards_a_neighbour_that_may_be_in_the_way(mishap):
    bed = Bed("zaber", homed=mishap != "never homed")
    with bed.open() as rig:
        if mishap == "moved since":
            rig.home("s1")
            shift(bed, "s1", 10)
        with pytest.raises(InputError, match="s2 would run towards s1"):
            rig.home("s2")
    assert bed.true_layout.q_mm[1] == bed.start.q_mm[1] and not bed.machine.truth.collisions


@pytest.mark.parametrize("towards", [-1, 1])
def test_the_neighbour_ahead_is_read_again_just_before_a_move(towards):
    bed = Bed("zaber")
    mover, ahead = ("s1", "s2")[::towards]
    with pytest.raises(HardwareError, match=f"{ahead} moved to .* without being told"), bed.open() as rig:
        bed.when("positions", lambda: shift(bed, ahead, -30 * towards))
        rig.move_axis(mover, bed.start.by_axis()[mover] + 35 * towards)
    assert not bed.machine.truth.collisions and bed.true_layout.by_axis()[mover] == bed.start.by_axis()[mover]


def test_the_last_readback_notices_an_axis_that_was_pushed_meanwhile():
    bed = Bed("zaber")
    with pytest.raises(HardwareError, match=r"s2\.e2 moved to .* without being told"), bed.open() as rig:
        bed.when("moved", lambda: shift(bed, "s2.e2", -1))
        rig.move_axis("s1", -60)
    bed.assert_at(Layout(**bed.session.end["layout"]))


@pytest.mark.parametrize("towards", [-1, 1])
def test_a_neighbour_whose_reading_may_have_strayed_gets_its_tolerance_as_a_margin(towards):
    bed = Bed("zaber", motors={"subarray": {"tolerance_mm": 0.25}}, clearance_mm=0.5)
    mover, ahead = ("s1", "s2")[::towards]
    nearest_mm = bed.start.by_axis()[ahead] - towards * (40 + 0.5 + 0.25)
    with bed.open() as rig:
        with pytest.raises(InputError, match=f"would collide with {ahead}"):
            rig.move_axis(mover, nearest_mm + towards * 0.1)
        bed.assert_at(bed.start)
        rig.move_axis(mover, nearest_mm - towards * 0.1)
    assert bed.true_layout.by_axis()[mover] == pytest.approx(nearest_mm - towards * 0.1, abs=0.02)
