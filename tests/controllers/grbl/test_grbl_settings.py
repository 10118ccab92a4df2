"""The three rules of `check`, over controller settings, and the advice for each failure seen on real firmware."""

import copy
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.controllers.grbl.grbl_bed import BUILDS, GrblBed
from tests.support import ROOT, cli, cli_json
from tlma_ctrl import InputError, Layout
from tlma_ctrl.planner.steps import StepGrid

BOTH = {"s1", "s2"}
TRAVELS = st.sampled_from([0.0, 59.97, 119.0, 120.02, 120.05, 121.0, 200.0])
NUMBERED = {
    1: st.sampled_from([0, 25]),
    13: st.just(1),
    20: st.just(0),
    24: st.sampled_from([0.0, 100.0]),
    25: st.sampled_from([0.0, 3000.0]),
    26: st.just(250),
    27: st.sampled_from([0.5, 3.0]),
    100: st.just(250.0),
    110: st.sampled_from([0.0, 3000.0]),
    121: st.sampled_from([0.0, 100.0]),
    130: TRAVELS,
    131: TRAVELS,
}
GRBL_ONLY = {10: st.integers(0, 3), 21: st.just(0), 22: st.just(0)}
HAL_ONLY = {
    10: st.sampled_from([0, 1, 510, 4607]),
    21: st.sampled_from([0, 3]),
    39: st.just(0),
    40: st.just(1),
    **dict.fromkeys((44, 45, 46), st.integers(0, 15)),
}
ITEMS = {
    "stepping/idle_ms": st.just(25),
    "report_inches": st.just(True),
    "start/must_home": st.just(False),
    "axes/x/soft_limits": st.just(False),
    "axes/x/steps_per_mm": st.just(250.0),
    "axes/x/max_travel_mm": TRAVELS,
    "axes/x/max_rate_mm_per_min": st.just(3000.0),
    "axes/x/homing/mpos_mm": st.sampled_from([-3.3, 0.01, 150.0]),
    "axes/x/homing/settle_ms": st.just(1000),
    "axes/y/homing/allow_single_axis": st.just(False),
    "axes/y/motor0/hard_limits": st.just(False),
    "axes/y/motor0/pulloff_mm": st.just(2.0),
    "axes/z/homing/cycle": st.sampled_from([0, 1]),
}


def some(choices):
    """A few at a time, so that a board with one mistake, or none, is common."""
    keys = st.lists(st.sampled_from(list(choices)), max_size=5, unique=True)
    return keys.flatmap(lambda chosen: st.fixed_dictionaries({key: choices[key] for key in chosen}))


@st.composite
def boards(draw, build, homed):
    towards_negative = draw(st.sampled_from([0, 1, 3]))
    if build == "fluidnc":
        options = {"items": draw(some(ITEMS)), "version": draw(st.sampled_from(["3.9.1", "4.0.4"]))}
        options["settings"] = {3: towards_negative}
        for letter in "xy"[: towards_negative.bit_count()]:
            options["items"] |= {
                f"axes/{letter}/homing/positive_direction": False,
                f"axes/{letter}/motor0/limit_neg_pin": "gpio.4",
            }
    else:
        changes = draw(some(NUMBERED | (HAL_ONLY if build == "grblhal" else GRBL_ONLY)))
        options = {"axis_count": 4, "settings": changes | {3: towards_negative, 23: towards_negative}}
        if build == "grblhal":
            options["settings"][22] = draw(st.sampled_from([7, 7, 15, 71, 0, 1, 3, 5, 13, 23, 39, 135]))
        else:
            options["build_options"] = draw(st.sampled_from(["", "Z"]))
    motor = {"steps_per_mm": draw(st.sampled_from([80, 53.333, 50, 2015.748])), "speed_mm_s": 200}
    motor |= {"pull_off_mm": draw(st.sampled_from([1.0, 0.3])), "acceleration_mm_s2": 2000}
    element = {"steps_per_mm": 10, "speed_mm_s": 500, "homing_speed_mm_s": 500, "acceleration_mm_s2": 20_000}
    return GrblBed(build, options, motors={"subarray": motor, "element": element}, homed=homed)


def complaint(bed):
    try:
        with bed.open() as rig:
            rig.home()
    except InputError as error:
        bed.assert_at(bed.start)
        return str(error)
    return None


@pytest.mark.parametrize("build", BUILDS)
@settings(max_examples=12)
@given(data=st.data())
def test_following_the_advice_gives_a_board_that_homes_and_reaches_both_ends(build, data):
    bed = data.draw(boards(build, homed=False))
    # What `check` refuses is also refused before anything moves; all else must work.
    for _ in range(3):
        if not (advice := complaint(bed)):
            break
        assert bed.follow(advice), advice
    assert not advice
    reach = StepGrid(bed.spec).reach[0]
    for ends_mm in (reach.high_mm, reach.low_mm):
        with bed.open() as rig:
            layout = Layout.from_rows([ends_mm, *rig.layout().rows[1:]])
            rig.move_to(layout)
        bed.assert_at(layout, within_mm=0.001)


def stored(firmware):
    return copy.deepcopy([firmware.settings, firmware.startup_lines, getattr(firmware, "items", None)])


@pytest.mark.parametrize("build", BUILDS)
@settings(max_examples=15)
@given(data=st.data(), homed=st.booleans(), typed=st.sampled_from([b"", b"!", b"\x84", b"$SLP\n", b"$X\n", b"\x18"]))
def test_looking_changes_nothing(build, data, homed, typed):
    bed = data.draw(boards(build, homed))
    bed.wait(1)
    bed.type(typed)
    firmware = bed.firmware

    def state():
        return stored(firmware), firmware.state, firmware.feed, [firmware.motion.steps(x) for x in firmware.letters]

    before = state()
    assert bed.look() == bed.look()
    assert state() == before and b"\x18" not in bed.sent
    bed.assert_at(bed.start)


@pytest.mark.parametrize("build", BUILDS)
def test_looking_leaves_a_board_locked_after_a_hard_limit(build):
    bed = GrblBed(build)
    bed.machine.press_switch("s2")
    bed.wait(0.01)
    assert bed.look() == ("", set()) and bed.switches == {"s1": False, "s2": True} and bed.firmware.state == "Alarm"


def test_looking_and_stopping_leave_the_lock_of_a_bad_fluidnc_file():
    bed = GrblBed("fluidnc", {"config_error": True}, homed=False)
    for _ in range(2):
        assert "mistake in its YAML file" in bed.look()[0]
        with bed.adapter(connect=False) as adapter:
            bed.stop(adapter)
    assert "error:152" in bed.type("$X")


AWKWARD = {"subarray": {"steps_per_mm": 53.333}}


@pytest.mark.parametrize(
    ("build", "changes", "motors", "fixes"),
    [
        ("single-axis", {1: 25}, None, ["$1=255"]),
        ("single-axis", {10: 2}, None, ["$10=3"]),
        ("single-axis", {13: 1}, None, ["$13=0"]),
        ("single-axis", {20: 0, 21: 0, 22: 0}, None, ["$22=1", "$20=1", "$21=1"]),
        ("single-axis", {27: 3.0}, None, ["$27=1"]),
        ("single-axis", {101: 250.0}, None, ["$101=80"]),
        ("single-axis", {130: 50.0}, None, ["$130=120.02"]),
        ("single-axis", {3: 1, 23: 1, 130: 120.03}, {"subarray": {"steps_per_mm": 50}}, ["$130=120.02"]),
        ("grblhal", {22: 7, 130: 122.0, 131: 122.0}, AWKWARD, ["$22=79"]),
        ("grblhal", {22: 7, 3: 1, 23: 1, 130: 121.97, 131: 122.0}, None, ["$22=79"]),
        ("grblhal", {22: 7, 131: 122.0}, None, ["$130=121.02"]),
        ("grblhal", {22: 7, 3: 1, 23: 1, 130: 100.0, 131: 122.0}, None, ["$130=121.03"]),
        ("grblhal", {44: 4, 45: 3}, None, ["$44=3", "$45=0"]),
        ("grblhal", {44: 1}, None, ["$44=3"]),
        ("grblhal", {481: 100}, None, ["$481=0"]),
    ],
)
def test_unsafe_settings_are_refused_with_their_fix_and_never_rewritten(build, changes, motors, fixes):
    bed = GrblBed(build, {"settings": changes}, motors=motors)
    before, advice = stored(bed.firmware), complaint(bed)
    assert stored(bed.firmware) == before and bed.follow(advice) == fixes
    assert complaint(bed) is None


@pytest.mark.parametrize(
    ("build", "options", "words"),
    [
        ("single-axis", {"build_options": "C"}, "CoreXY"),
        ("single-axis", {"build_options": "L"}, "HOMING_INIT_LOCK"),
        ("grblhal", {"kinematics": "CoreXY v2.02"}, "CoreXY build"),
        ("grblhal", {"kinematics": "Delta v0.05"}, "Delta build"),
        ("fluidnc", {"kinematics": "CoreXY"}, "kinematics is CoreXY"),
        ("fluidnc", {"items": {"macros/after_homing": "G0X-5"}}, "after_homing"),
        ("fluidnc", {"items": {"macros/after_unlock": "G0X-5"}}, "after_unlock"),
        ("fluidnc", {"items": {"axes/x/homing/cycle": -1}}, "s1 would be called home without moving"),
        ("fluidnc", {"items": {"axes/y/motor0/limit_pos_pin": "NO_PIN"}}, "s2 has no switch"),
    ],
)
def test_what_no_command_can_mend_is_named(build, options, words):
    assert words in complaint(GrblBed(build, options))


def test_a_start_up_line_is_refused():
    bed = GrblBed()
    bed.type("$N1=G0X-5")
    assert bed.follow(complaint(bed)) == ["$N1="] and complaint(bed) is None


def test_one_pull_off_serves_all_axes():
    assert "give them the same `pull_off`" in complaint(GrblBed(motors={"s2": {"pull_off_mm": 2.0}}))


def test_an_axis_the_board_lacks():
    assert "s2 is mapped to A, but the board has only XYZ" in complaint(GrblBed(axes={"s1": "X", "s2": "A"}))


def test_fluidnc_3_has_no_23_and_lists_only_three_axes():
    items = {"axes/a/homing/positive_direction": False, "axes/a/motor0/limit_neg_pin": "gpio.4"}
    bed = GrblBed("fluidnc", {"version": "3.9.1", "items": items, "settings": {3: 8}}, axes={"s1": "X", "s2": "A"})
    assert not re.search(r"\$(23|103)=", bed.type("$$"))
    with bed.open() as rig:
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_stock_grbl_with_z_unused_is_told_what_to_change():
    axes, motors = {"s1": "X", "s1.e1": "Y"}, {"element": {"steps_per_mm": 100, "homing_speed_mm_s": 50}}
    assert re.search(r"fails on Z.*#define HOMING_SINGLE_AXIS_COMMANDS", complaint(GrblBed("stock", {}, axes, motors)))
    bed = GrblBed("stock", {"homing_passes": ["XY"]}, axes, motors)
    assert bed.follow(complaint(bed)) == ["$132=0"] and complaint(bed) is None


@pytest.mark.parametrize("build", BUILDS)
def test_a_capped_speed_is_noted_and_allowed_for(build):
    bed = GrblBed(build, {"settings": {111: 600.0}, "items": {"axes/y/max_rate_mm_per_min": 600.0}})
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.look()
    (note,) = bed.inspection.notes
    assert note.startswith("s2: the board caps its speed at 10 mm/s") and bed.follow(note)
    assert bed.look() == ("", BOTH) and not bed.inspection.notes


def test_grblhal_says_how_to_allow_a_jog_before_homing():
    bed = GrblBed("grblhal", {"settings": {22: 15}}, homed=False)
    with bed.adapter() as adapter:
        refusal = adapter.jog_refusal(bed.s1)
    assert bed.follow(refusal) == ["$22=79"]
    with bed.adapter() as adapter:
        assert bed.jog(adapter, bed.s1, 1)[1] == 1


@pytest.mark.parametrize("build", ["grblhal", "fluidnc"])
def test_the_example_runs_on_the_relatives(folder, build):
    cli("init", "--example", "grbl")
    text = (
        (ROOT / "configs" / "grbl.yaml").read_text().replace("protocol: grbl", f"protocol: grbl, simulate_as: {build}")
    )
    (folder / "lab.yaml").write_text(text)
    assert cli_json("home", "--dry-run")["status"] == "done"


def test_a_spare_axis_that_a_failed_homing_left_outside_its_limits():
    bed = GrblBed(homed=False)
    assert "ALARM:9" in bed.type("$H", 5)
    assert "unused axis Z" in complaint(bed)
    bed.board.power_cycle()
    assert complaint(bed) is None
