"""Stops scans at random instants, by every route and from every kind of thread. Arguments: runs, first seed."""

import faulthandler
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.trials.stop_soak import StoppedScan, write_config
from tlma_ctrl import load_config

_HUNG_AFTER_S = 60


def main(runs: int = 10_000, first_seed: int = 0) -> int:
    routes, failed = Counter[str](), 0
    with tempfile.TemporaryDirectory() as folder:
        config = load_config(write_config(Path(folder)))
        for seed in range(first_seed, first_seed + runs):
            faulthandler.dump_traceback_later(_HUNG_AFTER_S, exit=True)
            scan = StoppedScan(config, seed)
            routes[scan.route] += 1
            if failures := scan.run():
                failed += 1
                print(f"seed {seed}:", *failures, flush=True)
    print(f"{failed} of {runs} runs failed; by route: {dict(routes)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
