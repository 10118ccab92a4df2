"""Sets `track` beside never moving and beside `adapt` after each change. Every trial is a whole dry run.

Name trials to run only those; `--rooms N` takes another number of rooms.
"""

import argparse
import os
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from simulators.room import Action
from tests.trials.moving_users import MovingUsers, Script, step
from tlma_ctrl.api.connect import open_rig
from tlma_ctrl.api.measuring import adapt
from tlma_ctrl.api.plans import make_plan
from tlma_ctrl.api.reports import write_report
from tlma_ctrl.api.tracking import track
from tlma_ctrl.channel.coupling import dipole_coupling
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.channel.sampled import SampledChannel
from tlma_ctrl.config.schema.radio import RadioSection
from tlma_ctrl.geometry import Layout
from tlma_ctrl.sounding.following import Follower
from tlma_ctrl.sounding.tracking_results import TrackPoint
from tlma_ctrl.study.paper import SNR_DB, WAVELENGTH_MM, paper_config

_CONFIG = paper_config(0)
_FIRST_CHANGE, _CAPTURES_APART, _STEPS = 30, 30, 4
_FIRST_SEED = 100  # the method's constants were chosen in rooms with lower seeds
_decision_times_s: list[float] = []


@contextmanager
def _world(seed: int, script: Script = lambda number: None, **options: Any) -> Iterator[tuple[Any, MovingUsers]]:
    with open_rig(_CONFIG, dry_run=True) as rig:
        yield rig, MovingUsers(rig, _CONFIG, _FIRST_SEED + seed, script, **options)


def _best_rate(users: MovingUsers) -> float:
    """Return the true rate of the best layout that a search finds which is told the field, gains and coupling."""
    along_mm = np.linspace(-14, 14, 225) * WAVELENGTH_MM
    channel = SampledChannel(along_mm, users.gains(along_mm), wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB)
    channel.receivers = Receivers(users.radio.gains, dipole_coupling)
    told = replace(_CONFIG, channel=channel, random_model=None, optimizer=replace(_CONFIG.optimizer, effort=1))
    return users.rate_at(make_plan(told).target)


def _stepping(seed: int, with_adapt: bool, **options: Any) -> list[dict[str, float]]:
    """Return, for each step of all the users, each method's share of the best rate and its travel."""
    changes = range(_FIRST_CHANGE, _FIRST_CHANGE + _STEPS * _CAPTURES_APART, _CAPTURES_APART)
    layouts = list[Layout]()

    def watch(_: TrackPoint) -> None:
        if len(users.rates) == _FIRST_CHANGE:
            layouts.append(Layout.from_rows(users.truth.rows_mm))

    with _world(seed, lambda number: step(_CONFIG) if number in changes else None, **options) as (_, users):
        result = users.track(changes.stop - 1, watch=watch)
    rows = []
    with _world(seed, **options) as (rig, again):
        rig.move_to(layouts[0], concurrent=True)
        for number in changes:
            again.room.begin(step(_CONFIG))  # the same seed gives the same steps
            first, last = number - 1, number + _CAPTURES_APART - 2
            assert again.rate_at(_CONFIG.start) == users.start_rates[first]
            rates = {"never moving": again.rate_at(_CONFIG.start), "first adaptation": again.rate_at(layouts[0])}
            rates |= {f"track, capture {count}": users.rates[first + count - 1] for count in (3, 4, 5, 8)}
            row = {
                "track mm": users.travels_mm[last] - users.travels_mm[first],
                "surveys": (result.surveys - 1) / _STEPS,
            }
            if with_adapt:
                before_mm, before = sum(again.truth.travel_mm.values()), len(again.rates)
                adapt(rig, again, out=os.devnull, concurrent=True)
                rates["adapt"] = again.rates[-1]
                row |= {"adapt mm": again.travels_mm[-1] - before_mm, "adapt captures": len(again.rates) - before}
            best = max(_best_rate(again), *rates.values())
            rows.append({name: 100 * rate / best for name, rate in rates.items()} | row)
    return rows


def _elsewhere(seed: int) -> list[dict[str, float]]:
    with _world(seed, {_FIRST_CHANGE: Action("relocate", 0, seed % 3)}.get) as (_, users):
        result = users.track(_FIRST_CHANGE + 35)
    share = 100 * users.rates[-1] / max(_best_rate(users), users.rates[-1])
    return [
        {
            "surveys": result.surveys - 1,
            "share": share,
            "mm": users.travels_mm[-1] - users.travels_mm[_FIRST_CHANGE - 1],
        }
    ]


def _undisturbed(seed: int, script: Script, captures: int) -> list[dict[str, float]]:
    with _world(seed, script) as (_, users):
        result = users.track(captures)
    return [{"moves": result.moves, "mm": users.travels_mm[-1] - users.travels_mm[_FIRST_CHANGE - 2]}]


def _passing(number: int) -> Action | None:
    if number < _FIRST_CHANGE or number % 5:
        return None
    return Action("shadow", 0, duration_s=1) if number % 20 else Action("silence", 0, number % 3, duration_s=8)


def _hurrying(seed: int, captures_apart: int) -> list[dict[str, float]]:
    def script(number: int) -> Action | None:
        return step(_CONFIG) if number >= _FIRST_CHANGE and not number % captures_apart else None

    with _world(seed, script) as (_, users):
        result = users.track(_FIRST_CHANGE + 200)
    later = slice(_FIRST_CHANGE - 1, None)
    return [
        {
            "said so": any("too fast" in each for each in result.warnings),
            "of the start layout's rate": 100 * np.mean(users.rates[later]) / np.mean(users.start_rates[later]),
            "mm": users.travels_mm[-1] - users.travels_mm[later.start],
        }
    ]


def _day() -> None:
    """Run for 24 simulated hours, with a capture every 10 s and a step every half hour."""
    room = {"events": [{"at": "10 min", "every": "30 min", "step": "2 lambda"}]}
    config = replace(_CONFIG, radio=RadioSection.model_validate({"simulated": {"coupling": "dipoles", "room": room}}))
    peaks_mb: dict[int, float] = {}

    def watch(point: TrackPoint) -> None:
        peaks_mb[6 * int(point.time_s / 6 / 3600 + 1)] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    with tempfile.TemporaryDirectory() as folder:
        with open_rig(config, dry_run=True, log=Path(folder, "run.jsonl")) as rig:
            result = track(rig, duration_s=86_400, interval_s=10, watch=watch, out=os.devnull, concurrent=True)
        started_s = time.process_time()
        report = write_report(Path(folder, "run.jsonl"))
        print(f"day: {result}\n  peak MB by hour: {peaks_mb}\n  report in {time.process_time() - started_s:.1f} s")
        print(f"  log {report.runs[0].log.stat().st_size / 1e6:.1f} MB, page {report.path.stat().st_size / 1e6:.1f} MB")


TRIALS: dict[str, Callable[[int], list[dict[str, float]]]] = {
    "steps": lambda seed: _stepping(seed, with_adapt=True),
    "steps-20dB": lambda seed: _stepping(seed, with_adapt=False, snr_db=20),
    "steps-jumps": lambda seed: _stepping(seed, with_adapt=False, phase_jumps=True),
    "steps-close": lambda seed: _stepping(seed, with_adapt=False, farthest=60),
    "elsewhere": _elsewhere,
    "still": lambda seed: _undisturbed(seed, lambda number: None, _FIRST_CHANGE + 1000),
    "passing": lambda seed: _undisturbed(seed, _passing, _FIRST_CHANGE + 100),
    "fast": lambda seed: _hurrying(seed, 1),
    "restless": lambda seed: _hurrying(seed, 4),
}


def _timed(decide: Callable[..., Any]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        started_s = time.process_time()
        target = decide(*arguments)
        _decision_times_s.append(time.process_time() - started_s)
        return target

    return timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="*", help=", ".join([*TRIALS, "day"]))
    parser.add_argument("--rooms", type=int, default=5)
    arguments = parser.parse_args()
    for name in arguments.trials or ["day", *TRIALS]:
        if name == "day":
            _day()
            continue
        _decision_times_s.clear()
        with patch.object(Follower, "next_move", _timed(Follower.next_move)):
            rows = [row for seed in range(arguments.rooms) for row in TRIALS[name](seed)]
        columns = {key: [float(row[key]) for row in rows] for key in rows[0]} | {
            "s to decide": _decision_times_s or [0]
        }
        print(f"{name}, {len(rows)} cases: mean (least to most)")
        for key, values in columns.items():
            print(f"  {key:28}{np.mean(values):8.2f} ({min(values):.2f} to {max(values):.2f})", flush=True)


if __name__ == "__main__":
    main()
