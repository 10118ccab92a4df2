"""The compiled firmware, in emulated cycles."""

import numpy as np
import pytest

from firmware_protocol.messages import Command, Fault, Result
from simulators.tlma.chip import CYCLES_PER_BYTE, CYCLES_PER_S
from tests.trials.chip_host import ChipHost
from tests.trials.firmware import braking_delay_s, under_load
from tlma_ctrl import make_plan
from tlma_ctrl.driver.session import Session
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring
from tlma_ctrl.study.paper import paper_config

CYCLES_PER_US = CYCLES_PER_S / 1e6


@pytest.fixture
def host(firmware):
    host = ChipHost(firmware.image)
    host.ready(8, 10_000, 40_000)
    return host


@pytest.mark.parametrize(("axes", "least_steps_per_s"), [(1, 10_000), (16, 63_500)])
def test_full_rate_under_a_flood_of_requests(firmware, axes, least_steps_per_s):
    load = under_load(firmware.image, axes, 0.5)
    probe = load.host.probe
    assert load.steps_per_s >= least_steps_per_s and load.replies == load.requests
    assert probe.longest_masked < CYCLES_PER_BYTE
    # The DRV8825 is the most demanding of the three drivers.
    assert min(probe.shortest_high, probe.shortest_low) >= 1.9 * CYCLES_PER_US
    assert probe.shortest_setup >= 0.65 * CYCLES_PER_US and probe.enabled
    assert len(firmware.image) < 32 * 1024 and firmware.static_ram_bytes + probe.deepest_stack < 4096


@pytest.mark.parametrize("axes", [1, 16])
def test_braking_starts_within_5_ms(firmware, axes):
    assert 0 < braking_delay_s(firmware.image, axes) < 0.005


def test_a_move_is_a_trapezoid(host):
    host.post(Command.WATCHDOG, 5000)
    host.post(Command.MOVE, 0, 6000)
    times_s = np.array(host.pulse_cycles(0, 1.0)) / CYCLES_PER_S
    assert len(times_s) == 6000 and times_s[-1] - times_s[0] == pytest.approx(0.85, abs=0.03)
    assert 1000 / (times_s[3500] - times_s[2500]) == pytest.approx(10_000, rel=0.005)
    for ramp_s in (times_s[800] - times_s[200], times_s[-200] - times_s[-800]):
        assert ramp_s == pytest.approx(0.1, rel=0.05)


def test_a_stop_brakes_at_the_set_acceleration(host):
    host.ask(Command.MOVE, 0, 100_000)
    host.wait(0.3)
    host.ask(Command.STOP)
    before = host.probe.counts[0]
    host.wait(0.4)
    assert host.probe.counts[0] - before == pytest.approx(1250, rel=0.05)
    assert host.status(0)[:3] == (host.probe.counts[0], False, True)


def test_the_total_rate_is_enforced(host):
    assert [host.ask(Command.MOVE, axis, 100_000).result for axis in range(7)] == [Result.OK] * 6 + [Result.TOO_FAST]


def test_the_emergency_stop_ends_pulses_at_once_and_latches(host):
    host.ask(Command.MOVE, 0, 100_000)
    host.wait(0.1)
    host.chip.set_inputs(0, emergency_stop=True)
    pressed = host.probe.cycle
    assert host.ask(Command.CLEAR).result == Result.FAULTED
    host.chip.set_inputs(0)
    host.wait(0.05)
    assert host.probe.last_pulse[0] < pressed + 100 * CYCLES_PER_US and host.probe.enabled
    assert [host.status(axis)[1:] for axis in (0, 7)] == [(False, False, False, Fault.EMERGENCY_STOP)] * 2
    assert host.ask(Command.CLEAR).result == Result.OK and host.ask(Command.MOVE, 0, 5).result == Result.NOT_HOMED


def test_a_glitch_is_no_switch_and_a_stuck_switch_is_a_fault(host):
    host.ask(Command.HOME, 0, 10_000, 0)
    host.chip.set_inputs(1)
    host.wait(0.015)
    host.chip.set_inputs(2)
    host.wait(0.02)
    assert host.status(0)[1:3] == (True, False)
    host.ask(Command.HOME, 1, 10_000, 5)
    host.wait(0.02)
    assert host.status(1).fault == Fault.SWITCH_STUCK and host.probe.counts[1] == 5


@pytest.mark.parametrize("concurrent", [False, True])
def test_the_papers_rig_gets_exactly_the_plans_steps(firmware, concurrent):
    plan = make_plan(paper_config(1))
    machine = simulated_machine(plan.rig, plan.start, firmware=firmware.image)
    counts = machine.boards["main"].chip.probe.counts
    with Session(plan.rig, virtual_wiring(machine)).open() as rig:
        rig.home()
        at_home = counts[:]
        rig.execute(plan, concurrent=concurrent)
    start, target = plan.start.by_axis(), plan.target.by_axis()
    assert at_home == [-axis.steps(start[axis.name]) for axis in plan.rig.axes]
    assert (np.array(counts) - at_home).tolist() == [axis.steps(target[axis.name]) for axis in plan.rig.axes]
    assert not machine.truth.collisions
