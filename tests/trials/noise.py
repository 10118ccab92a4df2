"""The paper's rig, already homed, goes between random layouts over links that damage or delay bytes both ways."""

import random
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from simulators.faults import Fault, Noise
from simulators.machine import Machine
from simulators.physics.motor import Motor
from tests.trials.random_rigs import random_layout, wire
from tests.trials.soak import attempt, away_from
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.simulation.machine import simulated_machine
from tlma_ctrl.study.paper import paper_config

GRBL_BUILDS = ("single-axis", "grblhal", "fluidnc")


class Case(NamedTuple):
    protocol: str
    fault: str | None
    runs: int
    once_moving: bool = False  # the fault begins with the first move, so that no trial of the link can find it
    first_move_only: bool = False  # it strikes one byte of the first move's command, and nothing else


CASES = {
    "tlma": Case("tlma", "noise=0.005", 200),
    "zaber": Case("zaber", "noise=0.005", 200),
    **{f"grbl-{one_in}": Case("grbl", f"noise={1 / one_in:f}", 1000) for one_in in (100, 200, 500, 5000, 50_000)},
    "grbl-sudden": Case("grbl", "noise=0.005", 500, once_moving=True),
    "grbl-one-byte": Case("grbl", None, 1000, first_move_only=True),
    "grbl-clean": Case("grbl", None, 150),
    "grbl-late": Case("grbl", "late=0.005", 300),
}


class Run(NamedTuple):
    moved: bool
    finished: bool
    falsely_done: bool
    left_moving: bool
    overlap_mm: float
    strayed_mm: float  # the furthest that an axis went outside its start-to-target interval


def _damage_first_move(machine: Machine, rng: random.Random) -> None:
    noise = Noise(rng)
    noise.add(Fault("noise", 1.0))

    def receive(deliver: Callable[[bytes], None], data: bytes) -> None:
        if data.startswith(b"$J") and noise.shares:
            at = rng.randrange(len(data))
            data = data[:at] + noise.damage(data[at : at + 1])[0] + data[at + 1 :]
            noise.shares.clear()
        deliver(data)

    for board in machine.boards.values():
        board.receive = partial(receive, board.receive)  # type: ignore[method-assign]


def run_one(case: Case, seed: int) -> Run:
    rng, geometry = random.Random(seed), paper_config(0).rig.geometry
    build = GRBL_BUILDS[seed % 3] if case.protocol == "grbl" else "single-axis"
    rig = build_rig(geometry, wiring=wire(list(geometry.spread().by_axis()), case.protocol, build=build))
    start, target = random_layout(rng, rig), random_layout(rng, rig)
    faults = [case.fault] if case.fault else []
    machine = simulated_machine(rig, start, [] if case.once_moving else faults, seed=seed)
    strayed_mm = 0.0

    def watch(motor: Motor) -> None:
        nonlocal strayed_mm
        row, slot = motor.spec.row, motor.spec.slot
        low_mm, high_mm = sorted((start.rows[row][slot], target.rows[row][slot]))
        strayed_mm = max(strayed_mm, low_mm - motor.position_mm, motor.position_mm - high_mm)
        if case.once_moving and faults:
            machine.inject(faults.pop())

    machine.bank.on_motion.append(watch)
    if case.first_move_only:
        _damage_first_move(machine, rng)
    finished = attempt(machine, rig, target, concurrent=seed % 2 == 1, may_home=False)[0] == "done"
    left_moving = not machine.bank.at_rest
    machine.settle()
    return Run(
        any(machine.truth.travel_mm.values()),
        finished,
        finished and bool(away_from(machine, rig, target)),
        left_moving,
        max(machine.truth.collisions.values(), default=0.0),
        strayed_mm if strayed_mm > 1e-6 else 0.0,
    )
