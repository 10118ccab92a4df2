"""The guided set-up on random mis-wired rigs, through a pseudo-terminal, judged by the simulator's ground truth.

python -m benchmarks.guided_setup [RIGS [FIRST_SEED]] [--sabotage NAME] [--show]
"""

import argparse
import contextlib
import os
import random
import re
import statistics
import sys
import tempfile
import termios
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks.miswired_rigs import NOTES, MiswiredRig, miswired_rig
from benchmarks.random_rigs import random_layout
from simulators.slider import Switch
from tlma_ctrl.api.rehearsal import SimulatedWorkshop, simulated_ports
from tlma_ctrl.api.simulated_user import SimulatedUser
from tlma_ctrl.api.workshop import Say, guide_through
from tlma_ctrl.commissioning.dialogue import Dialogue
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.driver.known.guard import Memory
from tlma_ctrl.driver.known.store import Folder
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import HardwareError, Interrupted, TlmaError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.steps import StepGrid

_END_OF_INPUT = "\x04"
_LEAVING_CHANCE = 0.01  # at each question
_MOST_QUESTIONS = 3000
_SUMMARY_EVERY = 20  # rigs
_PACKAGE = "tlma_ctrl.commissioning"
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


class _Workshop(SimulatedWorkshop):
    def dry_run(self, config: Path, say: Say) -> None:
        """`_tour` stands in for it, on the true metal."""


def _set_up(rig: MiswiredRig, config: Path, workshop: _Workshop, rng: random.Random, outcome: Outcome) -> None:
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
                    guide_through(config, Dialogue(input, print), workshop)
                    break
                except Interrupted:
                    outcome.breaks += 1
                except HardwareError as error:
                    outcome.quit_at = str(error)
                    break
            else:
                outcome.quit_at = "it never ends"
        playing.result()


def _tour(rig: MiswiredRig, config: Path, workshop: _Workshop, rng: random.Random, outcome: Outcome) -> None:
    """Drives the true metal by the finished config, as a known rig: to both extremes, and to random layouts."""
    spec, machine = load_hardware(config).rig, rig.machine
    grid = StepGrid(spec)
    extremes = [[row.low_mm for row in grid.reach], [row.high_mm for row in grid.reach]]
    layouts = [*(grid.snap(Layout.from_rows(rows)) for rows in extremes), *(random_layout(rng, spec) for _ in range(3))]
    memory = Memory(Folder(config.parent), config)
    with Session(spec, workshop.connection(config).wiring, memory=memory).open() as connected:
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
        workshop = _Workshop(rig.machine, config.parent)
        _set_up(rig, config, workshop, rng, outcome)
        if outcome.quit_at:
            outcome.failures.append(f"not finished: {outcome.quit_at}")
        else:
            try:
                _tour(rig, config, workshop, rng, outcome)
            except TlmaError as error:
                outcome.failures.append(f"the finished rig does not run: {error}")
        if rig.config and not re.search(".*".join(NOTES), config.read_text(encoding="utf-8"), re.DOTALL):
            outcome.failures.append("the config has lost a comment, or its order")
    outcome.failures += [f"collision: {what}" for what in rig.machine.truth.collisions]
    return rig, outcome


def _summary(trials: list[tuple[MiswiredRig, Outcome]]) -> str:
    outcomes = [outcome for _, outcome in trials]
    mistakes = Counter(re.split("[=@]", each)[0] for rig, _ in trials for each in rig.mistakes)
    families = Counter(protocol for rig, _ in trials for protocol in {c.protocol for c in rig.built.controllers})
    named = [fault for outcome in outcomes for fault in outcome.named]
    commands, searches = (sum(part in fault for fault in named) for part in ("`$", "did not find"))
    by_ruler = {
        rig.ruler_mm: max(o.worst_error_mm for r, o in trials if r.ruler_mm == rig.ruler_mm) for rig, _ in trials
    }
    lines = [
        f"{len(trials)} rigs, {sum(len(rig.built.axes) for rig, _ in trials)} axes; rigs by family: {dict(families)}",
        f"mistakes: {dict(mistakes)}",
        f"right config: {sum(not outcome.failures for outcome in outcomes)}",
        f"rigs with a collision: {sum(bool(rig.machine.truth.collisions) for rig, _ in trials)}",
        f"handed over: {len(named) - commands - searches} by hand, {commands} commands, {searches} short searches",
        f"falsely named: {sum(each.startswith('falsely') for outcome in outcomes for each in outcome.failures)}",
        f"left and taken up again: {sum(outcome.breaks for outcome in outcomes)} times",
        f"questions an axis, median: {statistics.median(o.questions / len(r.built.axes) for r, o in trials):.0f}",
        f"worst position error in mm, by ruler: { ({ruler: round(mm, 2) for ruler, mm in sorted(by_ruler.items())}) }",
    ]
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", type=int, nargs="?", default=200)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--sabotage", choices=SABOTAGES)
    parser.add_argument("--show", action="store_true", help="print each dialogue")
    arguments, trials, started_s = parser.parse_args(), [], time.process_time()
    with SABOTAGES[arguments.sabotage]() if arguments.sabotage else contextlib.nullcontext():
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.rigs):
            rig, outcome = trial(seed)
            trials.append((rig, outcome))
            if arguments.show:
                print(rig.mistakes, outcome.transcript, sep="\n")
            for failure in outcome.failures:
                print(f"seed {seed}: {failure}", flush=True)
            if len(trials) % _SUMMARY_EVERY == 0:
                print(f"{_summary(trials)}\n", file=sys.stderr, flush=True)
    print(f"{_summary(trials)}\n{time.process_time() - started_s:.0f} s of CPU")
    return int(any(outcome.failures for _, outcome in trials))


if __name__ == "__main__":
    sys.exit(main())
