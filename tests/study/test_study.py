import csv
import signal
from dataclasses import replace
from pathlib import Path

import pytest
from distributed import LocalCluster

from tests.support import EXPECTED, city, cli, cli_json, process, wait_for, write_config
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.study import run as running
from tlma_ctrl.study.design import cases
from tlma_ctrl.study.paper import paper_config
from tlma_ctrl.study.trial import draw_channel

SMALL = "array: {frequency: 10 GHz, length: 8 lambda, subarrays: 2, elements_per_subarray: 2, alpha: 1/2}\n"
SWARM = "optimizer: {particles: 10, iterations: 5, max_rounds: 1}\n"


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_subarrays_in_the_papers_setting(folder):
    cli("study", "subarrays", "--draws", 2, "--out", "out")
    rows = table("out/subarrays.csv")
    assert len(rows) == 2 * (2 + 4 * 6) and {row["draws"] for row in rows} == {"2"}
    assert {(row["scheme"], row["alpha"]) for row in rows if row["subarrays"] == "4"} == {
        ("array-wise", "0.25"), ("two-layer", "0.375"), ("two-layer", "0.5"), ("two-layer", "0.75"),
    }  # fmt: skip
    rates = {row["scheme"]: float(row["sum_rate"]) for row in rows if row["subarrays"] == "1"}
    assert rates["fixed"] <= rates["array-wise"] <= rates["single-layer"]
    assert Path("out/subarrays.png").read_bytes().startswith(b"\x89PNG")


def test_length_has_the_all_at_once_baselines(folder):
    rows = cli_json(
        "study", "length", "--config", write_config(folder, rest=SWARM), "--draws", 2, "--method", "ao-pso"
    )["rows"]
    assert {row["length_lambda"] for row in rows} == {16, 18, 20, 22, 24}
    assert {row["method"] for row in rows} == {"ao-pso", "all-at-once-pso-100", "all-at-once-pso-300"}
    assert len({row["sum_rate"] for row in rows if row["scheme"] == "fixed"}) == 1  # the same draws throughout


def test_tradeoff_of_a_users_channel(folder):
    rows = cli_json("study", "tradeoff", "--config", write_config(folder, city("canyon_los")), "--draws", 1)["rows"]
    for scheme in ("two-layer", "single-layer"):
        front = [row for row in rows if row["scheme"] == scheme]
        assert front[0]["sum_rate"] == pytest.approx(float(EXPECTED["canyon_los"]["spread"]), abs=0.005)
        assert all(row["displacement_lambda"] <= row["budget_lambda"] + 1e-9 for row in front)
        assert [row["sum_rate"] for row in front] == sorted(row["sum_rate"] for row in front)


def test_results_are_the_same_on_any_workers_and_after_an_interruption(folder):
    study = ("study", "subarrays", "--config", write_config(folder, array=SMALL), "--draws", 5, "--out")
    handler = signal.getsignal(signal.SIGTERM)
    cli(*study, "plain", "--workers", 2)
    assert signal.getsignal(signal.SIGTERM) == handler
    with LocalCluster(n_workers=3, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        cli(*study, "cluster", "--scheduler", cluster.scheduler_address)
    kept = folder / "resumed/subarrays.progress.jsonl"
    with process(*study, "resumed", "--workers", 1) as run:
        wait_for(lambda: kept.exists() and kept.stat().st_size > 500)
        run.send_signal(signal.SIGTERM)
        assert run.wait(30) == 130
    kept.write_bytes(kept.read_bytes()[:-20])
    cli(*study, "resumed", "--workers", 1)
    assert table("plain/subarrays.csv") == table("cluster/subarrays.csv") == table("resumed/subarrays.csv")
    assert len(kept.read_text().split("}\n")) == len(
        (folder / "plain/subarrays.progress.jsonl").read_text().split("}\n")
    )


def test_trials_of_other_settings_are_not_reused(folder):
    def rate(snr_db):
        config = write_config(folder, f"channel: {{snr_db: {snr_db}, random: {{}}}}\n", array=SMALL)
        return cli_json("study", "subarrays", "--config", config, "--draws", 1, "--workers", 1)["rows"][0]["sum_rate"]

    assert rate(0) < rate(10)


def test_the_resume_key_changes_with_the_code_the_gap_and_the_later_draws(monkeypatch):
    config = paper_config(1)
    planned = cases("length", config.rig.geometry, "certified")[:1]
    # The same first draw, but its later draws keep their paths.
    same_paths = replace(config, channel=draw_channel(config, 0), random_model=None)
    configs = (config, same_paths, replace(config, optimizer=OptimizerSettings(gap=0.01)))
    keys = {running.case_keys(each, planned)[0] for each in configs * 2}
    monkeypatch.setattr(running, "_CODE_FOLDERS", ("channel",))
    assert len(keys | {running.case_keys(config, planned)[0]}) == 4
