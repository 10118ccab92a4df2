"""Random rigs, layouts and faults, judged by the simulator's ground truth alone."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from simulators.machine import Machine
from simulators.transport.virtual import VirtualPort
from tests.trials.random_rigs import EVERY_PROTOCOL, random_layout, random_rig
from tlma_ctrl.controllers.transport.link import Port
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import TlmaError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring
from tlma_ctrl.spec.rig import Axis, Controller, RigSpec

HANG_AFTER_S = 600.0
SWITCH_MISHAPS = ("dead-switch", "glitch", "press")  # these matter while the rig homes
MISHAPS = ("none", "noise", "late", "junk", "unplug", "reset", "stall", "limit", *SWITCH_MISHAPS, "signal", "kill")


class Hang(BaseException):
    pass


class Killed(BaseException):
    pass


@dataclass
class Outcome:
    seed: int
    protocols: str = ""
    mishaps: list[str] = field(default_factory=list)
    needed_recovery: bool = False
    failures: list[str] = field(default_factory=list)


class MortalPort(VirtualPort):
    """After `dies_at_s` nothing that the host does reaches the rig, as after kill -9."""

    def __init__(self, machine: Machine, controller: str, dies_at_s: float) -> None:
        super().__init__(machine, controller)
        self._machine, self._dies_at_s = machine, dies_at_s
        self._hangs_at_s = machine.bank.now_s + HANG_AFTER_S

    def write(self, data: bytes) -> None:
        if self._machine.bank.now_s > self._dies_at_s:
            raise Killed
        if self._machine.bank.now_s > self._hangs_at_s:
            raise Hang
        super().write(data)


class _MortalStage:
    """Likewise for a stage object."""

    def __init__(self, machine: Machine, stage: object, dies_at_s: float) -> None:
        self._machine, self._stage, self._dies_at_s = machine, stage, dies_at_s

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._stage, name)

        def call(*arguments: float) -> Any:
            if self._machine.bank.now_s > self._dies_at_s:
                raise Killed
            return method(*arguments)

        return call if callable(method) else method


def _blur_mm(axis: Axis) -> float:
    """How far a load that has truly arrived may be from its target."""
    within_a_step = axis.backlash_mm > 0 or axis.steps_per_mm > 1000
    return (1 / axis.steps_per_mm if within_a_step else 0.0) + 2 * axis.tolerance_steps / axis.steps_per_mm


def _count_blur_mm(axis: Axis) -> float:
    return (2 * axis.tolerance_steps + (2 if axis.steps_per_mm > 1000 else 0)) / axis.steps_per_mm


def away_from(machine: Machine, rig: RigSpec, target: Layout) -> list[str]:
    """The axes whose loads are not truly at `target`."""
    return [
        axis.name
        for axis in rig.axes
        if abs(machine.truth.rows_mm[axis.row][axis.slot] - target.rows[axis.row][axis.slot]) > 1e-6 + _blur_mm(axis)
    ]


def attempt(
    machine: Machine,
    rig: RigSpec,
    target: Layout,
    *,
    home: bool = False,
    may_home: bool = True,
    concurrent: bool = False,
    signal_after_s: float | None = None,
    kill_after_s: float = float("inf"),
) -> tuple[str, Session]:
    """One run of the driver. Returns "done" or what ended it. It homes if asked to, or if it must."""
    wiring, dies_at_s = virtual_wiring(machine), machine.bank.now_s + kill_after_s

    def open_port(controller: Controller) -> Port:
        return MortalPort(machine, controller.name, dies_at_s)

    wiring.open_port = open_port
    wiring.stages = {name: _MortalStage(machine, stage, dies_at_s) for name, stage in (wiring.stages or {}).items()}
    session = Session(rig, wiring)
    if signal_after_s is not None:
        machine.bank.after(signal_after_s, lambda: session.stops.request("a signal"))
    try:
        with session.open() as connected:
            if home or (may_home and connected.state == "unhomed"):
                connected.home(concurrent=concurrent)
            connected.move_to(target, concurrent=concurrent)
    except BaseException as error:
        if machine.bank.now_s > dies_at_s:  # whatever it tripped over, it was dead already
            return "Killed", session
        if isinstance(error, TlmaError | KeyboardInterrupt | Hang):
            return f"{type(error).__name__}: {error}", session
        raise
    return "done", session


def _fools_the_device(kind: str, rig: RigSpec, axis: Axis) -> bool:
    """Whether a device's own homing can go wrong before any host could act; docs/benchmarks/soak.md has how often."""
    protocol = rig.controller_named[axis.controller].protocol
    backs_off_while_pressed = protocol in ("zaber", "python") and axis.backlash_mm > 0
    return protocol == "grbl" if kind == "glitch" else backs_off_while_pressed


def mishap_faults(rng: random.Random, rig: RigSpec, mishap: str) -> list[str]:
    if mishap == "noise":  # GRBL has no checksum; tests.trials.noise measures what damage does to it
        return [f"noise={rng.choice([0.002, 0.005, 0.01])}@{c.name}" for c in rig.controllers if c.protocol != "grbl"]
    if mishap in ("unplug", "reset", "stall", "limit"):
        return [f"{mishap}={rng.randint(1, len(rig.axes))}"]
    if mishap == "dead-switch":
        return [f"dead-switch@{rng.choice(rig.axes).name}"]
    if mishap.startswith(("glitch", "press")):
        kind, _, anywhere = mishap.partition("-")
        names = [axis.name for axis in rig.axes if anywhere or not _fools_the_device(kind, rig, axis)]
        if names and (kind == "press" or rng.random() < 0.5):  # noise from a motor may reach every switch at once
            names = [rng.choice(names)]
        after_s = rng.uniform(0, 0.5 + 0.3 * len(rig.axes))
        return [f"{kind}={after_s:.4f}@{name}" for name in names]
    return {"late": ["late=0.002"], "junk": ["junk=60"]}.get(mishap, [])


def run_one(seed: int, mishaps: Sequence[str] = MISHAPS) -> Outcome:
    rng = random.Random(seed)
    protocols = EVERY_PROTOCOL if seed % 5 == 4 else [EVERY_PROTOCOL[seed % 5]]
    rig = random_rig(rng, protocols)
    start, target = random_layout(rng, rig), random_layout(rng, rig)
    drawn = rng.sample(mishaps, min(len(mishaps), rng.choice([1, 1, 2])))
    outcome = Outcome(seed, "mixed" if len(protocols) > 1 else protocols[0], drawn)
    concurrent, homed = rng.random() < 0.5, rng.random() < 0.7
    home = any(mishap.startswith(SWITCH_MISHAPS) for mishap in drawn) or rng.random() < 0.1
    faults = [fault for mishap in outcome.mishaps for fault in mishap_faults(rng, rig, mishap)]
    machine = simulated_machine(rig, start, faults, seed=seed, homed=homed)
    ending, session = attempt(
        machine,
        rig,
        target,
        home=home,
        concurrent=concurrent,
        signal_after_s=rng.uniform(0.1, 2) if "signal" in outcome.mishaps else None,
        kill_after_s=rng.uniform(0.1, 2) if "kill" in outcome.mishaps else float("inf"),
    )
    endings = [ending]
    reachable = all(cable.plugged for cable in machine.cables.values())
    if reachable and not ending.startswith("Killed") and not machine.bank.at_rest:
        outcome.failures.append(f"left moving after: {ending}")
    if ending == "done" and session.end and homed and not home:
        play_mm = sum(2 * axis.backlash_mm + _count_blur_mm(axis) for axis in rig.axes)
        true_mm = sum(machine.truth.travel_mm.values())
        if abs(session.end["displacement_mm"]["total"] - true_mm) > 1e-6 + play_mm:
            outcome.failures.append("the log's displacement is not the true one")
    if ending != "done":
        outcome.needed_recovery = True
        # The operator may be quick or slow to start again.
        machine.bank.advance(machine.bank.now_s + rng.choice([0.3, 20]))
        machine.repair()
        endings.append(attempt(machine, rig, target, concurrent=concurrent)[0])
    if any(each.startswith("Hang") for each in endings):
        outcome.failures.append("hang")
    if endings[-1] != "done":
        outcome.failures.append(f"not recovered: {endings}")
    elif missed := away_from(machine, rig, target):
        outcome.failures.append(f"reported done away from the target: {missed} after {endings}")
    machine.settle()
    outcome.failures += [f"collision: {what} by {mm:.4f} mm" for what, mm in machine.truth.collisions.items()]
    return outcome
