"""What measuring the channel with the array loses in rate, and what it costs. Every trial is a whole dry run.

Name worlds, or `rates` or `costs`, to run only those; `--rooms N` takes fewer rooms.
"""

import argparse
import copy
import os
import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measure import ray_traced_configs, run_process
from tests.trials import antennas
from tlma_ctrl.api.connect import Connection, open_rig
from tlma_ctrl.api.measuring import adapt, measure
from tlma_ctrl.api.plans import make_plan
from tlma_ctrl.channel.base import Floats
from tlma_ctrl.channel.coupling import dipole_coupling
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.channel.rate import rates_of_gains
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.channel.sampled import SampledChannel
from tlma_ctrl.config.model import Config
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.climb import Climb
from tlma_ctrl.optimizer.goals import BestRate
from tlma_ctrl.optimizer.polish import polish
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.optimizer.work import WORK_PER_EFFORT, Work
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.study.paper import SNR_DB, WAVELENGTH_MM, paper_config

_ROOMS, _SOURCES_PER_USER = 24, 5
_LONG_EFFORT = 2.5
_NUDGE_MM = 0.02


def near_field_config(seed: int, nearest: float, furthest: float) -> Config:
    """Return the paper's rig in spherical waves from sources that many wavelengths from the rail's centre."""
    rng, shape = np.random.default_rng(seed), (3, _SOURCES_PER_USER)
    distances, angles = rng.uniform(nearest, furthest, shape), rng.uniform(-1.2, 1.2, shape)
    real, imaginary = rng.standard_normal((2, *shape)) / np.sqrt(2 * _SOURCES_PER_USER)
    x = np.linspace(-14, 14, 449)
    ways = np.hypot(x[:, None, None] - distances * np.sin(angles), distances * np.cos(angles))
    field = ((real + 1j * imaginary) * distances / ways * np.exp(-2j * np.pi * ways)).sum(axis=-1)
    channel = SampledChannel(x * WAVELENGTH_MM, field, wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB)
    return replace(paper_config(0), channel=channel, random_model=None)


@cache
def room(number: int) -> Config:
    """Return a draw of the paper's model, a ray-traced room or a near-field one, in turn."""
    third, kind = divmod(number, 3)
    if kind == 1:
        return (ray_traced := ray_traced_configs())[third % len(ray_traced)]
    return near_field_config(third, 15, 400 if third % 2 else 60) if kind else paper_config(third)


class World(NamedTuple):
    make: Callable[[Any], antennas.Ideal]
    snr_db: float = 30
    flex_degrees: float = 0
    room: Callable[[int], Config] = room


WORLDS = {
    "ideal": World(antennas.Ideal),
    "dipoles": World(antennas.Dipoles),
    "flex": World(antennas.Dipoles, flex_degrees=10),
    "20dB": World(antennas.Dipoles, snr_db=20),
    "plate": World(antennas.DipolesBeforePlate),
    "posts": World(lambda room: antennas.DipolesWithPosts(room, 2.25 * WAVELENGTH_MM)),
    "nec": World(antennas.NecDipoles, room=paper_config),
}


class Truth(Problem):
    """Rates in the world itself, with the receivers' true gains. The dipole model only picks the places to try."""

    def __init__(self, config: Config, world: antennas.Ideal, radio: antennas.Radio) -> None:
        guide = copy.copy(config.channel)
        guide.receivers = Receivers(radio.gains, None if type(world) is antennas.Ideal else dipole_coupling)
        super().__init__(config.rig.geometry, guide, config.start, StepGrid(config.rig))
        self._radio = radio

    def user_rates(self, x: Floats) -> Floats:
        return rates_of_gains(self._radio.clean(*self.split(x)), SNR_DB)

    def terms_and_gradients(self, x: Floats) -> tuple[Floats, Floats]:
        rates = self.rates(np.vstack([x, x + _NUDGE_MM * np.eye(len(x)), x - _NUDGE_MM * np.eye(len(x))]))
        return rates[:1], np.subtract(*np.split(rates[1:], 2))[None] / (2 * _NUDGE_MM)


_long_searches: dict[object, Floats] = {}


def _long_search(config: Config, make: Callable[[Any], antennas.Ideal], seed: int) -> Floats:
    """Return the best layout in a world, from a search that also starts at the proven best for ideal antennas."""
    if (key := (make, id(config.channel), seed)) not in _long_searches:
        world = make(config.channel)
        truth, work = Truth(config, world, antennas.Radio(world, None, config.rig.geometry, 30, seed)), Work()
        goal = BestRate(truth, truth.stay, work, 1e-4)
        ideal = make_plan(replace(config, optimizer=replace(config.optimizer, gap=0.02, effort=1))).target
        Climb(goal, work, 1000 + seed, 0, np.inf, [truth.flatten(ideal)]).search(_LONG_EFFORT * WORK_PER_EFFORT)
        _long_searches[key] = goal.best.x
    return _long_searches[key]


def trial(config: Config, world: World, seed: int) -> dict[str, Any]:
    """Run `adapt` once, and judge where the simulated antennas truly end."""
    made = world.make(config.channel)
    with open_rig(config, dry_run=True) as rig:
        machine = Connection.of(rig).machine
        assert machine
        radio = antennas.Radio(
            made, lambda: machine.truth.rows_mm, config.rig.geometry, world.snr_db, seed, world.flex_degrees
        )
        started_s = time.process_time()
        result = adapt(rig, radio, out=os.devnull, concurrent=True)
        cpu_s, rig_s = time.process_time() - started_s, Connection.of(rig).run_log.elapsed_s
    assert not machine.truth.collisions
    truth = Truth(config, made, radio)
    ended, first = (
        truth.flatten(each) for each in (Layout.from_rows(machine.truth.rows_mm), result.rounds[0].plan.target)
    )
    if world.make is antennas.NecDipoles:  # too slow to search in, so its best is taken from the dipoles' and ours
        rivals = [_long_search(config, antennas.Dipoles, seed), ended]
        best = truth.rate(polish(truth, max(rivals, key=truth.rate), Work(), gap=0.01))
    else:
        rivals = [_long_search(config, world.make, seed), ended]
        best = max(truth.rate(polish(truth, x, Work())) for x in rivals)
    low, high = result.target.measured_sum_rate_interval or (0, 0)
    return {
        "loss %": 100 * (1 - truth.rate(ended) / best),
        "after one round %": 100 * (1 - truth.rate(first) / best),
        "at the start %": 100 * (1 - truth.rate(truth.start) / best),
        "rounds": len(result.rounds),
        "captures": radio.captures,
        "s on the rig": rig_s,
        "s of CPU": cpu_s,
        "within its interval": low <= truth.rate(ended) <= high,
        "warnings": [" ".join(word for word in text.split()[:7] if word.isalpha()) for text in result.warnings],
    }


def losses(name: str, rooms: int) -> None:
    trials = [trial(WORLDS[name].room(seed), WORLDS[name], seed) for seed in range(rooms)]
    warned = [each.pop("warnings") for each in trials]
    print(f"{name}, {rooms} rooms, mean and most; {sum(map(bool, warned))} warned {dict(Counter(chain(*warned)))}")
    for key in trials[0]:
        values = [each[key] for each in trials]
        print(f"  {key}: {np.mean(values):.3f}, {max(values):.3f} (room {np.argmax(values)})", flush=True)


def rates(trials: int = 40) -> None:
    """Two users so close that their true sum-rate is about 4.6."""
    channel = PathChannel([[0.1], [0.1036]], [[1], [1]], wavelength_mm=WAVELENGTH_MM, snr_db=10)
    config, world = replace(paper_config(0), channel=channel, random_model=None), antennas.Ideal(channel)
    q_mm, d_mm = np.array(config.start.q_mm), np.array(config.start.d_mm)
    for snr_db in (30, 20, 10):
        rows: list[list[Any]] = []
        with open_rig(config, dry_run=True) as rig:
            for seed in range(trials):
                radio = antennas.Radio(world, lambda: config.start.rows, config.rig.geometry, snr_db, seed)
                true, result = rates_of_gains(radio.clean(q_mm, d_mm), 10).sum(), measure(rig, radio)
                low, high = result.measured_sum_rate_interval or (0, 0)
                errors = np.array([result.measured_sum_rate, rates_of_gains(result.raw_gains[0], 10).sum()]) / true - 1
                rows.append([true, *errors, abs(errors[0]), radio.captures, low <= true <= high, bool(result.warnings)])
        true, error, raw, _, captures, covered, warned = np.mean(rows, axis=0)
        print(
            f"{snr_db} dB, true {true:.2f}: mean error {error:+.2%}, most {np.max(rows, axis=0)[3]:.2%}; "
            f"one raw capture {raw:+.1%}; {captures:.0f} captures, {covered:.0%} covered, {warned:.0%} warned"
        )


def large_rig() -> None:
    config = paper_config(1, scale=10)
    world = antennas.Dipoles(config.channel)
    with open_rig(config, dry_run=True) as rig:
        machine = Connection.of(rig).machine
        assert machine
        radio = antennas.Radio(world, lambda: machine.truth.rows_mm, config.rig.geometry, 30, 0)
        result = adapt(rig, radio, out=os.devnull, concurrent=True)
    print(
        f"120 dipoles: {result.start_measured_sum_rate:.2f} -> {result.measured_sum_rate:.2f} measured, "
        f"{result.sum_rate:.2f} predicted, {len(result.rounds)} rounds, {radio.captures} captures, "
        f"{Connection.of(rig).run_log.elapsed_s:.0f} s on the rig, {time.process_time():.1f} s of CPU, "
        f"warnings {result.warnings}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["costs", "rates", *WORLDS])
    parser.add_argument("--rooms", type=int, default=_ROOMS)
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part == "costs":
            process = run_process([sys.executable, "-c", "from benchmarks.radio import large_rig; large_rig()"])
            print(f"{process.output}  as a whole process: {process.megabytes:.0f} MB", flush=True)
        elif part == "rates":
            rates()
        else:
            losses(part, arguments.rooms)


if __name__ == "__main__":
    main()
