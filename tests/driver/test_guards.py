"""Each test fails if one precaution of the driver is taken out."""

import signal
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import pytest

from tests.support import MOTORS, Bed, write_config
from tests.trials.random_rigs import wire
from tlma_ctrl import HardwareError, InputError, Interrupted, Layout, load_config, make_plan, open_rig
from tlma_ctrl.api.connect import Connection
from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.controllers import Controllers
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.operations import Operations
from tlma_ctrl.driver.session import Session
from tlma_ctrl.simulation.machine import virtual_wiring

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


def test_a_neighbour_that_leaves_its_home_during_the_homing_is_not_run_into():
    bed = Bed("zaber")
    with pytest.raises(HardwareError, match="s1 is no longer at home"), bed.open() as rig:
        bed.when("homed", lambda: shift(bed, "s1", 10))
        rig.home(["s1", "s2"])
    assert bed.true_layout.q_mm[1] == bed.start.q_mm[1] and not bed.machine.truth.collisions


@pytest.mark.parametrize("reading", [Reading(0, False, False), Reading(5000, False, True)])
def test_a_homing_that_ends_anywhere_but_at_home_is_a_fault(reading):
    bed = Bed("zaber")
    with pytest.raises(HardwareError, match="did not end its homing at home"), bed.open() as rig:
        bed.when("home", lambda: setattr(adapter_of(bed), "read", lambda axes: {axis.name: reading for axis in axes}))
        rig.home("s1")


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


@pytest.mark.parametrize("second", [{"steps": 7}, {"homed": False}, {"fault": "stalled"}])
def test_without_a_checksum_a_reading_counts_only_when_it_has_come_twice(second):
    axis, true = replace(Bed().spec.axes[0], tolerance_mm=0.025), Reading(2, False, True)
    readings = iter([true._replace(**second), true, true._replace(steps=3)])
    adapter = SimpleNamespace(has_strong_checksum=False, axes={"s1": axis}, read=lambda _: {"s1": next(readings)})
    assert Controllers({axis.controller: adapter}).read([axis]) == {"s1": true._replace(steps=3)}


@pytest.mark.parametrize(("rests_after_s", "is_confirmed"), [(8.9, True), (9.5, False)])
def test_a_stop_waits_for_slow_brakes_but_not_for_ever(rests_after_s, is_confirmed):
    bed = Bed(motors={"subarray": {"speed_mm_s": 20, "acceleration_mm_s2": 10}})
    with bed.open() as rig:
        clock = bed.session.wiring.clock
        until_s = clock.now() + rests_after_s
        adapter_of(bed).any_moving = lambda: clock.now() < until_s
        with nullcontext() if is_confirmed else pytest.raises(HardwareError, match="Cut its power"):
            rig.stop()


def test_the_positions_on_a_controller_that_fell_silent_are_forgotten():
    bed = Bed(motors=SLOW)
    with pytest.raises(HardwareError, match="while s2 moved"), bed.open() as rig:
        bed.when("sample", lambda: setattr(bed.board, "send", lambda data: None))
        rig.move_to(bed.target)
    assert set(bed.session.end["positions_mm"].values()) == {None}
    assert [each["done"] for each in bed.heard if each["event"] == "moved"] == [False]


@pytest.mark.parametrize(
    ("homed", "error", "state"),
    [(True, InputError, "fault"), (False, HardwareError, "fault"), (False, InputError, "unhomed")],
)
def test_only_a_refused_jog_leaves_no_fault(homed, error, state):
    def fail(*_):
        raise error("no")

    bed = Bed(homed=homed)
    with bed.open() as rig:
        adapter_of(bed).start_move = adapter_of(bed).start_jog = fail
        with pytest.raises(error):
            rig.jog("s1", 1)
        assert rig.state == state


@pytest.mark.parametrize("q_mm", [[0, 39], [-100, 55]], ids=["overlapping", "out of reach"])
def test_a_target_that_cannot_be_taken_is_refused_and_not_mended(q_mm):
    bed = Bed(motors={"s2": {"travel_mm": 110}})
    with pytest.raises(InputError, match="target layout is not valid"), bed.open() as rig:
        rig.move_to(Layout(q_mm, bed.start.d_mm))
    bed.assert_at(bed.start)


def test_a_homed_axis_is_not_jogged_into_a_homed_neighbour_while_others_are_not_homed():
    bed = Bed(homed=False)
    with bed.open() as rig:
        rig.home(["s1", "s2"])
        with pytest.raises(InputError, match="would collide with s2"):
            rig.jog("s1", 3)
        assert rig.jog("s2", 3) == pytest.approx(3)
    assert not bed.machine.truth.collisions


def test_a_new_rig_trusts_no_position_from_before(known_rigs):
    bed = Bed()
    with bed.open() as rig:
        rig.home()
    known = KnownRigOptions(KnownRigStore(known_rigs), new_rig=True)
    with Session(bed.spec, virtual_wiring(bed.machine), known=known).open() as rig:
        with pytest.raises(InputError, match="not known to be home"):
            rig.home("s2")
        for _ in range(2):
            with pytest.raises(InputError, match="at most 5 mm"):
                rig.jog("s2", 20)
            with pytest.raises(HardwareError, match="not homed as the new rig"):
                rig.move_axis("s2", 0)
            rig.home(["s1", "s2"])
        rig.home("s2")
    assert bed.true_layout.q_mm == pytest.approx([-100, -60]) and not list(known_rigs.iterdir())


def test_a_position_that_is_lost_as_homing_ends_is_a_fault():
    bed = Bed()
    with pytest.raises(HardwareError, match=r"s1 .*lost the position|reset"), bed.open() as rig:
        bed.when("homed", lambda: adapter_of(bed).forget_homing(bed.spec.axes[:1]))
        rig.home("s1")


@pytest.mark.parametrize("off_mm", [-1, 25])
def test_an_axis_that_leaves_its_checked_stretch_is_stopped(off_mm):
    bed = Bed("zaber", motors=SLOW)
    motor = bed.machine.bank.motors["s2"]
    with pytest.raises(HardwareError, match="s2 left its checked interval"), bed.open() as rig:
        astray = round(motor.count + off_mm * motor.spec.steps_per_mm)
        start_move = adapter_of(bed).start_move
        adapter_of(bed).start_move = lambda axis, _: start_move(axis, astray)
        rig.move_axis("s2", bed.start.q_mm[1] + 2)
    assert bed.machine.bank.at_rest and -0.9 < bed.true_layout.q_mm[1] - bed.start.q_mm[1] < 3


@pytest.mark.parametrize("concurrent", [False, True])
def test_a_carriage_never_overtakes_a_slow_neighbour_and_one_at_a_time_means_one(concurrent):
    bed, crowd = Bed("zaber", motors={"s2": {"speed_mm_s": 20}}), []
    motors = bed.machine.bank.motors.values()
    bed.machine.bank.on_start.append(lambda *_: crowd.append(sum(motor.moving for motor in motors)))
    with bed.open() as rig:
        rig.move_to(bed.target, concurrent=concurrent)
    bed.assert_at(bed.target)
    assert (max(crowd) > 1) == concurrent


def test_a_plan_that_would_now_take_more_than_its_travel_limit_is_refused(folder):
    plan = make_plan(load_config(write_config(folder, rest=MOTORS + "optimizer: {max_travel: 3 mm, gap: 5 %}\n")))
    with open_rig(plan, dry_run=True) as rig:
        rig.jog("s1", -30)
        with pytest.raises(InputError, match="limited to 3 mm"):
            rig.execute(plan)
        rig.jog("s1", 30)
        rig.execute(plan)
        assert sum(Connection.of(rig).machine.truth.travel_mm.values()) <= 63


def homing_beside_each_other(bed):
    """Return how far s1 had truly gone when s2 set out for home, or None if it was home by then."""
    gone_mm, motors = [], bed.machine.bank.motors
    bed.machine.bank.on_motion.append(
        lambda motor: motor is motors["s2"] and gone_mm.append(bed.start.q_mm[0] - motors["s1"].position_mm)
    )
    with bed.open() as rig:
        rig.move_to(Layout([15, 58], bed.start.d_mm))
        bed.start, gone_mm[:] = bed.true_layout, []
        rig.home(["s1", "s2"], concurrent=True)
    assert not bed.machine.truth.collisions
    return gone_mm[0] if gone_mm[0] < 114 else None


def test_a_follower_gives_its_leader_half_a_second_four_switch_zones_and_a_hundredth_of_the_range():
    assert 12.5 + 8 + 1.2 <= homing_beside_each_other(Bed()) < 26


@pytest.mark.parametrize("doubt", ["it is slower", "it is on another board", "its board halts axes singly"])
def test_no_axis_follows_a_leader_that_it_could_run_into(doubt):
    two_boards = [*wire(["s1", "s1.e1", "s1.e2", "s2.e1", "s2.e2"], "tlma"), *wire(["s2"], "tlma", "other_")]
    bed = Bed(
        motors={"s2": {"homing_speed_mm_s": 26}} if "slower" in doubt else None,
        wiring=two_boards if "another" in doubt else None,
    )
    if "singly" in doubt:
        bed.board.version = 1
    assert homing_beside_each_other(bed) is None


def test_no_axis_follows_a_leader_whose_motor_was_never_seen_to_turn(monkeypatch):
    monkeypatch.setattr(Operations, "_is_proven", lambda *_: False)
    assert homing_beside_each_other(Bed()) is None


@pytest.mark.parametrize("reading", [Reading(0, True, False, "stalled"), Reading(0, True, False)])
def test_a_jog_that_fails_or_never_ends_is_stopped(reading):
    bed = Bed(homed=False)
    with pytest.raises(HardwareError, match=reading.fault or "overdue"), bed.open() as rig:
        bed.when("jog", lambda: setattr(adapter_of(bed), "read", lambda axes: {axis.name: reading for axis in axes}))
        rig.jog("s1", -5)
    assert bed.machine.bank.at_rest and bed.session.end["t"] < (1 if reading.fault else 7)


@pytest.mark.parametrize("lie", [{"homed": False}, {"fault": "noise"}, {"steps": -99}, {"moving": False}])
def test_without_a_checksum_one_odd_reading_in_a_move_is_read_again(lie):
    bed = Bed("grbl")
    with bed.open() as rig:
        read, lies = adapter_of(bed).read, [lie]

        def lying(axes):
            return {
                name: each._replace(**lies.pop()) if lies and name == "s1" else each
                for name, each in read(axes).items()
            }

        bed.when("sample", lambda: setattr(adapter_of(bed), "read", lying))
        assert rig.move_axis("s1", -90)["total"] == pytest.approx(20)
    assert not lies and bed.true_layout.q_mm[0] == pytest.approx(-90)


def test_a_failed_reading_latches_a_fault():
    bed = Bed()
    with bed.open() as rig:
        bed.board.send = lambda data: None
        with pytest.raises(HardwareError, match="stopped answering"):
            rig.layout()
        assert rig.state == "fault"
