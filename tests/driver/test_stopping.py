"""Stopping from anywhere. Each program runs as a process of its own, against a simulator on a pseudo-terminal."""

import contextlib
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from jupyter_client.manager import start_new_kernel

from simulators.transport.virtual import VirtualPort
from tests.support import COMMAND, Bed, cli, records, simulator, wait_for, write_config
from tlma_ctrl import InputError, open_rig
from tlma_ctrl.controllers.transport.serial_port import SerialPort

# Zaber has no watchdog, so only a stop that is sent can end this move of 20 s early.
ARRAY = "array: {frequency: 10 GHz, length: 300 mm, subarrays: 1, elements_per_subarray: 1, "
ARRAY += "subarray_length: 15 mm, min_spacing: 15 mm}\n"
RIG = (
    "motors: {s1: {steps_per_mm: 100, speed: 5 mm/s}}\ncontrollers: {a: {protocol: zaber, port: rig, axes: {s1: 1}}}\n"
)
START = """
import asyncio, os, sys, threading, time, tlma_ctrl
def opened(): return tlma_ctrl.open_rig("lab.yaml", log="run.jsonl")
def go(rig): rig.move_axis("s1", 92.5)
def alone():
    with opened() as rig: go(rig)
def started(target, *arguments, daemon=False):
    thread = threading.Thread(target=target, args=arguments, daemon=daemon)
    thread.start()
    return thread
def until_moving():
    while not os.path.exists("run.jsonl") or '"sample"' not in open("run.jsonl").read(): time.sleep(0.01)
def in_gaps():
    with opened() as rig:
        rig.move_axis("s1", -6.5)
        while not os.path.exists("signalled"): time.sleep(0.01)
        go(rig)
async def blocking_in_gaps(): in_gaps()
async def blocking(): alone()
async def handed_off():
    with opened() as rig: await asyncio.to_thread(go, rig)
async def own_handler():
    asyncio.get_running_loop().add_signal_handler(2, lambda: None)
    await asyncio.to_thread(alone)
async def handler_set_twice():
    asyncio.get_running_loop().add_signal_handler(2, lambda: None)
    with opened() as rig:
        asyncio.get_running_loop().add_signal_handler(2, lambda: None)
        await asyncio.to_thread(go, rig)
"""
PROGRAMS = {
    "asyncio": ("asyncio.run(blocking())", signal.SIGINT),
    "asyncio, in a thread": ("asyncio.run(handed_off())", signal.SIGINT),
    "asyncio, with its own handler": ("asyncio.run(own_handler())", signal.SIGINT),
    "a worker, joined": ("started(alone).join()", signal.SIGINT),
    "a worker, with main asleep for good": ("started(alone); threading.Event().wait()", signal.SIGINT),
    "a worker, terminated": ("started(alone).join()", signal.SIGTERM),
    "a worker, with main in C code": ("started(alone); __import__('hashlib').pbkdf2_hmac('md5', b'', b'', 10**9)", 15),
    "asyncio, with its handler set twice": ("asyncio.run(handler_set_twice())", signal.SIGINT),
    "a daemon at the end": ("rig = opened(); started(go, rig, daemon=True); until_moving()", None),
    "a worker after a crash": ("rig = opened(); started(go, rig); until_moving(); 1 / 0", None),
    "a worker when its rig closes": ("with opened() as rig: started(go, rig); until_moving()", None),
}


@pytest.fixture
def slow_rig(folder):
    write_config(folder, array=ARRAY, rest=RIG)
    with simulator("--link", "rig"):
        yield


def has_logged(event):
    return Path("run.jsonl").exists() and any(record["event"] == event for record in records("run.jsonl"))


def assert_stopped_early_and_logged():
    end, true_mm = records("run.jsonl")[-1], records("trace.jsonl")[-1]["q_mm"][0]
    assert (end["event"], end["status"]) == ("end", "interrupted")
    assert -7.5 < true_mm < 40 and end["positions_mm"]["s1"] == pytest.approx(true_mm)


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_motors_stop_and_the_log_says_so(slow_rig, name):
    program, number = PROGRAMS[name]
    with subprocess.Popen([sys.executable, "-c", START + program], stderr=subprocess.PIPE) as child:
        try:
            wait_for(lambda: has_logged("sample"))
            if number:
                child.send_signal(number)
            child.communicate(timeout=15)
        finally:
            child.kill()
    assert_stopped_early_and_logged()
    assert number != signal.SIGTERM or child.returncode == -signal.SIGTERM


@pytest.mark.parametrize(
    "program",
    [
        "asyncio.run(blocking_in_gaps())",
        "asyncio.run(asyncio.to_thread(in_gaps))",
        "rig = opened(); rig.jog('s1', 1); time.sleep(99)",
    ],
)
def test_ctrl_c_between_two_moves_is_not_lost(slow_rig, program):
    with subprocess.Popen([sys.executable, "-c", START + program], stderr=subprocess.PIPE) as child:
        try:
            wait_for(lambda: has_logged("moved"))
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            time.sleep(0.3)
            Path("signalled").touch()
            child.communicate(timeout=15)
        finally:
            child.kill()
    assert_stopped_early_and_logged()


def test_sigterm_after_a_suspend_stops_a_worker_whichever_thread_gets_it(slow_rig):
    program = "import signal; started(alone); signal.pthread_sigmask(signal.SIG_BLOCK, [15]); threading.Event().wait()"
    with subprocess.Popen([sys.executable, "-c", START + program]) as child:
        try:
            wait_for(lambda: has_logged("sample"))
            for number in (signal.SIGSTOP, signal.SIGTERM, signal.SIGCONT):
                child.send_signal(number)
            assert child.wait(15) == -signal.SIGTERM
        finally:
            child.kill()
    assert_stopped_early_and_logged()


def test_sigterm_stops_a_worker_that_imported_the_package_itself(slow_rig):
    program = f"import threading; threading.Thread(target=exec, args=({START + 'alone()'!r}, {{}})).start()"
    with subprocess.Popen([sys.executable, "-c", program]) as child:
        wait_for(lambda: has_logged("sample"))
        child.terminate()
    assert child.returncode == -signal.SIGTERM
    assert_stopped_early_and_logged()


def test_stop_does_not_vouch_for_a_port_whose_holder_cannot_be_asked(slow_rig):
    with contextlib.closing(SerialPort("rig", 115200)):
        assert "stopped from here, but a program that cannot be asked" in cli("stop", code=3).stderr


def test_under_nohup_a_hangup_stops_nothing(slow_rig):
    with subprocess.Popen(["nohup", *COMMAND, "move", "s1", "-3mm", "--log", "run.jsonl"]) as child:
        wait_for(lambda: has_logged("sample"))
        child.send_signal(signal.SIGHUP)
    assert child.returncode == 0 and records("trace.jsonl")[-1]["q_mm"][0] == pytest.approx(-3)


@pytest.mark.parametrize(
    "stop",
    [
        "import atexit; atexit.register(tlma_ctrl.stop_rig, 'lab.yaml')",
        "tlma_ctrl.stop_rig(port='A=rig')",
        "open('lab.yaml', 'w').write('['); tlma_ctrl.stop_rig(port='rig')",
    ],
    ids=["at exit", "a mistyped name", "a broken config"],
)
def test_a_move_whose_host_has_died_is_stopped(slow_rig, stop):
    subprocess.run([sys.executable, "-c", START + "started(alone); until_moving(); os._exit(0)"], check=True)
    subprocess.run([sys.executable, "-c", START + stop], check=True)
    trace = records("trace.jsonl")
    assert len(trace) == 3 and -7.5 < trace[-1]["q_mm"][0] < 60  # start-up, start, stop


@pytest.mark.parametrize("method", ["stop", "close"])
def test_the_programs_own_handler_may_stop_or_close_the_rig(method):
    bed = Bed()
    rig = bed.open()
    before = signal.signal(signal.SIGINT, lambda *_: getattr(rig, method)())
    try:
        bed.machine.bank.after(0.001, lambda: signal.raise_signal(signal.SIGINT))
        if method == "stop":
            rig.stop()  # and the handler comes in the midst of it
            bed.when("sample", lambda: signal.raise_signal(signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            rig.move_to(bed.target)
    finally:
        signal.signal(signal.SIGINT, before)
    assert bed.machine.bank.at_rest
    assert rig.state == "closed" if method == "close" else rig.layout() == bed.true_layout
    rig.close()


def test_the_interrupt_button_of_a_jupyter_kernel(slow_rig, folder):
    manager, client = start_new_kernel(cwd=str(folder))
    try:
        client.execute(START, reply=True, timeout=30)
        for cell in ("go(rig)", "await asyncio.to_thread(go, rig)", "started(go, rig)"):  # after the last it is idle
            Path("run.jsonl").unlink(missing_ok=True)
            client.execute("rig = opened()", reply=True, timeout=30)
            client.execute(cell)
            wait_for(lambda: has_logged("sample"))
            manager.interrupt_kernel()
            wait_for(lambda: has_logged("interrupted"), 10)
            # Cells that are sent while an error is being handled are dropped.
            wait_for(lambda: client.execute("rig.close()", reply=True, timeout=30)["content"]["status"] == "ok")
            assert_stopped_early_and_logged()
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_rig_stop_from_another_thread(slow_rig):
    raised = []

    def go():
        with pytest.raises(KeyboardInterrupt) as caught:
            rig.move_axis("s1", 92.5)
        raised.append(caught)

    rig = open_rig("lab.yaml", log="run.jsonl")
    worker = threading.Thread(target=go)
    worker.start()
    wait_for(lambda: has_logged("sample"))
    with pytest.raises(InputError, match="busy with another call"):
        rig.home()
    with pytest.raises(InputError, match="call its close"):
        open_rig("lab.yaml")
    rig.stop()
    worker.join()
    assert raised and rig.layout().q_mm[0] == pytest.approx(records("trace.jsonl")[-1]["q_mm"][0])
    rig.close()
    rig.close()
    rig.stop()
    assert_stopped_early_and_logged()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_stop_at_rest_does_not_strike_the_next_call_and_one_from_a_listener_does_not_hang():
    bed = Bed()
    with bed.open() as rig:
        rig.stop()
        bed.when("sample", rig.stop)
        with pytest.raises(KeyboardInterrupt, match=r"rig\.stop"):
            rig.move_to(bed.target)
        assert bed.machine.bank.at_rest and bed.true_layout != bed.start
        rig.move_to(bed.target)
    bed.assert_at(bed.target)
    assert bed.session.end["status"] == "done"


def test_a_read_that_a_sharing_stop_has_emptied_is_an_interruption(monkeypatch):
    bed, read = Bed(), VirtualPort.read

    def robbed(port, timeout_s):
        monkeypatch.setattr(VirtualPort, "read", read)
        bed.session.stops.request("tlma-ctrl stop")
        raise OSError("device reports readiness to read but returned no data")

    with pytest.raises(KeyboardInterrupt), bed.open() as rig:
        bed.when("sample", lambda: monkeypatch.setattr(VirtualPort, "read", robbed))
        rig.move_to(bed.target)
    assert bed.machine.bank.at_rest and bed.session.end["status"] == "interrupted"
