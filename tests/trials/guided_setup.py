"""The guided set-up on random mis-wired rigs, through a pseudo-terminal, judged by the simulator's ground truth."""

import contextlib
import os
import random
import re
import sys
import tempfile
import termios
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

from simulators.physics.slider import Switch
from tests.trials.miswired_rigs import NOTES, MiswiredRig, miswired_rig
from tests.trials.random_rigs import random_layout
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import HardwareError, Interrupted, TlmaError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.setup.backend import Say, guide_through
from tlma_ctrl.setup.dialogue import Dialogue
from tlma_ctrl.setup.rehearsal import SimulatedBackend, simulated_ports
from tlma_ctrl.simulation.user import SimulatedUser

_END_OF_INPUT = "\x04"
_LEAVING_CHANCE = 0.01  # at each question
_MOST_QUESTIONS = 3000
_PACKAGE = "tlma_ctrl.setup"
# Each takes one precaution out of the set-up.
SABOTAGES: dict[str, Callable[[], Any]] = {
    "trust-the-scale": lambda: mock.patch(f"{_PACKAGE}.room.WORST_SCALE_ERROR", 1),
    "no-cures": lambda: mock.patch(f"{_PACKAGE}.guide.cure_wiring", lambda job: []),
    "no-margins": lambda: mock.patch(f"{_PACKAGE}.margins._write", lambda job, margins: None),
}


@dataclass
class Outcome:
    failures: list[str] = field(default_factory=list)
    quit_at: str | None = None
    named: list[str] = field(default_factory=list)
    questions: int = 0
    breaks: int = 0
    worst_error_mm: float = 0.0
    transcript: str = ""


def prompts(terminal: int) -> Iterator[tuple[str, str]]:
    """What was printed before each question, and the question, until the other end closes."""
    heard = b""
    with contextlib.suppress(OSError):
        while data := os.read(terminal, 65536):
            heard += data
            if heard.endswith(b" > "):
                text, _, prompt = heard.decode().replace("\r", "").rpartition("\n")
                heard = b""
                yield text, prompt


def quiet_terminal() -> tuple[int, int]:
    """Both ends of one that does not echo."""
    ours, theirs = os.openpty()
    attributes = termios.tcgetattr(theirs)
    attributes[3] &= ~termios.ECHO
    termios.tcsetattr(theirs, termios.TCSANOW, attributes)
    return ours, theirs


def _is_true(rig: MiswiredRig, fault: str) -> bool:
    """Whether a fault that needs a screwdriver is really there."""
    machine, sliders = rig.machine, rig.machine.bank.sliders
    if match := re.match(r"the switch of (\S+) does not answer", fault):
        return sliders[match[1]].switch in (Switch.DEAD, Switch.STUCK)
    if match := re.match(r"the switch of (\S+) opens when pressed", fault):
        return sliders[match[1]].switch is Switch.INVERTED
    if match := re.match(r"the (motor|switch) of (\S+) is on channel (\S+) of (\w+)\.", fault):
        channel = machine.boards[match[4]].motors[match[3]]
        return (channel.drives if match[1] == "motor" else channel.senses) is sliders[match[2]]
    if match := re.match(r"the motor of (\S+) turns the wrong way", fault):
        return any(motor.drives is sliders[match[1]] and motor.outwards < 0 for motor in machine.bank.motors.values())
    if match := re.match(r"the stage of (\S+) goes", fault):
        return sliders[match[1]].scale != 1
    return True


def _play_user(rig: MiswiredRig, terminal: int, rng: random.Random, outcome: Outcome) -> None:
    user = SimulatedUser(rig.machine, simulated_ports(rig.machine), rig.ruler_mm, rng.getrandbits(32))
    outcome.named = user.faults
    try:
        for text, prompt in prompts(terminal):
            outcome.questions += 1
            user.hear(text)
            faults = re.findall(r"(?m)^  - (.*)", text)
            outcome.failures += [f"falsely named: {fault}" for fault in faults if not _is_true(rig, fault)]
            if outcome.questions > _MOST_QUESTIONS or rng.random() < _LEAVING_CHANCE:
                user.walk_away()
                typed = _END_OF_INPUT
            else:
                known = [answer for question, answer in rig.answers.items() if prompt.startswith(question)]
                typed = (known[0] if known else user.answer(prompt)) + "\n"
            rig.machine.bank.advance(user.busy_until_s)
            outcome.transcript += f"{text}\n{prompt}{typed}".lstrip("\n")
            os.write(terminal, typed.encode())
    finally:
        os.close(terminal)


class _Backend(SimulatedBackend):
    def dry_run(self, config: Path, say: Say) -> None:
        """`_tour` stands in for it, on the true metal."""


def _set_up(rig: MiswiredRig, config: Path, backend: _Backend, rng: random.Random, outcome: Outcome) -> None:
    ours, theirs = quiet_terminal()
    with ThreadPoolExecutor(1) as pool:
        playing = pool.submit(_play_user, rig, ours, rng, outcome)
        with (
            open(theirs, encoding="utf-8") as keyboard,
            open(theirs, "w", encoding="utf-8", closefd=False) as screen,
            mock.patch.multiple(sys, stdin=keyboard, stdout=screen),
        ):
            while outcome.questions <= _MOST_QUESTIONS and not playing.done():
                try:
                    guide_through(config, Dialogue(input, print), backend)
                    break
                except Interrupted:
                    outcome.breaks += 1
                except HardwareError as error:
                    outcome.quit_at = str(error)
                    break
            else:
                outcome.quit_at = "it never ends"
        playing.result()


def _tour(rig: MiswiredRig, config: Path, backend: _Backend, rng: random.Random, outcome: Outcome) -> None:
    """Drives the true metal by the finished config, as a known rig: to both extremes, and to random layouts."""
    spec, machine = load_hardware(config).rig, rig.machine
    grid = StepGrid(spec)
    extremes = [[row.low_mm for row in grid.reach], [row.high_mm for row in grid.reach]]
    layouts = [*(grid.snap(Layout.from_rows(rows)) for rows in extremes), *(random_layout(rng, spec) for _ in range(3))]
    memory = KnownRigOptions(KnownRigStore(config.parent), config)
    with Session(spec, backend.session(config).wiring, known=memory).open() as connected:
        for layout in layouts:
            connected.move_to(layout)
            errors_mm = [abs(machine.bank.sliders[name].position_mm - mm) for name, mm in layout.by_axis().items()]
            outcome.worst_error_mm = max(outcome.worst_error_mm, *errors_mm)
    if outcome.worst_error_mm > 0.4 + 6 * rig.ruler_mm:
        outcome.failures.append(f"an axis is {outcome.worst_error_mm:.2f} mm from where the config puts it")
    for axis in spec.axes:
        channel = machine.boards[axis.controller].motors[axis.channel]
        if not (channel.drives is channel.senses is machine.bank.sliders[axis.name] and channel.outwards > 0):
            outcome.failures.append(f"the config is wrong about {axis.name}")


def trial(seed: int) -> tuple[MiswiredRig, Outcome]:
    rig, rng, outcome = miswired_rig(seed), random.Random(seed), Outcome()
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "lab.yaml")
        if rig.config:
            config.write_text(rig.config, encoding="utf-8")
        backend = _Backend(rig.machine, config.parent)
        _set_up(rig, config, backend, rng, outcome)
        if outcome.quit_at:
            outcome.failures.append(f"not finished: {outcome.quit_at}")
        else:
            try:
                _tour(rig, config, backend, rng, outcome)
            except TlmaError as error:
                outcome.failures.append(f"the finished rig does not run: {error}")
        if rig.config and not re.search(".*".join(NOTES), config.read_text(encoding="utf-8"), re.DOTALL):
            outcome.failures.append("the config has lost a comment, or its order")
    outcome.failures += [f"collision: {what}" for what in rig.machine.truth.collisions]
    return rig, outcome
