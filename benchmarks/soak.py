"""Random rigs, layouts and faults, judged by the simulator's ground truth alone."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.trials.soak import MISHAPS, run_one


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument(
        "--mishap",
        action="append",
        choices=[*MISHAPS, "glitch-anywhere", "press-anywhere"],
        help="Draw only these. Those that strike anywhere also fool a device's own homing, and so do fail.",
    )
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as pool:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
        outcomes = list(pool.map(partial(run_one, mishaps=arguments.mishap or MISHAPS), seeds, chunksize=25))
    failed = [outcome for outcome in outcomes if outcome.failures]
    for outcome in failed[:30]:
        print(outcome)
    print("runs:", dict(Counter(outcome.protocols for outcome in outcomes)))
    print("needed recovery:", dict(Counter(outcome.protocols for outcome in outcomes if outcome.needed_recovery)))
    print(f"failed: {len(failed)} of {len(outcomes)}")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
