"""The safety rules, and the ways in which motion control fails in real labs. All judged by ground truth."""

import contextlib
import os
from types import SimpleNamespace

import pytest

from firmware_protocol.frames import encode_frame
from firmware_protocol.messages import Command, Request
from tests.support import Bed, records
from tests.trials.random_rigs import PROTOCOLS, wire
from tlma_ctrl import HardwareError, InputError, Layout
from tlma_ctrl.controllers.transport import serial_port
from tlma_ctrl.driver.states import TRANSITIONS, DriverState

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


@each_protocol
def test_idle_short_of_the_target_is_a_fault_that_latches(protocol):
    bed = Bed(protocol)
    with bed.open() as rig:
        bed.when("sample", lambda: bed.machine.bank.motors["s2"].brake(bed.machine.bank.now_s))
        if protocol == "grbl":
            bed.when("sample", lambda: bed.board.receive(b"\x85"))
        for message in ("s2 stopped at .* short of 55", "The first cause: s2 stopped at"):
            with pytest.raises(HardwareError, match=message):
                rig.move_to(bed.target)
        assert rig.state == "fault"
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


@each_protocol
def test_an_unhomed_rig_with_plausible_positions_refuses_to_move(protocol):
    bed = Bed(protocol, homed=False)
    with pytest.raises(HardwareError, match=r"not homed.*tlma-ctrl home"), bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.start)


@each_protocol
def test_a_reset_between_moves_is_noticed(protocol):
    bed = Bed(protocol)
    with pytest.raises(HardwareError, match="reset"), bed.open() as rig:
        bed.when("moved", bed.board.power_cycle)
        rig.move_to(bed.target)
    assert bed.true_layout.q_mm == pytest.approx([bed.start.q_mm[0], bed.target.q_mm[1]])


@each_protocol
def test_any_exception_stops_the_motors_first(protocol):
    bed = Bed(protocol)
    with pytest.raises(ZeroDivisionError), bed.open() as rig:
        bed.when("sample", lambda: 1 / 0)
        rig.move_to(bed.target, concurrent=True)
    bed.assert_at(Layout(**bed.session.end["layout"]))
    assert bed.session.end["displacement_mm"]["total"] == pytest.approx(sum(bed.machine.truth.travel_mm.values()))


@each_protocol
def test_a_stop_is_repeated_until_the_motors_rest(protocol):
    bed = Bed(protocol)
    cable = next(iter(bed.machine.cables.values()))
    write, ignored = cable.write, []

    def ignore_the_first_stops(data):
        is_stop = data == b"\x85" or b"stop" in data or (protocol == "tlma" and len(data) == 10)
        (ignored.append if is_stop and len(ignored) < 7 else write)(data)

    with pytest.raises(KeyboardInterrupt), bed.open() as rig:
        bed.when("move", lambda: setattr(cable, "write", ignore_the_first_stops))
        bed.when("sample", lambda: bed.session.stops.request("the test"))
        rig.move_axis("s1", -12)
    assert len(ignored) == 7 and bed.machine.bank.at_rest and bed.true_layout.q_mm[0] < -20


@each_protocol
def test_a_move_that_never_ends_meets_its_deadline(protocol):
    bed = Bed(protocol, speedup=0.05)
    with pytest.raises(HardwareError, match="s2 is overdue"), bed.open() as rig:
        rig.move_to(bed.target)
    assert bed.machine.bank.at_rest


@pytest.mark.parametrize("protocol", ["tlma", "zaber"])
@pytest.mark.parametrize("seed", range(5))
def test_noise_is_ridden_out_and_no_move_runs_twice(protocol, seed):
    bed = Bed(protocol, ["noise=0.01", "late=0.002"], seed=seed)
    started = []
    bed.machine.bank.on_start.append(lambda motor, _: started.append(motor.spec.name))
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)
    assert bed.session.end["resends"] > 0 and sorted(started) == sorted(bed.spec.by_name)


def test_a_second_interruption_does_not_strike_the_next_call():
    bed = Bed()
    with bed.open() as rig:
        for event in ("sample", "moved"):
            bed.when(event, lambda: bed.session.stops.request("the test"))
        with pytest.raises(KeyboardInterrupt):
            rig.move_to(bed.target)
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_a_move_whose_answer_never_comes_is_assumed_to_run():
    bed = Bed(motors={"subarray": {"speed_mm_s": 5}})
    with pytest.raises(HardwareError, match="stopped answering"), bed.open() as rig:
        bed.when("move", lambda: setattr(bed.board, "send", lambda data: None))
        rig.move_to(bed.target)
    assert [request.command for request in bed.board.executed] == [Command.MOVE]
    assert bed.machine.bank.at_rest and bed.start.q_mm[1] < bed.true_layout.q_mm[1] < 40


@pytest.mark.parametrize("fault", ["unplug", "reset"])
def test_a_fault_on_an_idle_controller_stops_the_others(fault):
    wiring = [*wire(["s1.e1", "s1.e2", "s2.e1", "s2.e2"], "tlma"), *wire(["s1", "s2"], "zaber")]
    bed = Bed(wiring=wiring, motors={"subarray": {"speed_mm_s": 10}})
    strike = (
        bed.board.power_cycle if fault == "reset" else lambda: setattr(bed.machine.cables["tlma1"], "plugged", False)
    )
    with pytest.raises(HardwareError), bed.open() as rig:
        bed.when("sample", strike)
        rig.move_to(bed.target)
    assert bed.machine.bank.at_rest and bed.true_layout.q_mm[1] < 36


@each_protocol
def test_backlash_is_taken_up_without_overshoot(protocol):
    bed = Bed(protocol, motors={"subarray": {"backlash_mm": 0.31}, "element": {"backlash_mm": 0.05}})
    extremes = []
    bed.machine.bank.on_motion.append(lambda motor: motor.spec.name == "s1" and extremes.append(motor.position_mm))
    for layout in (bed.target, bed.start, bed.target, bed.target):
        with bed.open() as rig:  # each new session has forgotten which way the slack lies
            rig.move_to(layout)
        bed.assert_at(layout, within_mm=1 / 80)
    assert bed.start.q_mm[0] - 1e-9 <= min(extremes) and max(extremes) <= bed.target.q_mm[0] + 1e-9


def test_backlash_that_the_config_omits_shows_as_an_error():
    bed = Bed(faults=["backlash=0.2@s1"])
    with bed.open() as rig:
        rig.move_to(bed.target)
    assert bed.true_layout.q_mm[0] == pytest.approx(bed.target.q_mm[0] - 0.2)


def test_clearance_is_gained_after_homing_and_then_kept():
    bed = Bed(clearance_mm=1.0)
    with bed.open() as rig:
        rig.home()
        rig.move_to(bed.target)
        with pytest.raises(InputError, match="would collide with s2"):
            rig.move_axis("s1", bed.target.q_mm[1] - 40.5)
    bed.assert_at(bed.target)


def test_lost_steps_are_invisible_until_homing_reports_the_drift():
    bed = Bed(faults=["slip@s2"])
    with bed.open() as rig:
        rig.move_axis("s2", 55)
        assert rig.layout().q_mm[1] == 55 and bed.true_layout.q_mm[1] == pytest.approx(54.8)
        drifts_mm = rig.home()
    assert drifts_mm.pop("s2") == pytest.approx(-0.2) and not any(drifts_mm.values())


def test_an_axis_at_its_switch_is_never_driven_further():
    bed = Bed()
    with bed.open() as rig:
        rig.home()
        with pytest.raises(InputError, match="beyond its travel"):
            rig.move_axis("s1", -100.1)
    assert bed.true_layout.q_mm[0] == pytest.approx(-100)


def test_concurrent_moves_keep_within_the_boards_step_rate():
    bed = Bed()
    bed.board.max_total_rate, bed.board.max_axis_rate = 17_000, 6000
    crowd = []
    bed.machine.bank.on_start.append(lambda *_: crowd.append(sum(motor.moving for motor in bed.board.motors.values())))
    with bed.open() as rig:
        rig.move_to(bed.target, concurrent=True)
    bed.assert_at(bed.target)
    assert max(crowd) == 2


def test_rows_from_an_earlier_config_are_forgotten():
    bed = Bed()
    for request in (Request(1, Command.HELLO), Request(2, Command.GUARD, (9, 1, 1000, 0))):
        bed.board.receive(encode_frame(request.pack()))
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_a_moves_intent_is_on_disk_before_it_starts(folder):
    bed, seen = Bed(), []
    bed.machine.bank.on_start.append(lambda motor, _: seen.append(records("run.jsonl")[-1]["axis"] == motor.spec.name))
    with bed.open(folder / "run.jsonl") as rig:
        rig.move_to(bed.target)
    assert seen == [True] * 6


def test_no_move_is_sent_once_the_log_cannot_be_written(folder, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    bed = Bed()
    with pytest.raises(HardwareError, match="No space left"), bed.open(folder / "run.jsonl") as rig:
        bed.when("sample", lambda: monkeypatch.setattr(os, "fsync", disk_full))
        rig.move_to(bed.target)
    assert len(bed.board.executed) == 1 and bed.machine.bank.at_rest


def test_ports_are_found_by_usb_serial_number(monkeypatch):
    monkeypatch.setattr(serial_port, "list_ports", lambda: [{"device": "/dev/ttyUSB7", "usb_serial": "A1"}])
    assert serial_port.resolve("usb:A1") == "/dev/ttyUSB7"
    with pytest.raises(InputError, match="no USB device has that serial number"):
        serial_port.resolve("usb:B2")


def test_only_homing_or_closing_leaves_a_fault():
    for trigger in {row["trigger"] for row in TRANSITIONS} - {"home", "close"}:
        machine = DriverState(SimpleNamespace(unknown=[]))
        machine.first_fault = "the cause"
        for each in ("abort", "settle", trigger, "settle"):
            with contextlib.suppress(HardwareError):
                machine.fire(each)
        assert (machine.state, machine.first_fault) == ("fault", "the cause")
