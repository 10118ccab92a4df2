"""The soak with a fallible operator, who between runs edits the config, swaps ports, reuses plans and cuts power.

Everything is judged by the simulator's ground truth, and by the operator's own list of what is wrong.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from tests.trials.operator_soak import RUNS_PER_LAB, run_lab


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--no-guard", action="store_true", help="Remember no rig, and take every plan as planned.")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs // RUNS_PER_LAB)
    with ProcessPoolExecutor() as pool:
        tallies = list(pool.map(partial(run_lab, guarded=not arguments.no_guard), seeds, chunksize=5))
    failures = [failure for tally in tallies for failure in tally.failures]
    print(*failures[:30], sep="\n")
    print(dict(sorted(sum((tally.counts for tally in tallies), Counter[str]()).items())))
    for kind in ("collision", "false success", "hang", "nothing is wrong"):
        print(f"labs with {kind!r}: {sum(any(kind in each for each in tally.failures) for tally in tallies)}")
    print(f"failed: {sum(bool(tally.failures) for tally in tallies)} of {len(tallies)} labs")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
