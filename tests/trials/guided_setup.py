"""The guided set-up on random mis-wired rigs, answered by an erring user and judged by the simulator's ground truth."""

import os
import random
import re
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

from simulators.physics.slider import Switch
from tests.trials.erring_user import ErringUser
from tests.trials.miswired_rigs import NOTES, MiswiredRig, miswired_rig
from tests.trials.random_rigs import random_layout
from tlma_ctrl import open_rig
from tlma_ctrl.api.defaults import progress_file
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.errors import HardwareError, InputError, Interrupted, TlmaError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.setup import dimensions, homes
from tlma_ctrl.setup.dialogue import Dialogue, positive, read_mm
from tlma_ctrl.setup.guide import guide_through
from tlma_ctrl.setup.progress import HomeFinding
from tlma_ctrl.setup.rehearsal import SimulatedBackend, simulated_ports

_MOST_QUESTIONS = 2000
_GIVING_UP_CHANCE = 0.05  # after each break


def _patch(name: str, stand_in: object) -> Callable[[], Any]:
    return lambda: mock.patch(f"tlma_ctrl.{name}", stand_in)


def _sizes_once(state):
    return [state.dialogue.ask(question, positive(read_mm)) for question in dimensions._SIZES.values()]


def _homes_once(state, axes):
    positions_mm = homes._read_row(state, axes, "low")
    ruler_mm = state.progress.ruler_mm
    return {a.name: HomeFinding(mm, ruler_mm, a.steps_per_mm) for a, mm in zip(axes, positions_mm, strict=True)}


# Each takes one precaution out of the set-up.
SABOTAGES: dict[str, Callable[[], Any]] = {
    "trust-the-scale": _patch("setup.scale.WORST_SCALE_ERROR", 1),
    "no-fixes": _patch("setup.guide.fix_wiring", lambda state: []),
    "no-margins": _patch("setup.margins._draft", lambda state, margins: None),
    "sizes-once": _patch("setup.dimensions._measure_sizes", _sizes_once),
    "homes-once": _patch("setup.homes._measure_row", _homes_once),
    "no-objections": _patch("setup.long_moves._LongMoves._objection", lambda *_: None),
    "stay-homed": _patch("setup.room._forget_homing", lambda state: True),
    "run-unfinished": _patch("api.connect.Connection.require_finished_setup", lambda connection: None),
}


@dataclass
class Outcome:
    end: str = "unfinished"  # or "refused", or "finished"
    failures: list[str] = field(default_factory=list)
    refusal: str = ""
    named: list[str] = field(default_factory=list)
    falsely_named: list[str] = field(default_factory=list)
    slips: Counter[str] = field(default_factory=Counter)
    questions: int = 0
    worst_error_mm: float = 0.0
    transcript: str = ""


def _is_true(rig: MiswiredRig, fault: str) -> bool:
    """Whether a fault that needs a screwdriver is really there."""
    machine, sliders = rig.machine, rig.machine.bank.sliders
    if match := re.match(r"the switch of (\S+) does not answer", fault):
        return sliders[match[1]].switch in (Switch.DEAD, Switch.STUCK)
    if match := re.match(r"the switch of (\S+) opens when pressed", fault):
        return sliders[match[1]].switch is Switch.INVERTED
    if match := re.match(r"the (motor|switch) of (\S+) is on output (\S+) of (\w+)\.", fault):
        output = machine.boards[match[4]].motors[match[3]]
        return (output.drives if match[1] == "motor" else output.senses) is sliders[match[2]]
    if match := re.match(r"the motor of (\S+) turns the wrong way", fault):
        return any(motor.drives is sliders[match[1]] and motor.outwards < 0 for motor in machine.bank.motors.values())
    if match := re.match(r"the stage of (\S+) goes", fault):
        return sliders[match[1]].scale != 1
    return True


class _Trial:
    def __init__(self, seed: int, folder: Path, carelessness: float) -> None:
        self.rig, self.outcome, self._rng = miswired_rig(seed), Outcome(), random.Random(seed)
        self._machine, self._config, self._copy = self.rig.machine, folder / "lab.yaml", folder / "copy.yaml"
        self._ports = simulated_ports(self._machine)
        self._user = ErringUser(
            self._machine, self.rig.built, self._ports, self.rig.ruler_mm, seed, carelessness=carelessness
        )
        self._backend = SimulatedBackend(self._machine, folder)
        self.outcome.named, self.outcome.slips = self._user.faults, self._user.slips
        for path in (self._config, self._copy) if self.rig.config else ():
            path.write_text(self.rig.config, encoding="utf-8")

    def _say(self, text: str) -> None:
        self._user.hear(text)
        self.outcome.transcript += text + "\n"
        with suppress(KeyError):  # of an axis or output that this rig does not have
            if text.startswith("  - ") and not _is_true(self.rig, text[4:]):
                self.outcome.falsely_named.append(text[4:])

    def _ask(self, prompt: str) -> str:
        self.outcome.questions += 1
        self.outcome.transcript += prompt
        if self.outcome.questions > _MOST_QUESTIONS:
            raise EOFError
        answer = self._user.answer(prompt)
        self._machine.bank.advance(self._user.busy_until_s)
        self.outcome.transcript += answer + "\n"
        return answer

    def _drive(self, config: Path, home_first: bool = False) -> float:
        """Drive the true metal to both extremes and to random layouts, and return the worst position error in mm."""
        spec, worst_mm = load_hardware(config).rig, 0.0
        grid = StepGrid(spec)
        extremes = [[row.low_mm for row in grid.reach], [row.high_mm for row in grid.reach]]
        layouts = [grid.snap(Layout.from_rows(rows)) for rows in extremes]
        layouts += [random_layout(self._rng, spec) for _ in range(3)]
        wiring = mock.patch("tlma_ctrl.api.connect.serial_wiring", lambda *_: self._backend.wiring(self._ports))
        with wiring, open_rig(config) as connected:
            if home_first:
                connected.home()
            for layout in layouts:
                connected.move_to(layout)
                sliders = self._machine.bank.sliders
                worst_mm = max(worst_mm, *(abs(sliders[n].position_mm - mm) for n, mm in layout.by_axis().items()))
        return worst_mm

    def _try_to_work(self) -> None:
        """The user wants to get on with it. So does a colleague, who has a copy of a sound rig's config."""
        self._user.walk_away()
        self.outcome.transcript += "^C\n"
        if progress_file(self._config).exists():
            before_mm = dict(self._machine.truth.travel_mm)
            with suppress(TlmaError):
                self._drive(self._config, home_first=True)
            if self._machine.truth.travel_mm != before_mm:
                self.outcome.failures.append("an unfinished set-up drove the rig")
        if not self.rig.mistakes and "Homing is next" not in self.outcome.transcript:
            with suppress(TlmaError):
                self._drive(self._copy)
                if "Making room" in self.outcome.transcript:
                    self.outcome.failures.append("the rig was slid by hand, and still passed for homed")

    def _set_up(self) -> None:
        outcome = self.outcome
        while outcome.questions <= _MOST_QUESTIONS:
            try:
                guide_through(self._config, Dialogue(self._ask, self._say), self._backend)
                outcome.end = "finished"
                return
            except Interrupted:
                self._try_to_work()
                if self._rng.random() < _GIVING_UP_CHANCE:
                    return
            except (HardwareError, InputError) as error:
                outcome.end, outcome.refusal = "refused", str(error)
                self._try_to_work()
                return
        outcome.failures.append("it never ends")

    def _judge_config(self) -> None:
        rig, outcome, machine = self.rig, self.outcome, self._machine
        spec = load_hardware(self._config).rig
        if list(spec.by_name) != list(rig.built.by_name):
            outcome.failures.append("the config has other axes than the rig")
            return
        for size in ("length_mm", "subarray_length_mm", "min_spacing_mm"):
            if abs(getattr(spec.geometry, size) - getattr(rig.built.geometry, size)) > 1e-6:
                outcome.failures.append(f"the config is wrong about {size}")
        for axis in spec.axes:
            output = machine.boards[axis.controller].motors[axis.channel]
            if not (output.drives is output.senses is machine.bank.sliders[axis.name] and output.outwards > 0):
                outcome.failures.append(f"the config is wrong about {axis.name}")
        try:
            outcome.worst_error_mm = self._drive(self._config)
        except TlmaError as error:
            outcome.failures.append(f"the finished rig does not run: {error}")
        if outcome.worst_error_mm > 0.4 + 6 * rig.ruler_mm:
            outcome.failures.append(f"an axis is {outcome.worst_error_mm:.2f} mm from where the config puts it")

    def run(self) -> None:
        self._set_up()
        if self.outcome.end == "finished":
            self._judge_config()
        if self.rig.config and not re.search(".*".join(NOTES), self._config.read_text(encoding="utf-8"), re.DOTALL):
            self.outcome.failures.append("the config has lost a comment, or its order")
        self.outcome.failures += [f"collision: {what}" for what in self._machine.truth.collisions]


def trial(seed: int, carelessness: float = 1.0) -> tuple[MiswiredRig, Outcome]:
    """Run one set-up. `carelessness` multiplies the chances of the user's slips."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, TLMA_CTRL_STATE=folder):
        each = _Trial(seed, Path(folder), carelessness)
        with mock.patch("os.fsync"):  # for speed
            each.run()
    return each.rig, each.outcome
