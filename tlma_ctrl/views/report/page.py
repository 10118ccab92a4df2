"""One self-contained page. Text from logs is always escaped, and the page may load nothing from anywhere."""

import base64
import hashlib
import html
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from tlma_ctrl.runlog.reader import RunLog
from tlma_ctrl.views.report.tables import MOVE_COLUMNS, motor_totals, move_rows

_HERE = Path(__file__).parent
_OUTCOMES = {
    "done": "The run finished.",
    "fault": "The run ended in a fault.",
    "interrupted": "The run was interrupted.",
    "cut off": (
        "The log is cut off: the program died or its disk filled. Travel after the last record is not counted."
    ),
}


def _text(value: object) -> str:
    shown = "unknown" if value is None else f"{value:.3f}" if isinstance(value, float) else str(value)
    return html.escape(shown.encode(errors="replace").decode())


def _table(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head = "".join(f"<th>{_text(cell)}</th>" for cell in header)
    body = "".join("<tr>" + "".join(f"<td>{_text(cell)}</td>" for cell in row) + "</tr>\n" for row in rows)
    return f'<table class="{name}"><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>'


def _displacement(log: RunLog) -> str:
    plan, measured, homing = (
        log.header.plan,
        log.header.rig.by_layer(log.travel_mm),
        log.header.rig.by_layer(log.homing_mm),
    )
    planned: dict[str, float] = {layer: mm for layer, mm in plan.displacement_mm.items()} if plan else {}  # noqa: C416
    rows = [(layer, planned.get(layer, "no plan"), measured[layer], homing[layer]) for layer in measured]
    started_elsewhere = homing["total"] > 0 or log.status == "done"
    differs = plan and started_elsewhere and abs(planned["total"] - measured["total"]) > 0.01
    why = "<p>The axes were not at the plan's start, as after homing or an earlier run.</p>"
    return (
        "<h3>Displacement (mm)</h3>"
        + _table("displacement", ("layer", "planned", "measured", "homing"), rows)
        + (why if differs else "")
    )


def _rates(log: RunLog) -> str:
    if not (plan := log.header.plan):
        return ""
    rows = [
        *zip(plan.users, plan.start_user_rates, plan.user_rates, strict=False),
        ("sum", plan.start_sum_rate, plan.sum_rate),
    ]
    return "<h3>Planned rates (bit/s/Hz)</h3>" + _table("rates", ("user", "before", "after"), rows)


def _notices(log: RunLog) -> str:
    resends = Counter(each.controller for each in log.notices if each.event == "resend")
    lines = [f"{count} resends to controller {name}" for name, count in resends.items()] or ["No resends"]
    lines += [f"Fault at {each.t:.2f} s: {each.message}" for each in log.notices if each.event == "fault"] or [
        "No faults logged"
    ]
    lines += [
        f"Homing found {each.axis} {each.drift_mm:+.4f} mm from its count" for each in log.notices if each.drift_mm
    ]
    return (
        '<h3>Resends and faults</h3><ul class="notices">'
        + "".join(f"<li>{_text(line)}</li>" for line in lines)
        + "</ul>"
    )


def _replay_data(log: RunLog) -> str:
    rig, plan = log.header.rig, log.header.plan
    data = {
        "lengthMm": rig.geometry.length_mm,
        "carriageMm": rig.geometry.subarray_length_mm,
        "fixedRows": [row.low_mm for row in rig.bare_rows],
        "target": plan.target.layout().rows if plan else None,
        "durationS": log.duration_s,
        "axes": [
            {"name": axis.name, "row": axis.row, "slot": axis.slot, "track": log.tracks[axis.name]} for axis in rig.axes
        ],
        "marks": [{"t": each.t, "kind": each.event} for each in log.notices if each.event != "homed"],
    }
    return html.escape(json.dumps(data))


def _run_section(log: RunLog, expanded: bool) -> str:
    header = log.header
    kind = log.status.replace(" ", "-") if log.status in _OUTCOMES else "fault"
    facts = [
        header.command,
        header.time,
        f"{log.duration_s:.1f} s",
        *["dry run"] * header.dry_run,
        *["concurrent"] * header.concurrent,
    ]
    moves = _table(
        "moves", [column.replace("_", " ") for column in MOVE_COLUMNS[1:]], (row[1:] for row in move_rows([log]))
    )
    return f"""<details class="run" data-replay="{_replay_data(log)}"{" open" if expanded else ""}>
<summary><span class="status {kind}">{_text(log.status)}</span> {_text(log.path.name)}
<small>{_text(" · ".join(facts))}</small></summary>
<p class="outcome">{_OUTCOMES.get(log.status, "")} {_text(log.message or "")}</p>
<h3>Replay</h3><svg class="rail" role="img" aria-label="The rail at the chosen time"></svg>
<div class="controls"><button type="button">Play</button><input type="range" aria-label="Time"><output></output></div>
<h3>Position against time <small>gaps: homing or unknown; amber ticks: resends; red line: fault</small></h3>
<div class="charts"></div>
<div class="columns"><div>{_displacement(log)}</div><div>{_rates(log)}</div></div>
{_notices(log)}<h3>Moves</h3>{moves}
</details>"""


def render_page(logs: Sequence[RunLog]) -> str:
    script, style = ((_HERE / name).read_text(encoding="utf-8") for name in ("replay.js", "page.css"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    totals = [(name, *vars(total).values()) for name, total in motor_totals(logs).items()]
    maintenance = "<h2>Travel per motor</h2>" + _table(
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
