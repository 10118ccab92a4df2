"""The paper's rig with one byte in 200 lost, flipped or repeated in each direction."""

import argparse
import random
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from benchmarks.random_rigs import PROTOCOLS, random_layout, wire
from benchmarks.soak import attempt, away_from
from simulators.motor import Motor
from tlma_ctrl.api.simulation import simulated_machine
from tlma_ctrl.controllers.assembly import build_rig
from tlma_ctrl.study.paper import paper_config


class Run(NamedTuple):
    finished: bool
    falsely_done: bool
    overlap_mm: float
    strayed_mm: dict[str, float]  # by layer: the furthest that an axis went outside its start-to-target interval


def run_one(protocol: str, clearance_mm: tuple[float, float], seed: int) -> Run:
    rng, geometry = random.Random(seed), paper_config(0).rig.geometry
    geometry = replace(geometry, subarray_clearance_mm=clearance_mm[0], element_clearance_mm=clearance_mm[1])
    rig = build_rig(geometry, wiring=wire(list(geometry.spread().by_axis()), protocol))
    start, target = random_layout(rng, rig), random_layout(rng, rig)
    machine = simulated_machine(rig, start, ["noise=0.005"], seed=seed)
    strayed_mm = {"subarray": 0.0, "element": 0.0}

    def watch(motor: Motor) -> None:
        row, slot = motor.spec.row, motor.spec.slot
        low_mm, high_mm = sorted((start.rows[row][slot], target.rows[row][slot]))
        layer = "element" if row else "subarray"
        strayed_mm[layer] = max(strayed_mm[layer], low_mm - motor.position_mm, motor.position_mm - high_mm)

    machine.bank.on_motion.append(watch)
    finished = attempt(machine, rig, target, concurrent=seed % 2 == 1, may_home=False)[0] == "done"
    machine.settle()
    return Run(
        finished,
        finished and bool(away_from(machine, rig, target)),
        max(machine.truth.collisions.values(), default=0.0),
        strayed_mm,
    )


def report(protocol: str, clearance_mm: tuple[float, float], seeds: range) -> None:
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(partial(run_one, protocol, clearance_mm), seeds, chunksize=10))
    print(
        f"{protocol}, clearance {clearance_mm} mm, {len(runs)} runs: "
        f"{sum(run.finished for run in runs)} finished unaided, "
        f"{sum(run.falsely_done for run in runs)} falsely done, "
        f"collisions of {sorted(round(run.overlap_mm, 3) for run in runs if run.overlap_mm)} mm"
    )
    for layer in ("subarray", "element"):
        if strays := sorted(run.strayed_mm[layer] for run in runs if run.strayed_mm[layer] > 1e-6):
            print(
                f"  {layer} strayed in {len(strays)}: median {strays[len(strays) // 2]:.2f} mm, "
                f"the furthest {[round(mm, 1) for mm in strays[-5:]]}"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--clearance", type=float, nargs=2, default=(25.0, 5.0), metavar=("SUBARRAY", "ELEMENT"))
    arguments = parser.parse_args()
    for protocol in PROTOCOLS:
        report(protocol, (0.0, 0.0), range(arguments.runs))
    report("grbl", tuple(arguments.clearance), range(arguments.runs, 2 * arguments.runs))


if __name__ == "__main__":
    main()
