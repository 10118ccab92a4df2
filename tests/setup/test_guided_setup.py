"""The dialogue on small simulated rigs, judged by their ground truth."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from simulators.machine import Machine
from tests.support import RANDOM
from tests.trials.guided_setup import SABOTAGES, trial
from tlma_ctrl import HardwareError, InputError
from tlma_ctrl.cli import app
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.setup.backend import guide_through
from tlma_ctrl.setup.dialogue import Dialogue
from tlma_ctrl.setup.entry import set_up_rig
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
LEAVE = object()


class Bench(SimulatedBackend):
    def __init__(self, *faults, controllers="", **board):
        self.path = Path("lab.yaml")
        self.path.write_text(TWO_CARRIAGES + RANDOM + controllers)
        hardware = load_hardware(self.path)
        spec = machine_spec(hardware.rig, hardware.start)
        spec = replace(spec, controllers=tuple(replace(each, **board) for each in spec.controllers))
        self.machine = Machine(spec, faults=faults, homed=False)
        self.machine.bank.advance(2)
        self.user, self.said = SimulatedUser(self.machine, simulated_ports(self.machine)), ""
        super().__init__(self.machine, Path("state"))

    def dry_run(self, config, say):
        """The page's test makes one."""

    def hear(self, text):
        self.user.hear(text)
        self.said += text + "\n"

    def set_up(self, answers=None):
        """`answers` maps the start of a question to what is typed the first times that it comes."""
        answers, self.said = {start: list(each) for start, each in (answers or {}).items()}, ""

        def ask(prompt):
            self.said += prompt + "\n"
            typed = [each for start, each in answers.items() if each and prompt.startswith(start)]
            answer = typed[0].pop(0) if typed else self.user.answer(prompt)
            self.machine.bank.advance(self.user.busy_until_s)
            if answer is LEAVE:
                self.user.walk_away()
                raise EOFError
            return answer

        try:
            return guide_through(self.path, Dialogue(ask, self.hear), self).rig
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


@pytest.mark.parametrize("seed", [42, 95, 102])
def test_random_miswired_rigs_through_a_terminal(seed):
    assert trial(seed)[1].failures == []


@pytest.mark.parametrize(("sabotage", "seed"), [("trust-the-scale", 77), ("no-cures", 7), ("no-margins", 155)])
def test_that_check_fails_without_each_precaution(sabotage, seed):
    with SABOTAGES[sabotage]():
        assert any(failure.startswith("collision") for failure in trial(seed)[1].failures)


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
        "Length of rail": ["3 lambda", "9,5", "-4", "long", "20"],
        "Port of": ["7", ""],
        "Which axis is off": ["", "s9", "again"],
        "How far is": ["", "nan"],
    }
    bench.set_up(wrong | {"Length of rail": [*wrong["Length of rail"], "8.99377374 cm"]})
    for advice in ("give millimetres", "decimal point", "cannot be built", "no device 7", "needs an answer"):
        assert advice in bench.said


def test_an_answer_that_makes_no_config_is_not_written_and_is_asked_again():
    bench = Bench()
    with pytest.raises(KeyboardInterrupt):
        bench.set_up({"Microsteps": ["0.1", "100"], "To within": [LEAVE]})
    assert "steps_per_mm must be between" in bench.said and load_hardware(bench.path).rig.axes[0].steps_per_mm == 100


def test_one_wrong_answer_about_the_way_is_caught_before_homing():
    bench = Bench("reversed@s1")
    bench.quit_with("the switch of s1 is not towards the low end", {"Did s1 go": ["towards"]})
    assert "Homing is next" not in bench.said


def test_a_motor_that_never_turns_is_named():
    Bench("scale=0.001@s2").quit_with("channel 1 of main moves nothing")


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


def test_boards_that_changed_ports_during_a_break_are_noticed():
    bench = Bench("reversed@s1", controllers=TWINS)
    bench.leave_at("Homing is next")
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


def test_only_the_chosen_port_is_opened(monkeypatch):
    opened = []
    monkeypatch.setattr("serial.serial_for_url", lambda port, *_, **__: opened.append(port) or open(port))  # noqa: SIM115
    devices = [{"device": f"dev{n}", "description": "a board", "usb_serial": None} for n in (1, 2)]
    monkeypatch.setattr("tlma_ctrl.setup.backend.list_ports", lambda: devices)
    with pytest.raises(HardwareError, match="dev2 does not exist"):
        set_up_rig(ask=lambda prompt: {"Port": "2", "When": "quit"}.get(prompt[:4], ""), say=lambda text: None)
    assert opened == ["dev2"]


def test_the_end_of_input_leaves_with_one_json_object():
    result = CliRunner().invoke(app, ["setup", "--json"], input="\n")
    assert result.exit_code == 130 and json.loads(result.stdout)["status"] == "interrupted"


def test_a_misspelt_config_is_not_made():
    with pytest.raises(InputError, match="no such file"):
        set_up_rig("lba.yaml")
    assert not list(Path().iterdir())
