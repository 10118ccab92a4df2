"""The guided set-up on random mis-wired rigs, through a pseudo-terminal, judged by the simulator's ground truth.

python -m benchmarks.guided_setup [RIGS [FIRST_SEED]] [--sabotage NAME] [--show]
"""

import argparse
import contextlib
import re
import statistics
import sys
import time
from collections import Counter

from tests.trials.guided_setup import SABOTAGES, Outcome, trial
from tests.trials.miswired_rigs import MiswiredRig

_SUMMARY_EVERY = 20  # rigs


def _summary(trials: list[tuple[MiswiredRig, Outcome]]) -> str:
    outcomes = [outcome for _, outcome in trials]
    mistakes = Counter(re.split("[=@]", each)[0] for rig, _ in trials for each in rig.mistakes)
    families = Counter(protocol for rig, _ in trials for protocol in {c.protocol for c in rig.built.controllers})
    named = [fault for outcome in outcomes for fault in outcome.named]
    commands, searches = (sum(part in fault for fault in named) for part in ("`$", "did not find"))
    by_ruler = {
        rig.ruler_mm: max(o.worst_error_mm for r, o in trials if r.ruler_mm == rig.ruler_mm) for rig, _ in trials
    }
    lines = [
        f"{len(trials)} rigs, {sum(len(rig.built.axes) for rig, _ in trials)} axes; rigs by family: {dict(families)}",
        f"mistakes: {dict(mistakes)}",
        f"right config: {sum(not outcome.failures for outcome in outcomes)}",
        f"rigs with a collision: {sum(bool(rig.machine.truth.collisions) for rig, _ in trials)}",
        f"handed over: {len(named) - commands - searches} by hand, {commands} commands, {searches} short searches",
        f"falsely named: {sum(each.startswith('falsely') for outcome in outcomes for each in outcome.failures)}",
        f"left and taken up again: {sum(outcome.breaks for outcome in outcomes)} times",
        f"questions an axis, median: {statistics.median(o.questions / len(r.built.axes) for r, o in trials):.0f}",
        f"worst position error in mm, by ruler: { ({ruler: round(mm, 2) for ruler, mm in sorted(by_ruler.items())}) }",
    ]
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", type=int, nargs="?", default=200)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--sabotage", choices=SABOTAGES)
    parser.add_argument("--show", action="store_true", help="print each dialogue")
    arguments, trials, started_s = parser.parse_args(), [], time.process_time()
    with SABOTAGES[arguments.sabotage]() if arguments.sabotage else contextlib.nullcontext():
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.rigs):
            rig, outcome = trial(seed)
            trials.append((rig, outcome))
            if arguments.show:
                print(rig.mistakes, outcome.transcript, sep="\n")
            for failure in outcome.failures:
                print(f"seed {seed}: {failure}", flush=True)
            if len(trials) % _SUMMARY_EVERY == 0:
                print(f"{_summary(trials)}\n", file=sys.stderr, flush=True)
    print(f"{_summary(trials)}\n{time.process_time() - started_s:.0f} s of CPU")
    return int(any(outcome.failures for _, outcome in trials))


if __name__ == "__main__":
    sys.exit(main())
