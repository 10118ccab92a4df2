"""Run logs made by hand, under the header of a real one."""

import json
from pathlib import Path

from tests.support import DATA, records

REAL_LOG = DATA / "formats" / "v1" / "run.jsonl"
HEADER = records(REAL_LOG)[0]
POSITIONS = {"event": "positions", "positions_mm": records(REAL_LOG)[1]["positions_mm"]}
ADAPTED = {
    "event": "adapted",
    "sum_rate": 21.5,
    "measured_sum_rate": 20.25,
    "start_measured_sum_rate": 17.75,
    "users": ["<i>a</i>", "b"],
    "user_rates": [11.0, 10.5],
    "measured_user_rates": [10.25, 10.0],
    "start_measured_user_rates": [9.0, 8.75],
    "antennas_mm": [-100.0, 0.0, 200.0],
    "start_antennas_mm": [-300.0, 10.0, 300.0],
    "warnings": ["the room <b>drifted</b>"],
    "field": {"x_mm": [-350.0, 0.0, 350.0], "gain_db": [[-3.0, 2.0, -10.0], [0.0, -1.0, float("-inf")]]},
    "simulated_radio": True,
}


def move(axis, from_mm, to_mm):
    return [
        {"event": "move", "axis": axis, "from_mm": from_mm, "to_mm": to_mm},
        {"event": "sample", "axis": axis, "position_mm": (from_mm + to_mm) / 2},
        {"event": "moved", "axis": axis, "position_mm": to_mm, "travel_mm": abs(to_mm - from_mm), "done": True},
    ]


def shuttle(axis, laps):
    """There and back by 1 mm, so 2 mm a lap."""
    return (move(axis, 20.0, 21.0) + move(axis, 21.0, 20.0)) * laps


def write_log(name, events, **header):
    lines = [HEADER | header, *({"event": event["event"], "t": i / 10} | event for i, event in enumerate(events))]
    Path(name).write_text("".join(json.dumps(line) + "\n" for line in lines))
    return Path(name)
