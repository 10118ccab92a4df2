"""Reads run logs, including those of runs that failed or were cut off."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from tlma_ctrl.controllers.stored_rig import sound_rig
from tlma_ctrl.errors import InputError
from tlma_ctrl.files.stored import parse_object, require_version, validate
from tlma_ctrl.files.text import quoted, read_text
from tlma_ctrl.geometry import Geometry, Layout
from tlma_ctrl.limits import MAX_RUN_LOG_BYTES, MAX_RUN_LOG_LINE_CHARACTERS
from tlma_ctrl.runlog.records import RUN_LOG_VERSION, Event, Header

_WHAT = "a run log written by `tlma-ctrl execute`"


@dataclass
class LoggedMove:
    axis: str
    started_s: float
    from_mm: float | None
    to_mm: float | None
    ended_s: float | None = None
    position_mm: float | None = None
    travel_mm: float = 0.0
    outcome: str = "cut off"


@dataclass
class RunLog:
    path: Path
    header: Header
    status: str = "cut off"  # unless the log has its last record
    message: str | None = None
    duration_s: float = 0.0
    moves: list[LoggedMove] = field(default_factory=list)
    notices: list[Event] = field(default_factory=list)  # resends, faults and homing results
    # Per axis, (time, position); None while the position is unknown.
    tracks: dict[str, list[tuple[float, float | None]]] = field(default_factory=dict)
    travel_mm: dict[str, float] = field(default_factory=dict)
    homing_mm: dict[str, float] = field(default_factory=dict)

    def last_layout(self, geometry: Geometry) -> Layout:
        """Where the run left the rig; for a run that was cut off, where it was last seen."""
        if self.header.rig.geometry.rows(clearance=False) != geometry.rows(clearance=False):
            raise InputError(f"{self.path}: this run was on another array than the config's; plan without --from")
        rows = [list(row.low_mm) for row in self.header.rig.bare_rows]
        for axis in self.header.rig.axes:
            position_mm = self.tracks[axis.name][-1][1] if self.tracks[axis.name] else None
            if position_mm is None:
                raise InputError(
                    f"{self.path}: this run left {axis.name} at an unknown position. "
                    "Plan from the log of a later run or homing, or without --from"
                )
            rows[axis.row][axis.slot] = position_mm
        return Layout.from_rows(rows)


def _apply(log: RunLog, event: Event, flying: dict[str, LoggedMove]) -> None:
    log.duration_s = max(log.duration_s, event.t)
    seen = event.positions_mm | dict.fromkeys(event.axes)
    axis = event.axis or ""
    if event.event == "move":
        flying[axis] = LoggedMove(axis, event.t, event.from_mm, event.to_mm, position_mm=event.from_mm)
        log.moves.append(flying[axis])
        seen = {axis: event.from_mm}
    elif event.event in ("sample", "moved", "homed"):
        seen = {axis: event.position_mm}
    if (move := flying.get(axis)) and event.event in ("sample", "moved"):
        travel_mm = event.travel_mm if event.event == "moved" else abs((event.position_mm or 0) - (move.from_mm or 0))
        log.travel_mm[axis] += (travel_mm or 0.0) - move.travel_mm
        move.position_mm, move.travel_mm = event.position_mm, travel_mm or 0.0
        if event.event == "moved":
            move.ended_s, move.outcome = event.t, "done" if event.done else "stopped"
            del flying[axis]
    if event.event == "homed":
        log.homing_mm[axis] += event.travel_mm or 0.0
    if event.event in ("resend", "fault", "homed"):
        log.notices.append(event)
    if event.event == "end":
        log.status, log.message = event.status or "fault", event.message
        log.travel_mm |= event.axis_travel_mm
    for name, position_mm in seen.items():
        log.tracks[name].append((event.t, position_mm))


def read_run_log(path: str | os.PathLike[str]) -> RunLog:
    path = Path(path)
    lines = [(n, line) for n, line in enumerate(read_text(path, MAX_RUN_LOG_BYTES).split("\n"), 1) if line.strip()]
    if not lines or max(len(line) for _, line in lines) > MAX_RUN_LOG_LINE_CHARACTERS:
        raise InputError(f"{path}: the file is empty or has an overlong line; it should be {_WHAT}")
    where = f"{path}:{lines[0][0]}"
    first = parse_object(lines[0][1], where, _WHAT)
    if first.get("event") != "start":
        raise InputError(f"{where}: this is not {_WHAT}")
    require_version(first, RUN_LOG_VERSION, where, _WHAT)
    header = validate(Header, first, where)
    header.rig = sound_rig(header.rig, where)
    names = header.rig.by_name
    log = RunLog(path, header, tracks={name: [] for name in names})
    log.travel_mm, log.homing_mm = dict.fromkeys(names, 0.0), dict.fromkeys(names, 0.0)
    flying: dict[str, LoggedMove] = {}
    for number, line in lines[1:]:
        where = f"{path}:{number}"
        try:
            data = parse_object(line, where, _WHAT)
        except InputError:
            if number == lines[-1][0]:
                break  # the writer died in mid-line
            raise
        if data.get("event") == "start":
            raise InputError(f"{where}: a second run begins here; keep each run in a file of its own")
        event = validate(Event, data, where)
        own = [event.axis] if event.event in ("move", "sample", "moved", "homed") else []
        for name in (*own, *event.axes, *event.positions_mm, *event.axis_travel_mm):
            if name not in names:
                raise InputError(f"{where}: the rig of this run has no axis {quoted(name)}")
        _apply(log, event, flying)
    return log
