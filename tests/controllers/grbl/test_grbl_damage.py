"""A link with no checksum: damage ends the run, lateness does not, and a stop gets through either way."""

import pytest

from tests.controllers.grbl.grbl_bed import BUILDS, GrblBed
from tests.trials.noise import CASES, run_one
from tlma_ctrl import HardwareError

every_build = pytest.mark.parametrize("build", BUILDS)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"X-3", b"X-9", "s1 left its checked interval"),
        (b"G90X", b"G90Y", "s2 moved to .* without being told"),
        (b"$J", b"$K", "refused `.J=.*error:2.* damaged on its way"),
        (b"0\n", b"0", "damages bytes: `.J=.* got no answer"),
        (b"0\n", b"0\n\n", "damages bytes: it said ok to a line that was not sent"),
        (b"$J", b";$J", "s1 stopped at .* short of"),
    ],
)
def test_a_damaged_move_is_a_fault_and_is_not_sent_again(old, new, message):
    bed = GrblBed()
    with pytest.raises(HardwareError, match=message), bed.open() as rig:
        bed.damage_once(old, new)
        rig.move_axis("s1", -69.25)
    assert sum(bed.machine.truth.travel_mm.values()) < 3 and bed.machine.bank.at_rest and bed.sent.count(b"G53") == 1
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


@pytest.mark.parametrize(
    ("old", "new", "sign"),
    [
        (b"Jog", b"Jmg", "it sent '<Jmg"),
        (b",0.000|", b",0.400|", "a reported position jumped"),
        (b">\r\n", b">", "got no answer"),
    ],
)
def test_one_damaged_report_stops_the_rig_and_the_link_is_tried_again(old, new, sign):
    bed = GrblBed()
    send, left = bed.board.send, [1]

    def damage():
        bed.board.send = lambda data: send(data.replace(old, new) if old in data and left and left.pop() else data)

    with bed.open() as rig:
        bed.when("sample", damage)
        with pytest.raises(HardwareError, match=f"damages bytes: .*{sign}.*positions are known"):
            rig.move_axis("s2", 58)
        assert bed.machine.bank.at_rest
        bed.sent.clear()
        rig.home()
    assert bed.sent.index(b"\n" * 100) < bed.sent.index(b"$H")


@every_build
@pytest.mark.parametrize("new", [b"", b"$HX", b"$X\n", b";$HX\n", b"$HY\n"])
def test_a_homing_that_never_ran_does_not_count(build, new):
    bed = GrblBed(build, homed=False)  # home reads 0 on two of these, and so does a board that has just started
    bed.wait(1)
    bed.type("$X")
    bed.machine.push({"s1": bed.s1.home_mm, "s2": bed.s2.home_mm + 5})
    bed.damage_once(b"$HX\n", new)
    with pytest.raises(HardwareError, match=r"s1 did not end its homing at home|damages bytes"), bed.open() as rig:
        rig.home()
    assert bed.look() == ("", set())


def test_a_question_that_damage_turns_into_a_homing_is_stopped():
    bed = GrblBed(options={"homing_passes": ["X"], "settings": {25: 120.0}})
    bed.damage_once(b"$I", b"$H")
    with pytest.raises(HardwareError):
        bed.look()
    assert bed.machine.bank.at_rest and bed.firmware.state == "Alarm"


def test_no_single_damage_turns_the_trial_into_a_move():
    bed = GrblBed()
    bed.look()
    trial = bytes(bed.sent[: bed.sent.index(b"$I")]).replace(b"\n" * 499, b"\n")
    assert len(trial) < 30
    for build in BUILDS:
        bed = GrblBed(build)
        for at, byte in enumerate(trial):
            for new in (b"", bytes([byte] * 2), *(bytes([byte ^ 1 << bit]) for bit in range(8))):
                bed.type(trial[:at] + new + trial[at + 1 :] + b"\n", 0.2)
                bed.type(b"~", 0)
        assert bed.firmware.feed and not any(bed.machine.truth.travel_mm.values())


def test_a_damaged_jog_before_homing_is_stopped():
    bed = GrblBed(homed=False)
    bed.damage_once(b"X-2", b"X-62")
    with pytest.raises(HardwareError, match="left its way"), bed.open() as rig:
        rig.jog("s1", 2)
    assert bed.machine.bank.at_rest and bed.machine.truth.travel_mm["subarray"] < 2.5


@every_build
@pytest.mark.parametrize("line", ["$J=G91X-30F120", "$HX"])
def test_a_stop_gets_through_a_damaged_link(build, line):
    for seed in range(8):
        bed = GrblBed(build, {"settings": {25: 120.0}, "items": {"axes/x/homing/seek_mm_per_min": 120.0}}, seed=seed)
        bed.type(line, 0.1)
        bed.machine.inject("noise=0.01@a")
        with bed.adapter(connect=False) as adapter:
            bed.stop(adapter)
        assert bed.machine.bank.at_rest and bed.machine.truth.travel_mm["subarray"] < 4


@every_build
@pytest.mark.parametrize("share", [0.003, 1])
def test_a_late_link_is_never_refused(build, share):
    bed = GrblBed(build, homed=False, faults=[f"late={share}@a"])
    with bed.open() as rig:
        rig.jog("s1", -1)
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


@pytest.mark.parametrize("one_in", [100, 200, 500])
def test_a_damaged_link_is_refused_before_anything_moves(one_in):
    runs = [run_one(CASES[f"grbl-{one_in}"], seed) for seed in range(10)]
    assert not any(run.moved or run.finished for run in runs)


@pytest.mark.parametrize("build", ["single-axis", "fluidnc"])
def test_a_jog_is_stopped_over_a_link_that_drops_the_cancel_byte(build):
    bed = GrblBed(build, motors={"subarray": {"speed_mm_s": 10}})
    write = bed.cable.write
    bed.cable.write = lambda data: write(data.replace(b"\x85", b""))
    with pytest.raises(KeyboardInterrupt), bed.open() as rig:
        bed.when("sample", lambda: bed.session.stops.request("the test"))
        rig.move_axis("s2", 58)
    assert bed.machine.truth.travel_mm["subarray"] < 5 and bed.look() == ("", {"s1", "s2"})
