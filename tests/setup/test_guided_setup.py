"""The dialogue on small simulated rigs, judged by their ground truth."""

import contextlib
import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from simulators.machine import Machine
from tests.support import RANDOM, ROOT
from tests.trials.guided_setup import SABOTAGES, trial
from tlma_ctrl import HardwareError, InputError
from tlma_ctrl.api.diagnose import inspecting
from tlma_ctrl.cli import app
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.setup.dialogue import Dialogue
from tlma_ctrl.setup.entry import set_up_rig
from tlma_ctrl.setup.guide import guide_through
from tlma_ctrl.setup.rehearsal import SimulatedBackend, simulated_ports
from tlma_ctrl.simulation.machine import machine_spec
from tlma_ctrl.simulation.user import SimulatedUser

TWO_CARRIAGES = (
    "array: {frequency: 10 GHz, length: 3 lambda, subarrays: 2, elements_per_subarray: 1, alpha: 1/3}\n"
    "motors: {subarray: {steps_per_mm: 80}}\n"
)
GRBL = "controllers: {main: {protocol: grbl, axes: {s1: X, s2: Y}}}\n"
ZABER = "controllers: {main: {protocol: zaber, axes: {s1: 1, s2: 2}}}\n"
TWINS = "controllers: {a: {protocol: grbl, axes: {s1: X}}, b: {protocol: grbl, axes: {s2: X}}}\n"
PAPER_MOTORS = "motors: {subarray: {steps_per_mm: 80, speed: 100 mm/s}, element: {steps_per_mm: 400, speed: 20 mm/s}}\n"
LEAVE = object()


class Bench(SimulatedBackend):
    def __init__(self, *faults, controllers="", config=TWO_CARRIAGES, homed=False, seed=0, **board):
        self.path = Path("lab.yaml")
        self.path.write_text(config + RANDOM + controllers)
        hardware = load_hardware(self.path)
        spec = machine_spec(hardware.rig, hardware.start)
        spec = replace(spec, controllers=tuple(replace(each, **board) for each in spec.controllers))
        self.machine = Machine(spec, faults=faults, homed=homed, speedup=20)
        self.machine.bank.advance(2)
        self.user, self.said = SimulatedUser(self.machine, hardware.rig, simulated_ports(self.machine), seed=seed), ""
        super().__init__(self.machine, Path("state"))

    def hear(self, text):
        self.user.hear(text)
        self.said += text + "\n"

    def set_up(self, answers=None):
        """`answers` maps the start of a question to what is typed the first times that it comes.

        None there is the true answer, and a function makes another out of the true one.
        """
        answers, self.said = {start: list(each) for start, each in (answers or {}).items()}, ""

        def ask(prompt):
            answer = next((each.pop(0) for start, each in answers.items() if each and prompt.startswith(start)), None)
            if answer is None or callable(answer):
                answer = (answer or str)(self.user.answer(prompt))
            self.said += f"{prompt}{answer}\n"
            self.machine.bank.advance(self.user.busy_until_s)
            if answer is LEAVE:
                self.user.walk_away()
                raise EOFError
            return answer

        try:
            guide_through(self.path, Dialogue(ask, self.hear), self)
            return load_hardware(self.path).rig
        finally:
            assert not self.machine.truth.collisions and self.machine.bank.at_rest

    def leave_at(self, question):
        with pytest.raises(KeyboardInterrupt, match="Run it again"):
            self.set_up({question: [LEAVE]})

    def quit_with(self, fault, answers=None):
        with pytest.raises(HardwareError, match=fault):
            self.set_up({"When that is done": ["quit"], **(answers or {})})

    @property
    def travel_mm(self):
        return sum(self.machine.truth.travel_mm.values())


pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("seed", [301, 307, 411])
def test_an_erring_user_finishes_random_miswired_rigs(seed):
    outcome = trial(seed)[1]
    assert (outcome.end, outcome.failures) == ("finished", [])


@pytest.mark.parametrize(("sabotage", "seed"), [("trust-the-scale", 1), ("no-margins", 1), ("run-unfinished", 0)])
def test_that_check_fails_without_each_precaution(sabotage, seed):
    with SABOTAGES[sabotage]():
        assert trial(seed)[1].failures


@pytest.mark.parametrize(
    ("precaution", "without", "faults", "protocol", "slips"),
    [
        ("motors._SHARE_OF_GAP", 1, ["scale=16", "reversed@s1"], 2, {}),
        ("guide.confirm_motors", lambda *_: True, ["reversed@s1"], 2, {"Which axis moved": ["s1 2.4 low"]}),
        ("scale._WITNESSES", 1, ["scale=8@s2"], 1, {"Distance from": ["2.5"]}),
        ("motors._MOST_GROWTH", 100, ["scale=4", "reversed@s1"], 2, {"How many mm is": ["0", "0"]}),
        ("dialogue.Dialogue.ask_after_move", Dialogue.ask, ["scale=8@s2"], 1, {"Distance from": ["3.5", "3.5"]}),
    ],
)
def test_a_scripted_slip_collides_only_without_its_precaution(
    monkeypatch, precaution, without, faults, protocol, slips
):
    Bench(*faults, options={"version": protocol}).set_up(slips)
    monkeypatch.setattr(f"tlma_ctrl.setup.{precaution}", without)
    bench = Bench(*faults, options={"version": protocol})
    with contextlib.suppress(AssertionError):  # the bench's own, about that collision
        bench.set_up(slips)
    assert bench.machine.truth.collisions


def test_a_sound_rig_keeps_its_figures_and_gets_its_metal_in_mm():
    bench = Bench()
    before = load_hardware(bench.path).rig
    after = bench.set_up({"Which doubts": ["none"]})
    assert [replace(axis, home_mm=round(axis.home_mm, 6)) for axis in after.axes] == [
        replace(axis, home_mm=round(axis.home_mm, 6)) for axis in before.axes
    ]
    assert "lambda" not in bench.path.read_text() and "alpha" not in bench.path.read_text()
    assert bench.machine.truth.rows_mm[0] == pytest.approx([axis.home_mm for axis in after.axes])


def test_grbl_gets_its_exact_commands():
    bench = Bench("reversed@s2", "scale=2@s1", "inverted-switch", controllers=GRBL)
    bench.set_up()
    assert all(f"`{command}`" in bench.said for command in ("$5=1", "$3=2", "$100=40"))


def test_a_cure_that_was_not_applied_is_named_again():
    bench = Bench("reversed@s2", controllers=GRBL)
    bench.quit_with("motors of s2 turn the wrong way", {"When that is done": ["test", "quit"]})
    assert bench.said.count("turn the wrong way") == 2 and "Homing is next" not in bench.said


def test_bad_answers_are_asked_again():
    bench = Bench()
    wrong = {
        "Length of rail": ["3 lambda", "9,5", "-4", "long", "20", "20", "8.99377374 cm"],
        "Port of": ["7", ""],
        "Which axis moved": ["", "s9 2 low", "s1 2", "s1 nan low", "again"],
        "From the rail": ["0", "0 30 60"],
    }
    bench.set_up(wrong)
    for advice in (
        "give millimetres",
        "decimal point",
        "cannot be built",
        "no device 7",
        "needs an answer",
        "2 numbers",
    ):
        assert advice in bench.said


def test_an_answer_that_makes_no_config_is_not_written_and_is_asked_again():
    bench = Bench()
    with pytest.raises(KeyboardInterrupt):
        bench.set_up(
            {
                "Microsteps": ["0.1", "0.1", "100", "100"],
                "Is that how the drives": ["", "back"],
                "Is that so": [LEAVE],
            }
        )
    assert "steps_per_mm must be between" in bench.said and load_hardware(bench.path).rig.axes[0].steps_per_mm == 100


def test_a_misread_ruler_does_not_replace_a_right_scale():
    bench = Bench(config=TWO_CARRIAGES.replace("3 lambda", "20 lambda").replace("1/3", "1/20"))
    rig = bench.set_up({"Distance from": [lambda true: str(float(true) - 10)]})
    assert [axis.steps_per_mm for axis in rig.axes] == [80, 80]
    assert "that `steps_per_mm: 80` gives. It will be measured again.\nMoving s2 again." in bench.said


def test_a_reading_that_fits_the_config_but_not_a_like_axis_is_measured_again():
    bench = Bench("scale=0.9@s2")
    bench.set_up()
    assert "for s1 fits the config, which was wrong for s2. It will be measured again" in bench.said


def test_a_misread_size_or_home_is_measured_again():
    bench = Bench()
    before = load_hardware(bench.path).rig
    rig = bench.set_up({"Length of rail": ["98.9"], "From the rail's low": ["0 19"]})
    assert "the config has 89.9377 mm" in bench.said and "s2 is 4.0 mm from where the config has it" in bench.said
    assert rig.geometry.length_mm == pytest.approx(before.geometry.length_mm)
    assert rig.axes[1].home_mm == pytest.approx(before.axes[1].home_mm, abs=0.5)


def test_nothing_is_written_before_it_is_shown_and_accepted():
    bench = Bench("reversed@s2")
    before = bench.path.read_text()
    bench.leave_at("Write them")
    assert "array.length: 89.9377374 mm   (was 3 lambda)" in bench.said and bench.path.read_text() == before
    with pytest.raises(KeyboardInterrupt):
        bench.set_up({"Write them": ["yes", "no", LEAVE]})
    assert bench.said.count("motors.s2.invert: true") == 2 and "invert" not in bench.path.read_text()
    assert Path("lab.yaml.before-setup").read_text() == before


def test_answers_are_kept_over_a_break_and_back_reaches_them():
    bench = Bench()
    with pytest.raises(KeyboardInterrupt):
        bench.set_up({"Carrier": ["12 GHz"], "Microsteps": [LEAVE]})
    rig = bench.set_up({"Microsteps": ["back"], "Hold the switch of s2": ["back"], "Which axis moved": [None, "back"]})
    assert "Carrier" not in bench.said and rig.geometry.wavelength_mm == pytest.approx(24.98, abs=0.01)
    assert "Is that how you meant" in bench.said and bench.said.count("Hold the switch of s1") == 2
    assert bench.said.count("Jogging output 0") == 2


def test_back_reaches_a_mistyped_gap():
    bench = Bench()
    with pytest.raises(KeyboardInterrupt):
        bench.set_up({"Smallest gap": [None, LEAVE], "Hold the switch of s1": ["back"]})
    assert bench.said.count("Smallest gap") == 2


@pytest.mark.parametrize("controllers", ["", GRBL, ZABER])
def test_boards_forget_their_homing_before_the_rig_is_slid_by_hand(controllers):
    bench = Bench(controllers=controllers, homed=True)

    def homed():
        with inspecting(bench.session(load_hardware(bench.path).rig, bench.path)) as inspector:
            return [axis.homed for axis in inspector.findings.axes.values()]

    bench.leave_at("Is that so")
    assert homed() == [True, True]
    bench.leave_at("Smallest gap")
    assert homed() == [False, False]


def test_a_smaller_rig_is_not_offered_the_examples_outputs():
    bench = Bench(
        config=TWO_CARRIAGES.replace("subarray: 1, alpha: 1/3", "subarray: 2, alpha: 3/4").replace("3 l", "6 l")
    )
    bench.path.unlink()
    bench.leave_at("Baud rate")
    assert "[s1=0 s2=1 s1.e1=2 s1.e2=3 s2.e1=4 s2.e2=5]" in bench.said


def test_the_papers_rig_takes_at_most_80_prompts_from_an_empty_folder():
    bench = Bench(
        config=(ROOT / "configs" / "lab.yaml").read_text(encoding="utf-8").partition("channel:")[0] + PAPER_MOTORS
    )
    bench.path.unlink()
    assert len(bench.set_up().axes) == 16 and bench.said.count(" > ") <= 80


def test_a_motor_that_never_turns_is_named():
    Bench("scale=0.001@s2").quit_with("output 1 of main moves nothing")


def test_too_little_room_moves_nothing():
    bench = Bench()
    bench.quit_with("need gaps of 3.3 mm", {"Smallest gap": ["2"]})
    assert bench.travel_mm == 0


def test_sealed_sensors_are_not_pressed():
    bench = Bench("swapped-plugs@s1,s2", "swapped-switches@s1,s2", controllers=ZABER)
    rig = bench.set_up({"Hold the switch": ["built-in"]})
    assert bench.said.count("Hold the switch") == 1 and [axis.channel for axis in rig.axes] == ["2", "1"]


def test_what_cannot_be_jogged_moves_only_once_it_is_vouched_for():
    bench = Bench("scale=4@s2", options={"version": 1})
    bench.quit_with("must not be homed", {"Have you seen": ["no"]})
    assert bench.travel_mm == 0
    assert [axis.steps_per_mm for axis in bench.set_up().axes] == [80, 20]


def test_boards_are_named_and_noticed_when_they_change_ports():
    bench = Bench("reversed@s1", controllers=TWINS)
    with pytest.raises(KeyboardInterrupt):
        bench.set_up(
            {
                "Name for the board a": ["none", "no good", "left"],
                "Name for the board b": ["LEFT"],
                "Homing is": [LEAVE],
            }
        )
    assert bench.said.count("Name for the board") == 5
    cables, before_mm = bench.machine.cables, bench.travel_mm
    cables["a"], cables["b"] = cables["b"], cables["a"]
    bench.quit_with("a is not the board that was tested")
    assert bench.travel_mm == before_mm


@pytest.mark.parametrize("spoil", ["config", "progress"])
def test_findings_are_not_believed_after_an_edit_or_damage(spoil):
    bench = Bench("reversed@s1")
    bench.leave_at("Homing is next")
    if spoil == "config":
        bench.path.write_text(bench.path.read_text().replace("invert: true", "invert: false"))
    else:
        Path("lab.yaml.setup-progress").write_text('{"described": true, "motors": 3')
    assert bench.set_up().axes[0].invert and "Hold the switch of s1" in bench.said


def test_a_port_is_tried_when_it_is_typed_and_no_other_is_opened(monkeypatch):
    opened, said, ports = [], [], ["2"]
    monkeypatch.setattr("serial.serial_for_url", lambda port, *_, **__: opened.append(port) or open(port))  # noqa: SIM115
    devices = [{"device": f"dev{n}", "description": "a board", "usb_serial": None} for n in (1, 2)]
    monkeypatch.setattr("tlma_ctrl.setup.backend.list_ports", lambda: devices)
    user = Bench().user

    def ask(prompt):
        if prompt.startswith("Port") and not ports:
            raise EOFError
        return ports.pop() if prompt.startswith("Port") else "" if prompt.startswith("Is") else user.answer(prompt)

    with pytest.raises(KeyboardInterrupt):
        set_up_rig(ask=ask, say=said.append)
    assert opened == ["dev2"] and "dev2 does not exist" in said[-1] and "dev2" not in Path("lab.yaml").read_text()


def test_the_shared_options_work():
    Bench()
    result = CliRunner().invoke(app, ["setup", "--dry-run", "--seed", "3", "--wire-log", "wire.txt"])
    assert result.exit_code == 0 and [path.name for path in Path().glob("wire*")] == ["wire.txt"]
    assert Path("wire.txt").read_text().count(" main > ") > 100


def test_the_end_of_input_leaves_with_one_json_object():
    result = CliRunner().invoke(app, ["setup", "--json"], input="\n")
    assert result.exit_code == 130 and json.loads(result.stdout)["status"] == "interrupted"


def test_a_misspelt_config_is_not_made():
    with pytest.raises(InputError, match="no such file"):
        set_up_rig("lba.yaml")
    assert not list(Path().iterdir())
