import ast
import re

import pytest

from benchmarks.random_rigs import wire
from simulators.grbl_settings import factory_settings
from simulators.machine import Machine
from simulators.spec import ControllerSpec, MachineSpec, MotorSpec
from tests.support import DATA, Bed
from tlma_ctrl import HardwareError, InputError
from tlma_ctrl.api.simulation import virtual_wiring
from tlma_ctrl.controllers.grbl.replies import Status, parse_line
from tlma_ctrl.controllers.grbl.settings import BoardSetup
from tlma_ctrl.driver.fleet import stop_all
from tlma_ctrl.driver.session import Session
from tlma_ctrl.hardware.spec import Controller


def transcript(name):
    lines = (DATA / "transcripts" / f"{name}.txt").read_text().splitlines()
    return [
        (m[1], ast.literal_eval(m[2])) if (m := re.fullmatch(r" *[\d.]+ ([<>]) (.*)", line)) else ("#", line)
        for line in lines
    ]


@pytest.mark.parametrize("path", sorted((DATA / "transcripts").iterdir()), ids=lambda path: path.stem)
def test_the_parser_reads_every_real_reply(path):
    replies = [text for way, data in transcript(path.stem) if way == "<" and (text := data.decode("latin-1").strip())]
    assert replies
    for text in replies:
        parsed = parse_line(text)
        assert parsed is not None, text
        assert isinstance(parsed, Status) == text.startswith("<")
        if isinstance(parsed, Status):
            assert f"Pos:{parsed.position_mm[0]:.3f}"[:-1] in text and text.startswith(f"<{parsed.state}")


@pytest.mark.parametrize(
    "text",
    [
        "<Idle|MPos:1.00,0.000,0.000>",
        "<Idle|MPos:1000,0.000,0.000>",
        "<Idle|MPos:1.000,0.000,0.000",
        "ook",
        "<Idme|MPos:1.000,0.000,0.000>",
    ],
)
def test_the_parser_refuses_damaged_replies(text):
    assert parse_line(text) is None


def gist(data):
    """What does not depend on timing: not positions in flight or after a stop, nor the fields that come and go."""
    lines = [line for line in data.decode("latin-1").split("\r\n") if line]
    return [re.sub(r"(?<=^<)(\w+).*", r"\1", line) for line in lines]


# Per transcript: how it starts, and which of its exchanges are replayed. Those left out use
# commands that the driver never sends, or depend on when exactly a query arrived.
REPLAYS = {
    "grbl-boot": ({}, range(4)),
    "grbl-settings": ({}, range(9)),
    "grbl-status": ({}, range(99)),
    "grbl-bad-command": ({}, range(99)),
    "grbl-command-in-alarm": ({}, [0, 1, 2, 3, 4, 5, 6, 7, *range(9, 99)]),
    "grbl-reset-in-motion": ({}, range(99)),
    "grbl-hard-limit": ({21: 1}, range(5)),
    "grbl-homing-single-axis": ({22: 1}, range(99)),
    "grbl-homing": ({22: 1, 24: 200.0}, range(10)),
    "grbl-soft-limit": ({20: 1, 22: 1}, range(99)),
    "grbl-jog-cancel": ({}, [0, 1, 2, 3, 4, 5, 14, 15, 16, 17, 25, 26, 27, 28, 29, 34]),
    "grbl-feed-hold": ({}, [0, 1, 2, 3, 9, 10, 11, 12, 13, 14, 21, 22, 23, 24, 25, 26, 27, 28]),
    "grblhal-reset-in-motion": ({}, range(99)),
    "grblhal-jog-cancel": ({}, [0, 1, 2, 3, 4, 8, 9, 10, 11, *range(18, 30)]),
}


@pytest.mark.parametrize("name", REPLAYS)
def test_the_simulator_answers_as_real_firmware_did(name):
    settings, chosen = REPLAYS[name]
    # Each switch is 5 mm from where its axis starts.
    motors = tuple(
        MotorSpec(row, 0, letter, letter, 250, 0, 1, 50_000, 8, 10, 8, pull_off_mm=1)
        for row, letter in enumerate("XYZ")
    )
    build = "grblhal" if name.startswith("grblhal") else "stock"
    machine = Machine(MachineSpec(999, 500, 0, ((4,),) * 3, (ControllerSpec("a", "grbl", motors, grbl_build=build),)))
    board, cable = machine.boards["a"], machine.cables["a"]
    board.settings |= factory_settings("XYZ") | settings
    if name != "grbl-soft-limit":  # that one starts homed
        board.power_cycle()
    if name == "grbl-homing-single-axis":
        cable.write(b"$X\n")
    machine.settle()
    cable.take()
    text = (DATA / "transcripts" / f"{name}.txt").read_text()
    times_s = [float(t) for t in re.findall(r"([\d.]+) > b", text)]
    exchanges = []
    for way, data in transcript(name):
        if way == ">":
            exchanges.append([data, b""])
        elif way == "<" and exchanges:
            exchanges[-1][1] += data
    if name == "grbl-boot":
        exchanges[0][1] = exchanges[0][1][: len(exchanges[0][1]) // 2]  # the rest followed a pulse on the reset pin
    waits_s = [after - before for before, after in zip(times_s, [*times_s[1:], times_s[-1] + 3], strict=True)]
    compared = 0
    for number, ((sent, answer), wait_s) in enumerate(zip(exchanges, waits_s, strict=True)):
        cable.write(sent)
        machine.bank.advance(machine.bank.now_s + max(wait_s, 0.06 * bool(answer)))
        # The real chip ran slower or faster than the wall clock, so a reply that it waited for is waited for here too.
        for _ in range(2000):
            if len(gist(bytes(cable.at_host))) < len(gist(answer)):
                machine.bank.advance(machine.bank.now_s + 0.01)
        heard = cable.take()
        if number in chosen:
            assert gist(heard) == gist(answer), (number, sent)
            compared += 1
    assert compared >= 4


@pytest.mark.parametrize(
    ("change", "fix"),
    [
        ({1: 25}, "$1=255"),
        ({10: 2}, "$10=3"),
        ({13: 1}, "$13=0"),
        ({20: 0}, "$20=1"),
        ({21: 0}, "$21=1"),
        ({22: 0}, "$22=1"),
        ({27: 3.0}, "$27=1"),
        ({101: 250.0}, "$101=80"),
        ({130: 50.0}, "$130=120.02"),
    ],
)
def test_unsafe_settings_are_refused_with_their_fix_and_never_rewritten(change, fix):
    bed = Bed("grbl")
    bed.board.settings |= change
    before = dict(bed.board.settings)
    with pytest.raises(InputError, match=re.escape(f"end `{fix}`")), bed.open():
        pass
    assert bed.board.settings == before
    bed.assert_at(bed.start)
    bed.board.receive(f"{fix}\n".encode())
    with bed.open():
        pass


def test_a_start_up_line_is_refused():
    bed = Bed("grbl")
    bed.board.startup_lines[1] = "G0X-5"
    with pytest.raises(InputError, match=r"Send `\$N1=`"), bed.open():
        pass


def test_fluidnc_is_told_its_own_form_of_fix():
    bed = Bed("grbl", build="fluidnc")
    bed.board.settings[1] = 25
    with pytest.raises(InputError, match=r"\$/stepping/idle_ms=255"), bed.open():
        pass


def test_stock_grbl_does_not_home_neighbours_together():
    bed = Bed("grbl", build="stock", homed=False)
    with pytest.raises(InputError, match=r"s2 would run towards s1.*HOMING_SINGLE_AXIS_COMMANDS"), bed.open() as rig:
        rig.home()
    bed.assert_at(bed.start)


def test_an_axis_the_board_lacks():
    wiring = [(Controller("a", "grbl"), {"s1": "X", "s2": "A"}), *wire(["s1.e1", "s1.e2", "s2.e1", "s2.e2"], "tlma")]
    with pytest.raises(InputError, match="s2 is mapped to A, but the board has only XYZ"), Bed(wiring=wiring).open():
        pass


@pytest.mark.parametrize("line", [b"$X\n", b"$HX\n"])
def test_an_idle_board_is_not_taken_for_a_homed_one(line):
    bed = Bed("grbl", homed=False)
    for board in bed.machine.boards.values():
        board.receive(line)
    bed.machine.settle()
    with pytest.raises(HardwareError, match="not homed"), bed.open() as rig:
        rig.move_to(bed.target)


def damage_once(bed, old, new):
    cable = bed.machine.cables["grbl1"]
    write, left = cable.write, [1]
    cable.write = lambda data: write(data.replace(old, new) if old in data and left and left.pop() else data)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(b"X-3", b"X-9", "s1 left its checked interval"), (b"G90X", b"G90Y", "s2 moved to .* without being told")],
)
def test_a_damaged_line_is_caught_in_flight(old, new, message):
    bed = Bed("grbl")
    damage_once(bed, old, new)
    with pytest.raises(HardwareError, match=message), bed.open() as rig:
        rig.move_axis("s1", -69.5 + 0.25)
    assert sum(bed.machine.truth.travel_mm.values()) < 3 and bed.machine.bank.at_rest


@pytest.mark.parametrize(("old", "new"), [(b"$J", b"$K"), (b"0\n", b"0"), (b"$J", b";$J")])
def test_a_line_that_did_nothing_is_sent_again(old, new):
    bed = Bed("grbl")
    damage_once(bed, old, new)
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_a_jog_that_a_person_stopped_is_not_resumed():
    bed = Bed("grbl")
    with pytest.raises(HardwareError, match=r"s2 stopped at .* short of"), bed.open() as rig:
        bed.when("sample", lambda: bed.board.receive(b"!"))
        rig.move_to(bed.target)


def test_half_a_line_left_by_a_dead_host_never_runs():
    bed = Bed("grbl")
    bed.board.receive(b"G0X-1")
    with bed.open() as rig:
        assert rig.layout() == bed.start
    bed.assert_at(bed.start)


def test_a_feed_hold_is_cleared_without_losing_the_position():
    bed = Bed("grbl")
    with bed.open() as rig:
        bed.board.receive(b"!")
        rig.move_to(bed.target)
    with bed.open() as rig:
        assert rig.layout() == bed.target


@pytest.mark.parametrize(
    ("item", "value"), [("start/must_home", "false"), ("macros/after_homing", "G0X-5"), ("axes/x/homing/cycle", "-1")]
)
def test_unsafe_fluidnc_set_ups(item, value):
    bed = Bed("grbl", build="fluidnc")
    bed.board.overridden_items[f"$/{item}"] = value
    with pytest.raises(InputError, match=item.rpartition("/")[2]), bed.open():
        pass


@pytest.mark.parametrize("new", [b"", b"$HX", b"$X\n", b";$HX\n"])
def test_a_homing_that_never_ran_does_not_count_where_home_reads_zero(new):
    bed = Bed("grbl", build="fluidnc", homed=False)
    bed.board.receive(b"$X\n")
    damage_once(bed, b"$HX\n", new)
    with pytest.raises(HardwareError, match="s1 did not end its homing at home"), bed.open() as rig:
        rig.home()
    bed.assert_at(bed.start)


def test_a_reset_that_is_not_yet_read_starts_no_homing():
    bed = Bed("grbl")
    with pytest.raises(HardwareError, match="reset"), bed.open() as rig:
        bed.when("homed", bed.machine.boards["grbl2"].power_cycle)
        rig.home()
    assert bed.machine.bank.at_rest and bed.true_layout.d_mm[1] == bed.start.d_mm[1]


@pytest.mark.parametrize("build", ["single-axis", "grblhal", "fluidnc"])
def test_a_stop_ends_a_homing_that_a_dead_host_began(build):
    bed = Bed("grbl", build=build)
    bed.board.receive(b"$HX\n")
    with Session(bed.spec, virtual_wiring(bed.machine)).adapters() as adapters:
        assert stop_all(adapters.values(), adapters["grbl1"].link.clock) == {}
    assert bed.machine.bank.at_rest and bed.true_layout.q_mm[0] > -85


def test_a_pull_off_of_half_a_step():
    bed = Bed("grbl", motors={layer: {"steps_per_mm": 25, "pull_off_mm": 0.5} for layer in ("subarray", "element")})
    with bed.open() as rig:
        rig.home()
        assert rig.state == "ready" and not bed.machine.truth.collisions


def test_real_grblhal_settings_are_understood():
    answers = {}
    for name in ("grblhal-boot", "grblhal-settings"):
        for way, data in transcript(name):
            if way == ">":
                lines = answers.setdefault(data.decode("latin-1").strip(), [])
            elif way == "<" and answers:
                lines.append(data.decode().strip())
    spec = Bed("grbl").spec
    setup = BoardSetup(answers.__getitem__, spec, list(spec.axes_of("grbl1")))
    assert setup.inspection.identity == "grblHAL 1.1f.20260817, axes XYZ" and setup.passes[:2] == ["Z", "XY"]
    fixes = re.findall(r"`(\$\d+)=", " ".join(setup.inspection.problems))
    assert fixes == ["$1", "$22", "$100", "$20", "$21", "$101", "$102"]
