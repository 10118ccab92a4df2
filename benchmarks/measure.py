"""Shared stopwatches and data."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from tlma_ctrl.channel.formats.columns import path_columns
from tlma_ctrl.channel.formats.csv_file import read_table
from tlma_ctrl.channel.formats.path_files import paths_of
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.config.model import Config
from tlma_ctrl.limits import MAX_PATHS
from tlma_ctrl.study.paper import SNR_DB, WAVELENGTH_MM, paper_config

TLMA_CTRL = [sys.executable, "-m", "tlma_ctrl"]
CHANNELS = Path(__file__).parent.parent / "tests" / "data" / "channels"

Result = TypeVar("Result")


class Process(NamedTuple):
    seconds: float
    megabytes: float
    exit_code: int
    output: str


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    started_s = time.perf_counter()
    return work(), time.perf_counter() - started_s


def cpu_timed(work: Callable[[], Result]) -> tuple[Result, float]:
    started_s = time.process_time()
    return work(), time.process_time() - started_s


def run_process(command: list[str], folder: str | Path = ".") -> Process:
    """Wall time and peak memory of a whole process."""
    started_s = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    return Process(time.perf_counter() - started_s, usage.ru_maxrss / 1024, os.waitstatus_to_exitcode(status), output)


def ray_traced_configs() -> list[Config]:
    configs = []
    for path in sorted(CHANNELS.glob("*.csv")):
        if path.stem not in ("expected", "munich_mixed_rail"):
            paths = paths_of(read_table(path, path_columns, MAX_PATHS), 10e9)
            channel = PathChannel(paths.theta, paths.gain, wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB)
            configs.append(replace(paper_config(0), channel=channel, random_model=None))
    return configs
