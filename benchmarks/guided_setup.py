"""The guided set-up on random mis-wired rigs, answered by an erring user and judged by the simulator's ground truth.

python -m benchmarks.guided_setup [RIGS [FIRST_SEED]] [--carelessness FACTOR] [--sabotage NAME] [--show]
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


def _summary(trials: list[tuple[MiswiredRig, Outcome]]) -> str:
    outcomes = [outcome for _, outcome in trials]
    mistakes = Counter(re.split("[=@]", each)[0] for rig, _ in trials for each in rig.mistakes)
    families = Counter(protocol for rig, _ in trials for protocol in {c.protocol for c in rig.built.controllers})
    finished = [(rig, outcome) for rig, outcome in trials if outcome.end == "finished"]
    by_ruler = {
        ruler_mm: round(max(outcome.worst_error_mm for rig, outcome in finished if rig.ruler_mm == ruler_mm), 2)
        for ruler_mm in sorted({rig.ruler_mm for rig, _ in finished})
    }
    questions = [outcome.questions / len(rig.built.axes) for rig, outcome in finished]
    lines = [
        f"{len(trials)} rigs, {sum(len(rig.built.axes) for rig, _ in trials)} axes; rigs by family: {dict(families)}",
        f"mistakes in the rigs: {dict(mistakes)}",
        f"slips of the user: {dict(sum((outcome.slips for outcome in outcomes), Counter()))}",
        f"ends: {dict(Counter(outcome.end for outcome in outcomes))}",
        f"failed: {sum(bool(outcome.failures) for outcome in outcomes)}",
        f"with a collision: {sum(bool(rig.machine.truth.collisions) for rig, _ in trials)}",
        f"faults handed over: {sum(len(outcome.named) for outcome in outcomes)}",
        f"of those, not there: {sum(len(outcome.falsely_named) for outcome in outcomes)}",
        f"questions an axis, median: {statistics.median(questions or [0]):.0f}",
        f"worst position error in mm, by ruler: {by_ruler}",
    ]
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", type=int, nargs="?", default=500)
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("--carelessness", type=float, default=1.0, help="multiplies the chances of the user's slips")
    parser.add_argument("--sabotage", choices=SABOTAGES, help="take a precaution out, and stop at the first failure")
    parser.add_argument("--show", action="store_true", help="print each dialogue")
    arguments, trials, started_s = parser.parse_args(), [], time.process_time()
    with SABOTAGES[arguments.sabotage]() if arguments.sabotage else contextlib.nullcontext():
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.rigs):
            rig, outcome = trial(seed, arguments.carelessness)
            trials.append((rig, outcome))
            if arguments.show:
                print(rig.mistakes, outcome.transcript, sep="\n")
            if outcome.refusal:
                print(f"seed {seed} was refused: {outcome.refusal.splitlines()[0]}", flush=True)
            for failure in outcome.failures:
                print(f"seed {seed} FAILED: {failure}", flush=True)
            if arguments.sabotage and outcome.failures:
                break
    print(f"{_summary(trials)}\n{time.process_time() - started_s:.0f} s of CPU")
    return int(any(outcome.failures for _, outcome in trials))


if __name__ == "__main__":
    sys.exit(main())
