"""The soak with a fallible operator, who between runs edits the config, swaps ports, reuses plans and cuts power.

Everything is judged by the simulator's ground truth, and by the operator's own list of what is wrong.
"""

import copy
import random
import re
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from tests.trials.lab import Lab, Settings
from tests.trials.random_rigs import random_layout
from tests.trials.soak import Hang, away_from, mishap_faults
from tlma_ctrl.api.rig_files import current_hardware, load_plan
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.driver.known.guard import KnownRigOptions
from tlma_ctrl.driver.known.store import KnownRigStore
from tlma_ctrl.driver.session import Session
from tlma_ctrl.errors import InputError, TlmaError
from tlma_ctrl.planner.moves import spans_at
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.plan import Plan

RUNS_PER_LAB = 10
HARMLESS_EDITS = ("speed", "tolerance", "more clearance", "less travel", "optimizer", "frequency")
WRONG_EDITS = ("steps_per_mm", "length", "subarray_length", "direction", "home", "axes", "frequency")
_MISHAPS = ("unplug", "reset", "stall", "limit", "dead-switch")


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)


def _scaled(text: str, factor: float) -> str:
    number, unit = text.split()
    return f"{float(number) * factor!r} {unit}"


class Operator:
    def __init__(self, seed: int, folder: Path, guarded: bool) -> None:
        self._rng, self._seed, self._folder, self._guarded = random.Random(seed), seed, folder, guarded
        self._lab, self.tally = Lab(self._rng, folder), Tally()
        self._config_true = True
        self._plans: dict[Path, bool] = {}  # and whether nothing but harmless edits have come since
        self._advice: dict[str, str] = {}
        self._did: list[str] = []

    def _edited(self, kind: str) -> Settings:
        rng, settings = self._rng, copy.deepcopy(self._lab.settings)
        axis, array = rng.choice(self._lab.rig.axes), settings["array"]
        motor, factor = settings["motors"][axis.name], rng.choice([0.5, 0.8, 0.97, 1.03, 1.25, 2])
        if kind == "speed":
            motor["speed"] = _scaled(motor["speed"], rng.uniform(0.6, 1))
        elif kind == "more clearance":
            array["clearance"] = f"{float(array['clearance'].split()[0]) + rng.uniform(0, 0.5)!r} mm"
        elif kind == "tolerance":
            array["clearance"] = f"{float(array['clearance'].split()[0]) + 0.004!r} mm"
            motor["tolerance"] = f"{float(motor['tolerance'].split()[0]) + 0.002!r} mm"
        elif kind == "less travel":
            whole = motor.get("travel", f"{self._lab.rig.max_motor_steps(axis) / axis.steps_per_mm!r} mm")
            motor["travel"] = _scaled(whole, rng.uniform(0.7, 1))
        elif kind == "optimizer":
            settings |= {"optimizer": {"seed": rng.randrange(99)}, "channel": {"snr_db": 3, "random": {}}}
        elif kind == "steps_per_mm":
            motor["steps_per_mm"] *= factor
        elif kind == "direction":
            for each in self._lab.rig.axes:
                settings["motors"][each.name]["direction"] *= -1 if each.row == axis.row else 1
        elif kind == "home":
            motor["home"] = f"{axis.home_mm + axis.direction * rng.uniform(0.2, 5)!r} mm"
        elif kind == "axes":
            wired = settings["controllers"][axis.controller]["axes"]
            other = rng.choice(list(wired))
            wired[axis.name], wired[other] = wired[other], wired[axis.name]
        else:
            array[kind] = _scaled(array[kind], factor)
        return settings

    def _edit(self, kind: str) -> None:
        lab, before = self._lab, self._lab.settings
        if (settings := self._edited(kind)) == before or not lab.write(settings):
            lab.write(before)  # any command says at once that the file is not valid
            return
        wrong = lab.in_lambda if kind == "frequency" else kind in WRONG_EDITS
        self._config_true = self._config_true and not wrong
        if kind not in ("speed", "optimizer"):
            self._plans = dict.fromkeys(self._plans, False)
        self._did.append(f"{'wrong' if wrong else 'harmless'} edit: {kind}")

    def _meddle(self) -> None:
        rng, lab = self._rng, self._lab
        self._did = []
        if not self._config_true and rng.random() < 0.75:
            lab.write(copy.deepcopy(lab.built))
            self._config_true, self._plans = True, dict.fromkeys(self._plans, False)
        if not lab.ports_right and rng.random() < 0.7:
            lab.ports = self._advice or {name: port for port, name in lab.sockets.items()}
        for deed in rng.sample(["harmless", "harmless", "wrong", "swap", "power", "nothing", "nothing", "nothing"], 2):
            if deed in ("harmless", "wrong"):
                self._edit(rng.choice(HARMLESS_EDITS if deed == "harmless" else WRONG_EDITS))
            elif deed == "swap" and len(lab.sockets) > 1:
                one, other = rng.sample(list(lab.sockets), 2)
                lab.sockets[one], lab.sockets[other] = lab.sockets[other], lab.sockets[one]
                self._did.append("swap")
            elif deed == "power":
                for board in lab.machine.boards.values():
                    if rng.random() < 0.7:
                        board.power_cycle()
                self._did.append("power cycle")

    def _plan(self) -> Path:
        """An old one, perhaps taken to another folder, or a new one to a random layout."""
        rng, folder = self._rng, self._folder
        path = folder / f"plan-{rng.getrandbits(32)}.json"
        if self._plans and rng.random() < 0.25:
            self._did.append("old plan")
            old = rng.choice(list(self._plans))
            (folder / "elsewhere").mkdir(exist_ok=True)
            path = old.rename(folder / "elsewhere" / old.name) if rng.random() < 0.5 else old
            self._plans[path] = self._plans.pop(old)
            return path
        rig = load_hardware(self._lab.config).rig
        start, target = random_layout(rng, rig), random_layout(rng, rig)
        Plan(
            rig=rig,
            start=start,
            target=target,
            moves=tuple(order_moves(spans_at(start), target)),
            method="random",
            seed=0,
            sum_rate=0,
            start_sum_rate=0,
            fixed_sum_rate=None,
            upper_bound=None,
            users=(),
            user_rates=(),
            start_user_rates=(),
            combiners=(),
            config_path=self._lab.config,
        ).save(path)
        self._plans[path] = True
        return path

    def _execute(self, plan: Plan, home: bool) -> None:
        """What `execute` does, and `--home` too if the rig needs it."""
        hardware = current_hardware(plan, as_planned=not self._guarded)
        memory = KnownRigOptions(KnownRigStore(self._folder / "state"), hardware.config_path) if self._guarded else None
        concurrent = self._rng.random() < 0.5
        with Session(hardware.rig, self._lab.wiring(), known=memory, warn=self._fail).open() as rig:
            if home or rig.state == "unhomed":
                rig.home(concurrent=concurrent)
            rig.execute(plan, concurrent=concurrent)

    def _fail(self, what: str) -> None:
        self.tally.failures.append(f"seed {self._seed}, after {self._did}: {what}")

    def run(self, first: bool) -> None:
        rng, lab, machine = self._rng, self._lab, self._lab.machine
        if not first:
            self._meddle()
        path = self._plan()
        plan, all_is_well = load_plan(path), self._config_true and lab.ports_right and self._plans[path]
        mishap = None if first or rng.random() < 0.85 else rng.choice(_MISHAPS)
        for fault in mishap_faults(rng, lab.rig, mishap or "none"):
            machine.inject(fault)
        travel_before_mm, ending, self._advice = sum(machine.truth.travel_mm.values()), "done", {}
        try:
            self._execute(plan, home=rng.random() < 0.3)
        except Hang:
            self._fail("hang")
        except TlmaError as error:
            ending = "refused" if isinstance(error, InputError) else "fault"
            self._advice = dict(re.findall(r"--port (\w+)=(\S+)", str(error)))
            guessed = "".join(re.findall(r"The ports of (.*) are a guess", str(error))).split(", ")
            if wrong := [
                name for name, port in self._advice.items() if lab.sockets[port] != name and name not in guessed
            ]:
                self._fail(f"wrong advice for {wrong}: {error}")
            if ending == "refused" and sum(machine.truth.travel_mm.values()) > travel_before_mm:
                self._fail(f"refused after moving: {error}")
            if all_is_well and (ending == "refused" or not mishap):
                self._fail(f"refused though nothing is wrong: {error}")
        machine.bank.advance(machine.bank.now_s + 30)
        machine.repair()
        if ending == "done" and (missed := away_from(machine, load_hardware(lab.config).rig, plan.target)):
            self._fail(f"false success: {missed}")
        for what in machine.truth.collisions:
            self._fail(f"collision: {what}")
        self.tally.counts.update(["runs", ending, *self._did])


def run_lab(seed: int, guarded: bool = True) -> Tally:
    with tempfile.TemporaryDirectory() as folder:
        operator = Operator(seed, Path(folder), guarded)
        for number in range(RUNS_PER_LAB):
            if not operator.tally.failures:
                operator.run(first=number == 0)
    return operator.tally
