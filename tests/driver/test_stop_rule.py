"""A stop ends the current operation, or else is kept for the next call that would move."""

import asyncio
import contextlib
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import Bed, cli, records, wait_for
from tests.trials.stop_soak import Stage, StoppedScan, write_config
from tlma_ctrl import HardwareError, InputError, Interrupted, load_config, measure, open_rig, stop_rig, survey
from tlma_ctrl.controllers.transport.connection import WallClock
from tlma_ctrl.controllers.transport.stop_requests import StopRequests
from tlma_ctrl.driver.controllers import stop_all


def elsewhere(job, *arguments):
    """Run a job on another thread, and return what it raised."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(job, *arguments).exception()


@pytest.fixture
def staged(folder):
    stage = Stage()
    with open_rig(write_config(folder), stages={"s1": stage}, log="run.jsonl") as rig:
        yield rig, stage


@pytest.mark.parametrize("route", ["rig.stop", "tlma-ctrl stop"])
def test_a_stop_in_a_dwell_is_kept_for_one_move_and_no_reading_uses_it_up(staged, route):
    rig, stage = staged
    assert elsewhere(rig.stop if route == "rig.stop" else stop_rig) is None
    rig.layout(), rig.switches(), measure(rig, lambda _: [[1 + 1j]])
    with pytest.raises(Interrupted, match=route):
        rig.jog("s1", 1)
    assert stage.starts == 0
    rig.jog("s1", 1)
    assert stage.starts == 1


def test_the_thread_that_stopped_moves_on_but_does_not_free_a_scan_that_dwells():
    bed = Bed()
    with bed.open() as rig, ThreadPoolExecutor(1) as scan:
        scan.submit(rig.jog, "s1", 1).result()
        rig.stop()
        rig.jog("s1", 1)
        assert elsewhere(rig.jog, "s1", 1) is None  # a thread that began later
        assert isinstance(scan.submit(rig.jog, "s1", 10).exception(), Interrupted)
    assert bed.true_layout.q_mm[0] == pytest.approx(bed.start.q_mm[0] + 3)


def test_a_ctrl_c_that_the_main_thread_has_caught_still_stops_a_worker():
    bed = Bed()
    with bed.open() as rig, ThreadPoolExecutor(1) as worker:
        worker.submit(print).result()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        rig.jog("s1", 1)
        assert isinstance(worker.submit(rig.jog, "s1", 10).exception(), Interrupted)
    assert bed.true_layout.q_mm[0] == pytest.approx(bed.start.q_mm[0] + 1)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_while_a_fault_is_stopped_gets_past_a_retry_loop(number):
    bed = Bed(faults=["stall@s2"])
    with pytest.raises(Interrupted, match=rf"(?s){number.name}.*s2"), bed.open() as rig:
        bed.when("moved", lambda: signal.raise_signal(number))
        with contextlib.suppress(HardwareError):
            rig.move_to(bed.target)
    assert bed.session.end["status"] == "fault" and bed.machine.bank.at_rest


def test_a_stop_that_cannot_be_confirmed_is_a_fault_and_is_still_kept():
    bed = Bed()

    with bed.open() as rig:
        bed.when("sample", lambda: bed.session.stops.request("the test"))
        bed.when("sample", lambda: setattr(bed.board, "send", lambda data: None))
        with pytest.raises(HardwareError, match="not confirmed"):
            rig.move_to(bed.target)
        del bed.board.send
        with pytest.raises(Interrupted):
            rig.home()
    assert bed.true_layout.d_mm == bed.start.d_mm


def test_a_survey_holds_the_rig_and_a_display_cannot_take_its_ctrl_c(staged):
    (rig, stage), raised = staged, []

    def radio(antennas_mm):
        raised.append((stage.starts, elsewhere(rig.jog, "s1", 7)))
        signal.raise_signal(signal.SIGINT)
        raised.append(elsewhere(rig.layout))
        return np.exp(1j * antennas_mm[:, None])

    with pytest.raises(Interrupted):
        survey(rig, radio, out=os.devnull)
    wait_for(lambda: len(raised) == 2)
    (starts, refusal), reading = raised
    assert isinstance(refusal, InputError) and reading is None and stage.starts == starts


def test_a_stop_that_a_callback_swallows_still_ends_the_operation():
    bed = Bed()
    with pytest.raises(Interrupted), bed.open() as rig, bed.session.stoppable():
        elsewhere(rig.stop)
        for _ in range(2):
            with contextlib.suppress(KeyboardInterrupt):
                rig.jog("s1", 5)
    bed.assert_at(bed.start)


def test_an_asyncio_program_catches_the_interruption_as_the_manual_shows(folder):
    async def move(rig):
        try:
            await asyncio.to_thread(rig.jog, "s1", 60)
        except Interrupted:
            return "stopped"

    async def server(rig):
        task = asyncio.create_task(move(rig))
        await asyncio.to_thread(wait_for, lambda: stage.starts)
        rig.stop()
        return await task

    with open_rig(write_config(folder), stages={"s1": (stage := Stage(20))}) as rig:
        assert asyncio.run(server(rig)) == "stopped" and not stage.status()[1]


@pytest.mark.parametrize("mishap", ["half-edited", "deleted", "mistyped", "elsewhere", "other TMPDIR"])
def test_stop_finds_the_holder_without_a_readable_config(staged, folder, monkeypatch, mishap):
    rig, stage = staged
    if mishap == "half-edited":
        (folder / "lab.yaml").write_text("optimizer: {keep_rate: ")
    elif mishap == "deleted":
        (folder / "lab.yaml").unlink()
    elif mishap == "elsewhere":
        monkeypatch.chdir(folder.parent)
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    assert "stand still" in cli("stop", *["--config", "lab.yml"] * (mishap == "mistyped")).stdout
    with pytest.raises(Interrupted):
        rig.jog("s1", 1)
    assert stage.starts == 0


def test_stop_leaves_another_rig_alone(staged, folder):
    (folder / "other").mkdir()
    assert "add --stages" in cli("stop", "--config", write_config(folder / "other"), code=3).stderr
    staged[0].jog("s1", 1)
    assert staged[1].starts == 1 and records("run.jsonl")[-1]["done"]


@pytest.mark.parametrize("method", ["send_stop", "any_moving"])
@pytest.mark.parametrize("error", [ValueError("a bug"), SystemExit(), HardwareError("a bug")])
def test_one_adapters_failure_keeps_no_other_from_stopping(method, error):
    def fail():
        raise error

    told = []
    sound = {"send_stop": lambda: told.append(1), "any_moving": lambda: len(told) < 9, "has_strong_checksum": True}
    broken = sound | {"send_stop": lambda: None, method: fail}
    adapters = [SimpleNamespace(link=SimpleNamespace(name=n), **parts) for n, parts in (("a", broken), ("b", sound))]
    assert list(stop_all(adapters, WallClock())) == ["a"] and len(told) == 9


def test_a_slice_of_the_soak(folder):
    config = load_config(write_config(folder))
    assert [failure for seed in range(20) for failure in StoppedScan(config, seed).run()] == []


def test_that_soak_fails_if_no_stop_is_kept(folder, monkeypatch):
    monkeypatch.setattr(StopRequests, "before_moving", StopRequests.check)
    config = load_config(write_config(folder))
    assert any(StoppedScan(config, seed).run() for seed in range(100))
