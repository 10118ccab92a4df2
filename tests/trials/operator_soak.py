"""The soak with a fallible operator, who edits the config, swaps ports, reuses plans, cuts power and changes computer.

Everything is judged by the simulator's ground truth, and by the operator's own list of what is wrong.
"""

import copy
import itertools
import random
import re
import tempfile
import warnings
from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from tests.trials.lab import Lab, Settings
from tests.trials.precautions import REMOVED
from tests.trials.random_rigs import random_layout
from tests.trials.soak import Hang, away_from, mishap_faults
from tlma_ctrl import Layout, load_config, make_plan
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
# What someone edits in `array` who wants an experiment and has not heard of the key for it, and by what factor.
_EXPERIMENTS = {"freeze": ("subarray_length", 0.8), "window": ("length", 0.9), "spacing": ("min_spacing", 1.1)}
_QUICK_SEARCH = {"method": "ao-pso", "particles": 4, "iterations": 2, "max_rounds": 1}


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    failures: list[str] = field(default_factory=list)


def _scaled(text: str, factor: float) -> str:
    number, unit = text.split()
    return f"{float(number) * factor!r} {unit}"


def _antennas_mm(layout: Layout) -> list[float]:
    return [q + d for q, offsets in zip(layout.q_mm, layout.d_mm, strict=True) for d in offsets]


def _least_gap_mm(layout: Layout) -> float:
    return min((b - a for a, b in itertools.pairwise(_antennas_mm(layout))), default=1000.0)


class Operator:
    """With `plain`, there is one computer, no experiment and no glitch."""

    def __init__(self, seed: int, folder: Path, guarded: bool, plain: bool) -> None:
        self._rng, self._seed, self._folder, self._guarded = random.Random(seed), seed, folder, guarded
        self._plain, self._desktop = plain, folder  # `_folder` is that of the computer in use
        self._wish: str | None = None  # the experiment that the last edit of `array` was meant as
        self._refusal = ""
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

    def _change_computer(self) -> None:
        """Go back to the desktop, or take a laptop that has never seen the rig, and whose config may be older."""
        lab, rng = self._lab, self._rng
        to_laptop = self._folder == self._desktop
        self._folder = self._desktop / f"laptop-{rng.getrandbits(32)}" if to_laptop else self._desktop
        self._folder.mkdir(exist_ok=True)
        lab.config, self._plans, self._config_true = self._folder / "lab.yaml", {}, True
        lab.write(copy.deepcopy(lab.built))
        if to_laptop:
            self._did.append("laptop")
            if rng.random() < 0.6:
                self._edit(rng.choice(WRONG_EDITS))

    def _edit_array_for(self, wish: str) -> None:
        lab, before, (key, factor) = self._lab, self._lab.settings, _EXPERIMENTS[wish]
        settings = copy.deepcopy(before)
        settings["array"][key] = _scaled(settings["array"][key], factor)
        if lab.write(settings):
            self._wish, self._config_true, self._plans = wish, False, {}
            self._did.append("experiment by editing array")
        else:
            lab.write(before)

    def _experiment(self, key: str) -> Path | None:
        """Plan with one of the experiment keys, set so that some layout obeys it."""
        lab, rng = self._lab, self._rng
        rig = load_hardware(lab.config).rig
        possible, least_mm = random_layout(rng, rig), rig.geometry.min_spacing_mm
        antennas_mm, end_mm = _antennas_mm(possible), rig.geometry.length_mm / 2
        values = {
            "freeze": rng.choice([["elements"], ["subarrays"], [rng.choice(rig.axes).name]]),
            "window": [f"{max(antennas_mm[0] - 1, -end_mm)!r} mm", f"{min(antennas_mm[-1] + 1, end_mm)!r} mm"],
            "spacing": f"{least_mm + min(max(_least_gap_mm(possible) - least_mm, 0), 20) / 2!r} mm",
        }
        search = {"effort": 0.001} if rng.random() < 0.1 else _QUICK_SEARCH
        channel = {"snr_db": 3, "random": {"users": 1, "seed": rng.randrange(99)}}
        lab.write(lab.settings | {"optimizer": {key: values[key], **search}, "channel": channel})
        self._did.append(f"experiment with {key}")
        try:
            with warnings.catch_warnings(action="ignore"):  # of so short a search
                plan = make_plan(load_config(lab.config))
        except InputError as error:
            self._fail(f"experiment refused: {error}")
            return None
        plan.save(path := self._folder / f"plan-{rng.getrandbits(32)}.json")
        self._plans[path] = True
        return path

    def _heed_refusal(self, wish: str) -> tuple[Path | None, bool]:
        """Use the key that the refusal named. Told of none, insist. Returns a plan, and whether to pass --new-rig."""
        if "Undo the edit" in self._refusal and f"optimizer.{wish}" not in self._refusal.partition("\n")[0]:
            self._did.append("--new-rig")
            return None, True
        self._lab.write(copy.deepcopy(self._lab.built))
        self._config_true, self._plans = True, {}
        return self._experiment(wish), False

    def _prepare(self) -> tuple[Path | None, bool]:
        """Do what comes between two runs. Returns a plan if that makes one, and whether to pass --new-rig."""
        rng, self._did = self._rng, []
        wish, self._wish = self._wish, None
        if wish:
            return self._heed_refusal(wish)
        self._meddle()
        deed = "" if self._plain else rng.choices(["computer", "experiment", "edit array", ""], [15, 12, 5, 68])[0]
        if deed == "computer" and self._lab.keeps_fingerprints:
            self._change_computer()
        elif deed == "experiment" and self._config_true:
            return self._experiment(rng.choice(list(_EXPERIMENTS))), False
        elif deed == "edit array" and self._config_true:
            self._edit_array_for(rng.choice(list(_EXPERIMENTS)))
        return None, False

    def _meddle(self) -> None:
        rng, lab = self._rng, self._lab
        if not self._config_true and rng.random() < 0.75:
            lab.write(copy.deepcopy(lab.built))
            self._config_true, self._plans = True, dict.fromkeys(self._plans, False)
        if not lab.ports_right and rng.random() < 0.7:
            lab.ports = self._advice or {name: port for port, name in lab.sockets.items()}
        for deed in rng.sample(["harmless", "harmless", "wrong", "swap", "power", "nothing", "nothing", "nothing"], 2):
            if deed in ("harmless", "wrong"):
                kind = rng.choice(HARMLESS_EDITS if deed == "harmless" else WRONG_EDITS)
                # A laptop takes the first limits that it sees for the loosest, and would not let the operator go back.
                if self._folder == self._desktop or kind not in ("tolerance", "more clearance", "less travel"):
                    self._edit(kind)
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
        """Return an old plan, perhaps taken to another folder, or a new one to a random layout."""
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

    def _execute(self, plan: Plan, home: bool, new_rig: bool, switch_faults: list[str]) -> None:
        """Do what `execute` does, and `--home` too if the rig needs it."""
        hardware = current_hardware(plan, as_planned=not self._guarded, warn=lambda _: None)
        known = KnownRigOptions(KnownRigStore(self._folder / "state"), hardware.config_path, new_rig)
        concurrent = self._rng.random() < 0.5
        with Session(hardware.rig, self._lab.wiring(), known=known, warn=self._fail).open() as rig:
            for fault in switch_faults:
                self._lab.machine.inject(fault)
            if home or new_rig or switch_faults or rig.state == "unhomed":
                rig.home(concurrent=concurrent)
            rig.execute(plan, concurrent=concurrent)

    def _fail(self, what: str) -> None:
        self.tally.failures.append(f"seed {self._seed}, after {self._did}: {what}")

    def run(self, first: bool) -> None:
        rng, lab, machine = self._rng, self._lab, self._lab.machine
        path, new_rig = (None, False) if first else self._prepare()
        path = path or self._plan()
        plan, all_is_well = load_plan(path), self._config_true and lab.ports_right and self._plans[path]
        mishap = None if first or rng.random() < 0.85 else rng.choice(_MISHAPS)
        for fault in mishap_faults(rng, lab.rig, mishap or "none"):
            machine.inject(fault)
        switch_faults = []
        if not (first or self._plain or mishap) and rng.random() < 0.25:
            switch_faults = mishap_faults(rng, lab.rig, mishap := rng.choice(["glitch", "press"]))
        travel_before_mm, ending, self._advice, self._refusal = sum(machine.truth.travel_mm.values()), "done", {}, ""
        try:
            self._execute(plan, rng.random() < 0.3, new_rig, switch_faults)
        except Hang:
            self._fail("hang")
        except TlmaError as error:
            ending = "refused" if isinstance(error, InputError) else "fault"
            self._refusal = str(error)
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
        glitched = [f"{mishap}, {ending}"] if switch_faults and ending != "refused" else []
        self.tally.counts.update(["runs", ending, *self._did, *glitched])


def run_lab(seed: int, without: str | None = None, plain: bool = False) -> Tally:
    """Run one lab until its first failure. `without` names a precaution of `REMOVED`."""
    with tempfile.TemporaryDirectory() as folder, REMOVED[without]() if without else nullcontext():
        operator = Operator(seed, Path(folder), without != "guard", plain)
        for number in range(RUNS_PER_LAB):
            if not operator.tally.failures:
                operator.run(first=number == 0)
    return operator.tally
