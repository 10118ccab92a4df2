"""Connecting, homing and moving, in the states in which a board can be found."""

import re
from dataclasses import replace

import pytest

from simulators.transport.virtual import VirtualPort
from tests.controllers.grbl.grbl_bed import BUILDS, ELEMENTS, GrblBed
from tests.support import Bed
from tests.trials.random_rigs import wire
from tlma_ctrl import HardwareError, InputError
from tlma_ctrl.controllers.grbl import codes
from tlma_ctrl.controllers.grbl.mark import Mark
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import TlmaError
from tlma_ctrl.simulation.machine import virtual_wiring
from tlma_ctrl.spec.rig import Controller

BOTH = {"s1", "s2"}
STOCK = {"s1.e1": "X", "s2.e1": "Y", "s1": "Z"}
every_build = pytest.mark.parametrize("build", BUILDS)


def test_stock_grbl_does_not_home_neighbours_together():
    bed = Bed("grbl", build="stock", homed=False)
    with pytest.raises(InputError, match=r"s2 would run towards s1.*HOMING_SINGLE_AXIS_COMMANDS"), bed.open() as rig:
        rig.home()
    bed.assert_at(bed.start)


@pytest.mark.parametrize("line", ["$X", "$HX", "$X\nF7391"])
def test_an_idle_board_is_not_taken_for_a_homed_one(line):
    bed = GrblBed(homed=False)
    bed.type(line, 5)
    assert bed.firmware.state == "Idle" and bed.look() == ("", set())


@every_build
def test_a_board_tells_which_controller_it_was_homed_as(build):
    bed = Bed("grbl", build=build)
    wiring = virtual_wiring(bed.machine)
    wiring.open_port = lambda _: VirtualPort(bed.machine, "grbl2")
    with Session(bed.spec, wiring).adapters() as adapters:
        adapter = adapters["grbl1"]
        assert adapter.connect().problems and adapter.identify().homed_as == "grbl2"
        assert not any(reading.homed for reading in adapter.read(list(adapter.axes.values())).values())


def test_marks_follow_the_mapping_alone_and_never_coincide():
    def feed(name, axes, **options):
        spec = Bed(wiring=[(Controller(name, "grbl"), axes), *wire(ELEMENTS, "tlma")], **options).spec
        return Mark.of(spec, name, spec.axes_of(name)).feed

    assert feed("a", {"s1": "X", "s2": "Y"}) == feed("b", {"s2": "Y", "s1": "X"}, clearance_mm=1.0)
    assert feed("a", {"s1": "X", "s2": "Y"}) != feed("a", {"s1": "Y", "s2": "X"})
    spec = Bed("grbl").spec
    axes = tuple(replace(spec.axes[0], slot=i, controller=str(i)) for i in range(300))
    many = replace(spec, axes=axes, controllers=tuple(Controller(str(i), "grbl") for i in range(300)))
    assert len({Mark.of(many, str(i), []).tag for i in range(0, 300, 10)}) == 30


@pytest.mark.parametrize(("build", "line"), [*zip(BUILDS, ["$I=RAIL", "$I=RAIL", "$Firmware/Build=RAIL"], strict=True)])
def test_the_stored_name_and_the_fingerprint(build, line):
    bed = GrblBed(build)
    bed.look()
    before = bed.identity
    bed.type(line)
    bed.look()
    assert before.label is None and bed.identity == replace(before, label="RAIL")
    bed.type("$10=2")
    assert bed.look()[0] and bed.identity.label == "RAIL" and bed.identity.fingerprint != before.fingerprint


@pytest.mark.parametrize(("build", "settings"), [*((build, {}) for build in BUILDS), ("grblhal", {22: 15})])
def test_axes_can_be_homed_one_process_at_a_time(build, settings):
    bed = GrblBed(build, {"settings": settings}, homed=False)
    for axis, homed in ((bed.s1, {"s1"}), (bed.s2, BOTH), (bed.s1, BOTH)):
        with bed.adapter() as adapter:
            assert bed.home(adapter, axis) == (0, False, True, None)
        assert bed.look() == ("", homed) and bed.true_mm(axis) == pytest.approx(0)


def test_a_change_of_travel_that_shifts_home_costs_the_homing():
    bed = GrblBed(options={"settings": {23: 3, 3: 3}})
    with bed.open() as rig:
        rig.home()
    bed.type("$110=5000")
    assert bed.look() == ("", BOTH)
    bed.type("$130=130")
    assert bed.look() == ("", set()) and "must home again" in " ".join(bed.inspection.notes)


def test_fluidnc_loses_the_mark_of_an_axis_whose_homing_fails():
    bed = GrblBed("fluidnc", faults=["dead-switch@s1"])
    with bed.adapter() as adapter:  # which then dies, and sends no reset
        assert "did not find" in bed.home(adapter, bed.s1).fault
    assert bed.look() == ("", set())
    bed.type("$X")
    assert "s1" not in bed.look()[1]


def test_fluidnc_is_not_homed_after_another_program_failed_to_home_it():
    bed = GrblBed("fluidnc", faults=["dead-switch@s1"])
    assert "ALARM:9" in bed.type("$HX", 30) and bed.look() == ("", set())
    bed.type("$X")
    assert bed.firmware.feed and bed.look() == ("", {"s2"})


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("dead-switch", "did not find its home switch"), ("stuck-switch", "could not leave its home switch")],
)
@pytest.mark.parametrize("axis", STOCK)
def test_the_axis_whose_switch_failed_is_named(axis, fault, cause):
    bed = GrblBed("stock", axes=STOCK, homed=False, faults=[f"{fault}@{axis}"])
    with pytest.raises(HardwareError, match=rf"^{re.escape(axis)} {cause}"), bed.open() as rig:
        rig.home()


@every_build
@pytest.mark.parametrize("seed", range(2))
def test_a_hard_limit_is_not_taken_for_a_dead_link(build, seed):
    bed = GrblBed(build, faults=["limit@s2"], seed=seed)
    with pytest.raises(HardwareError, match=r"s2 hit a limit switch.*All motors are stopped"), bed.open() as rig:
        rig.move_to(bed.target)
    assert bed.look() == ("", set()) and bed.firmware.state == "Alarm"


def test_fluidnc_explains_a_switch_that_serves_both_ends():
    bed = GrblBed("fluidnc", {"items": {"axes/x/motor0/limit_all_pin": "gpio.32"}}, homed=False)
    with pytest.raises(HardwareError, match=r"s1 cannot home .*ALARM:12.*limit_neg_pin"), bed.open() as rig:
        bed.machine.press_switch("s1")
        rig.home()
    assert "limit_neg_pin" in bed.look()[0]


@pytest.mark.parametrize(
    ("build", "byte", "words"),
    [*((build, b"!", "feed hold") for build in BUILDS), *((build, b"\x84", "door was opened") for build in BUILDS)],
)
def test_a_paused_board_is_explained_and_stays_homed(build, byte, words):
    bed = GrblBed(build)
    bed.type(byte)
    assert words in bed.look()[0] and set(bed.sent) == set(b"?")
    bed.type(b"~")
    assert bed.look() == ("", BOTH)


def test_stop_drops_a_paused_move():
    bed = GrblBed()
    bed.type("G1X-5F600", 0.3)
    assert "tlma-ctrl stop" in bed.look()[0] and bed.machine.bank.at_rest
    with bed.adapter(connect=False) as adapter:
        bed.stop(adapter)
    bed.type(b"~")
    assert bed.look() == ("", set()) and bed.true_mm(bed.s1) > 10


@pytest.mark.parametrize("byte", [b"!", b"\x84"])
def test_a_pause_between_two_moves_is_cleared_without_losing_the_position(byte):
    bed = GrblBed()
    with bed.open() as rig:
        bed.board.receive(byte)
        rig.move_to(bed.target)
    with bed.open() as rig:
        assert rig.layout() == bed.target


def test_an_open_door_is_explained():
    bed = GrblBed()
    with pytest.raises(HardwareError, match=r"door is open\. Close it"), bed.open() as rig:
        bed.firmware.door_open = True
        bed.board.receive(b"\x84")
        rig.move_to(bed.target)
    bed.assert_at(bed.start)


def test_a_jog_that_a_person_stopped_is_not_resumed():
    bed = GrblBed()
    with pytest.raises(HardwareError, match=r"s\d stopped at .* short of"), bed.open() as rig:
        bed.when("sample", lambda: bed.board.receive(b"!"))
        rig.move_axis("s2", 55)


@every_build
@pytest.mark.parametrize("junk", [b"G0X-1", b"$J=G91X-1F100", b"$10=", b"(a comment", b"\x01\x02" * 200])
def test_half_a_line_left_by_a_dead_host_never_runs(build, junk):
    bed = GrblBed(build)
    bed.board.receive(junk)
    assert bed.look() == ("", BOTH)
    bed.assert_at(bed.start)


@every_build
@pytest.mark.parametrize("protocol", ["tlma", "zaber"])
def test_a_check_with_the_wrong_protocol_leaves_the_board_usable(build, protocol):
    bed, spec = GrblBed(build), Bed(protocol).spec
    wiring = replace(virtual_wiring(bed.machine), labels={f"{protocol}1": "a"})
    wiring.open_port = lambda _: VirtualPort(bed.machine, "a")
    with pytest.raises(TlmaError, match="protocol"), Session(spec, wiring).open():
        pass
    assert bed.look() == ("", BOTH)


def test_a_reset_that_is_not_yet_read_starts_no_homing():
    bed = Bed("grbl")
    with pytest.raises(HardwareError, match="reset"), bed.open() as rig:
        bed.when("homed", bed.machine.boards["grbl2"].power_cycle)
        rig.home()
    assert bed.machine.bank.at_rest and bed.true_layout.d_mm[1] == bed.start.d_mm[1]


@every_build
def test_a_stop_ends_a_homing_that_a_dead_host_began(build):
    bed = GrblBed(build)
    bed.board.receive(b"$HX\n")
    with bed.adapter(connect=False) as adapter:
        bed.stop(adapter)
    assert bed.machine.bank.at_rest and bed.true_mm(bed.s1) > 10


@every_build
@pytest.mark.parametrize("homed", [True, False])
@pytest.mark.parametrize("share", [0.05, 0.6, 1.07])
def test_an_interrupted_homing_tells_how_far_it_went(build, homed, share):
    bed = GrblBed(build, homed=homed)
    start_mm = bed.true_mm(bed.s1)
    with bed.adapter() as adapter:
        adapter.prepare()
        before = adapter.read([bed.s1])["s1"]
        adapter.start_homing(adapter.homing_cycles()[0])
        bed.wait(share * (start_mm + 1) / bed.s1.homing_speed_mm_s)
        bed.stop(adapter)
        steps = adapter.interrupted_homing_steps(bed.s1, before, adapter.read([bed.s1])["s1"])
    if share > 1 and not homed and build != "fluidnc":
        assert steps is None  # the board has zeroed its count at the switch
    else:
        assert steps / 80 == pytest.approx(start_mm - bed.true_mm(bed.s1), abs=1.01 if share > 1 else 0.02)


def test_a_pull_off_of_half_a_step():
    bed = Bed("grbl", motors={layer: {"steps_per_mm": 25, "pull_off_mm": 0.5} for layer in ("subarray", "element")})
    with bed.open() as rig:
        rig.home()
        assert rig.state == "ready" and not bed.machine.truth.collisions


@pytest.mark.parametrize(("build", "start_s"), [("fluidnc", 12), ("fluidnc", 30), ("grblhal", 0.2), ("grblhal", 12)])
def test_a_board_that_is_slow_to_start_is_waited_for(build, start_s):
    bed = GrblBed(build, {"start_s": start_s}, homed=False)
    assert bed.look() == ("", set())
    assert build != "fluidnc" or b"\x18" not in bed.sent


@pytest.mark.parametrize("after_s", [0.001, 0.05, 0.2, 0.3, 0.45])
def test_a_late_greeting_is_no_reset(after_s):
    bed = GrblBed("grblhal")
    bed.machine.bank.after(after_s, bed.firmware.greet)
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_grbl_0_9_is_refused_by_name():
    bed = GrblBed(options={"version": "0.9"})
    with pytest.raises(InputError, match=r"GRBL 0\.9 .* Flash GRBL 1\.1"):
        bed.look()
    assert set(bed.sent) == set(b"?")


# As listed in each firmware's headers.
CODES = {
    codes.GRBL: (10, [*range(1, 18), *range(20, 39)]),
    codes.HAL: (22, [*range(1, 59), *range(60, 67), *range(70, 93), 253]),
    codes.FLUIDNC: (
        18,
        [
            *(*range(1, 41), *range(60, 71), *range(80, 84), 90, 100, 101, *range(110, 115), 120, 130),
            *(150, 151, 152, 160, 161, 162, *range(170, 182)),
        ],
    ),
}


@pytest.mark.parametrize("firmware", CODES)
def test_every_code_has_a_cause_and_a_next_step(firmware):
    last_alarm, errors = CODES[firmware]
    texts = [codes.alarm_words(firmware, code) for code in range(1, last_alarm + 1)]
    for text in [*texts, *(codes.error_words(firmware, code) for code in errors)]:
        assert re.fullmatch(rf".{{10,}} \({firmware} (ALARM|error):\d+\)\. [A-Z].+", text) and "new to us" not in text
    assert "new to us" in codes.alarm_words(firmware, 99) and "new to us" in codes.error_words(firmware, 250)
