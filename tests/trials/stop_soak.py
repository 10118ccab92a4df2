"""Stops a scan at a random instant, by a random route, and asks the stage itself whether it was started afterwards."""

import asyncio
import contextlib
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import tlma_ctrl as tlma

CONFIG = """
array: {frequency: 10 GHz, length: 300 mm, subarrays: 1, elements_per_subarray: 1,
        subarray_length: 15 mm, min_spacing: 15 mm}
channel: {snr_db: 10, random: {seed: 1}}
motors: {s1: {speed: 900 mm/s, acceleration: 9000 mm/s2}}
controllers: {%s: {protocol: python, axes: [s1]}}
radio: {settle: 2 ms}
"""
ROUTES = ("rig.stop", "rig.close", "tlma-ctrl stop", "Ctrl-C", "Ctrl-C, handled", "SIGTERM, handled")
THREADS = ("main", "worker", "pool", "asyncio", "asyncio.to_thread")
_PATIENCE_S = 30


class Stage:
    """One motor at a steady speed, which counts its own starts."""

    def __init__(self, speed_mm_s: float = 900) -> None:
        self.starts, self._speed_mm_s = 0, speed_mm_s
        self._from_mm = self._to_mm = 100.0
        self._since_s = time.monotonic()

    def status(self) -> tuple[float, bool, bool]:
        gone_mm, way_mm = self._speed_mm_s * (time.monotonic() - self._since_s), self._to_mm - self._from_mm
        moving = gone_mm < abs(way_mm)
        return self._from_mm + gone_mm * np.sign(way_mm) if moving else self._to_mm, moving, True

    def _head_for(self, to_mm: float | None) -> None:
        self._from_mm, self._since_s = self.status()[0], time.monotonic()
        self._to_mm = self._from_mm if to_mm is None else to_mm

    def start_move(self, position_mm: float) -> None:
        self.starts += 1
        self._head_for(position_mm)

    def start_homing(self) -> None:
        self.start_move(0.0)

    def stop(self) -> None:
        self._head_for(None)


def write_config(folder: Path) -> Path:
    """Name the controller after the folder, because `stop` reaches every holder of stages with one name."""
    (folder / "lab.yaml").write_text(CONFIG % f"c{abs(hash(folder))}")
    return folder / "lab.yaml"


class StoppedScan:
    def __init__(self, config: tlma.Config, seed: int) -> None:
        self._rng, self._config, self._stage = random.Random(seed), config, Stage()
        self.route, self.thread = self._rng.choice(ROUTES), self._rng.choice(THREADS)
        self._measures, self._has_display = self._rng.random() < 0.3, self._rng.random() < 0.3
        self._begun, self._over = threading.Event(), threading.Event()
        self._in_call, self._steps, self._allowed_starts = False, 0, None
        self.failures: list[str] = []

    def _step(self) -> None:
        self._steps += 1
        self._in_call = True
        try:
            self._rig.jog("s1", self._rng.uniform(1, 9) * (-1) ** self._steps)
        finally:
            self._in_call = False
        if self._measures:
            tlma.measure(self._rig, lambda antennas_mm: np.ones((1, 1)) * (1 + 1j))
        time.sleep(self._rng.uniform(0, 0.04))

    def _goes_on(self) -> bool:
        self._begun.set()
        return self._allowed_starts is None or self._stage.starts <= self._allowed_starts

    def _scan(self, step) -> None:
        with contextlib.suppress(KeyboardInterrupt, tlma.InputError):  # the second, once the rig is closed
            while self._goes_on():
                step()

    async def _scan_in_a_task(self) -> None:
        with contextlib.suppress(KeyboardInterrupt, tlma.InputError):
            while self._goes_on():
                await asyncio.to_thread(self._step) if self.thread == "asyncio.to_thread" else self._step()

    def _display(self) -> None:
        while not self._over.wait(0.002):
            with contextlib.suppress(tlma.InputError):
                self._rig.layout()

    def _stop(self) -> None:
        self._begun.wait()
        time.sleep(self._rng.uniform(0, 0.15))
        if self.route == "tlma-ctrl stop":
            self.failures += filter(None, tlma.stop_rig(self._config.path).values())
        elif self.route.startswith("rig."):
            getattr(self._rig, self.route[4:])()
        else:
            signal.raise_signal(signal.SIGTERM if "SIGTERM" in self.route else signal.SIGINT)
            # Nobody waits for a signal, so a command that is already on its way may still arrive.
            self._allowed_starts = self._in_call + self._stage.starts
            return
        self._allowed_starts = self._stage.starts
        if self._stage.status()[1]:
            self.failures.append("the stop returned while the motor moved")

    def _drive(self, pool: ThreadPoolExecutor) -> None:
        if self.thread == "main":
            self._scan(self._step)
        elif self.thread == "pool":
            self._scan(lambda: pool.submit(self._step).result())
        elif self.thread == "worker":
            self._others.append(_started(lambda: self._scan(self._step)))
        else:
            asyncio.run(self._scan_in_a_task())

    def run(self) -> list[str]:
        """Return what went wrong."""
        with contextlib.ExitStack() as stack:
            number = signal.SIGTERM if "SIGTERM" in self.route else signal.SIGINT
            handler = (lambda *_: None) if "handled" in self.route else signal.default_int_handler
            stack.callback(signal.signal, number, signal.signal(number, handler))
            self._rig = stack.enter_context(tlma.open_rig(self._config, stages={"s1": self._stage}))
            pool = stack.enter_context(ThreadPoolExecutor(2))
            if self._has_display:
                stack.callback(_started(self._display).join)
            stack.callback(self._over.set)
            self._others, give_up_s = [_started(self._stop)], time.monotonic() + _PATIENCE_S
            for drives in (True, False):  # Ctrl-C comes once, at any line
                with contextlib.suppress(KeyboardInterrupt):
                    if drives:
                        self._drive(pool)
                    while any(each.is_alive() for each in self._others) and time.monotonic() < give_up_s:
                        time.sleep(0.002)
            if any(each.is_alive() for each in self._others):
                self.failures.append("it hung")
        if self._stage.status()[1] or self._allowed_starts is None or self._stage.starts > self._allowed_starts:
            self.failures.append("a motor started after the stop")
        return [f"{self.route} during a scan on {self.thread}: {failure}" for failure in self.failures]


def _started(job) -> threading.Thread:
    thread = threading.Thread(target=job, daemon=True)
    thread.start()
    return thread
