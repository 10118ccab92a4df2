"""Helpers. The checks on traces are written from the constraints, and share nothing with the product."""

import contextlib
import csv
import itertools
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from tests.trials.random_rigs import wire
from tlma_ctrl import Layout
from tlma_ctrl.cli import app
from tlma_ctrl.driver.session import Session
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.simulation.machine import simulated_machine, virtual_wiring

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CHANNELS = DATA / "channels"
EXPECTED = {row["scenario"]: row for row in csv.DictReader((CHANNELS / "expected.csv").read_text().splitlines())}
WAVELENGTH_MM = 29.9792458
ARRAY = "array: {frequency: 10 GHz, length: 24 lambda, subarrays: 4, elements_per_subarray: 3, alpha: 3/8}\n"
MOTORS = "motors:\n  subarray: {steps_per_mm: 80}\n  element: {steps_per_mm: 400}\n"
RANDOM = "channel: {snr_db: 9.78, random: {seed: 1}}\n"
COMMAND = [sys.executable, "-m", "tlma_ctrl"]


def write_config(folder, channel=RANDOM, rest=MOTORS, array=ARRAY):
    path = Path(folder, "lab.yaml")
    path.write_text(array + channel + rest, encoding="utf-8")
    return path


def city(name):
    return f"channel: {{snr_db: 9.78, paths: '{CHANNELS / name}.csv'}}\n"


def cli(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def cli_json(*arguments, code=0):
    return json.loads(cli(*arguments, "--json", code=code).stdout)


def records(path):
    return [json.loads(line) for line in Path(path).read_text().split("\n")[:-1]]


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


@contextlib.contextmanager
def process(*arguments):
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        try:
            yield child
        finally:
            child.terminate()
            child.communicate()


@contextlib.contextmanager
def simulator(*arguments):
    """`simulate` in another process, tracing to trace.jsonl."""
    with process("simulate", "--trace", "trace.jsonl", "--json", *arguments) as child:
        assert json.loads(child.stdout.readline())["status"] == "ready"
        yield child


def assert_valid(geometry, q, d):
    slack, half = 1e-7, geometry.min_spacing_mm / 2
    assert q[0] >= -geometry.length_mm / 2 - slack
    assert q[-1] <= geometry.length_mm / 2 - geometry.subarray_length_mm + slack
    assert all(b - a >= geometry.subarray_length_mm - slack for a, b in itertools.pairwise(q))
    for row in d:
        assert half - slack <= row[0] and row[-1] <= geometry.subarray_length_mm - half + slack
        assert all(b - a >= geometry.min_spacing_mm - slack for a, b in itertools.pairwise(row))


def assert_trace_safe_and_at(plan):
    """Returns the trace's displacement by layer."""
    trace = records("trace.jsonl")
    for each in trace:
        assert_valid(plan.rig.geometry, each["q_mm"], each["d_mm"])
    assert np.allclose(trace[-1]["q_mm"], plan.target.q_mm, rtol=0, atol=1e-6)
    assert np.allclose(trace[-1]["d_mm"], plan.target.d_mm, rtol=0, atol=1e-6)
    q, d = (np.abs(np.diff([each[key] for each in trace], axis=0)).sum() for key in ("q_mm", "d_mm"))
    return {"subarray": q, "element": d, "total": q + d}


class Bed:
    """A small simulated rig: two carriages of two elements, in this process."""

    def __init__(
        self, protocol="tlma", faults=(), motors=None, wiring=None, build="single-axis", clearance_mm=0.0, **options
    ):
        geometry = Geometry(20, 200, 2, 2, 40, 10, clearance_mm, clearance_mm)
        names = ["s1", "s2", "s1.e1", "s1.e2", "s2.e1", "s2.e2"]
        self.spec = build_rig(geometry, motors, wiring or wire(names, protocol, build=build))
        grid = StepGrid(self.spec)
        self.start = grid.snap(geometry.spread())
        self.target = grid.snap(Layout([15, 55], [[7, 17], [22, 33]]))
        self.machine = simulated_machine(self.spec, self.start, faults, **options)
        self.board = next(iter(self.machine.boards.values()))
        self.heard = []

    def open(self, log=None):
        self.session = Session(self.spec, virtual_wiring(self.machine))
        self.session.run_log.listeners.append(self.heard.append)
        return self.session.open(log)

    def when(self, event, action):
        """Act once, at the first record of `event` in the session that is open."""
        waiting = [action]
        self.session.run_log.listeners.append(lambda record: record["event"] == event and waiting and waiting.pop()())

    @property
    def true_layout(self):
        return Layout.from_rows(self.machine.truth.rows_mm)

    def assert_at(self, layout, within_mm=1e-6):
        assert self.machine.bank.at_rest and not self.machine.truth.collisions
        assert np.allclose(np.concatenate(self.true_layout.rows), np.concatenate(layout.rows), rtol=0, atol=within_mm)
