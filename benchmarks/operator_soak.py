"""The soak with a fallible operator, who edits the config, swaps ports, reuses plans, cuts power and changes computer.

Everything is judged by the simulator's ground truth, and by the operator's own list of what is wrong.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.trials.operator_soak import RUNS_PER_LAB, run_lab
from tests.trials.precautions import REMOVED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--without", choices=REMOVED, help="Remove this precaution, to see the soak fail.")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs // RUNS_PER_LAB)
    with ProcessPoolExecutor(arguments.workers) as pool:
        tallies = list(pool.map(partial(run_lab, without=arguments.without), seeds, chunksize=5))
    failures = [failure for tally in tallies for failure in tally.failures]
    print(*failures[:30], sep="\n")
    print(dict(sorted(sum((tally.counts for tally in tallies), Counter[str]()).items())))
    for kind in ("collision", "false success", "hang", "nothing is wrong", "experiment refused"):
        print(f"labs with {kind!r}: {sum(any(kind in each for each in tally.failures) for tally in tallies)}")
    print(f"failed: {sum(bool(tally.failures) for tally in tallies)} of {len(tallies)} labs")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
