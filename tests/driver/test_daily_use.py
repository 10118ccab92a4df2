"""Jogging, homing some axes or side by side, parking, tolerances and travel limits, all by ground truth."""

import random
from dataclasses import replace

import pytest

from tests.support import ARRAY, MOTORS, Bed, cli, cli_json, process, records, simulator, write_config
from tests.trials.random_rigs import EVERY_PROTOCOL, PROTOCOLS, random_layout, random_rig
from tlma_ctrl import HardwareError, InputError, load_config, make_plan, open_rig
from tlma_ctrl.api.connect import Connection
from tlma_ctrl.driver.session import Session
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring
from tlma_ctrl.spec.rig import Controller

each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)
every_protocol = pytest.mark.parametrize("protocol", EVERY_PROTOCOL)


def from_home_mm(bed):
    places = bed.true_layout.by_axis()
    return {axis.name: abs(places[axis.name] - axis.home_mm) for axis in bed.spec.axes}


@each_protocol
@pytest.mark.parametrize("direction", [1, -1])
def test_a_jog_before_homing_is_short_and_homes_nothing(protocol, direction):
    bed = Bed(protocol, homed=False, motors={"subarray": {"direction": direction}})
    with bed.open() as rig:
        with pytest.raises(InputError, match="at most 5 mm"):
            rig.jog("s2", 5.1)
        assert rig.jog("s2", -3 * direction) in (None, pytest.approx(-3 * direction))
        assert rig.state == "unhomed"
        with pytest.raises(HardwareError, match="not homed"):
            rig.move_to(bed.target)
    assert bed.true_layout.q_mm == pytest.approx([bed.start.q_mm[0], bed.start.q_mm[1] - 3 * direction])


@every_protocol
def test_a_jog_after_homing_is_checked_like_any_move(protocol):
    bed = Bed(protocol)
    with bed.open() as rig:
        assert rig.jog("s1", 20) == pytest.approx(20)
        with pytest.raises(InputError, match="collide with s2"):
            rig.jog("s1", 41)
    assert bed.true_layout.q_mm[0] == pytest.approx(bed.start.q_mm[0] + 20)


@every_protocol
def test_homing_single_axes(protocol):
    bed = Bed(protocol, homed=False)
    with bed.open() as rig:
        with pytest.raises(InputError, match="s2 would run towards s1, which is not known to be home"):
            rig.home("s2")
        bed.assert_at(bed.start)
        assert list(rig.home("s1")) == ["s1"] and rig.state == "unhomed"
    with bed.open() as rig:
        rig.home(["s2"])
    assert [name for name, mm in from_home_mm(bed).items() if mm < 1e-6] == ["s1", "s2"]


def test_a_neighbour_that_is_homed_but_elsewhere_is_in_the_way():
    bed = Bed()
    with pytest.raises(InputError, match="not known to be home"), bed.open() as rig:
        rig.home("s2")
    bed.assert_at(bed.start)


def test_the_papers_rig_homes_side_by_side_within_20_simulated_seconds(folder):
    write_config(folder)
    assert cli_json("home", "--dry-run", "--concurrent")["t"] <= 20 < cli_json("home", "--dry-run")["t"]


def test_an_axis_never_follows_a_motor_that_has_not_been_seen_to_turn():
    bed, crowd = Bed(homed=False), []
    motors = bed.machine.bank.motors
    bed.machine.bank.on_start.append(lambda *_: crowd.append(motors["s1"].moving and motors["s2"].moving))
    with bed.open() as rig:
        rig.home(concurrent=True)
    assert crowd and not any(crowd)


@pytest.mark.parametrize("fault", ["dead-switch", "stall", "reset", "limit", "unplug"])
def test_homing_side_by_side_never_collides(fault):
    for seed in range(25):
        rng = random.Random(seed)
        rig = random_rig(rng, rng.choice([["tlma"], ["tlma"], PROTOCOLS]))
        rig = replace(rig, axes=tuple(replace(axis, homing_speed_mm_s=rng.choice([20, 20, 21])) for axis in rig.axes))
        machine = simulated_machine(rig, random_layout(rng, rig), [f"{fault}@{rng.choice(rig.axes).name}"], seed=seed)
        try:
            with Session(rig, virtual_wiring(machine)).open() as connected:
                connected.home(concurrent=True)
            assert fault != "dead-switch"
        except HardwareError:
            machine.bank.advance(machine.bank.now_s + 60)
        assert not machine.truth.collisions, seed


@pytest.mark.parametrize("protocol", ["tlma", "zaber", "grbl", "python"])
@pytest.mark.parametrize("concurrent", [False, True])
def test_an_interrupted_homing_logs_how_far_the_axes_went(protocol, concurrent):
    bed = Bed(protocol)
    with pytest.raises(KeyboardInterrupt), bed.open() as rig:
        bed.when("home", lambda: bed.machine.bank.after(0.8, lambda: bed.session.stops.request("the test")))
        rig.home(concurrent=concurrent)
    true_mm = sum(bed.machine.truth.travel_mm.values())
    assert true_mm > 3 and bed.session.end["homing_mm"]["total"] == pytest.approx(true_mm, abs=0.05)


@every_protocol
@pytest.mark.parametrize("clearance_mm", [0, 3])
def test_parking(protocol, clearance_mm):
    bed = Bed(protocol, clearance_mm=clearance_mm)
    with bed.open() as rig:
        rig.park(concurrent=True)
        assert rig.park()["total"] == 0 and rig.state == "ready"
    assert max(from_home_mm(bed).values()) <= 2 and not bed.machine.truth.collisions


@pytest.mark.parametrize("protocol", ["zaber", "python"])
def test_jitter_is_neither_a_fault_nor_travel(protocol):
    motors = {layer: {"tolerance_mm": 0.02} for layer in ("subarray", "element")}
    bed = Bed(protocol, motors=motors, clearance_mm=0.04)
    target = StepGrid(bed.spec).snap(bed.target)
    with bed.open() as rig:
        rig.home()
        rig.move_to(target)
    for _ in range(3):
        with bed.open() as rig:
            assert sum(rig.move_to(target)["total"] for _ in range(5)) == 0 == rig.displacement_mm["total"]
    bed.assert_at(target, within_mm=0.02)


def test_clearance_must_cover_the_tolerance(folder):
    write_config(folder, rest=MOTORS.replace("400", "400, tolerance: 0.01 mm"))
    assert "`clearance: {element: 0.02 mm}`" in cli("plan", code=2).stderr


def test_a_home_past_the_end_of_its_travel_says_so(folder):
    write_config(folder, rest=MOTORS + "  s4: {home: 292.6676 mm}\n")
    assert "0.37 mm past the end of its travel" in cli("plan", code=2).stderr


def test_a_travel_limit_is_kept_from_where_the_rig_stands(folder):
    config = load_config(write_config(folder, rest=MOTORS + "optimizer: {max_travel: 20 mm}"))
    plan = make_plan(config)
    with open_rig(config, dry_run=True) as rig:
        truth = Connection.of(rig).machine.truth
        rig.jog("s1", 30)
        with pytest.raises(InputError, match="limited to 20 mm by max_travel"):
            rig.execute(plan)
        assert sum(truth.travel_mm.values()) == pytest.approx(30)
        rig.jog("s1", -30)
        assert rig.execute(plan)["total"] <= 20
    plan.save("plan.json")
    result = cli("execute", "--dry-run", "--home", "--log", "run.jsonl")
    assert "warning: the plan is limited to 20 mm" in result.stderr
    assert "log of a dry run" in cli("plan", "--from", "run.jsonl").stderr


def test_60_boards_starve_no_watchdog():
    geometry = Geometry(20, 60 * 170, 60, 10, 130, 10)
    rows = [[f"s{s}", *(f"s{s}.e{e}" for e in range(1, 11))] for s in range(1, 61)]
    wiring = [(Controller(f"b{n}", "tlma"), {name: str(i) for i, name in enumerate(row)}) for n, row in enumerate(rows)]
    rig = build_rig(geometry, {"subarray": {"speed_mm_s": 10}, "element": {"speed_mm_s": 5}}, wiring)
    start = StepGrid(rig).snap(geometry.spread())
    target = StepGrid(rig).snap(type(start)([q + 15 for q in start.q_mm], geometry.packed().d_mm))
    machine = simulated_machine(rig, start)
    with Session(rig, virtual_wiring(machine)).open() as connected:
        connected.move_to(target, concurrent=True)
    assert machine.truth.rows_mm == [pytest.approx(row) for row in target.rows] and not machine.truth.collisions


def test_the_daily_commands_on_a_terminal(folder):
    write_config(folder, array=ARRAY.replace("s: 4", "s: 2"))
    port = ("--port", "rig")
    with simulator("--link", "rig", "--speed", 100, "--unhomed"):
        assert "s1 went -2.000 mm; it is not homed" in cli("jog", "s1", "-2mm", *port).stdout
        assert "not homed" in cli("plan", *port, code=3).stderr
        cli("home", "s1", "s2", *port)
        axes = cli_json("status", *port)["axes"]
        assert [name for name, each in axes.items() if each["switch_closed"] and each["homed"]] == ["s1", "s2"]
        cli("home", "--concurrent", *port)
        with process("status", "--watch", *port) as watcher:
            assert any("s1 " in line and "CLOSED" in line for line in iter(watcher.stderr.readline, ""))
        cli("jog", "s2", "40", "mm", *port)
        assert cli_json("plan", *port)["start"]["q_mm"] == pytest.approx(records("trace.jsonl")[-1]["q_mm"])
        cli("execute", *port)
        cli("park", *port)
        cli("stop", "--wire-log", "stop.wire", *port)
    assert " > " in (folder / "stop.wire").read_text()
    assert records("trace.jsonl")[-1]["q_mm"] == pytest.approx([-358.0, -223.1], abs=0.02)


def test_simulate_fails_after_a_collision(folder):
    write_config(folder)
    with simulator("--link", "rig", "--speed", 100) as child:
        write_config(
            folder, rest=MOTORS + "  s4: {home: -150 mm, steps_per_mm: 100}\n"
        )  # and it is trusted on first use
        cli("move", "s4", "290mm", "--port", "rig")
        child.terminate()
        assert child.wait() == 3


def test_an_unfinished_setup_is_pointed_out(folder):
    write_config(folder)
    assert "not finished" not in cli("home", "--port", "nowhere", code=2).stderr
    (folder / "lab.yaml.setup-progress").touch()
    assert "set-up of lab.yaml is not finished" in cli("home", "--port", "nowhere", code=2).stderr


@pytest.mark.parametrize(
    ("protocol", "build"),
    [("tlma", ""), ("zaber", ""), ("grbl", "single-axis"), ("grbl", "grblhal"), ("grbl", "fluidnc")],
)
def test_a_board_can_be_made_to_forget_its_homing(protocol, build):
    bed = Bed(protocol, build=build or "single-axis")
    with Session(bed.spec, virtual_wiring(bed.machine)).adapters() as adapters:
        for adapter in adapters.values():
            adapter.connect()
            adapter.forget_homing(list(adapter.axes.values()))
    bed.assert_at(bed.start)
    with bed.open() as rig:
        assert bed.session.positions.unknown == list(bed.spec.by_name)
        rig.home()
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


@pytest.mark.parametrize("build", ["single-axis", "grblhal", "fluidnc"])
def test_a_grbl_board_keeps_the_name_that_it_is_given(build):
    bed = Bed("grbl", build=build)
    for named in (False, True):
        with Session(bed.spec, virtual_wiring(bed.machine)).adapters() as adapters:
            adapter = adapters["grbl1"]
            adapter.connect()
            assert (adapter.wants_name, adapter.identify().label) == ((False, "LEFT-1") if named else (True, None))
            with pytest.raises(InputError, match="without spaces"):
                adapter.store_name("x\n$H")
            adapter.store_name("left-1")
        bed.board.power_cycle()
