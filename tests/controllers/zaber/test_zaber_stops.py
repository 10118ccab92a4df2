"""A second stop loses steps, so it is sent only where the first has failed."""

import pytest

from tests.controllers.boards import adapter_of, bed_with, intercept, interrupt_after
from tlma_ctrl import HardwareError
from tlma_ctrl.controllers.zaber.adapter import ZaberAdapter
from tlma_ctrl.driver.controllers import stop_all


def cruising(acceleration_mm_s2=20, late_s=0.0):
    """s2 runs at 10 mm/s, with 100 mm to go."""
    motors = {"subarray": {"speed_mm_s": 10, "acceleration_mm_s2": acceleration_mm_s2}}
    bed = bed_with({"late_s": late_s}, "zaber", motors)
    bed.machine.push({"s1": -100})
    adapter = adapter_of(bed)
    adapter.connect()
    adapter.start_move(bed.spec.by_name["s2"], 0)
    bed.machine.bank.advance(bed.machine.bank.now_s + 10 / acceleration_mm_s2 + 0.1)
    return bed, adapter


def stops(written):
    return [data.split()[0] for data in written if b"stop" in data]


def assert_stopped_without_loss(bed, adapter):
    assert stop_all([adapter], adapter.link.clock) == {}
    motor = bed.machine.bank.motors["s2"]
    assert bed.machine.bank.at_rest and motor.count > 0
    assert bed.spec.by_name["s2"].position_mm(motor.count) == pytest.approx(motor.position_mm)


@pytest.mark.parametrize("with_config", [True, False], ids=["a run", "tlma-ctrl stop"])
@pytest.mark.parametrize("late_s", [0, 0.2])
@pytest.mark.parametrize("acceleration_mm_s2", [4, 20, 500])
def test_one_stop_is_enough(acceleration_mm_s2, late_s, with_config):
    bed, adapter = cruising(acceleration_mm_s2, late_s)
    written = intercept(bed)
    assert_stopped_without_loss(bed, adapter if with_config else ZaberAdapter(adapter.link, adapter.controller, None))
    assert stops(written) == [b"/0"]


def test_the_simulator_loses_steps_at_a_second_stop():
    bed, adapter = cruising()
    adapter.link.send(b"/stop\n")
    with pytest.raises(AssertionError):
        assert_stopped_without_loss(bed, adapter)


def test_a_lost_stop_is_repeated_at_once_to_the_device_that_moves():
    bed, adapter = cruising(500)
    written, before_s = (
        intercept(bed, dropped=lambda data: data.startswith(b"/0") and b"stop" in data),
        bed.machine.bank.now_s,
    )
    assert_stopped_without_loss(bed, adapter)
    assert stops(written) == [b"/0", b"/2"] and bed.machine.bank.now_s < before_s + 0.15


def test_a_stop_whose_answer_alone_was_lost_is_not_repeated():
    bed, adapter = cruising()
    written = intercept(bed)
    adapter.send_stop()
    adapter.link.pause(0.05)
    assert b"@02" in bed.machine.cables["zaber1"].take()
    assert_stopped_without_loss(bed, adapter)
    assert stops(written) == [b"/0"]


def test_an_axis_that_does_not_slow_is_told_again():
    bed, adapter = cruising()
    written = intercept(bed, dropped=lambda data: data.startswith(b"/0") and b"stop" in data)
    adapter.send_stop()
    bed.board.receive(b"/0 0 %s\n" % written[0].split()[2])  # draws an OK with the stop's id, and stops nothing
    assert_stopped_without_loss(bed, adapter)
    assert stops(written) == [b"/0", b"/2"]


def test_a_chain_that_cannot_answer_is_told_again_and_again():
    bed, adapter = cruising()
    bed.board.send = lambda _: None
    written = intercept(bed, dropped=lambda data: data.startswith(b"/0") and b"stop" in data)
    assert "stopped answering" in stop_all([adapter], adapter.link.clock)["zaber1"]
    assert bed.machine.bank.at_rest and stops(written).count(b"/2") > 1


def test_every_interruption_sends_its_own_stop():
    bed = bed_with({}, "zaber")
    written = intercept(bed)
    with bed.open() as rig:
        for _ in range(2):
            interrupt_after(bed, 0.3)
            with pytest.raises(KeyboardInterrupt):
                rig.move_to(bed.target)
            bed.assert_at(rig.layout())
    assert stops(written) == [b"/0"] * 2


def test_a_device_that_has_died_keeps_no_other_running():
    bed = bed_with({}, "zaber")
    with bed.open() as rig, pytest.raises(HardwareError, match="not confirmed"):
        bed.when("sample", lambda: bed.board.devices.pop(6) and bed.session.stops.request("the test"))
        rig.move_to(bed.target)
    assert bed.machine.bank.at_rest and bed.true_layout != bed.target
