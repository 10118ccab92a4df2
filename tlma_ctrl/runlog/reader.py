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
from tlma_ctrl.runlog.records import RUN_LOG_VERSION, Adapted, Event, Header, Measured, PlanRecord
from tlma_ctrl.runlog.run import LoggedMove, RunEnding, RunLog, SumRates
from tlma_ctrl.runlog.tally import Tally

_WHAT = "a run log written by `tlma-ctrl execute`"
_AXIS_EVENTS = ("move", "sample", "moved", "homed", "jog", "jogged")
_FIRST_TAIL_BYTES = 1 << 20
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
        rates = adapted.start_measured_sum_rate, adapted.sum_rate, adapted.measured_sum_rate
        log.sum_rates.append(SumRates(event.t, "adapt", *rates))
    elif event.event == "measured":
        log.last_measured = validate(Measured, data, where)
        log.sum_rates.append(SumRates(event.t, "measure", None, None, log.last_measured.measured_sum_rate))


def _moves_in(lines: Lines, log: RunLog) -> Iterator[LoggedMove]:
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
            yield from tally.finished_moves()
    tally.finish()
    yield from tally.finished_moves()


def stream_run_log(path: str | os.PathLike[str], detail: float = 1.0) -> tuple[RunLog, Iterator[LoggedMove]]:
    """The log, and every one of its moves. The log holds only its header until the moves have been gone through."""
    lines = numbered_lines(Path(path))
    log = RunLog(Path(path), _read_header(Path(path), lines), detail)
    return log, _moves_in(lines, log)


def read_run_log(path: str | os.PathLike[str], detail: float = 1.0) -> RunLog:
    log, moves = stream_run_log(path, detail)
    deque(moves, maxlen=0)
    return log


def read_run_ending(path: str | os.PathLike[str]) -> RunEnding:
    """Of a long log, this reads only as much of the end as tells of every axis."""
    path, tail_bytes = Path(path), _FIRST_TAIL_BYTES
    size_bytes = os.path.getsize(path) if os.path.isfile(path) else 0
    with suppress(InputError):  # reading it all will find the fault again, and give its line
        while 4 * tail_bytes < size_bytes:
            with closing(numbered_lines(path)) as lines:
                log = RunLog(path, _read_header(path, lines), detail=0)
            deque(_moves_in(numbered_lines(path, size_bytes - tail_bytes), log), maxlen=0)
            if len(log.positions_mm) == len(log.tracks):
                return log
            tail_bytes *= 8
    return read_run_log(path, detail=0)
