"""docs/first-rig.md, followed command by command: real processes, a terminal, and a mis-wired rig on a serial port."""

import contextlib
import os
import queue
import re
import signal
import subprocess
import termios
import threading
from concurrent.futures import Future

import pytest

from simulators.transport.terminal import serve
from tests.support import COMMAND, ROOT, cli, wait_for, write_config
from tlma_ctrl import load_config, load_plan
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.simulation.machine import simulated_machine
from tlma_ctrl.simulation.user import SimulatedUser

PAGE = (ROOT / "docs" / "first-rig.md").read_text(encoding="utf-8")
REHEARSAL, *COMMANDS = re.findall(r"^tlma-ctrl (.*)", PAGE, re.MULTILINE)


def prompts(terminal):
    """Yield what was printed before each question, and the question, until the other end closes."""
    heard = b""
    with contextlib.suppress(OSError):
        while data := os.read(terminal, 65536):
            heard += data
            if heard.endswith(b" > "):
                text, _, prompt = heard.decode().replace("\r", "").rpartition("\n")
                heard = b""
                yield text, prompt


def quiet_terminal():
    """Return both ends of a terminal that does not echo."""
    ours, theirs = os.openpty()
    attributes = termios.tcgetattr(theirs)
    attributes[3] &= ~termios.ECHO
    termios.tcsetattr(theirs, termios.TCSANOW, attributes)
    return ours, theirs


@contextlib.contextmanager
def served(machine, link):
    """Yields a function that runs a task on the simulator's own thread."""
    tasks, ready, done = queue.SimpleQueue(), threading.Event(), threading.Event()

    def running():
        while not tasks.empty():
            future, task = tasks.get()
            future.set_result(task())
        return not done.is_set()

    def run(task):
        tasks.put((future := Future(), task))
        return future.result(30)

    thread = threading.Thread(target=serve, args=(machine, {"main": link}, ready.set, running))
    thread.start()
    try:
        assert ready.wait(30)
        yield run
    finally:
        done.set()
        thread.join()


def converse(machine, user, run, interrupt_at=None):
    ours, theirs = quiet_terminal()
    transcript = ""
    with subprocess.Popen([*COMMAND, "setup"], stdin=theirs, stdout=theirs, stderr=subprocess.PIPE) as child:
        os.close(theirs)
        try:
            for text, prompt in prompts(ours):
                transcript += f"{text}\n{prompt}\n"
                if interrupt_at and prompt.startswith(interrupt_at):
                    child.send_signal(signal.SIGINT)
                    continue
                user.hear(text)
                answer = run(lambda prompt=prompt: user.answer(prompt))
                wait_for(lambda: machine.bank.now_s >= user.busy_until_s)
                os.write(ours, f"{answer}\n".encode())
        finally:
            os.close(ours)
        errors = child.communicate()[1].decode()
    return child.returncode, transcript + errors


def test_the_page_leads_from_an_empty_folder_to_a_finished_plan(folder, tmp_path_factory):
    built = build_rig(Geometry(30, 130, 2, 1, 15, 15), {"s2": {"home_mm": -48}})
    faults = ["reversed@s2", "scale=4@s1", "swapped-plugs@s1,s2", "swapped-switches@s1,s2"]
    machine = simulated_machine(built, built.geometry.spread(), faults, homed=False, speedup=40)
    link = tmp_path_factory.mktemp("dev") / "board"
    user = SimulatedUser(machine, built, {"main": str(link)})
    with served(machine, link) as run:
        for command in COMMANDS:
            if command == "setup":
                code, first = converse(machine, user, run, interrupt_at="Which axis moved")
                assert code == 130 and "Run it again to go on" in first, first
                assert "not finished" in cli("home", "--new-rig", code=2).stderr
                assert "Not homed" in cli("status").stdout
                cli("check")
                cli("stop")
                code, second = converse(machine, user, run)
                assert code == 0 and "Carrier frequency" not in second and "Hold the switch" not in second, second
                continue
            cli(*command.replace("/dev/ttyACM0", str(link)).split())
            if command == "execute":
                assert machine.truth.rows_mm[0] == pytest.approx(load_plan("plan.json").target.q_mm, abs=0.5)
    assert not machine.truth.collisions
    assert machine.truth.rows_mm[0] == pytest.approx([-65, -48], abs=2)
    assert all(f"{question}> " in second for question in re.findall(r"^ *(.*)> \S.*$", PAGE, re.MULTILINE))
    s1, s2 = load_config("lab.yaml").rig.axes
    assert (s1.channel, s1.invert, s1.steps_per_mm) == ("1", False, 20)
    assert (s2.channel, s2.invert, s2.steps_per_mm) == ("0", True, 80)
    assert not list(folder.glob("*setup*"))


def test_the_pages_rehearsal_changes_no_file(folder, known_rigs):
    sizes = "length: 200 mm, subarray_length: 15 mm, min_spacing: 15 mm"
    array = f"array: {{frequency: 10 GHz, subarrays: 4, elements_per_subarray: 1, {sizes}}}\n"
    before = write_config(folder, array=array).read_bytes()
    said = cli(*REHEARSAL.split()).stdout
    assert "motors.s2.invert: true" in said and "the switch of s4 does not answer" in said and "bit/s/Hz" in said
    assert [path.read_bytes() for path in (*folder.iterdir(), *known_rigs.iterdir())] == [before]
