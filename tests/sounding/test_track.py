"""Whole runs of `track`, judged by the simulator's ground truth."""

import csv
import re
import sys
import threading

import numpy as np
import pytest

from simulators.room import Action
from tests.radio.rooms import NO_SOURCE, SMALL, Receiver, write_program
from tests.support import ROOT, assert_valid, cli, cli_json, records, simulator, write_config
from tests.trials.moving_users import MovingUsers, step
from tlma_ctrl import InputError, Interrupted, RadioError, load_config, open_rig, track
from tlma_ctrl.config.schema.simulated_radio import Room, RoomEvent

PAGE = (ROOT / "docs" / "track.md").read_text(encoding="utf-8")
QUICK_SEARCH = "optimizer: {effort: 0.05%s}\n"


@pytest.fixture
def small(folder, monkeypatch):
    """Returns the config of a small rig, with more keys for its optimizer."""
    monkeypatch.setattr("tlma_ctrl.sounding.following._WORK_PER_MOVE", 50e3)
    return lambda more="": load_config(
        write_config(folder, NO_SOURCE + QUICK_SEARCH % more, array=SMALL), with_source=False
    )


def tracked(config, script, captures, **options):
    with open_rig(config, dry_run=True) as rig:
        users = MovingUsers(rig, config, 0, script)
        return users, users.track(captures, **options)


def kinds(result):
    return [each.kind for each in result.events if each.kind != "move"]


def test_the_manuals_example_follows_a_step_and_reports_it(folder):
    _, shown, _ = (cli(*line.split()) for line in re.findall(r"^tlma-ctrl (.*)", PAGE, re.MULTILINE))
    assert "users 1, 2, 3: the channel has changed" in shown.stderr and "changes 1," in shown.stdout
    assert re.search(r" s  2\d\.\d\d bit/s/Hz, travel \d+\.\d mm, following", shown.stderr)
    log = records("run.jsonl")
    points, (summary,) = ([each for each in log if each["event"] == event] for event in ("tracked", "tracking"))
    lost, *_, won = (each for each in points if each["t"] > 60)
    assert lost["measured_sum_rate"] + 1 < won["measured_sum_rate"] and 0 < won["travel_mm"] - lost["travel_mm"] < 500
    assert summary["surveys"] == 1 and summary["travel_mm"] == log[-1]["displacement_mm"]["total"]
    cli("report", "run.jsonl", "--csv", "moves.csv")
    rows = csv.DictReader((folder / "moves-rates.csv").read_text().splitlines())
    assert sum(row["step"] == "track" for row in rows) == 3 * len(points) == 3 * summary["captures"]
    assert [key for key in (*Room.model_fields, *RoomEvent.model_fields) if f"`{key}`" not in PAGE] == []


def test_stillness_silence_and_a_passer_by_move_nothing(small):
    script = {40: Action("silence", 0, 1, duration_s=10), 60: Action("shadow", 0, duration_s=1)}
    users, result = tracked(small(), script.get, 100)
    assert kinds(result) == ["survey", "silent", "heard"] and result.moves == 0
    assert users.travels_mm[30] == users.travels_mm[-1] and len(users.rates) == result.captures == 100
    assert [each.measured_sum_rate for each in result.points[30:]] == pytest.approx(users.rates[30:], rel=0.03)


def test_a_user_who_goes_elsewhere_is_surveyed_again(small):
    users, result = tracked(small(), {30: Action("relocate", 0)}.get, 70)
    assert kinds(result)[-2:] == ["elsewhere", "survey"] and result.surveys == 2
    assert users.rates[-1] > 1.05 * users.rates[30] and result.points[-1].state == "steady"


def test_users_who_are_too_fast_are_not_chased(small):
    config = small()
    users, result = tracked(config, lambda number: step(config, 0.5) if number >= 30 else None, 70)
    assert result.moves <= 1 and any("too fast" in each for each in result.warnings)
    # A hundred captures fade by more than two layouts differ, so the means are taken over many phases.
    rng, gains = np.random.default_rng(0), []
    for _ in range(1000):
        users.room._amplitudes *= np.exp(2j * np.pi * rng.random((3, 8)))
        gains.append(users.rate_at(result.target) - users.rate_at(config.start))
    assert np.mean(gains) >= 0


@pytest.mark.parametrize("steps_at", [range(20), [9]])
def test_a_survey_that_the_users_spoil_is_taken_again_once_they_rest(small, steps_at):
    config = small()
    users, result = tracked(config, dict.fromkeys(steps_at, step(config)).get, 65)
    assert kinds(result) == ["survey", "too fast", "survey"] and users.rates[-1] > users.start_rates[-1]
    assert users.rates[20:30] == pytest.approx(users.start_rates[20:30])


def test_max_travel_holds_for_the_whole_run(small):
    config = small()
    with pytest.raises(InputError, match="first survey alone") as refusal:
        tracked(config, lambda number: None, 50, max_travel_mm=100)
    limit_mm = int(re.search(r"takes (\d+) mm", str(refusal.value))[1]) + 60
    script = dict.fromkeys(range(25, 60, 12), step(config)) | {65: Action("relocate", 0)}
    users, result = tracked(config, script.get, 75, max_travel_mm=limit_mm)
    assert limit_mm - 40 < users.travels_mm[-1] <= limit_mm and result.captures == 75 and result.surveys == 1
    assert any("travel" in each for each in result.warnings)


def test_the_optimizers_keys_hold_for_every_move(small):
    config = small(", freeze: [s1.e1], window: [-100 mm, 100 mm], max_travel: 40 mm")
    users, result = tracked(config, {30: step(config)}.get, 40)
    assert result.moves and max(np.diff(users.travels_mm[29:])) <= 40
    assert users.truth.rows_mm[1][0] == pytest.approx(config.start.d_mm[0][0])
    assert max(map(abs, result.target.antennas_mm)) <= 100


def test_a_stop_from_another_thread_ends_it_and_the_figures_are_logged(small):
    with open_rig(small(), dry_run=True, log="run.jsonl") as rig:
        stopper = threading.Thread(target=rig.stop)
        with pytest.raises(Interrupted):
            track(rig, Receiver(), watch=lambda point: point.time_s > 60 and not stopper.ident and stopper.start())
        stopper.join()
    *_, summary, end = (each for each in records("run.jsonl") if each["event"] != "interrupted")
    assert summary["event"] == "tracking" and summary["duration_s"] > 60 and end["status"] == "interrupted"


def test_a_radio_that_fails_or_cannot_serve_ends_it(small):
    with open_rig(small(), dry_run=True) as rig:
        with pytest.raises(RadioError, match="not finite"):
            track(rig, Receiver(lambda h, number, x: h * np.nan if number == 30 else h), captures=50)
        with pytest.raises(RadioError, match="phase"):
            track(rig, Receiver(lambda h, number, x: h * np.exp(1j * number * np.arange(6) ** 2)[:, None]), captures=50)
        with pytest.raises(InputError, match="two or more wired antennas"):
            track(rig, lambda x: [[1 + 2j, 1 - 3j], *[None] * 5], captures=50)
        assert "ended before a survey" in track(rig, Receiver(), captures=8).warnings[0]


@pytest.mark.parametrize(
    ("room", "arguments", "message"),
    [
        ("{}", "--duration 5 --captures 5", "not both"),
        ("{}", "--duration nan", "duration, in seconds: it must be a number above 0"),
        ("{}", "--captures 0", "captures: it must be a whole number"),
        ("{}", "--captures 50 --interval -1", "interval, in seconds"),
        ("{}", "--captures 50 --max-travel 5", "--max-travel: '5' has no unit"),
        ("{}", "", "give --duration or --captures"),
        ("{events: [{at: 1 s}]}", "--captures 50", "exactly one of step, walk"),
        ("{events: [{at: 1 s, user: 4, step: 1 mm}]}", "--captures 50", "names user 4"),
        ("{events: [{at: 1 s, every: 1 s, walk: 1 m}]}", "--captures 50", "lasts 2 s"),
        ("{nearest: 2 m, farthest: 1 m}", "--captures 50", "raise farthest"),
    ],
)
def test_refusals_come_before_even_homing(folder, room, arguments, message):
    write_config(folder, f"{NO_SOURCE}radio: {{simulated: {{room: {room}}}}}\n", array=SMALL)
    refusal = cli_json("track", "--dry-run", "--home", *arguments.split(), code=2)
    assert message in refusal["error"] and not refusal.get("homing_mm", {}).get("total")


@pytest.mark.skipif(sys.platform == "win32", reason="it needs pseudo-terminals")
def test_track_beside_simulate_with_a_radio_program(folder):
    write_program(folder, more="  settle: 0\n" + QUICK_SEARCH % "")
    program = folder / "sounder.py"
    # From capture 25 on, the second path of each user arrives with another phase.
    program.write_text(program.read_text().replace("0.5 * cmath", "(0.5 if request['id'] < 25 else -0.9) * cmath"))
    with simulator("--link", "rig", "--speed", "50"):
        result = cli_json("track", "--port", "rig", "--concurrent", "--captures", 35, "--interval", 0)
        trace = records("trace.jsonl")
    for each in trace:
        assert_valid(load_config("lab.yaml", with_source=False).rig.geometry, each["q_mm"], each["d_mm"])
    assert result["captures"] == len(records("requests.jsonl")) == 35 and not result["simulated_radio"]
    assert result["changes"] and result["moves"] and result["surveys"] == 1
    assert trace[-1]["q_mm"] == pytest.approx(result["target"]["q_mm"], abs=1e-6)
