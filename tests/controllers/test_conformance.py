"""What every adapter must do: the checks of `tlma-ctrl conformance` against the ground truth, and staged faults.

With --rig-config it runs on a real rig, and skips what needs a simulator.
"""

from functools import partial

import pytest

from tests.support import Bed
from tests.trials.random_rigs import wire
from tlma_ctrl import HardwareError
from tlma_ctrl.api.connect import ConnectOptions
from tlma_ctrl.conformance.checks import CHECKS
from tlma_ctrl.conformance.suite import Connections
from tlma_ctrl.conformance.trial import Trial, Undecided
from tlma_ctrl.spec.rig import Controller

FAST = {"element": {"steps_per_mm": 100, "speed_mm_s": 40}}
NAMES = ["s1", "s2", "s1.e1", "s1.e2", "s2.e1", "s2.e2"]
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
    "python": {
        "wiring": [(Controller("own", "python"), {name: name for name in NAMES})],
        "motors": {"subarray": {"tolerance_mm": 0.02}, "element": {"tolerance_mm": 0.005, "speed_mm_s": 40}},
        "clearance_mm": 0.05,
    },
    "mixed": {
        "wiring": [
            *wire(["s1", "s1.e2"], "zaber"),
            *wire(["s2", "s2.e1"], "grbl"),
            *wire(["s1.e1"], "tlma"),
            (Controller("own", "python"), {"s2.e2": "s2.e2"}),
        ]
    },
}


def pytest_generate_tests(metafunc):
    real = metafunc.config.getoption("--rig-config")
    metafunc.parametrize("kind", ["your rig"] if real else BEDS)
    if "checks" in metafunc.fixturenames:  # a bed is slow to make, so one serves them all
        metafunc.parametrize("checks", [[name] for name in CHECKS] if real else [CHECKS], ids=CHECKS if real else [""])


@pytest.fixture
def simulated(kind, request):
    """Homed, and at its start layout."""
    if kind == "your rig":
        pytest.skip("this fault can only be staged in the simulator")
    image = request.getfixturevalue("firmware").image if kind == "firmware" else None
    bed = Bed(firmware=image, **{"motors": FAST, **BEDS[kind]})
    with bed.open() as rig:
        if rig.state == "unhomed":
            rig.home()
        rig.move_to(bed.start)
    return bed


def assert_truly_at(bed, layout):
    bed.assert_at(layout, within_mm=1e-6 + 2 * max(axis.tolerance_mm for axis in bed.spec.axes))


@pytest.fixture
def trial(kind, request):
    if kind == "your rig":
        if hasattr(request.config, "workerinput"):
            pytest.fail("run the suite on a real rig without -n")
        option = request.config.getoption
        connections = Connections(option("--rig-config"), ConnectOptions(port=option("--rig-port")))
        return Trial(connections.first.spec, connections)
    bed = request.getfixturevalue("simulated")

    def connect():
        rig = bed.open()
        return bed.session, rig

    return Trial(bed.spec, connect, witness=partial(assert_truly_at, bed))


def test_without_faults(trial, kind, checks):
    try:
        for name in checks:
            CHECKS[name](trial)
    except Undecided as reason:
        if kind != "your rig":
            raise
        pytest.skip(str(reason))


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
    assert_truly_at(bed, bed.target)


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
    assert_truly_at(simulated, simulated.target)
