"""How long commands, runs and stops take."""

import os
import random
import select
import signal
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.measure import TLMA_CTRL, run_process, timed
from firmware_protocol.frames import FrameDecoder
from firmware_protocol.messages import Command
from firmware_protocol.toolchain import build
from simulators.transport.terminal import Terminal
from tests.trials.random_rigs import random_layout
from tlma_ctrl.api.plans import make_plan
from tlma_ctrl.api.rig_files import load_plan
from tlma_ctrl.driver.session import Session
from tlma_ctrl.planner.checker import check_plan
from tlma_ctrl.planner.moves import spans_at
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.runlog.reader import read_run_log
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring
from tlma_ctrl.study.paper import paper_config


def simulated_seconds(plan: Plan, concurrent: bool, firmware: bytes | None = None) -> float:
    """From opening the port to the last readback, with every byte taking its time at 115200 baud."""
    machine = simulated_machine(plan.rig, plan.start, firmware=firmware)
    if firmware:
        with Session(plan.rig, virtual_wiring(machine)).open() as rig:
            rig.home()
            rig.move_to(plan.start, concurrent=True)
    started_s = machine.bank.now_s
    with Session(plan.rig, virtual_wiring(machine)).open() as rig:
        rig.execute(plan, concurrent=concurrent)
    return machine.bank.now_s - started_s


def run_times() -> None:
    plans = [make_plan(paper_config(seed)) for seed in range(100)]
    for board, image, chosen in (("simulated board", None, plans), ("firmware", build().image, plans[:8])):
        times_s = [
            (plan.duration_s, *(simulated_seconds(plan, mode, image) for mode in (False, True))) for plan in chosen
        ]
        overheads = [sequential / motors - 1 for motors, sequential, _ in times_s]
        print(
            f"{board}, {len(chosen)} plans: "
            f"sequential takes {statistics.mean(overheads):.1%} longer than the motors "
            f"(at most {max(overheads):.1%}); "
            f"concurrent is {statistics.mean(s / c for _, s, c in times_s):.2f} times faster"
        )


def large_plan_time() -> None:
    rig, rng = paper_config(0, scale=63).rig, random.Random(0)
    start, wanted = random_layout(rng, rig), random_layout(rng, rig)

    def plan_and_check() -> None:
        target = StepGrid(rig).snap(wanted)
        check_plan(rig, start, order_moves(spans_at(start), target), target)

    print(f"rounding, ordering and checking {len(rig.axes)} axes: {timed(plan_and_check)[1] * 1000:.0f} ms")


def stop_delay_s(folder: Path, number: signal.Signals, after_s: float) -> float:
    """From the signal to the first STOP frame on the wire, for a real process over a pseudo-terminal."""
    plan = load_plan(folder / "plan.json")
    machine, terminal, decoder = (
        simulated_machine(plan.rig, plan.start),
        Terminal(folder / "rig", 115200),
        FrameDecoder(),
    )
    cable, started_s = machine.cables["main"], time.monotonic()
    signal_due_s, signalled_s, delay_s = None, None, None
    with subprocess.Popen(
        [*TLMA_CTRL, "execute", "--port", "rig"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as run:
        while run.poll() is None:
            select.select([terminal.fd], [], [], 0.0005)
            data, now_s = terminal.read(), time.monotonic()
            if any(body[2] == Command.STOP for body in decoder.feed(data)) and signalled_s:
                delay_s = delay_s or now_s - signalled_s
            machine.bank.advance(now_s - started_s)
            cable.write(data)
            terminal.write(cable.take())
            signal_due_s = signal_due_s or (None if machine.bank.at_rest else now_s + after_s)
            if signal_due_s and now_s > signal_due_s and not signalled_s:
                signalled_s = time.monotonic()
                os.kill(run.pid, number)
    terminal.close()
    assert delay_s is not None
    return delay_s


def process_times(folder: Path) -> None:
    run_process([*TLMA_CTRL, "init"], folder)
    for arguments in (["--help"], ["plan"], ["execute", "--dry-run"]):
        seconds = statistics.median(run_process([*TLMA_CTRL, *arguments], folder).seconds for _ in range(7))
        print(f"tlma-ctrl {' '.join(arguments)}: {seconds:.2f} s")
    with subprocess.Popen(
        [*TLMA_CTRL, "simulate", "--link", "rig", "--json"], cwd=folder, stdout=subprocess.PIPE
    ) as rig:
        assert rig.stdout and rig.stdout.readline()
        run_process([*TLMA_CTRL, "execute", "--port", "rig", "--log", "run.jsonl"], folder)
        rig.terminate()
    overhead = read_run_log(folder / "run.jsonl").duration_s / load_plan(folder / "plan.json").duration_s - 1
    print(f"one sequential run over a pseudo-terminal: {overhead:.1%} longer than the motors")
    signals = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP] * 10
    delays_s = [stop_delay_s(folder, number, 0.05 + 0.0173 * i) for i, number in enumerate(signals)]
    print(
        f"signal to STOP on the wire, {len(signals)} runs: "
        f"median {statistics.median(delays_s) * 1000:.1f} ms, most {max(delays_s) * 1000:.1f} ms"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        process_times(Path(folder))
    large_plan_time()
    run_times()


if __name__ == "__main__":
    main()
