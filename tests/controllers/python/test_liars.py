"""`tlma-ctrl conformance` passes honest stages, and fails those that lie."""

import signal

import pytest

from tests.controllers.python.lab import CONFIG, tap, write_lab
from tests.support import cli, cli_json, records
from tlma_ctrl.api.connect import ConnectOptions
from tlma_ctrl.conformance.checks import CHECKS
from tlma_ctrl.conformance.suite import run_conformance
from tlma_ctrl.simulation.machine import simulated_machine

SLOWER = (
    CONFIG.replace("200 mm/s,", "40 mm/s,")
    .replace("subarray_length: 40 mm", "subarray_length: 30 mm")
    .replace(", element: 0.1 mm", "")
    .replace(", s1.e1, s1.e2, s2.e1, s2.e2", "")
)


@pytest.fixture
def spoil(folder, monkeypatch):
    """Takes a function that makes a liar of s2, in the simulator of the next dry run."""
    write_lab(folder, SLOWER)

    def install(lie):
        def machine_with_a_liar(*arguments, **options):
            machine = simulated_machine(*arguments, **options)
            lie(tap(machine)[1]["s2"], machine)
            return machine

        monkeypatch.setattr("tlma_ctrl.simulation.machine.simulated_machine", machine_with_a_liar)

    return install


def ignores_stop(stage, machine):
    stage.instead["stop"] = lambda real: None


def reports_its_target(stage, machine):
    told_mm = [None]
    stage.instead["start_move"] = lambda real, mm: (told_mm.append(mm), real(mm))
    stage.instead["start_homing"] = lambda real: (told_mm.append(None), real())
    stage.instead["status"] = lambda real: real() if told_mm[-1] is None else (told_mm[-1], *real()[1:])


def never_says_moving(stage, machine):
    stage.instead["status"] = lambda real: (real()[0], False, real()[2])


def homes_by_zeroing(stage, machine):
    stage.instead["start_homing"] = lambda real: machine.bank.motors["s2"].rezero()


def waits_until_there(stage, machine):
    stage.instead["start_move"] = lambda real, mm: (real(mm), machine.settle())


def reads_centimetres(stage, machine):
    stage.instead["status"] = lambda real: (real()[0] / 10, *real()[1:])


def has_spikes(stage, machine):
    def status(real):
        position_mm, moving, homed = real()
        return position_mm + (0.05 if stage.bus.count("s2", "status") % 7 == 0 else 0), moving, homed

    stage.instead["status"] = status


def creeps_at_rest(stage, machine):
    resting_since_s = [None]

    def status(real):
        position_mm, moving, homed = real()
        if moving or not machine.bank.at_rest or position_mm < 1:
            resting_since_s.append(machine.bank.now_s)
        crept = resting_since_s[-1] is not None and machine.bank.now_s > resting_since_s[-1] + 0.2
        return position_mm + (0.03 if crept else 0), moving, homed

    stage.instead["status"] = status


def forgets_its_home_at_a_stop(stage, machine):
    stage.instead["stop"] = lambda real: stage.inner.lose_position(None)


@pytest.mark.parametrize(
    ("lie", "reason"),
    [
        (ignores_stop, "s2 was told to stop"),
        (reports_its_target, "s2 was never seen on its way"),
        (never_says_moving, "status() never said moving"),
        (homes_by_zeroing, "start_homing() must start a real motion"),
        (waits_until_there, "start_move() must start a real motion and return at once"),
        (reads_centimetres, "s2"),
        (has_spikes, "`tolerance`"),
        (creeps_at_rest, "at rest, s2 reads"),
        (forgets_its_home_at_a_stop, "not homed (s"),
    ],
)
def test_a_liar_fails_and_nothing_more_is_moved(spoil, lie, reason):
    spoil(lie)
    result = cli_json("conformance", "--dry-run", code=3)
    outcomes = [check["outcome"] for check in result["checks"]]
    failed = outcomes.index("failed")
    assert reason in result["checks"][failed]["reason"] and reason in result["error"]
    assert set(outcomes[:failed]) <= {"passed"} and set(outcomes[failed + 1 :]) == {"not run"}


def test_honest_stages_pass_and_each_connection_is_logged(spoil, folder):
    result = cli_json("conformance", "--dry-run", "--logs", "logs")
    assert result["checks"] == [{"check": name, "outcome": "passed", "reason": None} for name in CHECKS]
    assert sum(records(log)[-1]["displacement_mm"]["total"] for log in folder.glob("logs/*")) > 4 * 59


def test_a_collision_in_a_dry_run_fails(spoil):
    assert "collision" in cli("conformance", "--dry-run", "--fault", "scale=2@s2", code=3).output


def test_moves_too_short_to_stop_are_no_pass(folder):
    write_lab(folder, SLOWER.replace("40 mm/s,", "900 mm/s,"))
    verdicts = run_conformance("lab.yaml", ConnectOptions(dry_run=True))
    assert [verdict.check for verdict in verdicts if verdict.outcome != "passed"] == [
        "each axis is seen on its way, and can be stopped"
    ]


def test_wrong_input_is_no_verdict(spoil):
    result = cli("conformance", code=2)
    assert "whole range" in result.output and "--stages FILE" in result.output and "failed" not in result.output


def test_ctrl_c_during_a_staged_stop_ends_the_suite(spoil):
    def interrupt_at_the_first_stop(stage, machine):
        stage.instead["stop"] = lambda real: (signal.raise_signal(signal.SIGINT), real())

    spoil(interrupt_at_the_first_stop)
    result = cli_json("conformance", "--dry-run", code=130)
    assert len(result["checks"]) == 3
