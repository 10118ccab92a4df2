"""A home is confirmed before a neighbour relies on it. All is judged by ground truth."""

from dataclasses import replace

import pytest

from simulators.machine import Machine
from tests.support import ROOT, Bed
from tests.trials.random_rigs import EVERY_PROTOCOL
from tlma_ctrl import HardwareError, Layout
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.driver import homing
from tlma_ctrl.driver.context import MotionContext
from tlma_ctrl.driver.home_search import HOLD_S
from tlma_ctrl.driver.operations import Operations
from tlma_ctrl.driver.session import Session
from tlma_ctrl.simulation.machine import machine_spec, simulated_machine, virtual_wiring

every_protocol = pytest.mark.parametrize("protocol", EVERY_PROTOCOL)


def homes(bed):
    return {axis.name: axis.home_mm for axis in bed.spec.axes}


def assert_home(bed):
    assert bed.true_layout.by_axis() == pytest.approx(homes(bed), abs=1e-6) and not bed.machine.truth.collisions


def bed_at(protocol, offsets_mm, **options):
    """After a loss of power, with the carriages this far from home and the antennas at home."""
    bed = Bed(protocol, **options)
    bed.machine.push({name: mm + offsets_mm.get(name, 0) for name, mm in homes(bed).items()})
    for board in bed.machine.boards.values():
        board.power_cycle()
    return bed


def home_or_fault(bed, fault=None, **options):
    """Home, and return the fault if there is one. After a fault, the rig must not pass for homed."""
    try:
        with bed.open() as rig:
            if fault:
                bed.machine.inject(fault)
            rig.home(**options)
    except HardwareError as error:
        bed.machine.settle()
        with bed.open() as rig:
            assert rig.state == "unhomed" and not bed.machine.truth.collisions
        return str(error)
    assert_home(bed)
    return None


@every_protocol
@pytest.mark.parametrize("homed", [True, False])
@pytest.mark.parametrize("fault", ["glitch=0.3@s1", "press=0.3@s1", "press=0@s1"])
def test_a_false_click_gives_a_true_home_or_a_fault(protocol, homed, fault):
    error = home_or_fault(Bed(protocol, homed=homed), fault)
    assert error is None or (error.startswith("s1 ") and (protocol == "grbl" or fault == "press=0.3@s1"))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("fault", ["glitch=0.3@s1", "press=0.3@s1"])
def test_boards_with_a_released_firmware_are_confirmed_too(version, fault):
    bed = Bed()
    spec = machine_spec(bed.spec, bed.start)
    bed.machine = Machine(replace(spec, controllers=(replace(spec.controllers[0], options={"version": version}),)))
    assert (home_or_fault(bed, fault) is None) == fault.startswith("glitch")


@pytest.mark.parametrize("protocol", ["tlma", "zaber", "python"])
@pytest.mark.parametrize("fault", ["glitch=0.03@s1", "press=0.03@s1"])
def test_an_axis_never_backs_off_into_a_neighbour_that_touched_it(protocol, fault):
    assert home_or_fault(bed_at(protocol, {"s1": 30, "s2": 30}), fault) is None


@pytest.mark.parametrize("protocol", ["tlma", "zaber"])
def test_a_hand_that_outlasts_the_wait_is_found_out_when_it_lets_go(protocol):
    bed = bed_at(protocol, {"s1": 10, "s2": 100})
    bed.machine.press_switch("s1")
    bed.machine.bank.after(HOLD_S + 1.5, lambda: bed.machine.press_switch("s1", held=False))
    assert "s1 is not at home after all" in home_or_fault(bed)


@pytest.mark.parametrize("protocol", ["tlma", "zaber"])
def test_a_closed_switch_far_from_home_is_a_fault_until_the_user_insists(protocol):
    bed = Bed(protocol, ["stuck-switch@s1"])
    assert "the switch is stuck" in home_or_fault(bed)
    bed.assert_at(bed.start)
    bed = Bed(protocol)
    bed.machine.push(homes(bed))
    assert "Unless the axis was pushed there" in home_or_fault(bed) and home_or_fault(bed) is None


@pytest.mark.parametrize("protocol", ["zaber", "python"])
def test_a_stage_that_keeps_backing_off_is_stopped(protocol):
    bed = Bed(protocol, motors={"subarray": {"backlash_mm": 0.1}})
    with bed.open() as rig, pytest.raises(HardwareError, match="s1 backs further off"):
        rig.move_axis("s1", homes(bed)["s1"])
        bed.machine.press_switch("s1")
        rig.home()
    assert bed.true_layout.by_axis()["s1"] < homes(bed)["s1"] + 4


@pytest.mark.parametrize("protocol", ["tlma", "zaber", "python"])
def test_a_stop_before_the_confirmation_leaves_no_false_home(protocol):
    bed = bed_at(protocol, {"s1": 30, "s2": 30})
    with bed.open() as rig, pytest.raises(KeyboardInterrupt):
        bed.machine.inject("press=0.03@s1")
        bed.machine.bank.after(0.7, lambda: bed.session.stops.request("a signal"))
        rig.home()
    with bed.open():
        assert "s1" in bed.session.positions.unknown


@pytest.mark.parametrize("protocol", ["tlma", "zaber", "python"])
def test_a_stop_that_comes_before_a_false_touch_was_noticed_leaves_no_false_home(protocol, monkeypatch):
    bed = bed_at(protocol, {"s1": 30, "s2": 30})

    def touch_and_stop(*_):
        bank = bed.machine.bank
        bank.advance(bank.now_s + 0.5)
        bed.machine.inject("press=0.03@s1")
        bank.advance(bank.now_s + 1)
        bed.session.stops.request("a signal")
        bed.session.stops.check()

    with bed.open() as rig, pytest.raises(KeyboardInterrupt):
        monkeypatch.setattr(MotionContext, "pause", touch_and_stop)
        rig.home("s1")
    with bed.open():
        assert "s1" in bed.session.positions.unknown


@pytest.mark.parametrize("protocol", ["tlma", "zaber"])  # a Python stage cannot tell: see Limits in docs/homing.md
def test_a_long_press_far_from_home_is_found_out_by_backing_off(protocol):
    bed = bed_at(protocol, {"s1": 30, "s2": 60})
    with bed.open() as rig, pytest.raises(HardwareError, match=r"s1 .*home switch"):
        bed.machine.bank.after(0.5, lambda: bed.machine.press_switch("s1"))
        rig.home("s1")
    assert not bed.machine.truth.collisions


@pytest.mark.parametrize(("release_mm", "stated"), [(1.2, False), (3, True)])
def test_a_switch_that_opens_late_is_no_fault(release_mm, stated):
    motors = {"subarray": {"release_mm": release_mm}} if stated else None
    bed = Bed(faults=[f"hysteresis={release_mm}@{name}" for name in ("s1", "s2")], motors=motors, homed=False)
    with bed.open() as rig:
        rig.home()
        assert_home(bed)
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_a_rig_that_stands_at_home_waits_only_once():
    bed = bed_at("tlma", {})
    assert home_or_fault(bed) is None and bed.machine.bank.now_s < HOLD_S + 2
    assert sum(bed.machine.truth.travel_mm.values()) == 0


def paper_rig(faults=(), **options):
    spec, _ = load_hardware(ROOT / "configs" / "paper.yaml")
    rows = spec.bare_rows
    machine = simulated_machine(spec, Layout.from_rows([row.high_mm for row in rows]), faults, **options)
    return machine, Session(spec, virtual_wiring(machine))


def test_the_papers_rig_homes_from_its_far_end_within_22_s():
    machine, session = paper_rig()
    with session.open() as rig:
        rig.home(concurrent=True)
    assert machine.bank.now_s < 22 and not machine.truth.collisions


@pytest.mark.parametrize("faults", [["press=2@s1"], [f"glitch={2 + n / 4}@s1" for n in range(5)]])
def test_followers_do_not_run_into_a_leader_that_is_held_up(faults):
    machine, session = paper_rig(faults)
    with session.open() as rig, pytest.raises(HardwareError, match=r"^s1 .*hands off"):
        rig.home(concurrent=True)
    assert not machine.truth.collisions


def test_a_follower_leaves_its_leader_the_time_to_back_off_even_with_a_slow_host(monkeypatch):
    bed = Bed(motors={"subarray": {"homing_speed_mm_s": 100}})
    with bed.open() as rig, pytest.raises(HardwareError, match="s1 could not leave"):
        rig.move_to(Layout([20, 60], bed.start.d_mm))
        bed.machine.inject("press=1@s1")
        bed.machine.bank.after(0.95, lambda: monkeypatch.setattr(homing, "_POLL_S", 0.3))
        rig.home(concurrent=True)
    assert not bed.machine.truth.collisions


def test_a_follower_is_stopped_when_short_glitches_hold_its_leader_back(firmware, monkeypatch):
    monkeypatch.setattr(Operations, "_is_proven", lambda *_: True)
    bed = bed_at("tlma", {"s1": 60, "s2": 60}, motors={"subarray": {"homing_speed_mm_s": 50}}, firmware=firmware.image)
    with bed.open() as rig, pytest.raises(HardwareError, match="s1 was held up"):
        for n in range(60):  # each is shorter than the firmware's debounce, which only pauses
            bed.machine.bank.after(0.9 + 0.018 * n, lambda: bed.machine.press_switch("s1"))
            bed.machine.bank.after(0.914 + 0.018 * n, lambda: bed.machine.press_switch("s1", held=False))
        rig.home(["s1", "s2"], concurrent=True)
    assert not bed.machine.truth.collisions


def test_the_real_firmware_is_not_fooled_by_a_long_glitch(firmware):
    bed = bed_at("tlma", {"s1": 8, "s2": 8}, firmware=firmware.image)
    with bed.open() as rig:
        bed.machine.bank.after(0.25, lambda: bed.machine.press_switch("s1"))
        bed.machine.bank.after(0.28, lambda: bed.machine.press_switch("s1", held=False))
        rig.home("s1")
    assert bed.true_layout.by_axis()["s1"] == pytest.approx(homes(bed)["s1"], abs=1e-6)
