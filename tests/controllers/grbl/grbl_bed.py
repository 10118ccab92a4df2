"""A simulated rig on GRBL boards with chosen quirks, and what its owner does at a terminal."""

import contextlib
import re
from dataclasses import replace

from simulators.machine import Machine
from tests.support import Bed
from tests.trials.random_rigs import wire
from tlma_ctrl.driver.controllers import Controllers, stop_all
from tlma_ctrl.driver.session import Session
from tlma_ctrl.simulation.machine import machine_spec, virtual_wiring
from tlma_ctrl.spec.rig import Controller

BUILDS = ["single-axis", "grblhal", "fluidnc"]
ELEMENTS = ["s1.e1", "s1.e2", "s2.e1", "s2.e2"]
FAST = {"element": {"steps_per_mm": 100, "speed_mm_s": 40}}


class GrblBed(Bed):
    """The first board has `axes`, and `options`; a tlma board has the rest."""

    def __init__(self, build="single-axis", options=None, axes=None, motors=None, homed=True, faults=(), seed=0):
        axes = axes or {"s1": "X", "s2": "Y"}
        rest = [name for name in ["s1", "s2", *ELEMENTS] if name not in axes]
        wiring = [(Controller("a", "grbl", simulate_as=build), axes), *wire(rest, "tlma")]
        super().__init__(wiring=wiring, motors=FAST | (motors or {}))
        spec = machine_spec(self.spec, self.start)
        first, *others = spec.controllers
        spec = replace(spec, controllers=(replace(first, options=options or {}), *others))
        self.machine = Machine(spec, faults=faults, homed=homed, seed=seed)
        self.board, self.cable = self.machine.boards["a"], self.machine.cables["a"]
        self.firmware = self.board.firmware
        self.s1, self.s2 = self.spec.by_name["s1"], self.spec.by_name["s2"]
        self.sent = bytearray()
        write = self.cable.write
        self.cable.write = lambda data: (self.sent.extend(data), write(data))

    def wait(self, duration_s):
        self.machine.bank.advance(self.machine.bank.now_s + duration_s)

    def type(self, data, wait_s=1.0):
        """As at a terminal. Returns the answer."""
        self.cable.take()
        self.board.receive(data if isinstance(data, bytes) else f"{data}\n".encode())
        self.wait(wait_s)
        return self.cable.take().decode("latin-1")

    def follow(self, advice):
        commands = re.findall(r"`(\$[^`]*=[^`]*)`", advice)
        for command in commands:
            assert self.type(command).endswith("ok\r\n"), command
        return commands

    @contextlib.contextmanager
    def adapter(self, connect=True):
        """As a new process has it."""
        with Session(self.spec, virtual_wiring(self.machine)).adapters() as adapters:
            self.inspection = adapters["a"].connect() if connect else None
            yield adapters["a"]

    def look(self):
        """All that `check` and `status` do. Returns the problems, and the axes that are homed."""
        with self.adapter() as adapter:
            axes = list(adapter.axes.values())
            self.identity, self.readings = adapter.identify(), Controllers({"a": adapter}).read(axes)
            self.switches, self.cycles = adapter.switches(axes), adapter.homing_cycles()
        return " ".join(self.inspection.problems), {name for name, each in self.readings.items() if each.homed}

    def stop(self, adapter):
        assert stop_all([adapter], adapter.link.clock) == {}

    def until_rest(self, adapter, axis):
        give_up_s = self.machine.bank.now_s + 60
        while (reading := adapter.read([axis])[axis.name]).moving:
            assert self.machine.bank.now_s < give_up_s
            self.wait(0.02)
        return reading

    def home(self, adapter, axis):
        adapter.prepare()
        adapter.start_homing(next(cycle for cycle in adapter.homing_cycles() if axis in cycle.axes))
        return self.until_rest(adapter, axis)

    def jog(self, adapter, axis, distance_mm):
        """Returns the last reading, and how far the adapter says it went."""
        adapter.prepare()
        assert adapter.jog_refusal(axis) is None
        adapter.start_jog(axis, round(distance_mm * axis.steps_per_mm), 5.0)
        reading, steps = self.until_rest(adapter, axis), adapter.finish_jog(axis)
        return reading, None if steps is None else steps / axis.steps_per_mm

    def true_mm(self, axis):
        """From home."""
        return self.machine.truth.rows_mm[axis.row][axis.slot] - axis.home_mm

    def damage_once(self, old, new):
        write, left = self.cable.write, [1]
        self.cable.write = lambda data: write(data.replace(old, new) if old in data and left and left.pop() else data)
