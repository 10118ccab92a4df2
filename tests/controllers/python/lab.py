"""Stand-ins for a lab's stages. The simulator moves them, so its ground truth judges every test."""

import threading
import time
from pathlib import Path

from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.simulation.machine import simulated_machine

NAMES = ["s1", "s2", "s1.e1", "s1.e2", "s2.e1", "s2.e2"]
CONFIG = """\
array: {frequency: 10 GHz, length: 120 mm, subarrays: 2, elements_per_subarray: 2, subarray_length: 40 mm,
        min_spacing: 15 mm, clearance: {subarray: 0.1 mm, element: 0.1 mm}}
channel: {snr_db: 9.78, random: {seed: 1}}
motors:
  subarray: {tolerance: 0.02 mm, speed: 200 mm/s, homing_speed: 200 mm/s, acceleration: 5000 mm/s^2}
  element: {tolerance: 0.01 mm, speed: 100 mm/s, homing_speed: 100 mm/s, acceleration: 5000 mm/s^2}
controllers:
  stages: {protocol: python, axes: [s1, s2, s1.e1, s1.e2, s2.e1, s2.e2]}
"""
LONG = CONFIG.replace("length: 120 mm", "length: 200 mm")


def write_lab(folder, text=CONFIG):
    path = Path(folder, "lab.yaml")
    path.write_text(text)
    return path


class Bus:
    """What some stages share, as the axes of one controller share its port. It notes every call."""

    def __init__(self):
        self.calls, self.inside, self.overlaps, self.threads = [], [], [], set()

    def count(self, name, method):
        return self.calls.count((name, method))


class Stage:
    """Passes each call on to `inner`. `instead` maps a method to a stand-in, which gets the real one first."""

    def __init__(self, name, inner, bus, before=lambda: None):
        self.name, self.inner, self.bus, self.before, self.instead = name, inner, bus, before, {}

    def _call(self, method, *arguments):
        bus = self.bus
        bus.overlaps += [(other, self.name) for other in bus.inside]
        bus.inside.append(self.name)
        bus.calls.append((self.name, method))
        bus.threads.add(threading.get_ident())
        try:
            self.before()
            real = getattr(self.inner, method)
            return self.instead[method](real, *arguments) if method in self.instead else real(*arguments)
        finally:
            bus.inside.remove(self.name)

    def start_move(self, position_mm):
        return self._call("start_move", position_mm)

    def start_homing(self):
        return self._call("start_homing")

    def stop(self):
        return self._call("stop")

    def status(self):
        return self._call("status")


def tap(machine, before=lambda: None):
    """Put a `Stage` in front of each of the machine's."""
    bus, stages = Bus(), {}
    for board in machine.boards.values():
        board.stages = {name: Stage(name, inner, bus, before) for name, inner in board.stages.items()}
        stages |= board.stages
    return bus, stages


class LiveLab:
    """A config's stages, moving in real time. `options` are those of the simulator's `Machine`."""

    def __init__(self, config="lab.yaml", **options):
        self.machine = simulated_machine(*load_hardware(config), **options)
        self._started_s, self._lock = time.monotonic(), threading.Lock()
        self.bus, self.stages = tap(self.machine, self.catch_up)

    def catch_up(self):
        with self._lock:
            self.machine.bank.advance(time.monotonic() - self._started_s)

    def furthest_from_mm(self, layout):
        """By the ground truth, once nothing moves and nothing has collided."""
        self.catch_up()
        assert self.machine.bank.at_rest and not self.machine.truth.collisions
        rows = zip(self.machine.truth.rows_mm, layout.rows, strict=True)
        return max(abs(true - wanted) for row in rows for true, wanted in zip(*row, strict=True))
