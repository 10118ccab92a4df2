"""The mistakes of a new rig, met through the physics that every simulated board stands on."""

import pytest

from simulators.physics.motor import Stop
from tests.support import Bed
from tlma_ctrl import HardwareError, InputError


def machine_with(*faults, **options):
    machine = Bed(faults=faults, **options).machine
    return machine, machine.bank.motors


def moved_mm(machine, channel, pulses):
    """What the ground truth saw move when `channel` was pulsed."""

    def positions():
        return {name: machine.truth.rows_mm[s.spec.row][s.spec.slot] for name, s in machine.bank.sliders.items()}

    before = positions()
    machine.bank.creep(machine.bank.motors[channel], pulses, 1000)
    machine.settle()
    return {name: round(mm - before[name], 6) for name, mm in positions().items() if mm != before[name]}


def seek(machine, channel, max_steps):
    outcomes = []
    machine.bank.motors[channel].on_stop = outcomes.append
    machine.bank.seek_switch(machine.bank.motors[channel], 1000, max_steps)
    machine.settle()
    return outcomes


@pytest.mark.parametrize(
    ("faults", "seen"),
    [
        ([], {"s1": 1}),
        (["reversed@s1"], {"s1": -1}),
        (["scale=2.5@s1"], {"s1": 2.5}),
        (["swapped-plugs@s1,s2.e1"], {"s2.e1": 0.2}),
        (["swapped-plugs@s1,s2", "reversed@s2", "scale=0.5@s2"], {"s2": -0.5}),
        (["swapped-plugs@s1,s2", "swapped-plugs@s2,s1.e1"], {"s1.e1": 0.2}),
        (["swapped-switches@s1,s2"], {"s1": 1}),
    ],
)
def test_pulses_move_the_metal_that_is_plugged_in(faults, seen):
    assert moved_mm(machine_with(*faults)[0], "s1", 80) == seen


def test_a_motor_keeps_its_winding_when_its_plug_moves():
    machine, _ = machine_with("swapped-plugs@s1,s2", motors={"s2": {"invert": True}})
    assert moved_mm(machine, "s1", 80) == {"s2": -1}


@pytest.mark.parametrize(
    ("fault", "free", "pressed"),
    [
        ("reversed", [], ["s1"]),
        ("dead-switch@s1", [], []),
        ("stuck-switch@s1", ["s1"], ["s1"]),
        ("inverted-switch@s1", ["s1"], []),
        ("swapped-switches@s1,s2.e2", [], ["s2.e2"]),
    ],
)
def test_a_hand_on_a_switch(fault, free, pressed):
    machine, motors = machine_with(fault)
    for held, closed in ((False, free), (True, pressed), (False, free)):
        machine.press_switch("s1", held)
        assert [name for name, motor in motors.items() if motor.switch_closed] == closed


@pytest.mark.parametrize("scale", [0.3, 1, 4])
def test_a_search_ends_on_the_step_that_closes_the_switch(scale):
    machine, motors = machine_with(f"scale={scale}@s1", "backlash=0.3@s1", motors={"s1": {"overshoot_mm": 1}})
    assert seek(machine, "s1", 10**5) == [Stop.FOUND_SWITCH] and motors["s1"].switch_closed
    assert -scale / 80 < motors["s1"].position_mm - motors["s1"].spec.home_mm <= 1e-6
    moved_mm(machine, "s1", motors["s1"].steps_to_change(1) - 1)
    assert motors["s1"].switch_closed
    moved_mm(machine, "s1", 1)
    assert not motors["s1"].switch_closed


def test_a_hand_ends_a_search():
    machine, motors = machine_with("dead-switch@s2", "press=0.1@s1")
    before_mm = motors["s1"].position_mm
    assert seek(machine, "s1", 10**5) == [Stop.FOUND_SWITCH]
    assert before_mm - motors["s1"].position_mm == pytest.approx(100 / 80, abs=0.02)
    assert not motors["s1"].switch_closed


def test_a_switch_on_another_channel_is_reported_there():
    machine, _ = machine_with("swapped-switches@s1,s2")
    closed = []
    machine.bank.on_switch.append(lambda motor: motor.switch_closed and closed.append(motor.spec.name))
    assert seek(machine, "s1", 10**4) == [Stop.ARRIVED]
    assert set(closed) == {"s2"}


def test_a_hand_can_push_an_axis_into_another():
    machine, motors = machine_with()
    count = motors["s1"].count
    machine.push({"s1": -20, "s2": 25})
    assert machine.truth.rows_mm[0] == pytest.approx([-20, 25]) and not machine.truth.collisions
    machine.push({"s1": -10})
    assert list(machine.truth.collisions) == ["s1 hit what is above it"] and motors["s1"].count == count


@pytest.mark.parametrize("protocol", ["tlma", "zaber", "grbl"])
@pytest.mark.parametrize(("fault", "victim"), [("reversed@s1", "s1"), ("swapped-plugs@s1,s2", "s2")])
def test_homing_on_faith_collides_on_every_family(protocol, fault, victim):
    bed = Bed(protocol, [fault, "reversed@s2"], homed=False)
    with pytest.raises(HardwareError), bed.open() as rig:
        rig.home()
    assert f"{victim} hit what is above it" in bed.machine.truth.collisions


@pytest.mark.parametrize("fault", ["swapped-plugs", "swapped-plugs@s1", "swapped-switches@s1,s1", "scale=0"])
def test_a_mistake_that_makes_no_sense_is_refused(fault):
    with pytest.raises(InputError, match=r"two axes|factor"):
        machine_with(fault)
