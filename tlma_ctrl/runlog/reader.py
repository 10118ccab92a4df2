"""Reads run logs of any size, also those of runs that failed, were cut off or are still going."""

import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from tlma_ctrl.errors import InputError
from tlma_ctrl.files.stored import parse_object, require_version, validate
from tlma_ctrl.files.text import quoted
from tlma_ctrl.hardware.stored import validate_stored_spec
from tlma_ctrl.runlog.in_use import is_in_use
from tlma_ctrl.runlog.lines import Lines, numbered_lines
from tlma_ctrl.runlog.records import (
    RUN_LOG_VERSION,
    Adapted,
    Event,
    Header,
    Measured,
    Noticed,
    PlanRecord,
    RadioConditions,
    Tracked,
    TrackingSummary,
    Tried,
)
from tlma_ctrl.runlog.run import LoggedMove, Rates, RunEnding, RunLog
from tlma_ctrl.runlog.tally import Tally

_WHAT = "a run log written by `tlma-ctrl execute`"
_AXIS_EVENTS = ("move", "sample", "moved", "homed", "jog", "jogged")
_FIRST_TAIL_BYTES = 1 << 20
_LONGEST_SCHEME = 100
# Most records are samples. Those that stand as they were written skip the general checks.
_NUMBER = r"(-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:e-[0-9]+)?)"
_SAMPLE = re.compile(rf'\{{"event": "sample", "t": {_NUMBER}, "axis": "([\w.]+)", "position_mm": {_NUMBER}\}}')


def _read_header(path: Path, lines: Lines) -> Header:
    number, line = next(lines, (0, ""))
    if not line:
        raise InputError(f"{path}: the file is empty; it should be {_WHAT}")
    where = f"{path}:{number}"
    first = parse_object(line, where, _WHAT)
    if first.get("event") != "start":
        raise InputError(f"{where}: this is not {_WHAT}")
    require_version(first, RUN_LOG_VERSION, where, _WHAT)
    header = validate(Header, first, where)
    header.rig = validate_stored_spec(header.rig, where)
    return header


def _add_record(tally: Tally, data: dict[str, Any], where: str) -> None:
    if data.get("event") == "start":
        raise InputError(f"{where}: a second run begins here; keep each run in a file of its own")
    log, event = tally.log, validate(Event, data, where)
    own = [event.axis] if event.event in _AXIS_EVENTS else []
    for name in (*own, *event.axes, *event.positions_mm, *event.axis_travel_mm):
        if name not in log.tracks:
            raise InputError(f"{where}: the rig of this run has no axis {quoted(name)}")
    tally.add(event)
    if event.event == "plan":
        tally.add_plan(event.t, validate(PlanRecord, data, where).plan)
    elif event.event == "adapted":
        adapted = log.last_adapted = validate(Adapted, data, where)
        start = Rates.of(event.t, "start", adapted)._replace(
            user_rates=adapted.start_measured_user_rates,
            measured=adapted.start_measured_sum_rate,
            interval=adapted.start_measured_sum_rate_interval,
        )
        if adapted.best_round is None:  # later releases log the start when they measure it
            tally.add_rates(start)
        tally.add_target(event.t, adapted.target)
        tally.add_rates(Rates.of(event.t, "adapted", adapted, adapted.sum_rate))
    elif event.event == "round":
        tried = validate(Tried, data, where)
        tally.add_target(event.t, tried.target)
        tally.add_rates(Rates.of(event.t, f"round {tried.round}", tried, tried.sum_rate))
    elif event.event == "surveyed":
        log.last_surveyed = validate(Measured, data, where)
        tally.add_rates(Rates.of(event.t, "start", log.last_surveyed))
    elif event.event == "measured":
        measured = log.last_measured = validate(Measured, data, where)
        step = f"{measured.scheme[:_LONGEST_SCHEME]}, repeat {measured.repeat}" if measured.scheme else "measure"
        tally.add_rates(Rates.of(event.t, step, measured, measured.sum_rate))
    elif event.event == "tracked":
        tally.add_tracked(event.t, validate(Tracked, data, where))
    elif event.event == "noticed":
        tally.add_noticed(event.t, validate(Noticed, data, where))
    elif event.event == "tracking":
        log.last_tracking = validate(TrackingSummary, data, where)
    elif event.event == "radio":
        log.radio = validate(RadioConditions, data, where)


def _items_in(lines: Lines, log: RunLog) -> Iterator[LoggedMove | Rates]:
    tally = Tally(log)
    if is_in_use(log.path):
        log.status = "running"
    with closing(lines):
        for number, line in lines:
            if (sample := _SAMPLE.fullmatch(line)) and sample[2] in log.tracks:
                tally.sample(sample[2], float(sample[1]), float(sample[3]))
                continue
            where = f"{log.path}:{number}"
            try:
                data = parse_object(line, where, _WHAT)
            except InputError:
                if next(lines, None):
                    raise
                break  # the writer died in mid-line, or has not finished it yet
            _add_record(tally, data, where)
            yield from tally.finished()
    tally.finish()
    yield from tally.finished()


def stream_run_log(path: str | os.PathLike[str], detail: float = 1.0) -> tuple[RunLog, Iterator[LoggedMove | Rates]]:
    """Return the log and all its moves and rates. The log holds only its header until they have been gone through."""
    lines = numbered_lines(Path(path))
    log = RunLog(Path(path), _read_header(Path(path), lines), detail)
    return log, _items_in(lines, log)


def read_run_log(path: str | os.PathLike[str], detail: float = 1.0) -> RunLog:
    log, items = stream_run_log(path, detail)
    deque(items, maxlen=0)
    return log


def read_run_ending(path: str | os.PathLike[str]) -> RunEnding:
    """Return how a run ended. Of a long log, this reads only as much of the end as tells of every axis."""
    path, tail_bytes = Path(path), _FIRST_TAIL_BYTES
    size_bytes = os.path.getsize(path) if os.path.isfile(path) else 0
    with suppress(InputError):  # reading it all will find the fault again, and give its line
        while 4 * tail_bytes < size_bytes:
            with closing(numbered_lines(path)) as lines:
                log = RunLog(path, _read_header(path, lines), detail=0)
            deque(_items_in(numbered_lines(path, size_bytes - tail_bytes), log), maxlen=0)
            if len(log.positions_mm) == len(log.tracks):
                return log
            tail_bytes *= 8
    return read_run_log(path, detail=0)
