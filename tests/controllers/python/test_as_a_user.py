"""`--stages`, `stop` from a second shell, and a real notebook kernel."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel

from tests.controllers.python.lab import CONFIG, write_lab
from tests.support import ROOT, cli, cli_json, process, records, wait_for
from tlma_ctrl import InputError, load_config, load_plan, open_rig
from tlma_ctrl.controllers.stages_file import load_stages

SLOW = CONFIG.replace("speed: 200 mm/s, homing_speed: 200 mm/s", "speed: 2 mm/s, homing_speed: 2 mm/s")
STAGES_FILE = """\
import atexit, os, threading
from vendor import lab

print("connecting")
MADE_ON = threading.get_ident()

def chatty(real):
    assert threading.get_ident() == MADE_ON
    print("status")
    return real()

lab.stages["s1"].instead["status"] = chatty
stages = lab.stages
"""
VENDOR = "from tests.controllers.python.lab import LiveLab\nlab = LiveLab()\n"


@pytest.fixture(autouse=True)
def own_shell(folder, monkeypatch):
    """No module passes from one test to another."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    write_lab(folder)
    yield
    for name in ("vendor", "helper"):
        sys.modules.pop(name, None)


@pytest.fixture
def stages_file():
    Path("bench").mkdir()
    Path("bench/vendor.py").write_text(VENDOR)
    Path("bench/mine.py").write_text(STAGES_FILE)
    return Path("bench/mine.py")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\nstages = {\n", r"mine.py:2: SyntaxError"),
        ("x = 1\nimport no_such_library\n", "mine.py:2: ModuleNotFoundError: No module named 'no_such_library'"),
        ("def make():\n    open('COM9')\nmake()\n", r"mine.py:2: FileNotFoundError: .*COM9'$"),
        ("\n\nimport helper\n", r"mine.py:3: ZeroDivisionError: .* \(in helper.py, line 2\)"),
        ("raise SystemExit\n", "mine.py:1: SystemExit$"),
        ("if __name__ == '__main__':\n    stages = {}\n", "mine.py: it must set `stages`"),
        ("stages = [1]\n", "mine.py: `stages` is a list"),
        ("stages = {}\n", "mine.py: `stages` is empty"),
        (None, "mine.py: no such file"),
    ],
)
def test_a_faulty_file_is_named_with_its_line(text, message):
    Path("helper.py").write_text("\n1 / 0\n")
    if text:
        Path("mine.py").write_text(text)
    with pytest.raises(InputError, match=message):
        load_stages("mine.py")
    assert "Traceback" not in cli("home", "--stages", "mine.py", code=2).output


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_runs(encoding):
    Path("mine.py").write_bytes("# 5 µm\r\nstages = {'s1': '°'}\r\n".encode(encoding))
    assert load_stages("mine.py") == {"s1": "°"}


def test_the_file_runs_as_a_module_on_the_thread_that_calls_it_and_cannot_spoil_json(stages_file):
    with stages_file.open("a") as file:
        file.write("os.write(1, b'from a DLL')\natexit.register(print, 'goodbye')\n")
    with process("move", "s2", "15mm", "--stages", stages_file, "--json") as child:
        stdout, stderr = child.communicate()
    assert child.returncode == 0 and json.loads(stdout)["positions_mm"]["s2"] == pytest.approx(15)
    assert all(text in stderr for text in ("connecting", "status", "from a DLL", "goodbye"))


def test_only_the_option_runs_a_file():
    for name in ("stages.py", "s1.py", "python.py", "lab.py"):
        Path(name).write_text("open('it ran', 'w')\nstages = {'s1': 1}\n")
    cli("plan")
    cli("execute", "--dry-run", "--stages", "stages.py", "--log", "run.jsonl")
    cli("report", "run.jsonl")
    assert "--stages FILE" in cli("execute", code=2).output
    with pytest.raises(InputError, match="no stage objects"):
        open_rig(load_plan("plan.json"))
    for entry in ("stages: stages.py", "port: stages.py", "port: !!python/module:stages ''", "axes: {s1: 'stages:x'}"):
        write_lab(".", CONFIG.replace("axes: [s1, s2, s1.e1, s1.e2, s2.e1, s2.e2]", entry))
        with pytest.raises(InputError):
            load_config("lab.yaml")
    write_lab(".")
    for name in ("plan.json", "run.jsonl"):
        text = Path(name).read_text().replace('"protocol":', '"stages": "stages.py", "protocol":')
        Path(name).write_text(text.replace('"port": null', '"port": "stages.py"'))
    for command in (["execute"], ["plan", "--from", "run.jsonl"], ["report", "run.jsonl"]):
        with contextlib.suppress(AssertionError):  # whether it refuses the file or not
            cli(*command)
    assert not Path("it ran").exists()
    cli("home", "--stages", "stages.py", code=2)
    assert Path("it ran").exists()


def with_own_name(text):
    """Rename the controller, because `stop` reaches every holder of stages with one name, in parallel tests too."""
    name = f"stages{os.getpid()}"
    write_lab(".", text.replace("  stages: {", f"  {name}: {{"))
    return name


def test_stop_from_a_second_shell_reaches_the_run(stages_file):
    name = with_own_name(SLOW)
    with process("move", "s2", "15mm", "--stages", stages_file, "--log", "run.jsonl") as run:
        wait_for(lambda: Path("run.jsonl").exists() and '"sample"' in Path("run.jsonl").read_text())
        assert cli_json("stop")["stopped"] == {name: True}
        run.communicate()
    end = records("run.jsonl")[-1]
    assert (run.returncode, end["status"], end["message"]) == (130, "interrupted", "stopped by tlma-ctrl stop")
    assert abs(end["positions_mm"]["s2"] - 15) > 1


def test_with_no_run_stop_needs_the_file(stages_file, monkeypatch):
    name = with_own_name(CONFIG)
    assert "add --stages FILE" in cli("stop", code=3).output
    # --stages also asks whoever holds a controller named `stages`, as the tests beside this one do.
    monkeypatch.setattr("tlma_ctrl.api.stop.ask_holders", lambda *_: None)
    assert cli_json("stop", "--stages", stages_file)["stopped"] == {name: True}
    assert sys.modules["vendor"].lab.bus.count("s2.e2", "stop")


NOTEBOOK = [
    """
import random
from tests.controllers.python.lab import LiveLab
lab = LiveLab(homed=False)  # for the vendor's library, and the metal behind it

class MyStage:
    def __init__(self, device):
        self.device = device
    def start_move(self, position_mm):
        self.device.start_move(position_mm)
    def start_homing(self):
        self.device.start_homing()
    def stop(self):
        self.device.stop()
    def status(self):
        return self.device.status()

stages = {name: MyStage(device) for name, device in lab.stages.items()}
assert len({stages["s1"].status() for _ in range(5)}) == 5, "it jitters"
""",
    "import tlma_ctrl\nplan = tlma_ctrl.make_plan(tlma_ctrl.load_config('lab.yaml'))",
    "rig = tlma_ctrl.open_rig('lab.yaml', stages=stages, log='run.jsonl')\nrig.home()",
    "lab.machine.bank.speedup = 0.02\nrig.execute(plan)",
    "assert lab.furthest_from_mm(rig.layout()) < 0.05 < 1 < lab.furthest_from_mm(plan.target)",
    "lab.machine.bank.speedup = 1\nrig.execute(plan, concurrent=True)\nrig.close()",
    "assert lab.furthest_from_mm(plan.target) <= 0.02 and not lab.bus.overlaps",
]


def test_a_plan_runs_from_a_notebook_on_the_users_own_class():
    manager, kernel = start_new_kernel(startup_timeout=120)

    def outcome(request):
        while (reply := kernel.get_shell_msg(timeout=120))["parent_header"]["msg_id"] != request:
            pass
        return reply["content"].get("ename", "ok"), reply["content"].get("evalue")

    try:
        for cell in NOTEBOOK:
            request = kernel.execute(cell, stop_on_error=False)
            if "speedup = 0.02" in cell:
                wait_for(lambda: '"sample"' in Path("run.jsonl").read_text())
                manager.interrupt_kernel()
                assert outcome(request)[0] == "Interrupted"
            else:
                assert outcome(request) == ("ok", None)
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    assert records("run.jsonl")[-1]["status"] == "done"


def test_the_end_of_the_program_stops_a_move_on_another_thread():
    write_lab(".", SLOW)
    script = """
import atexit, threading, tlma_ctrl
from tests.controllers.python.lab import LiveLab
from tests.support import wait_for
lab = LiveLab()
atexit.register(lambda: print("at rest:", lab.catch_up() or lab.machine.bank.at_rest, lab.bus.overlaps))
rig = tlma_ctrl.open_rig("lab.yaml", stages=lab.stages, log="run.jsonl")
threading.Thread(target=rig.move_axis, args=("s2", 19), daemon=True).start()
wait_for(lambda: not lab.machine.bank.at_rest)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert result.stdout == "at rest: True []\n" and records("run.jsonl")[-1]["status"] == "interrupted"
