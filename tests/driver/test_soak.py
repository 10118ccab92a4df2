import contextlib
import random

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tests.trials.random_rigs import PROTOCOLS, random_layout, random_rig
from tests.trials.soak import away_from, run_one
from tlma_ctrl import HardwareError, InputError
from tlma_ctrl.driver import motion, operations
from tlma_ctrl.driver.session import Session
from tlma_ctrl.planner.checker import Occupancy
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring


def failures(seeds):
    return [f"{seed}: {failure}" for seed in seeds for failure in run_one(seed).failures]


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_slice_of_the_soak(first):
    assert failures(range(first, first + 100)) == []


def test_the_soak_catches_a_wrong_move_order(monkeypatch):
    monkeypatch.setattr(operations, "order_moves", lambda *arguments: order_moves(*arguments)[::-1])
    monkeypatch.setattr(Occupancy, "refusal", lambda *_: None)
    assert any("collision" in failure for failure in failures(range(40)))


def test_the_soak_catches_a_skipped_readback(monkeypatch):
    judge = motion.MoveRunner._judge

    def take_idle_for_done(runner, axis, reading, *rest):
        flight = runner._flights.get(axis.name)
        steps = flight.to_steps if flight else runner._context.positions.motor_steps(axis)
        judge(runner, axis, reading._replace(steps=steps, homed=True, fault=None), *rest)

    monkeypatch.setattr(motion.MoveRunner, "_judge", take_idle_for_done)
    assert any("reported done away from the target" in failure for failure in failures(range(80)))


class Operator(RuleBasedStateMachine):
    """Any sequence of commands, faults and restarts on one rig."""

    @initialize(seed=st.integers(0, 10**6), protocols=st.sampled_from([PROTOCOLS, *zip(PROTOCOLS)]))
    def build(self, seed, protocols):
        self.rng = random.Random(seed)
        self.spec = random_rig(self.rng, protocols)
        self.machine = simulated_machine(self.spec, random_layout(self.rng, self.spec), seed=seed)
        self.stack = contextlib.ExitStack()
        self.reconnect()

    @rule()
    def reconnect(self):
        self.stack.close()
        self.machine.repair()
        self.session = Session(self.spec, virtual_wiring(self.machine))
        self.rig = self.stack.enter_context(self.session.open())

    @contextlib.contextmanager
    def operating(self):
        with contextlib.suppress(HardwareError, InputError, KeyboardInterrupt):
            yield
        assert self.machine.bank.at_rest or not all(cable.plugged for cable in self.machine.cables.values())

    @rule(concurrent=st.booleans())
    def move(self, concurrent):
        target = random_layout(self.rng, self.spec)
        with self.operating():
            self.rig.move_to(target, concurrent=concurrent)
            assert not away_from(self.machine, self.spec, target)

    @rule()
    def jog_anywhere(self):
        with self.operating():
            axis = self.rng.choice(self.spec.axes)
            self.rig.move_axis(axis.name, axis.home_mm + self.rng.uniform(-40, 40))

    @rule()
    def home(self):
        with self.operating():
            self.rig.home()

    @rule(kind=st.sampled_from(["stall", "limit", "reset", "unplug", "dead-switch"]))
    def arm_a_fault(self, kind):
        self.machine.inject(f"{kind}@{self.rng.choice(self.spec.axes).name}")

    @rule(after_s=st.floats(0, 1))
    def arm_a_signal(self, after_s):
        stops = self.session.stops
        self.machine.bank.after(after_s, lambda: stops.request("a signal"))

    @rule()
    def cut_the_power_briefly(self):
        self.rng.choice(list(self.machine.boards.values())).power_cycle()

    @invariant()
    def nothing_collides(self):
        assert not self.machine.truth.collisions

    def teardown(self):
        if hasattr(self, "rig"):
            self.reconnect()
            target = random_layout(self.rng, self.spec)
            with self.stack:
                self.rig.home()
                self.rig.move_to(target)
            assert not away_from(self.machine, self.spec, target) and not self.machine.truth.collisions


TestOperator = Operator.TestCase
TestOperator.settings = settings(max_examples=60, stateful_step_count=15)


def test_fluidnc_homes_again_after_a_pull_off_that_was_cut_short():
    assert failures([4019, 4402]) == []
