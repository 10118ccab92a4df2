"""What real GRBL and grblHAL were found to do: go deaf after a stop, crash at high step rates, and invert switches."""

import pytest

from tests.controllers.grbl.grbl_bed import BUILDS, GrblBed
from tlma_ctrl.controllers.grbl.activity import Activity
from tlma_ctrl.driver.controllers import stop_all
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.session import Session
from tlma_ctrl.simulation.machine import virtual_wiring


def stop_a_move(bed, after_s=0.3):
    with bed.open() as rig:
        bed.machine.bank.after(after_s, lambda: bed.session.stops.request("a signal"))
        with pytest.raises(KeyboardInterrupt):
            rig.move_axis("s2", -50 if bed.true_layout.by_axis()["s2"] > 0 else 50)
        return rig.state


def roomy_bed():
    bed = GrblBed()
    with bed.open() as rig:
        rig.move_axis("s1", -95)
    return bed


def count_resets(bed):
    return bed.sent.count(b"\x18")


def test_a_stop_sends_no_cancel_into_the_end_of_the_jog(monkeypatch):
    bed = roomy_bed()
    bed.firmware.deaf_window_s = 0.03  # so that every stop which keeps repeating its cancel would hit it
    assert {stop_a_move(bed, after_s) for after_s in (0.25, 0.3, 0.31)} == {"ready"} and count_resets(bed) == 0
    monkeypatch.setattr(Activity, "_may_be_braking", lambda _: False)
    stop_a_move(bed)
    assert count_resets(bed) == 1


def test_a_board_that_a_stop_left_deaf_is_mended_and_stays_homed():
    bed = roomy_bed()
    bed.firmware.deaf_window_s = 10
    assert stop_a_move(bed) == "ready" and not bed.firmware.deaf and count_resets(bed) == 1
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


@pytest.mark.parametrize("by", ["stop", "check"])
def test_what_a_deaf_board_has_queued_never_runs(by):
    bed = GrblBed()
    bed.firmware.deaf = True
    assert bed.type("$J=G91X-5F600") == ""
    if by == "stop":
        with bed.adapter(connect=False) as adapter:
            bed.stop(adapter)
    else:
        assert bed.look() == ("", set())
    bed.type(b"~")
    bed.assert_at(bed.start)
    assert bed.type("") == "ok\r\n"


def test_a_stop_is_not_confirmed_while_the_board_takes_no_line(monkeypatch):
    bed = GrblBed()
    monkeypatch.setattr(type(bed.firmware), "_reads_lines", False)
    with bed.adapter(connect=False) as adapter:
        assert "takes no command" in stop_all([adapter], adapter.link.clock)["a"]


@pytest.mark.parametrize(
    ("top_mm_min", "seek_mm_min", "refused", "advice"),
    [
        (500.0, 500.0, False, ["$110=562", "$111=562"]),
        (1200.0, 900.0, True, ["$110=562", "$111=562"]),
        (1200.0, 500.0, False, []),
    ],
)
def test_speeds_and_advice_keep_within_grbls_step_rate(top_mm_min, seek_mm_min, refused, advice):
    motors = {"subarray": {"steps_per_mm": 3200, "speed_mm_s": 20}}
    bed = GrblBed(motors=motors, options={"settings": {110: top_mm_min, 111: top_mm_min, 25: seek_mm_min}})
    problems, _ = bed.look()
    assert ("30000 steps/s" in problems) == refused
    assert bed.follow(problems + " ".join(bed.inspection.notes)) == advice
    assert bed.look()[0] == "" and "limited to 9.367 mm/s" in bed.inspection.notes[0]
    with bed.open() as rig:
        rig.move_axis("s2", 31)
    assert bed.true_layout.by_axis()["s2"] == pytest.approx(31)


@pytest.mark.parametrize("build", ["single-axis", "grblhal"])
def test_a_board_whose_switches_all_read_closed_is_refused(build):
    bed = GrblBed(build, {"settings": {5: 7 if build == "grblhal" else 1}}, homed=False)
    assert bed.follow(bed.look()[0]) == ["$5=0"] and bed.look()[0] == ""


def test_an_old_report_is_not_taken_for_grblhals_full_one():
    bed = GrblBed("grblhal", homed=False)
    receive = bed.board.receive
    bed.board.receive = lambda data: (data == b"\x87" and receive(b"?"), receive(data))
    with bed.open() as rig:
        rig.home()
        assert rig.state == "ready"


@pytest.mark.parametrize("build", BUILDS)
def test_a_work_offset_that_is_in_use_is_left_alone(folder, build):
    bed = GrblBed(build)
    bed.type("G10L2P6X-12.5")
    with Session(bed.spec, virtual_wiring(bed.machine), known=KnownRigOptions(KnownRigStore(folder))).open() as rig:
        rig.move_to(bed.target)
    assert "[G59:-12.500,0.000,0.000]" in bed.type("$#")
