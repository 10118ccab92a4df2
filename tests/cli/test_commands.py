import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tlma_ctrl
from tests.support import ARRAY, COMMAND, RANDOM, ROOT, cli, cli_json, records, write_config

RADIO_EXAMPLES = {
    "radio": set(),
    "litevna": {"simulated_switch.py"},
    "soapy": {"soapy_sounder.py", "tones.py"},
    "pluto": {"pluto_sounder.py", "tones.py"},
}


@pytest.mark.parametrize(("example", "files"), RADIO_EXAMPLES.items())
def test_every_radio_example_writes_what_it_needs_and_adapts(folder, example, files):
    written = cli_json("init", "my lab", "--example", example)
    assert {Path(path).name for path in written["files"]} == {"lab.yaml", *files}
    result = cli_json(*shlex.split(written["next"])[1:])
    assert result["measured_sum_rate"] > result["start_measured_sum_rate"] and result["simulated_radio"]


@pytest.mark.parametrize(
    "example", sorted({path.stem for path in ROOT.glob("configs/*.yaml")} - {*RADIO_EXAMPLES, "track"})
)
def test_every_other_example_plans_homes_and_runs(folder, example):
    assert cli_json("init", "lab", "--example", example)["next"].startswith("tlma-ctrl plan ")
    plan = cli_json("plan", "--config", "lab/lab.yaml")
    assert plan["sum_rate"] > plan["start_sum_rate"] and (plan["upper_bound"] is None) == (example == "paper")
    assert cli_json("execute", "--dry-run")["displacement_mm"] == pytest.approx(plan["displacement_mm"])
    assert cli_json("execute", "--dry-run", "--home", "--concurrent")["layout"] == plan["target"]
    assert len(list(Path("runs").iterdir())) == 2


def test_init_overwrites_nothing(folder):
    (folder / "users.csv").write_text("mine")
    assert "users.csv would be overwritten" in cli("init", code=2).stderr
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]


def test_a_failed_plan_leaves_the_old_one_and_the_inputs(folder):
    cli("init")
    cli("plan")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for arguments in (
        ["--out", "lab.yaml"],
        ["--out", "users.csv"],
        ["--plot", "x.gif"],
        ["--from", "plan.json"],
        ["--config", "no.yaml"],
    ):
        assert cli_json("plan", *arguments, code=2)["status"] == "error"
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_planning_from_where_a_run_ended(folder):
    write_config(folder)
    first = cli_json("plan")
    cli("execute", "--dry-run", "--log", "run.jsonl")
    assert cli_json("plan", "--from", "run.jsonl")["start"] == first["target"]
    write_config(folder, RANDOM.replace("seed: 1", "seed: 2"))
    second = cli_json("plan", "--from", "run.jsonl")
    assert cli_json("execute", "--dry-run")["displacement_mm"] == pytest.approx(second["displacement_mm"])
    cli("execute", "--dry-run", "--fault", "stall", "--log", "stalled.jsonl", code=3)
    assert "unknown position" in cli("plan", "--from", "stalled.jsonl", code=2).stderr
    write_config(folder, array=ARRAY.replace("3/8", "1/2"))
    assert "another array" in cli("plan", "--from", "run.jsonl", code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["execute"], "no port for controller 'main'"),
        (["execute", "--port", "nowhere"], "does not exist"),
        (["execute", "--port", "lab.yaml"], "cannot open lab.yaml as a serial port"),
        (["execute", "--port", "nope://x"], "cannot open"),
        (["execute", "--port", "other=x"], "no controller 'other'"),
        (["execute", "--port", "x", "--dry-run"], "either --port or --dry-run"),
        (["execute", "--dry-run", "--fault", "gremlin"], "is not a fault"),
        (["execute", "--dry-run", "--fault", "stall@s9"], "no axis or controller 's9'"),
        (["execute", "--dry-run", "--log", "/dev/full"], "cannot write the run log"),
        (["execute", "lab.yaml", "--dry-run"], "it should be a plan"),
        (["move", "s1.e9", "1mm", "--dry-run"], "no motor 's1.e9'"),
        (["move", "s1", "12", "--dry-run"], "no unit"),
        (["simulate"], "give --link"),
        (["simulate", "--link", "plan.json"], "exists already"),
        (["simulate", "--link", "rig", "--trace", "plan.json"], "no trace"),
        (["report", "plan.json"], "run log"),
        (["study", "subarray"], "did you mean 'subarrays'"),
    ],
)
def test_bad_input(folder, arguments, message):
    cli("plan", "--config", write_config(folder))
    assert message in cli(*arguments, code=2).stderr
    assert sorted(path.name for path in folder.iterdir()) == ["lab.yaml", "plan.json"]


def test_a_real_port_needs_the_scale_stated(folder):
    cli("plan", "--config", write_config(folder, rest="motors: {subarray: {steps_per_mm: 80}}"))
    cli("execute", "--dry-run")
    assert "steps_per_mm" in cli("execute", "--port", "loop://", code=2).stderr


def test_a_fault_names_axis_cause_and_next_step(folder):
    cli("plan", "--config", write_config(folder))
    result = cli_json("execute", "--dry-run", "--fault", "stall@s2", code=3)
    assert result["status"] == records(result["log"])[-1]["status"] == "fault"
    assert result["error"].startswith("s2 stalled") and "tlma-ctrl home" in result["error"]


def test_a_rig_with_no_motors_and_one_with_too_many_for_a_controller(folder):
    for array in (
        ARRAY.replace("24 lambda", "6 lambda").replace("3/8", "1"),
        ARRAY.replace("24 l", "420 l").replace("s: 4", "s: 70"),
    ):
        plan = cli_json("plan", "--config", write_config(folder, array=array))
        assert cli_json("execute", "--dry-run", "--concurrent")["layout"] == plan["target"]


def test_ports_lists_devices():
    assert isinstance(cli_json("ports")["ports"], list)


def test_firmware_build_and_flash(folder, firmware, monkeypatch):
    assert Path(cli_json("firmware", "build")["hex"]).read_bytes() == firmware.intel_hex
    stand_in = folder / "avrdude"
    stand_in.write_text(f'#!/bin/sh\necho "$@" > {folder}/called; cp tlma.hex {folder}/flashed\n')
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=":")
    cli("firmware", "flash", "--port", "missing", code=2)
    cli("firmware", "flash", "--port", "loop://")
    assert "-p atmega2560 -c wiring" in (folder / "called").read_text()
    assert (folder / "flashed").read_bytes() == firmware.intel_hex
    monkeypatch.setenv("PATH", str(folder))
    assert "apt install gcc-avr avr-libc" in cli("firmware", "build", code=2).stderr


def test_help_and_dry_runs_import_nothing_heavy(folder):
    cli("plan", "--config", write_config(folder))
    for arguments, heavy in ((["--help"], "numpy|pydantic"), (["execute", "--dry-run"], "numpy|scipy|matplotlib")):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "tlma_ctrl", *arguments],
            capture_output=True,
            text=True,
            check=True,
        )
        assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & set(heavy.split("|"))


def test_every_public_name_exists():
    assert all(getattr(tlma_ctrl, name).__name__ == name for name in tlma_ctrl.__all__)


def test_a_plan_outdated_by_its_config_moves_nothing_real(folder):
    config = write_config(folder)
    cli("plan", "--out", "plans/a.json")
    config.write_text(config.read_text().replace("seed: 1", "seed: 2"))
    assert "does not exist" in cli("execute", "plans/a.json", "--port", "nowhere", code=2).stderr
    config.write_text(config.read_text().replace("80", "40"))
    assert "s1's steps_per_mm" in cli("execute", "plans/a.json", "--port", "nowhere", code=2).stderr
    assert "has changed" in cli("execute", "plans/a.json", "--dry-run").stderr
    assert "does not exist" in cli("execute", "plans/a.json", "--port", "nowhere", "--as-planned", code=2).stderr
    config.unlink()
    assert "not at the plan's start" in cli("execute", "plans/a.json", "--dry-run", "--home").stderr


@pytest.mark.parametrize("arguments", [["--bogus"], ["missing.json"]])
def test_json_is_one_object_for_any_bad_input(folder, arguments):
    done = subprocess.run([*COMMAND, "execute", "--json", *arguments], capture_output=True, check=False)
    assert done.returncode == 2 and json.loads(done.stdout)["status"] == "error"
