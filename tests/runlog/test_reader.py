import json
import os
import pickle
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.runlog.logs import HEADER, POSITIONS, REAL_LOG, move, shuttle, write_log
from tlma_ctrl.controllers.transport.connection import WallClock
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.hardware.stored import rig_to_json
from tlma_ctrl.limits import MAX_ANTENNAS
from tlma_ctrl.runlog import reader
from tlma_ctrl.runlog.bounded import Track
from tlma_ctrl.runlog.reader import read_run_ending, read_run_log, stream_run_log
from tlma_ctrl.runlog.run import LoggedMove
from tlma_ctrl.runlog.writer import RunLogWriter

pytestmark = pytest.mark.usefixtures("folder")


def streamed_moves():
    return [item for item in stream_run_log("run.jsonl")[1] if isinstance(item, LoggedMove)]


def test_a_long_log_has_exact_totals_and_keeps_no_more_than_a_short_one():
    controller = HEADER["rig"]["controllers"][0]["name"]
    others = [
        {"event": "resend", "controller": controller},
        {"event": "fault", "message": "stalled"},
        {"event": "homed", "axis": "s1", "position_mm": 0.0, "travel_mm": 0.5, "drift_mm": 0.1},
        {"event": "plan", "plan": HEADER["plan"]},
        {"event": "measured", "measured_sum_rate": 3.0},
    ]
    short, log = (read_run_log(write_log("run.jsonl", (shuttle("s2", 1) + others) * laps), 0) for laps in (40, 400))
    assert len(pickle.dumps(log)) < 1.1 * len(pickle.dumps(short))
    assert (log.travel_mm["s2"], log.homing_mm["s1"], log.move_counts["s2"], len(log.moves)) == (800, 200, 800, 800)
    assert (log.resends, len(log.faults), len(log.drifts)) == ({controller: 400}, 400, 400)
    assert log.planned_mm["total"] == pytest.approx(400 * HEADER["plan"]["displacement_mm"]["total"])


def test_a_log_past_32_mb_opens():
    padded = [event | {"note": "x" * 100_000} for event in shuttle("s1", 60)]
    assert write_log("big.jsonl", padded).stat().st_size > 2**25
    assert read_run_log("big.jsonl").travel_mm["s1"] == 120


def test_the_header_of_the_largest_rig_opens():
    rig = build_rig(Geometry(10, 20_000, MAX_ANTENNAS, 1, 8, 5))
    moves = [{"axis": axis.name, "from_mm": 1 / 3, "to_mm": 2 / 3} for axis in rig.axes]
    path = write_log("run.jsonl", [], rig=rig_to_json(rig), plan=HEADER["plan"] | {"moves": moves})
    assert len(read_run_log(path).tracks) == 2 * MAX_ANTENNAS


def test_every_move_comes_once_and_in_the_order_of_starting(monkeypatch):
    slow, never_ends = move("s1", 0.0, 8.0), move("s3", 0.0, 4.0)[:2]
    write_log("run.jsonl", [*slow[:2], *never_ends, *shuttle("s2", 3), slow[2]])
    expected = [("s1", 8, "done"), ("s3", 2, "cut off"), *[("s2", 1, "done")] * 6]
    assert [(m.axis, m.travel_mm, m.outcome) for m in streamed_moves()] == expected
    monkeypatch.setattr("tlma_ctrl.runlog.tally._MOST_MOVES_HELD_BACK", 3)
    streamed = [(m.axis, m.travel_mm, m.outcome) for m in streamed_moves()]
    assert streamed[0][0] == "s2" and sorted(streamed) == sorted(expected)


def test_jogs_and_unfinished_homings_count_as_homing_travel():
    events = [
        POSITIONS,
        {"event": "jog", "axis": "s1", "distance_mm": -3.0},
        {"event": "jogged", "axis": "s1", "travel_mm": 2.5},
        {"event": "jog", "axis": "s4", "distance_mm": 1.0},
        {"event": "jogged", "axis": "s4", "travel_mm": None},
        {"event": "home", "axes": ["s2", "s3"]},
        {"event": "sample", "axis": "s2", "position_mm": POSITIONS["positions_mm"]["s2"] - 40},
        {"event": "homed", "axis": "s2", "position_mm": None, "travel_mm": 51.0, "done": False},
        {"event": "sample", "axis": "s3", "position_mm": POSITIONS["positions_mm"]["s3"] - 7},
    ]
    log = read_run_log(write_log("run.jsonl", events, command="jog", plan=None))
    assert [log.homing_mm[name] for name in ("s1", "s2", "s3", "s4")] == pytest.approx([2.5, 51, 7, 0])
    assert sum(log.travel_mm.values()) == 0 and log.jogs == 2
    with pytest.raises(InputError, match="left s1 at an unknown position"):
        log.last_layout(log.header.rig.geometry)


def test_a_plan_in_both_the_header_and_a_record_counts_once():
    log = read_run_log(write_log("run.jsonl", [{"event": "plan", "plan": HEADER["plan"]}]))
    assert log.planned_mm == read_run_log(REAL_LOG).planned_mm == HEADER["plan"]["displacement_mm"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_log_as_an_editor_saves_it(folder, encoding, newline):
    text = REAL_LOG.read_text().replace('"message": null', '"message": "Zoë €"').replace('": ', '" : ', 200)
    (folder / "run.jsonl").write_bytes((text + "\n\x1a").replace("\n", newline).encode(encoding))
    log, real = read_run_log("run.jsonl"), read_run_log(REAL_LOG)
    assert (log.status, log.message) == ("done", "Zoë €")
    assert (list(log.moves), log.tracks["s3"].points) == (list(real.moves), real.tracks["s3"].points)


def test_zeros_that_a_power_cut_left(folder):
    (folder / "run.jsonl").write_bytes(REAL_LOG.read_bytes()[:-30] + bytes(5000))
    assert read_run_log("run.jsonl").status == "cut off"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("not json", ":3: this is not valid JSON"),
        ('{"event": "sample", "t": 1, "axis": "s9", "position_mm": 1}', ":3: the rig of this run has no axis 's9'"),
        ('{"event": "sample", "t": 1, "axis": "s1", "position_mm": 1e99}', ":3: position_mm"),
        ('{"event": "jogged", "t": 1}', "has no axis 'None'"),
        ('{"event": "plan", "t": 1, "plan": 3}', ":3: plan"),
        ('{"event": "adapted", "t": 1, "sum_rate": "high", "measured_sum_rate": 1}', ":3: sum_rate"),
        (json.dumps(HEADER), ":3: a second run begins here"),
        ("x" * 16_000_001, ":3: this line is overlong"),
        ("[" + "{}," * 200_000 + "]", ":3: this line is overlong"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_log_is_refused_with_its_line(line, words):
    path = write_log("run.jsonl", [POSITIONS])
    path.write_text(path.read_text() + line + '\n{"event": "end", "t": 2}\n')
    with pytest.raises(InputError, match=words):
        read_run_log(path)


def test_a_log_that_is_open_is_running_until_its_writer_lets_go(folder):
    run_log = RunLogWriter(WallClock())
    run_log.begin(folder / "run.jsonl", HEADER)
    assert read_run_log("run.jsonl").status == "running"
    run_log.close()
    assert read_run_log("run.jsonl").status == "cut off"


def test_a_log_that_grows_in_mid_line_while_it_is_read():
    path = write_log("run.jsonl", shuttle("s1", 2))
    whole = path.read_bytes()
    path.write_bytes(whole[:-150])
    lines = reader.numbered_lines(path)
    while next(lines)[1].endswith("}"):
        pass
    path.write_bytes(whole)
    assert list(lines) == []


def test_a_log_from_a_pipe():
    os.mkfifo("pipe")
    writer = threading.Thread(target=write_log, args=("pipe", shuttle("s1", 2)))
    writer.start()
    assert read_run_log("pipe").travel_mm["s1"] == 4
    writer.join()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("laps_since_positions", [1, 20, 300])
def test_the_ending_alone_tells_what_the_whole_log_does(monkeypatch, laps_since_positions, encoding):
    monkeypatch.setattr(reader, "_FIRST_TAIL_BYTES", 2000)
    events = [*shuttle("s1", 300), POSITIONS, *shuttle("s2", laps_since_positions), *move("s2", 20.0, 30.0)[:2]]
    path = write_log("run.jsonl", events)
    path.write_text(path.read_text(), encoding=encoding)
    ending = read_run_ending(path)
    assert (ending.status, ending.positions_mm) == ("cut off", POSITIONS["positions_mm"] | {"s2": 25.0})
    if encoding == "utf-8" and laps_since_positions < 300:
        assert ending.move_counts["s1"] < 100, "it read more than the end"


@settings(max_examples=20)
@given(st.lists(st.tuples(st.floats(-1, 50), st.none() | st.floats(-100, 100)), min_size=50, max_size=200))
def test_a_thinned_track_is_bounded_and_keeps_its_extremes_and_its_end(steps):
    track, time_s = Track(40), 0.0
    for pause_s, position_mm in steps:
        time_s += pause_s
        track.add(time_s, position_mm)
        assert len(track.points) <= 40
    times_s, kept = zip(*track.points, strict=True)
    known = [mm for _, mm in steps if mm is not None]
    assert list(times_s) == sorted(times_s) and kept[-1] == steps[-1][1]
    assert not known or {min(known), max(known)} <= set(kept)
