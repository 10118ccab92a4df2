"""The config is a claim. These go through the commands, against a simulator on pseudo-terminals."""

import contextlib
import json
import os
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.controllers.grbl.grbl_bed import BUILDS
from tests.support import ARRAY, DATA, Bed, assert_trace_safe_and_at, cli, cli_json, records, simulator, write_config
from tests.trials.operator_soak import run_lab
from tlma_ctrl import HardwareError, InputError, Layout, check_rig, load_config, load_plan, open_rig
from tlma_ctrl.api.connect import Connection, ConnectOptions
from tlma_ctrl.cli import drive
from tlma_ctrl.driver import plugs
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.session import Session
from tlma_ctrl.hardware.changes import rig_fingerprint
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring

CHANNELS = {"tlma": (0, 1), "zaber": (1, 2), "grbl": ("X", "Y")}
LAB = """\
array:
  frequency: 10 GHz
  length: 8 lambda
  subarrays: 4
  elements_per_subarray: 1
  subarray_length: 0.5 lambda
  min_spacing: 0.5 lambda
channel: {snr_db: 9.78, random: {seed: 1}}
motors:
  subarray: {steps_per_mm: 80, speed: 100 mm/s, direction: 1}
controllers:
  low: {protocol: FIRST, port: a, axes: {s1: %s, s2: %s}}
  high: {protocol: SECOND, port: b, axes: {s3: %s, s4: %s}}
"""


WITH_TOLERANCE = """min_spacing: 0.5 lambda
  clearance: 0.1 mm
channel: {snr_db: 9.78, random: {seed: 1}}
motors:
  s2: {tolerance: 0.02 mm}
"""


def write_lab(first="tlma", second=None):
    text = LAB % (*CHANNELS[first], *CHANNELS[second or first])
    Path("lab.yaml").write_text(text.replace("FIRST", first).replace("SECOND", second or first))


def edit(old, new):
    text = Path("lab.yaml").read_text()
    assert old in text
    Path("lab.yaml").write_text(text.replace(old, new))
    return lambda: Path("lab.yaml").write_text(text)


def served(*arguments):
    return simulator("--link", "low=a", "--link", "high=b", "--speed", 200, *arguments)


def swap_links():
    for old, new in (("a", "c"), ("b", "a"), ("c", "b")):
        os.rename(old, new)


def assert_nothing_moves(*commands, says):
    before = records("trace.jsonl")
    for command in commands:
        assert re.search(says, cli(*command, code=2).stderr, re.DOTALL)
    assert records("trace.jsonl") == before


@pytest.fixture
def homed(folder):
    write_lab()
    with served():
        cli("home")
        yield


@pytest.mark.parametrize("protocols", [("tlma",), ("zaber",), ("grbl",), ("zaber", "grbl")], ids="+".join)
def test_swapped_ports_move_nothing_and_the_advice_is_right(folder, protocols):
    write_lab(*protocols)
    cli("plan")
    with served():
        cli("home")
        swap_links()
        assert_nothing_moves(["execute", "--home"], says="changed places")
        message = cli("check", code=2).stderr
        assert "$10" not in message
        cli("execute", *shlex.split(re.search(r"Use: (.*)", message)[1]))
        assert_trace_safe_and_at(load_plan("plan.json"))


def test_wrong_edits_move_nothing_until_they_are_undone(homed):
    for old, new, says in (
        ("steps_per_mm: 80", "steps_per_mm: 160", "s1's steps_per_mm was 80 and is now 160"),
        ("length: 8 lambda", "length: 9 lambda", "length was 239.8339664 mm"),
        ("direction: 1", "direction: -1", "direction was 1 and is now -1"),
        ("s1: 0, s2: 1", "s1: 1, s2: 0", "s1: the channel was 0 and is now 1"),
    ):
        undo = edit(old, new)
        cli("plan")
        commands = [["execute"], ["execute", "--home"], ["home"], ["check"], ["status"], ["jog", "s4", "1mm"]]
        assert_nothing_moves(*commands, says=f"{says}.*Undo the edit.*--new-rig")
        with pytest.raises(InputError, match=says):
            open_rig("lab.yaml")
        cli("stop")
        undo()
        cli("check")


def test_after_a_change_of_frequency_the_lines_given_pin_the_metal(homed):
    edit("10 GHz", "12 GHz")
    pins = re.findall(r"^ +(\w+): ([\d.]+ mm)$", cli("check", code=2).stderr, re.MULTILINE)
    assert [key for key, _ in pins] == ["length", "subarray_length", "min_spacing"]
    for key, value in pins:
        edit(re.search(rf" {key}: .*", Path("lab.yaml").read_text())[0], f" {key}: {value}")
    cli("plan")
    cli("execute")
    assert_trace_safe_and_at(load_plan("plan.json"))


def test_harmless_edits_need_no_confirmation_nor_does_undoing_them(homed):
    cli("plan")
    for old, new in (
        ("seed: 1", "seed: 2"),
        ("speed: 100", "speed: 90"),
        ("  subarrays", "  clearance: 1 mm\n  subarrays"),
        ("direction: 1}", "direction: 1, travel: 150 mm}"),
        ("high:", "upper:"),
        ("min_spacing: 0.5 lambda\nchannel: {snr_db: 9.78, random: {seed: 1}}\nmotors:\n", WITH_TOLERANCE),
    ):
        undo = edit(old, new)
        cli("plan", "--out", "new.json")
        cli("execute", "new.json", "--home")
        undo()
    edit("speed: 100", "speed: 90")
    assert records(cli_json("execute")["log"])[0]["rig"]["axes"][0]["speed_mm_s"] == 90


def test_a_rebuilt_rig_is_confirmed_by_homing_all_of_it(homed):
    undo = edit("direction: 1}", "direction: 1, backlash: 0.01 mm}")
    with Connection.to("lab.yaml", ConnectOptions(new_rig=True)).open_rig() as rig:
        with pytest.raises(HardwareError, match="home all of it"):
            rig.move_axis("s4", 0)
        rig.home("s1")
    cli("check", code=2)
    cli("home", "--new-rig")
    cli("check")
    undo()
    cli("check", code=2)


def test_a_refusal_first_names_the_key_for_the_experiment(folder):
    write_config(folder, array=ARRAY.replace("alpha: 3/8", "subarray_length: 67 mm, min_spacing: 15 mm"))
    with simulator("--link", "rig", "--speed", 200):
        cli("move", "s4", "250mm", "--port", "rig")
        for old, new, key in (
            ("67 mm", "45 mm", "`optimizer.freeze: [elements]`"),
            ("24 lambda", "600 mm", "`optimizer.window: [-300 mm, 300 mm]`"),
            ("15 mm", "18 mm", "`optimizer.spacing: 18 mm`"),
        ):
            undo = edit(old, new)
            assert key in cli("home", "--port", "rig", code=2).stderr.splitlines()[0]
            undo()


def test_new_rig_lists_what_it_accepts_and_on_a_terminal_leaves_time_for_ctrl_c(homed, monkeypatch):
    def ctrl_c(*_):
        raise KeyboardInterrupt

    assert "leave out --new-rig" in cli("home", "--new-rig").stderr
    cli("move", "--layout", "packed")
    edit("length: 8 lambda", "length: 220 mm")
    with monkeypatch.context() as patch:
        patch.setattr(drive, "sys", SimpleNamespace(stderr=SimpleNamespace(isatty=lambda: True)))
        patch.setattr(Connection, "pause", ctrl_c)
        before = records("trace.jsonl")
        said = cli("home", "--new-rig", code=130).stderr
    assert re.search("length was 239.8.*is now 220 mm.*optimizer.window.*Ctrl-C", said, re.DOTALL)
    assert records("trace.jsonl") == before
    cli("check", code=2)
    assert "length was 239.8339664 mm and is now 220 mm" in cli_json("home", "--new-rig")["accepted"]


def test_move_goes_to_a_named_layout(folder):
    write_config(folder, array=ARRAY.replace("}", ", start: packed}"))
    geometry = load_config("lab.yaml").rig.geometry
    for name, layout in (("spread", geometry.spread()), ("packed", geometry.packed()), ("start", geometry.packed())):
        assert cli_json("move", "--layout", name, "--dry-run")["positions_mm"] == pytest.approx(
            layout.by_axis(), abs=0.02
        )
    for words in ([], ["s1"], ["s1", "0mm", "--layout", "start"]):
        assert "give either" in cli("move", *words, "--dry-run", code=2).stderr


class TwoComputers:
    def __init__(self, folder, protocol, build):
        self.bed, self.folder = Bed(protocol, build=build), folder
        self.rebuilt = replace(self.bed.spec, geometry=replace(self.bed.spec.geometry, min_spacing_mm=9.0))

    def session(self, computer, spec=None, new_rig=False):
        known = KnownRigOptions(KnownRigStore(self.folder / computer), new_rig=new_rig)
        return Session(spec or self.bed.spec, virtual_wiring(self.bed.machine), known=known)

    def home(self, *arguments, **options):
        with (session := self.session(*arguments, **options)).open() as rig:
            rig.home()
        return session.guard.first_sight


@pytest.mark.parametrize(
    ("protocol", "build"), [("tlma", "stock"), ("zaber", "stock"), *(("grbl", build) for build in BUILDS)]
)
def test_the_boards_tell_another_computer_of_a_wrong_config(folder, protocol, build):
    lab = TwoComputers(folder, protocol, build)
    assert "never seen this rig" in lab.home("desktop") and lab.home("desktop") is None
    for board in lab.bed.machine.boards.values():
        board.power_cycle()
    with pytest.raises(InputError, match="by the fingerprint kept on"):
        lab.home("laptop", lab.rebuilt)
    assert "agrees with the config" in lab.home("laptop")


def test_a_rebuild_that_one_computer_confirms_holds_for_the_other(folder):
    lab = TwoComputers(folder, "tlma", "stock")
    lab.home("desktop")
    lab.home("laptop", lab.rebuilt, new_rig=True)
    with pytest.raises(InputError, match="by the fingerprint kept on"):
        lab.home("desktop")
    lab.home("desktop", lab.rebuilt)


def test_check_says_that_a_rig_is_new_here_and_asks_for_names(folder):
    write_lab("grbl")
    with served():
        said = cli("check").stdout
        assert "never seen this rig" in said and "`$I=LOW`" in said


def test_the_recipe_of_the_fingerprint_is_a_stored_format():
    spec = load_config(DATA / "formats" / "v2" / "lab.yaml").rig
    assert rig_fingerprint(spec, list(spec.axes)) == 1420583260


@pytest.mark.parametrize("protocol", CHANNELS)
def test_a_new_simulator_on_an_old_path_is_a_new_rig(folder, protocol):
    write_lab(protocol)
    if protocol == "zaber":
        edit("port: a", "serials: {1: 77, 2: 78}, port: a")
    for length in ("9 lambda", "7 lambda"):
        undo = edit("8 lambda", length)
        with served():
            cli("move", "s4", "85mm")
        undo()


def test_a_plan_keeps_its_guard_wherever_it_is(folder):
    write_lab()
    cli("plan")
    (folder / "far" / "away").mkdir(parents=True)
    moved = Path("plan.json").rename("far/away/plan.json")
    edit("steps_per_mm: 80", "steps_per_mm: 40")
    for command in (["execute", moved], ["home", "--plan", moved], ["move", "s1", "0mm", "--plan", moved]):
        assert "has changed since this plan" in cli(*command, code=2).stderr
    for source in (moved, load_plan(moved)):
        with pytest.raises(InputError, match="steps_per_mm was 80 and is now 40"):
            open_rig(source)
    with pytest.warns(UserWarning, match="has changed"), open_rig(moved, dry_run=True):
        pass


def test_impossible_positions_are_flagged_on_a_rig_never_seen(folder):
    write_lab()
    with served():
        swap_links()
        for command in ("check", "status"):
            assert "s2 and s3 would overlap by" in cli(command, code=3).stderr
        assert check_rig(load_config("lab.yaml")).impossible_positions


def test_a_damaged_record_stops_nothing_from_stopping(homed, known_rigs):
    paths = list(known_rigs.iterdir())
    whole = json.loads(paths[0].read_text())
    for damage in ("", "{", '{"version": 1}', json.dumps(whole | {"boards": {}}), json.dumps(whole | {"version": 9})):
        for path in paths:
            path.write_text(damage)
        cli("stop")
        assert_nothing_moves(["home"], says=r"cannot be read.*\.json.*--new-rig")
    cli("home", "--new-rig")
    cli("check")


def test_an_unwritable_record_only_warns(folder, monkeypatch):
    write_lab()
    monkeypatch.setenv("TLMA_CTRL_STATE", "lab.yaml/state")
    with served():
        assert "cannot be remembered" in cli("home").stderr
        cli("stop")


def test_only_a_usb_serial_number_that_is_unique_names_a_board(monkeypatch):
    found = [("/dev/ttyUSB0", "A1"), ("/dev/ttyUSB1", "0001"), ("/dev/ttyUSB2", "0001"), ("COM3", "B2"), ("COM4", None)]
    monkeypatch.setattr(plugs, "list_ports", lambda: [{"device": name, "usb_serial": usb} for name, usb in found])
    ids = [plugs.serial_plug(device).id for device, _ in found]
    assert ids == ["USB serial number A1", None, None, "USB serial number B2", None]


@pytest.mark.parametrize("first", [0, 8])
def test_a_slice_of_the_operators_soak(first):
    tallies = [run_lab(seed) for seed in range(first, first + 8)]
    assert [failure for tally in tallies for failure in tally.failures] == []
    assert all(sum(tally.counts[ending] for tally in tallies) > 5 for ending in ("done", "refused"))


def test_that_soak_fails_with_the_guard_off():
    failures = " ".join(failure for seed in range(16) for failure in run_lab(seed, "guard", plain=True).failures)
    assert "collision" in failures and "false success" in failures


def test_an_axis_with_a_tolerance_may_rest_on_a_grbl_board_that_moves_another():
    bed = Bed("grbl", motors={"s1": {"tolerance_mm": 0.05}}, clearance_mm=0.1)
    (q1, q2), d_mm = bed.start.q_mm, bed.start.d_mm
    with bed.open() as rig:
        rig.move_to(Layout([q1 + 0.025, q2 + 10], d_mm))
    bed.assert_at(Layout([q1, q2 + 10], d_mm))


def test_two_rigs_whose_ports_have_changed_places(folder, monkeypatch):
    with contextlib.ExitStack() as stack:
        for name in ("tx", "rx"):
            (folder / name).mkdir()
            monkeypatch.chdir(folder / name)
            write_lab()
            stack.enter_context(served())
            cli("home")
        cli("plan")
        others = ["--port", "low=../tx/a", "--port", "high=../tx/b"]
        assert "ports of two rigs" in cli("execute", *others, code=2).stderr
        Path("copy.yaml").write_text(Path("lab.yaml").read_text())
        cli("park", "--config", "copy.yaml")
        cli("execute")
        assert_trace_safe_and_at(load_plan("plan.json"))


def test_a_plan_beside_another_config_is_held_to_both_and_survives_a_renaming(folder):
    write_lab()
    cli("plan")
    (folder / "rx").mkdir()
    for name in ("lab.yaml", "plan.json"):
        shutil.copy(name, "rx")
    edit("high:", "upper:")
    assert "does not exist" in cli("execute", code=2).stderr
    edit("  subarrays", "  clearance: 55 mm\n  subarrays")
    assert "does not fit this rig" in cli("execute", "rx/plan.json", code=2).stderr
    edit("array:", "array: [")
    assert "cannot be compared with its config" in cli("execute", "--dry-run").stderr


def test_no_axis_follows_another_home_on_a_rig_that_was_rebuilt(folder):
    write_config(folder)
    with simulator("--link", "rig", "--speed", 5, "--fault", "scale=0.3@s3") as child:
        cli("home", "s1", "s2", "s3", "s4", "--new-rig", "--concurrent", "--port", "rig", code=3)
        child.terminate()
        assert child.wait() == 0


@pytest.mark.parametrize("known", sorted((DATA / "formats").glob("*/known")), ids=lambda path: path.parent.name)
def test_the_records_of_every_release_still_guard(known):
    config = load_config(known.parent / "lab.yaml")
    wiring = virtual_wiring(simulated_machine(config.rig, config.start))
    Session(config.rig, wiring, known=KnownRigOptions(KnownRigStore(known))).open().close()
    edited = replace(config.rig, geometry=replace(config.rig.geometry, element_clearance_mm=0.05))
    with pytest.raises(InputError, match=r"the element clearance was 0\.1 mm"):
        Session(edited, wiring, known=KnownRigOptions(KnownRigStore(known))).open()


@pytest.mark.parametrize("seed", [156, 257, 416, 913])
def test_what_the_operators_soak_has_found(seed):
    assert run_lab(seed, without="fingerprint", plain=True).failures == []
