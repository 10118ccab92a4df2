"""What an open rig must leave alone in the program that uses it."""

import asyncio
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from tests.support import Bed, records, simulator, wait_for, write_config
from tlma_ctrl import open_rig

SCRIPT = """
import faulthandler, os, signal, sys, threading, time, tlma_ctrl
def hooks(): return [signal.getsignal(n) for n in (1, 2, 15)], sys.excepthook, signal.set_wakeup_fd(-1)
def on_a_worker(job): worker = threading.Thread(target=job); worker.start(); worker.join()
def opened(): return tlma_ctrl.open_rig("lab.yaml", dry_run=True, log="run.jsonl")
def drive():
    with opened() as rig: rig.jog("s1", 1)
"""


def run(program):
    return subprocess.run([sys.executable, "-c", SCRIPT + program], capture_output=True, text=True, timeout=60)


def test_handlers_and_faulthandler_are_left_as_they_were(folder):
    write_config(folder)
    result = run("""
faulthandler.register(signal.SIGTERM, chain=True)
signal.signal(signal.SIGHUP, signal.SIG_IGN)
before = hooks()
drive(); on_a_worker(drive)
with opened() as rig: os.kill(os.getpid(), signal.SIGHUP); rig.jog("s1", 1)
print(hooks() == before, flush=True)
os.kill(os.getpid(), signal.SIGTERM); time.sleep(9)
""")
    assert (result.returncode, result.stdout) == (-signal.SIGTERM, "True\n")
    assert "most recent call first" in result.stderr


def test_sigterm_ends_a_program_whose_worker_outlives_the_last_line(folder):
    write_config(folder)
    result = run("""
rig = opened()
def late():
    threading.main_thread().join(); rig.jog("s1", 5)
    signal.raise_signal(signal.SIGTERM); time.sleep(9)
threading.Thread(target=late).start()
""")
    end = records("run.jsonl")[-1]
    assert (result.returncode, end["status"], end["displacement_mm"]["total"]) == (-signal.SIGTERM, "interrupted", 5)


def test_a_child_that_leaves_the_with_block_does_not_close_its_parents_rig(folder):
    write_config(folder)
    run("with opened() as rig:\n if not os.fork(): sys.exit()\n os.wait(); rig.jog('s1', 1)")
    assert [each["displacement_mm"]["total"] for each in records("run.jsonl") if each["event"] == "end"] == [1]


def test_a_script_that_dies_is_not_logged_as_done(folder):
    write_config(folder)
    assert "ZeroDivisionError" in run("rig = opened(); rig.jog('s1', 1); 1 / 0").stderr
    assert records("run.jsonl")[-1]["status"] == "fault"


def test_an_error_that_a_gui_has_only_reported_stops_nothing(monkeypatch):
    bed = Bed()
    with bed.open() as rig:
        bed.when("sample", lambda: monkeypatch.setattr(sys, "last_value", ValueError(), False) or time.sleep(0.05))
        worker = threading.Thread(target=rig.move_to, args=(bed.target,))
        worker.start()
        worker.join()
    bed.assert_at(bed.target)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_dies_of_sigterm_and_the_parents_rig_moves_on():
    bed = Bed()
    with bed.open() as rig, bed.session.stoppable():
        for _ in range(5):
            child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(60,), daemon=True)
            child.start()
            child.terminate()
            child.join(20)
            assert child.exitcode == -signal.SIGTERM
        rig.move_to(bed.target)
    bed.assert_at(bed.target)


def test_an_event_loop_still_gets_its_own_signals():
    async def main():
        heard = asyncio.Queue()
        asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, heard.put_nowait, "heard")
        with Bed().open():
            signal.raise_signal(signal.SIGUSR1)
            first = await asyncio.wait_for(heard.get(), 20)
        signal.raise_signal(signal.SIGUSR1)
        return first, await asyncio.wait_for(heard.get(), 20)

    assert asyncio.run(main()) == ("heard", "heard")


@pytest.mark.parametrize("call", ["fsync", "write"])
def test_a_slow_disk_starves_no_watchdog(folder, monkeypatch, call):
    write_config(folder, rest="motors: {subarray: {steps_per_mm: 80, speed: 40 mm/s}, element: {steps_per_mm: 400}}\n")
    real, stalls = getattr(os, call), [0.8]

    def slow(descriptor, *data):
        if os.path.samestat(os.fstat(descriptor), os.stat("run.jsonl")) and len(records("trace.jsonl")) > 1 and stalls:
            time.sleep(stalls.pop())
        return real(descriptor, *data)

    with simulator("--link", "rig"), open_rig("lab.yaml", "rig", log="run.jsonl") as rig:
        start = rig.layout()
        monkeypatch.setattr(os, call, slow)
        rig.move_to(type(start)([q_mm + 30 for q_mm in start.q_mm], start.d_mm), concurrent=True)
        wait_for(lambda: records("trace.jsonl")[-1]["q_mm"] == pytest.approx(rig.layout().q_mm))
    assert not stalls and rig.displacement_mm["total"] == pytest.approx(120)
