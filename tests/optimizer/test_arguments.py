"""The Python calls refuse what a config would, and `plan` says what it found."""

import json
import signal
from dataclasses import replace

import numpy as np
import pytest

from tests.optimizer.rigs import asking, config_for, sampled, travel_of
from tests.support import cli, cli_json, process, write_config
from tlma_ctrl import (
    InputError,
    Layout,
    PathChannel,
    load_config,
    load_plan,
    make_plan,
    rate_travel_front,
    sum_rate,
    user_rates,
)
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.optimizer.settings import OptimizerSettings, SwarmSettings
from tlma_ctrl.study.paper import paper_config

CONFIG = paper_config(0)
TEN_USERS = "channel: {snr_db: 9.78, random: {users: 10, paths: 6, seed: 1}}\n"


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("method", "pso"), ("seed", -1), ("keep_rate", 99), ("keep_rate", 0), ("min_rate", -1), ("gap", 0)],
        *[("gap", 1), ("effort", 0), ("effort", 1000), ("particles", 0), ("inertia", 1.5), ("max_rounds", 1001)],
    ],
)
def test_python_and_the_config_refuse_a_value_in_the_same_words(key, value, tmp_path):
    with pytest.raises(InputError, match=f"optimizer.{key}: it must be") as in_python:
        replace(SwarmSettings() if hasattr(SwarmSettings, key) else OptimizerSettings(), **{key: value})
    with pytest.raises(InputError) as in_config:
        load_config(write_config(tmp_path, rest=f"optimizer: {{{key}: {value}}}\n"))
    assert str(in_python.value).partition(", not")[0] in str(in_config.value)


@pytest.mark.parametrize(
    "given",
    [
        *[{"seed": 1.5}, {"seed": True}, {"seed": None}, {"gap": "1 %"}, {"min_rate": np.nan}, {"method": None}],
        *[{"max_travel_mm": np.inf}, {"max_travel_mm": -1}, {"keep_rate": [0.9]}, {"swarm": {"particles": 5}}],
    ],
)
def test_values_of_the_wrong_kind_are_refused(given):
    with pytest.raises(InputError, match=f"optimizer.{next(iter(given))}"):
        OptimizerSettings(**given)


def test_numpys_numbers_are_taken_and_saved(tmp_path):
    make_plan(asking(CONFIG, seed=np.int64(3), max_travel_mm=np.float32(2))).save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json").seed == 3


def test_the_config_reads_the_gap_as_a_share_or_in_per_cent(tmp_path):
    def read(text):
        return load_config(write_config(tmp_path, rest=f"optimizer: {{{text}}}\n")).optimizer

    assert read("gap: 0.02 %").gap == pytest.approx(read("gap: 2e-4").gap) == 0.0002
    assert [read(text).allowed_effort for text in ("seed: 1", "gap: 0.002", "gap: 0.002, effort: 2")] == [1, 30, 2]


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: make_plan("lab.yaml"), "load_config"),
        (lambda: make_plan(CONFIG, start="packed"), "start: it must be a Layout"),
        (lambda: make_plan(CONFIG, start=Layout([0], [[1]])), "4 carriage positions"),
        (lambda: make_plan(CONFIG, start=Layout([np.nan] * 4, CONFIG.start.d_mm)), "s1 is at nan"),
        (lambda: make_plan(CONFIG, progress=True), "progress"),
        (lambda: make_plan(replace(CONFIG, channel=np.ones(3))), "config.channel"),
        (lambda: make_plan(replace(CONFIG, optimizer={"gap": 0.1})), "config.optimizer"),
        (lambda: rate_travel_front(CONFIG, 1), "points"),
        (lambda: rate_travel_front(CONFIG, 2.5), "points"),
        (lambda: PathChannel(0.1, 1, wavelength_mm=30, snr_db=0), "shaped"),
        (lambda: PathChannel([["left"]], [[1]], wavelength_mm=30, snr_db=0), "theta"),
        (lambda: PathChannel([[0.5j]], [[0.1]], wavelength_mm=30, snr_db=0), "order of the arguments"),
        (lambda: PathChannel([[0.1]], [[1]], wavelength_mm="30 mm", snr_db=0), "wavelength_mm"),
        (lambda: PathChannel([[0.1]], [[1]], wavelength_mm=30, snr_db=[1, 2]), "snr_db"),
        (lambda: PathChannel([[0.1], [0.2]], [[1], [1]], wavelength_mm=30, snr_db=0, users="ab"), "users"),
        (lambda: sum_rate(CONFIG.start, CONFIG), "first"),
        (lambda: sum_rate(CONFIG, [[1, 2], [3, 4]]), "layout"),
        (lambda: sum_rate(CONFIG, [np.nan]), "layout"),
        (lambda: sum_rate(CONFIG, "spread"), "layout"),
        (lambda: sum_rate(CONFIG, Layout([0, 1], [[1]])), "layout"),
        (lambda: sum_rate(sampled(CONFIG.channel, CONFIG.rig.geometry), [0, 500]), "known only from"),
    ],
)
def test_bad_arguments_are_named(call, named):
    with pytest.raises(InputError, match=named):
        call()


def test_a_start_beyond_an_axis_travel_is_refused_and_not_moved():
    short = config_for(CONFIG.rig.geometry, CONFIG.channel, {"s1": {"travel_mm": 10}})
    with pytest.raises(InputError, match="s1 cannot reach"):
        make_plan(short, start=CONFIG.start)


def test_the_rate_of_a_layout():
    plan = make_plan(CONFIG)
    assert (sum_rate(CONFIG, plan.target), user_rates(CONFIG, plan.start)) == (plan.sum_rate, plan.start_user_rates)
    one_path = PathChannel([[0.3]], [[1]], wavelength_mm=30, snr_db=10)
    assert sum_rate(one_path, [0, 17, 40]) == pytest.approx(np.log2(1 + 3 * 10))


@pytest.mark.parametrize("count", [1, 2, 99, 100])
def test_gains_along_a_grid_are_the_gains_at_its_points(count):
    channel = random_channel(3, 5, 0, wavelength_mm=30, snr_db=0)
    assert np.allclose(channel.gains_along(-40, 1.3, count), channel.gains(-40 + 1.3 * np.arange(count)), atol=1e-12)


def test_plan_shows_savings_that_keep_rate_then_delivers(folder):
    config = write_config(folder)
    shown = cli_json("plan", "--config", config)
    assert [saving["keep_rate"] for saving in shown["savings"]] == [0.995, 0.99]
    for saving in shown["savings"]:
        kept = make_plan(asking(load_config(config), keep_rate=saving["keep_rate"]))
        assert travel_of(kept) <= 1.01 * saving["travel_mm"]
        assert 0 < saving["saved_mm"] == pytest.approx(shown["displacement_mm"]["total"] - saving["travel_mm"])
    assert "giving up 0.5% of the rate would save" in cli("plan", "--config", config).stdout


def test_ctrl_c_in_the_shell_writes_the_best_so_far(folder):
    config = write_config(folder, TEN_USERS, rest="optimizer: {effort: 3}\n")
    with process("plan", "--config", config, "--json") as run:
        assert "Optimizing" in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        printed = json.loads(run.stdout.read())
        assert run.wait(30) == 130
    plan = load_plan("plan.json")
    assert printed["status"] == "interrupted" and plan.start_sum_rate < plan.sum_rate == printed["sum_rate"]


def test_a_gap_that_tiny_rates_leave_open_is_warned_of(folder):
    config = load_config(write_config(folder, channel="channel: {snr_db: -120, random: {seed: 1}}\n"))
    with pytest.warns(UserWarning, match="too near zero.*link budget"):
        make_plan(config)
