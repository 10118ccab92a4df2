"""One self-contained page, which may load nothing from anywhere."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

from tlma_ctrl.runlog.run import RunLog
from tlma_ctrl.views.report.markup import attribute, bullets, lines_of_ends, table, table_of_ends, text
from tlma_ctrl.views.report.rates import adaptation, measured_rates, planned_rates, rates_over_time
from tlma_ctrl.views.report.tables import MOVE_COLUMNS, motor_totals, move_row
from tlma_ctrl.views.report.tracking import tracking

_HERE = Path(__file__).parent
_SCRIPTS = ("drawing.js", "field.js", "tracking.js", "replay.js")
_OUTCOMES = {
    "done": "The run finished.",
    "fault": "The run ended in a fault.",
    "interrupted": "The run was interrupted.",
    "running": "The rig is still open. This is the run so far.",
    "cut off": "The log is cut off: the program died or its disk filled. Travel after the last record is not counted.",
}


def _displacement(log: RunLog) -> str:
    rig, planned = log.header.rig, log.planned_mm
    measured, homing = rig.by_layer(log.travel_mm), rig.by_layer(log.homing_mm)
    rows = [(layer, planned.get(layer, "no plan"), measured[layer], homing[layer]) for layer in measured]
    note = ""
    if planned and abs(planned["total"] - measured["total"]) > 0.01:
        if log.last_surveyed or log.last_adapted:
            note = "<p>The measured travel includes the survey.</p>"
        elif homing["total"] > 0 or log.status == "done":
            note = "<p>The axes were not at the plan's start, as after homing, another move or an earlier run.</p>"
    if log.jogs:
        note += f"<p>Jogs before homing count as homing travel; this run had {log.jogs:,}.</p>"
    return "<h3>Displacement (mm)</h3>" + table("displacement", ("layer", "planned", "measured", "homing"), rows) + note


def _notices(log: RunLog) -> str:
    resends = [f"{count} resends to controller {name}" for name, count in log.resends.items()]
    faults = lines_of_ends(log.faults, lambda each: f"Fault at {each.t:.2f} s: {each.text}", "faults")
    stops = lines_of_ends(log.stops, lambda each: f"Stopped at {each.t:.2f} s: {each.text}", "stops")
    drifts = lines_of_ends(
        log.drifts, lambda each: f"Homing found {each.axis} {each.drift_mm:+.4f} mm from its count", "drifts"
    )
    lines = [*(resends or ["No resends"]), *(faults or ["No faults logged"]), *stops, *drifts]
    return "<h3>Resends and faults</h3>" + bullets("notices", lines)


def _what_is_left_out(log: RunLog) -> str:
    parts = []
    if any(track.is_thinned for track in log.tracks.values()):
        parts.append("The charts and the replay are thinned out to each axis's extremes, so axes may seem to cross.")
    if log.moves.left_out:
        parts.append(f"The table shows the first and the last of {len(log.moves):,} moves; --csv exports them all.")
    if log.tracked_rate.is_thinned:
        parts.append("The tracked rate is thinned out to its extremes; --csv exports every capture's.")
    if log.marks.left_out:
        parts.append(f"Of {len(log.marks):,} changes and moves, the first and the last are marked.")
    if log.rates.left_out:
        parts.append(f"Of {len(log.rates):,} rates, the first and the last are shown; --csv exports them all.")
    return f'<p class="thinned">This is a long run. {" ".join(parts)} Totals count every record.</p>' if parts else ""


def _replay_data(log: RunLog) -> str:
    rig = log.header.rig
    targets = [{"t": each.t, "rows": each.layout.rows if each.layout else None} for each in log.targets]
    if log.targets.left_out:  # it is not known until when this one held
        targets[len(log.targets.first) - 1]["rows"] = None
    tracks = {
        name: [(time_s, position_mm and round(position_mm, 4)) for time_s, position_mm in track.points]
        for name, track in log.tracks.items()
    }
    data = {
        "lengthMm": rig.geometry.length_mm,
        "carriageMm": rig.geometry.subarray_length_mm,
        "fixedRows": [row.low_mm for row in rig.bare_rows],
        "targets": targets,
        "durationS": log.duration_s,
        "axes": [
            {"name": axis.name, "row": axis.row, "slot": axis.slot, "track": tracks[axis.name]} for axis in rig.axes
        ],
        "marks": [
            *({"t": time_s, "kind": "resend"} for time_s in log.resend_times_s.items),
            *({"t": each.t, "kind": "fault"} for each in log.faults),
        ],
    }
    return attribute(data)


def _facts(log: RunLog) -> list[str]:
    facts = [log.header.command, log.header.time, f"{log.duration_s:.1f} s"]
    if log.captures:
        facts.append(f"captures: {log.captures:,}")
    if radio := log.radio:
        power = "" if radio.source_power_dbm is None else f" and {radio.source_power_dbm:g} dBm"
        facts.append(f"{radio.instrument} at {radio.frequency_hz / 1e9:.10g} GHz{power}")
    if log.header.dry_run:
        facts.append("dry run")
    if log.header.concurrent:
        facts.append("concurrent")
    return [fact for fact in facts if fact]


def _moves(log: RunLog) -> str:
    if not log.moves:
        return "<p>No moves.</p>"
    header = [column.replace("_", " ") for column in MOVE_COLUMNS[1:]]
    return table_of_ends("moves", header, log.moves, lambda move: move_row(log, move)[1:])


def _run_section(log: RunLog, expanded: bool) -> str:
    kind = log.status.replace(" ", "-") if log.status in _OUTCOMES else "fault"
    columns = [_displacement(log), planned_rates(log), measured_rates(log)]
    return f"""<details class="run" data-replay="{_replay_data(log)}"{" open" if expanded else ""}>
<summary><span class="status {kind}">{text(log.status)}</span> {text(log.path.name)}
<small>{text(" · ".join(_facts(log)))}</small></summary>
<p class="outcome">{_OUTCOMES.get(log.status, "")} {text(log.message or "")}</p>{_what_is_left_out(log)}
{tracking(log)}{adaptation(log)}
<h3>Replay</h3><svg class="rail" role="img" aria-label="The rail at the chosen time"></svg>
<div class="controls"><button type="button">Play</button><input type="range" aria-label="Time"><output></output></div>
<h3>Position against time <small>gaps: homing or unknown; amber ticks: resends; red line: fault</small></h3>
<div class="charts"></div>
<div class="columns">{"".join(f"<div>{column}</div>" for column in columns if column)}</div>
{rates_over_time(log)}{_notices(log)}<h3>Moves</h3>{_moves(log)}
</details>"""


def render_page(logs: Sequence[RunLog]) -> str:
    script = "".join((_HERE / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    style = (_HERE / "page.css").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    totals = [(name, *vars(total).values()) for name, total in motor_totals(logs).items()]
    maintenance = "<h2>Travel per motor</h2>" + table(
        "totals", ("motor", "moves", "travel mm", "homing mm", "of both, in dry runs mm"), totals
    )
    runs = "\n".join(_run_section(log, expanded=len(logs) == 1) for log in logs)
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'">
<title>tlma-ctrl report</title><style>{style}</style></head>
<body><h1>tlma-ctrl report</h1>
{runs}
{maintenance}
<script>{script}</script></body></html>
"""
