"""The paper's rig, already homed, goes between random layouts over links that damage or delay bytes both ways."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.trials.noise import CASES, Run, run_one


def _sizes(lengths_mm: list[float]) -> str:
    found_mm = sorted(filter(None, lengths_mm))
    if not found_mm:
        return "0"
    return f"{len(found_mm)} (median {found_mm[len(found_mm) // 2]:.3f} mm, at most {found_mm[-1]:.3f} mm)"


def report(name: str, runs: list[Run]) -> None:
    print(
        f"{name}, {len(runs)} runs: {sum(run.moved for run in runs)} began to move, "
        f"{sum(run.finished for run in runs)} finished, "
        f"{sum(run.falsely_done for run in runs)} falsely done, "
        f"{sum(run.left_moving for run in runs)} left moving, "
        f"strays: {_sizes([run.strayed_mm for run in runs])}, "
        f"collisions: {_sizes([run.overlap_mm for run in runs])}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="default: all")
    parser.add_argument("--runs", type=int, help="of each case")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        for name in arguments.case or CASES:
            seeds = range(arguments.runs or CASES[name].runs)
            report(name, list(pool.map(partial(run_one, CASES[name]), seeds, chunksize=10)))


if __name__ == "__main__":
    main()
