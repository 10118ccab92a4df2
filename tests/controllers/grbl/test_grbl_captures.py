"""Holds the parser and the simulated boards to what real firmware said."""

import ast
import re

import pytest

from simulators.grbl.settings import factory_settings
from simulators.machine import Machine
from simulators.spec import ControllerSpec, MachineSpec, MotorSpec
from tests.support import DATA, Bed
from tlma_ctrl.controllers.grbl.hal_settings import HalSetup
from tlma_ctrl.controllers.grbl.replies import Status, parse_line

FOLDER = DATA / "transcripts"


def exchanges(path):
    """Each as [time, bytes sent, bytes answered]."""
    found = []
    for time_s, way, data in re.findall(r"^ *([\d.]+)(?: b)? ([<>]) (b.*)$", path.read_text(), re.MULTILINE):
        if way == ">" or not found:
            found.append([float(time_s), ast.literal_eval(data) if way == ">" else b"", b""])
        if way == "<":
            found[-1][2] += ast.literal_eval(data)
    return found


def lines(data):
    return [line for line in re.split(r"[\r\n]+", data.decode("latin-1")) if line]


@pytest.mark.parametrize("path", sorted([*FOLDER.glob("*.txt"), *FOLDER.glob("*/*.wire")]), ids=lambda path: path.name)
def test_the_parser_reads_every_real_reply(path):
    replies = lines(b"".join(answer for _, _, answer in exchanges(path)))
    assert replies
    for text in replies:
        parsed = parse_line(text)
        if text.startswith("<"):
            assert f"Pos:{parsed.position_mm[0]:.3f}"[:-1] in text and text.startswith(f"<{parsed.state}")
            assert parsed.pins == "".join(re.findall(r"Pn:(\w+)", text))
        else:
            assert (parsed.kind == "other") == text.startswith("$"), text
            assert (parsed.kind == "banner") == text.startswith("Grbl"), text


@pytest.mark.parametrize(
    "text",
    [
        "<Idle|MPos:1.00,0.000,0.000>",
        "<Idle|MPos:1000,0.000,0.000>",
        "<Idle|MPos:1.000,0.000,0.000",
        "<Idle|MPos:1.000,0.000,0.000|FS:0,\xb0>",
        "ook",
        "<Idme|MPos:1.000,0.000,0.000>",
    ],
)
def test_the_parser_refuses_damaged_replies(text):
    assert parse_line(text).kind == "other"


def gist(data):
    """What does not depend on timing: not positions in flight or after a stop, nor the fields that come and go."""
    return [re.sub(r"(?<=^<)(\w+).*", r"\1", line) for line in lines(data)]


def bare_machine(build, letters="XYZ", start_mm=(4, 4, 4, 4), scales=(250,) * 4, **options):
    """Each switch is 1 mm behind home, and `start_mm` is from home."""
    motors = tuple(
        MotorSpec(row, 0, letter, letter, scales[row], 0, 1, 50_000, 8, 10, 8, pull_off_mm=1)
        for row, letter in enumerate(letters)
    )
    controller = ControllerSpec("a", "grbl", motors, grbl_build=build, options=options)
    return Machine(MachineSpec(999, 500, 0, tuple((mm,) for mm in start_mm[: len(letters)]), (controller,)))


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
    machine = bare_machine("grblhal" if name.startswith("grblhal") else "stock")
    board, cable = machine.boards["a"], machine.cables["a"]
    board.settings |= factory_settings("XYZ") | settings
    if name != "grbl-soft-limit":  # that one starts homed
        board.power_cycle()
    if name == "grbl-homing-single-axis":
        cable.write(b"$X\n")
    machine.settle()
    cable.take()
    said = [each for each in exchanges(FOLDER / f"{name}.txt") if each[1]]
    if name == "grbl-boot":
        said[0][2] = said[0][2][: len(said[0][2]) // 2]  # the rest followed a pulse on the reset pin
    next_times_s = [*(each[0] for each in said[1:]), said[-1][0] + 3]
    compared = 0
    for number, ((time_s, sent, answer), next_s) in enumerate(zip(said, next_times_s, strict=True)):
        cable.write(sent)
        machine.bank.advance(machine.bank.now_s + max(next_s - time_s, 0.06 if answer else 0))
        # The real chip ran slower or faster than the wall clock, so a reply that it waited for is waited for here too.
        give_up_s = machine.bank.now_s + 20
        while len(lines(bytes(cable.at_host))) < len(lines(answer)) and machine.bank.now_s < give_up_s:
            machine.bank.advance(machine.bank.now_s + 0.01)
        heard = cable.take()
        if number in chosen:
            assert gist(heard) == gist(answer), (number, sent)
            compared += 1
    assert compared >= 4


def switch_on_x(machine):
    machine.press_switch("X")


def limit_after_the_jog_began(machine):
    board = machine.boards["a"]
    machine.bank.after(1.66, lambda: board.trip_limit(board.motors["Y"]))


def dead_switch_on_x(machine):
    machine.inject("dead-switch@X")
    machine.push({"Z": 16})  # which takes as long to home as Z did on the slower, emulated chip


SPARE_Z = {"axes/z/homing/cycle": 3}
# Per capture of a failure: the build, the axes with a motor, whether it starts homed, its options, and what befalls it.
FAILURES = {
    "grblhal-home-off-step": ("grblhal", "XYZA", True, {}, None),
    "grblhal-short-travel": ("grblhal", "XYZA", True, {}, None),
    "grblhal-spare-axis": ("grblhal", "XY", False, {"axis_count": 4}, None),
    "grblhal-39": ("grblhal", "XY", False, {"axis_count": 4}, None),
    "fluidnc-spare-axis": ("fluidnc", "XY", False, {"items": SPARE_Z}, None),
    "fluidnc-config-alarm": ("fluidnc", "XYZ", False, {"config_error": True}, None),
    "fluidnc-alarm-12": ("fluidnc", "XYZ", False, {"items": {"axes/x/motor0/limit_all_pin": "gpio.32"}}, switch_on_x),
    "grbl-hard-limit": ("single-axis", "XY", True, {}, limit_after_the_jog_began),
    "grbl-status-in-hold": ("single-axis", "XYZ", True, {}, lambda machine: machine.boards["a"].receive(b"!")),
    "grbl-wrong-axis-blamed": ("stock", "XYZ", True, {}, dead_switch_on_x),
}


def outcome(data):
    """The acknowledgements, errors, alarms and greetings in order, whether it is marked, and the last state."""
    said = lines(data)
    events = [re.sub(r"^(Grbl\w*) .*", r"\1", line) for line in said if re.match(r"ok|error|ALARM|Grbl", line)]
    last = [parse_line(line) for line in said if line.startswith("<")][-1]
    return events, re.findall(r" F(\d+) S", " ".join(said)), (last.state, last.pins)


@pytest.mark.parametrize("name", FAILURES)
def test_the_simulator_fails_the_last_release_as_real_firmware_did(name):
    """The release's bytes are sent at their times, to a board with the settings that the capture lists."""
    build, letters, homed, options, mishap = FAILURES[name]
    said = exchanges(FOLDER / "failures" / f"{name}.wire")
    real = b"".join(answer for _, _, answer in said)
    if build != "fluidnc":
        listed = re.findall(r"^\$(\d+)=([\d.]+)$", "\n".join(lines(real)), re.MULTILINE)
        options = options | {"settings": {int(n): float(text) if "." in text else int(text) for n, text in listed}}
        options["settings"][3] = options["settings"][23]
    else:
        rates = {"homing/seek_mm_per_min": 1500.0, "homing/feed_mm_per_min": 400.0, "max_rate_mm_per_min": 3000.0}
        items = {f"axes/{x}/{item}": rate for x in "xyz" for item, rate in rates.items()}
        options = options | {"items": items | options.get("items", {})}
    scales = [options.get("settings", {}).get(100 + i, 80) for i in range(4)]
    machine = bare_machine(build, letters, (0,) * 4 if homed else (4,) * 4, scales, **options)
    board, cable = machine.boards["a"], machine.cables["a"]
    board.firmware.feed = 7391
    if not homed:
        board.power_cycle()
    if mishap:
        mishap(machine)
    machine.bank.advance(1)
    cable.take()
    for time_s, sent, _ in said:
        machine.bank.advance(1 + time_s)
        cable.write(sent or b"?")
    machine.bank.advance(machine.bank.now_s + 0.05)
    for _ in range(50):  # the captured links were faster than 115,200 baud
        if len(outcome(bytes(cable.at_host))[0]) < len(outcome(real)[0]):
            machine.bank.advance(machine.bank.now_s + 0.01)
    heard = cable.take()
    assert outcome(heard) == outcome(real)
    if name == "grbl-wrong-axis-blamed":
        assert lines(heard)[-1].startswith("<Alarm|MPos:133.425,133.425,-1.000|")
    if name == "fluidnc-config-alarm":
        assert board.firmware.state == "Idle"


def test_real_grblhal_settings_are_understood():
    answers = {}
    for name in ("grblhal-boot", "grblhal-settings"):
        for _, sent, answer in exchanges(FOLDER / f"{name}.txt"):
            answers.setdefault(sent.decode("latin-1").strip(), lines(answer))
    spec = Bed("grbl").spec
    setup = HalSetup(answers.__getitem__, "\n".join(answers["$I"]), answers["$$"], Status("Idle", None, (0, 0, 0)))
    setup.judge(spec, list(spec.axes_of("grbl1")))
    assert setup.inspection.identity == "grblHAL 1.1f.20260817, axes XYZ" and setup.passes[:2] == ["Z", "XY"]
    fixes = re.findall(r"`(\$\d+)=", " ".join(setup.inspection.problems))
    assert fixes == ["$1", "$22", "$20", "$21", "$100", "$101", "$102"]
