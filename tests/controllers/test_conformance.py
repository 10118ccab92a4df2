"""What every adapter must do. With --rig-config it runs on a real rig, and skips what needs a simulator."""

import contextlib
import random

import numpy as np
import pytest

from benchmarks.random_rigs import random_layout, wire
from tests.support import Bed
from tlma_ctrl import HardwareError, InputError, Layout
from tlma_ctrl.api.connect import serial_wiring
from tlma_ctrl.config.hardware import load_hardware
from tlma_ctrl.driver.session import Session
from tlma_ctrl.hardware.spec import Controller
from tlma_ctrl.planner.steps import StepGrid

FAST = {"element": {"steps_per_mm": 100, "speed_mm_s": 40}}
BEDS = {
    "tlma": {},
    "firmware": {},
    "zaber": {"protocol": "zaber"},
    "zaber multi-axis": {
        "wiring": [
            (
                Controller("a", "zaber"),
                {"s1": "1", "s2": "2", "s1.e1": "3.1", "s1.e2": "3.2", "s2.e1": "3.3", "s2.e2": "4"},
            )
        ]
    },
    **{f"grbl {build}": {"protocol": "grbl", "build": build} for build in ("single-axis", "grblhal", "fluidnc")},
    "grbl stock": {"wiring": wire(["s1", "s1.e1", "s2.e1", "s2", "s1.e2", "s2.e2"], "grbl", build="stock")},
    "mixed": {
        "wiring": [*wire(["s1", "s1.e2"], "zaber"), *wire(["s2", "s2.e1"], "grbl"), *wire(["s1.e1", "s2.e2"], "tlma")]
    },
}


class RealBed(Bed):
    def __init__(self, config, ports):
        self.spec, self.start = load_hardware(config)
        self.target, self._ports, self.machine = random_layout(random.Random(1), self.spec), ports, None

    def open(self, log=None):
        self.session = Session(self.spec, serial_wiring(self.spec, self._ports))
        return self.session.open(log)

    def assert_at(self, layout, within_mm=1e-6):
        """Real hardware has only its own account to give."""
        within_mm += max(axis.backlash_mm + self.spec.blur_mm(axis) for axis in self.spec.axes)
        with self.open() as rig:
            assert np.allclose(np.concatenate(rig.layout().rows), np.concatenate(layout.rows), rtol=0, atol=within_mm)


def pytest_generate_tests(metafunc):
    metafunc.parametrize("kind", ["your rig"] if metafunc.config.getoption("--rig-config") else BEDS)


@pytest.fixture
def bed(kind, request):
    """Homed, and at its start layout."""
    if kind == "your rig":
        if hasattr(request.config, "workerinput"):
            pytest.fail("run the suite on a real rig without -n")
        bed = RealBed(request.config.getoption("--rig-config"), request.config.getoption("--rig-port"))
    else:
        image = request.getfixturevalue("firmware").image if kind == "firmware" else None
        bed = Bed(motors=FAST, firmware=image, **BEDS[kind])
    with bed.open() as rig:
        if rig.state == "unhomed":
            rig.home()
        rig.move_to(bed.start)
    return bed


@pytest.fixture
def simulated(kind, request):
    if kind == "your rig":
        pytest.skip("this fault can only be staged in the simulator")
    return request.getfixturevalue("bed")


def test_connecting_identifies_and_moves_nothing(bed):
    with bed.open():
        assert all(each.identity for each in bed.session.inspections.values())
    bed.assert_at(bed.start)


def test_homing_ends_at_the_home_positions(bed):
    with bed.open() as rig:
        drifts_mm = rig.home()
        layout = rig.layout()
    assert all(abs(layout.by_axis()[axis.name] - axis.home_mm) <= axis.backlash_mm for axis in bed.spec.axes)
    assert all(abs(drift or 0) < 0.1 for drift in drifts_mm.values())
    bed.assert_at(layout)


@pytest.mark.parametrize("concurrent", [False, True])
def test_moves_arrive_and_a_repeat_does_nothing(bed, concurrent):
    with bed.open() as rig:
        assert rig.move_to(bed.target, concurrent=concurrent)["total"] > 0
        assert rig.move_to(bed.target)["total"] == 0
    bed.assert_at(bed.target)


def test_the_far_end_of_every_row_can_be_reached(bed):
    far = Layout.from_rows([row.high_mm for row in StepGrid(bed.spec).reach])
    with bed.open() as rig:
        rig.move_to(far, concurrent=True)
    bed.assert_at(far)


def test_an_unsafe_move_is_refused(bed):
    with pytest.raises(InputError, match="It may go from"), bed.open() as rig:
        rig.move_axis(bed.spec.axes[0].name, bed.spec.geometry.length_mm)
    bed.assert_at(bed.start)


def test_a_stop_keeps_the_position_and_the_job_can_be_finished(bed):
    with bed.open() as rig:
        bed.when("sample", lambda: bed.session.stops.request("the test"))
        with pytest.raises(KeyboardInterrupt):
            rig.move_to(bed.target)
        stopped = rig.layout()
    assert stopped not in (bed.start, bed.target)
    bed.assert_at(stopped)
    with bed.open() as rig:
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_homing_can_be_interrupted_and_repeated(bed):
    with bed.open() as rig:
        bed.when("homed", lambda: bed.session.stops.request("the test"))
        with contextlib.suppress(KeyboardInterrupt):
            rig.home()
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("reset", "reset"), ("limit", "limit"), ("stall", "stalled|limit"), ("unplug", "link .* is lost")],
)
def test_a_fault_stops_everything_and_the_rig_recovers(simulated, kind, fault, cause):
    bed = simulated
    bed.machine.bank.advance(bed.machine.bank.now_s + 1)
    bed.machine.inject(f"{fault}@s2")
    if (kind, fault) == ("firmware", "stall"):  # step/direction drivers cannot report one; homing finds it
        with bed.open() as rig:
            rig.move_axis("s2", 55)
            assert rig.home()["s2"] == pytest.approx(-1)
        return
    with pytest.raises(HardwareError, match=rf"(?s)(?=.*s[12])(?=.*({cause})).*(home|again)"), bed.open() as rig:
        rig.move_to(bed.target, concurrent=True)
    assert bed.session.end["status"] == "fault" and (fault == "unplug" or bed.machine.bank.at_rest)
    bed.machine.bank.advance(bed.machine.bank.now_s + 3)
    bed.machine.repair()
    with bed.open() as rig:
        if fault != "unplug":
            with pytest.raises(HardwareError, match="not homed"):
                rig.move_to(bed.target)
            rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_a_dead_home_switch_ends_homing(simulated):
    simulated.machine.inject("dead-switch@s1")
    with pytest.raises(HardwareError, match="did not find its home switch"), simulated.open() as rig:
        rig.home()
    assert (
        simulated.true_layout.q_mm[1] == pytest.approx(simulated.start.q_mm[1])
        and not simulated.machine.truth.collisions
    )


def test_junk_and_late_bytes_are_ridden_out(simulated):
    for fault in ("junk=200", "late=0.003"):
        simulated.machine.inject(fault)
    with simulated.open() as rig:
        rig.move_to(simulated.target)
    simulated.assert_at(simulated.target)
