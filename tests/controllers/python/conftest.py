import threading

import pytest

from tests.controllers.python.lab import LONG, tap, write_lab
from tlma_ctrl import Layout
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.controllers.transport import stage_calls
from tlma_ctrl.driver.session import Session
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring


class Bench:
    """The six stages of `lab.CONFIG`, on the virtual clock."""

    def __init__(self, config):
        self.spec, self.start = load_hardware(config)
        self.target = StepGrid(self.spec).snap(Layout([-20, 59], [[9, 25], [16, 32]]))
        self.machine = simulated_machine(self.spec, self.start)
        self.bus, self.stages = tap(self.machine)
        self.options = next(iter(self.machine.boards.values())).spec.options

    def open(self, **replaced):
        wiring = virtual_wiring(self.machine)
        vars(wiring).update(replaced)
        self.session = Session(self.spec, wiring)
        return self.session.open()

    def after(self, delay_s, action):
        self.machine.bank.after(delay_s, action)

    def truth_mm(self):
        return Layout.from_rows(self.machine.truth.rows_mm).by_axis()

    def assert_at(self, layout):
        assert self.machine.bank.at_rest and not self.machine.truth.collisions
        assert self.truth_mm() == pytest.approx(layout.by_axis(), abs=0.02)

    def assert_all_stopped_short(self, *but):
        """And they stay so, whatever command was still on its way."""
        stopped = self.truth_mm()
        self.machine.settle()
        for name in ("s1", "s2"):
            if name not in but:
                assert self.truth_mm()[name] == stopped[name] != pytest.approx(self.target.by_axis()[name], abs=1)
        assert not self.machine.truth.collisions


@pytest.fixture
def bench(folder):
    return Bench(write_lab(folder, LONG))


@pytest.fixture
def release(monkeypatch):
    """What a hung call waits for. A hang is noticed sooner than in use."""
    monkeypatch.setattr(stage_calls, "HUNG_AFTER_S", 0.4)
    event = threading.Event()
    yield event
    event.set()
