"""Real processes, real signals and pseudo-terminals."""

import os
import signal
import termios
import threading
from pathlib import Path

import pytest
import serial

from tests.support import (
    EXPECTED,
    MOTORS,
    ROOT,
    assert_trace_safe_and_at,
    city,
    cli,
    cli_json,
    process,
    records,
    simulator,
    wait_for,
    write_config,
)
from tlma_ctrl import load_config, load_plan, make_plan, open_rig

SLOW = MOTORS.replace("80}", "80, speed: 60 mm/s}").replace("400}", "400, speed: 200 mm/s, acceleration: 4000 mm/s^2}")
EXECUTE = ("execute", "--port", "rig", "--log", "run.jsonl")


def planned(folder, *arguments, **options):
    cli("plan", "--config", write_config(folder, *arguments, **options))
    return load_plan("plan.json")


def in_mid_move():
    wait_for(lambda: Path("run.jsonl").exists() and any(each["event"] == "sample" for each in records("run.jsonl")))


@pytest.mark.parametrize("name", EXPECTED)
def test_the_main_job(folder, name):
    plan = planned(folder, city(name))
    with simulator("--link", "rig", "--speed", 50):
        cli(*EXECUTE)
        end = records("run.jsonl")[-1]
        assert (end["event"], end["status"]) == ("end", "done")
        assert end["displacement_mm"] == pytest.approx(assert_trace_safe_and_at(plan)) == plan.displacement_mm


def test_a_mixed_rig_from_power_on(folder):
    config = ROOT / "configs/mixed.yaml"
    cli("plan", "--config", config)
    links = [f"{name}={folder / name}" for name in ("rail", "first", "rest")]
    ports = [word for link in links for word in ("--port", link)]
    with simulator(
        "--config", config, "--speed", 100, "--unhomed", *(word for link in links for word in ("--link", link))
    ):
        checked = cli_json("check", "--config", config, *ports, "--wire-log", "wire.txt")
        assert not checked["homed"] and checked["controllers"]["first"]["identity"].startswith("GRBL 1.1h")
        assert "tlma-ctrl home" in cli("execute", *ports, code=3).stderr
        assert len(records("trace.jsonl")) == 1
        cli("execute", *ports, "--home", "--concurrent")
        assert_trace_safe_and_at(load_plan("plan.json"))
        assert cli_json("stop", *ports)["stopped"] == {"rail": True, "first": True, "rest": True}
    assert "first > b'$$\\n'" in (folder / "wire.txt").read_text()


def test_the_firmware_behind_a_terminal(folder, firmware):
    plan = planned(
        folder, rest=MOTORS.replace("80}", "80, homing_speed: 140 mm/s}").replace("400}", "400, homing_speed: 30 mm/s}")
    )
    with simulator("--link", "rig", "--firmware", "--speed", 10):
        cli(*EXECUTE, code=3)
        end = cli_json("execute", "--port", "rig", "--home", "--concurrent")
        assert end["displacement_mm"]["total"] + end["homing_mm"]["total"] == pytest.approx(
            assert_trace_safe_and_at(plan)["total"]
        )


def test_operator_commands_and_the_python_api(folder):
    config = load_config(write_config(folder))
    with simulator("--link", "rig", "--speed", 200, "--unhomed"):
        assert not cli_json("status", "--port", "rig")["homed"]
        cli("home", "--port", "rig")
        assert "would collide with s2" in cli("move", "s1", "-300mm", "--port", "rig", code=2).stderr
        cli("move", "s4", "-2", "lambda", "--port", "rig")
        assert cli_json("status", "--port", "rig")["axes"]["s4"]["position_mm"] == pytest.approx(-59.96, abs=0.01)
        with open_rig(config, port="rig") as rig:
            rig.execute(plan := make_plan(config, start=rig.layout()))
            assert rig.layout() == plan.target
        assert_trace_safe_and_at(plan)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, "stop"])
def test_an_interruption_stops_the_motors_and_logs_where_they_are(folder, how):
    plan = planned(folder, rest=SLOW.replace("60 mm/s", "5 mm/s"))
    with simulator("--link", "rig"), process(*EXECUTE) as run:
        in_mid_move()
        if how == "stop":
            assert "busy" in cli("status", "--port", "rig", code=2).stderr
            cli("stop", "--port", "rig")
        else:
            run.send_signal(how)
        assert run.wait(30) == 130 and "Traceback" not in run.stderr.read()
        end, truth = records("run.jsonl")[-1], records("trace.jsonl")[-1]
    assert end["status"] == "interrupted" and end["layout"]["q_mm"] == pytest.approx(truth["q_mm"])
    assert 0 < end["displacement_mm"]["total"] < abs(plan.moves[0].to_mm - plan.moves[0].from_mm)


def test_stop_gets_past_a_holder_that_has_frozen(folder):
    cli("init", "--example", "zaber")
    (folder / "lab.yaml").write_text((folder / "lab.yaml").read_text().replace("100 mm/s", "1 mm/s"))
    cli("plan")
    with simulator("--link", "rig"), process(*EXECUTE) as run:
        in_mid_move()
        run.send_signal(signal.SIGSTOP)
        try:
            said = cli("stop", "--port", "rig", "--protocol", "zaber", code=3)
            assert f"(process {run.pid}) has not answered" in said.stderr and "stand still" not in said.stdout
            assert len(records("trace.jsonl")) == 3  # start-up, start, stop
        finally:
            run.send_signal(signal.SIGCONT)
        assert run.wait(30) == 130


def test_after_kill_9_the_watchdog_stops_and_the_same_command_finishes(folder):
    plan = planned(folder, city("munich_mixed"), SLOW)
    with simulator("--link", "rig"):
        with process(*EXECUTE) as run:
            in_mid_move()
            run.kill()
        wait_for(lambda: len(records("trace.jsonl")) == 3)
        first = plan.rig.by_name[plan.moves[0].axis]
        assert abs(records("trace.jsonl")[-1]["q_mm"][first.slot] - plan.moves[0].to_mm) > 1
        cut = (folder / "run.jsonl").read_bytes()
        cli(*EXECUTE, "--concurrent")
        assert assert_trace_safe_and_at(plan) == pytest.approx(plan.displacement_mm)
    assert (folder / "run.jsonl").read_bytes() == cut and records("run-2.jsonl")[-1]["status"] == "done"


def test_a_vanished_device(folder):
    planned(folder, rest=SLOW.replace("60 mm/s", "5 mm/s"))
    with simulator("--link", "rig") as rig, process(*EXECUTE) as run:
        in_mid_move()
        rig.kill()
        assert run.wait(30) == 3
        message = run.stderr.read()
    assert "is lost" in message and "Traceback" not in message and records("run.jsonl")[-1]["status"] == "fault"


def test_a_cable_that_is_pulled_and_put_back(folder):
    plan = planned(folder)
    with simulator("--link", "rig", "--speed", 20, "--fault", "unplug=2"):
        cli(*EXECUTE, code=3)
        wait_for((folder / "rig").exists)
        cli(*EXECUTE)
        assert_trace_safe_and_at(plan)


def test_a_first_opening_waits_out_the_bootloader_and_closing_leaves_dtr_up(folder):
    planned(folder)
    with simulator("--link", "rig"), serial.Serial("rig", 115200) as watcher:
        attributes = termios.tcgetattr(watcher.fd)
        attributes[2] |= termios.HUPCL
        termios.tcsetattr(watcher.fd, termios.TCSANOW, attributes)
        cli("status", "--port", "rig", "--wire-log", "wire.txt")
        assert float((folder / "wire.txt").read_text().split()[0]) >= 2
        assert not termios.tcgetattr(watcher.fd)[2] & termios.HUPCL


@pytest.mark.parametrize("example", ["lab", "zaber"])
def test_a_wrong_baud_rate(folder, example):
    cli("init", "--example", example)
    text = (folder / "lab.yaml").read_text()
    slow = text.replace(
        "    protocol: zaber", "    protocol: zaber\n    baud: 57600"
    ) + "controllers: {a: {baud: 57600}}" * (example == "lab")
    (folder / "slow.yaml").write_text(slow)
    with simulator("--link", "rig"):
        assert "baud rate is 57600" in cli("check", "--config", "slow.yaml", "--port", "rig", code=3).stderr


def test_a_device_that_is_not_ours(folder):
    planned(folder)
    ours, theirs = os.openpty()
    done = threading.Event()

    def babble():
        while not done.wait(0.05):
            os.write(ours, b"$GPGGA,123519,4807.038,N\r\n")

    talker = threading.Thread(target=babble)
    talker.start()
    try:
        assert "answers, but not as a tlma controller" in cli("execute", "--port", os.ttyname(theirs), code=2).stderr
    finally:
        done.set()
        talker.join()
        os.close(ours)
        os.close(theirs)
