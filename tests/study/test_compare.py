"""`compare`, against rates that are worked out apart from the product."""

import csv
import itertools
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import tlma_ctrl
from tests.radio.rooms import BETA, NO_SOURCE, SMALL, THETA, Receiver, field, rate, receivers, write_program
from tests.support import RANDOM, ROOT, WAVELENGTH_MM, assert_valid, cli, cli_json, records, simulator, write_config
from tlma_ctrl import InputError, Interrupted, PathChannel, RadioError, compare, load_config, open_rig
from tlma_ctrl.api.plans import problem_of
from tlma_ctrl.channel.coupling import dipole_coupling
from tlma_ctrl.channel.rate import user_rates
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.optimizer.anneal import annealed_layouts
from tlma_ctrl.optimizer.problem import Problem
from tlma_ctrl.study.compare.results import Comparison
from tlma_ctrl.study.compare.schemes import nearest_layout, with_elements_packed

HASTY = "optimizer: {effort: 0.03}\n"
THREE = "array: {frequency: 10 GHz, length: 240 mm, subarrays: 3, elements_per_subarray: 2, subarray_length: 45 mm}\n"
TWO = {"schemes": "fixed,array-wise", "snr_db": 10}


@pytest.fixture
def no_files(monkeypatch):
    """Drawing takes longer than measuring."""
    monkeypatch.setattr(Comparison, "save", lambda *_: None)


def run(folder, radio, more=HASTY, array=SMALL, **options):
    with open_rig(write_config(folder, NO_SOURCE + more, array=array), dry_run=True) as rig:
        return compare(rig, radio, out=folder / "out", concurrent=True, **options)


def true_rate(antennas_mm, snr_db=10):
    return rate(receivers(len(antennas_mm))[:, None] * field(antennas_mm), 10 ** (snr_db / 10))


def column(rows, name, **wanted):
    return [row[name] for row in rows if wanted.items() <= row.items()]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder, radio = tmp_path_factory.mktemp("whole"), Receiver()
    return run(folder, radio, array=THREE, repeats=3, snr_db=[20, 0, 10]), radio, folder / "out"


def test_rates_and_travel_are_the_true_ones(whole):
    result, radio, _ = whole
    assert len(result.rows) == 4 * 3 * 3 and result.warnings == ()
    start = np.concatenate(result.start.rows)
    for row in result.rows:
        antennas_mm, layout = result.antennas_mm[row["scheme"]], result.layouts[row["scheme"]]
        truth = true_rate(antennas_mm, row["snr_db"])
        assert row["predicted_sum_rate"] == pytest.approx(truth, rel=0.02)
        if layout:
            assert row["measured_sum_rate"] == pytest.approx(truth, rel=0.02) and row["source"] == "measured"
            assert row["travel_mm"] == pytest.approx(np.abs(np.concatenate(layout.rows) - start).sum())
        else:
            assert (row["scheme"], row["source"], row["measured_sum_rate"]) == ("single-layer", "predicted", None)
            assert row["travel_mm"] == pytest.approx(np.abs(np.subtract(antennas_mm, radio.asked[0])).sum())
    rates = [true_rate(each) for each in result.antennas_mm.values()]
    assert rates == sorted(rates) and np.diff(result.antennas_mm["single-layer"]).min() > WAVELENGTH_MM / 2 - 1e-6
    mean = next(row for row in result.means if (row["scheme"], row["snr_db"]) == ("fixed", 10))
    repeats = column(result.rows, "measured_sum_rate", scheme="fixed", snr_db=10)
    assert mean["measured_sum_rate_high"] == pytest.approx(
        np.mean(repeats) + 4.302653 * np.std(repeats, ddof=1) / 3**0.5
    )


def test_one_survey_and_then_each_scheme_from_the_start_in_a_shuffled_order(whole):
    result, radio, _ = whole
    names = {tuple(np.round(x, 6)): name for name, x in (*result.antennas_mm.items(), ("start", radio.asked[0]))}
    visited = [names[tuple(np.round(x, 6))] for x in radio.asked[-28:]]
    assert set(visited[::3]) == {"start"} and visited[1::3] == visited[2::3]
    orders = [tuple(visited[first : first + 9 : 3]) for first in (1, 10, 19)]
    assert {tuple(sorted(each)) for each in orders} == {("array-wise", "fixed", "two-layer")} and len(set(orders)) > 1
    assert len(radio.asked) == 27 + len(
        {line.split(",")[5] for line in (whole[2] / "survey.csv").read_text().split()[1:]}
    )
    assert "cannot form" in result.notes["fixed"] and "predicted" in result.notes["single-layer"]


def test_the_files(whole):
    result, _, out = whole
    table = list(csv.DictReader((out / "compare.csv").read_text().splitlines()))
    assert [float(row["measured_sum_rate"] or 0) for row in table] == [r["measured_sum_rate"] or 0 for r in result.rows]
    with np.load(out / "captures.npz") as stored:
        arrays, for_matlab = dict(stored), loadmat(out / "captures.mat", simplify_cells=True)
    assert all(np.array_equal(values, for_matlab[name]) for name, values in arrays.items())
    assert np.abs(arrays["gains"] - receivers(6)[:, None] * field(arrays["antennas_mm"])).max() < 0.1
    own = arrays["gains"][(arrays["scheme"] == "two-layer") & (arrays["repeat"] == 2)].mean(axis=0)
    [measured] = column(result.rows, "measured_sum_rate", scheme="two-layer", repeat=2, snr_db=10)
    assert rate(own) == pytest.approx(measured, rel=1e-3)
    pdf = (out / "compare.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf and re.search(rb"/MediaBox \[ 0 0 252 ", pdf)
    assert (out / "compare.png").read_bytes().startswith(b"\x89PNG")
    rates = result.figure().subfigs[0].axes[0]
    drawn = {line.get_label(): list(line.get_ydata()) for line in rates.lines}
    assert drawn["fixed (nearest)"] == column(result.means, "measured_sum_rate", scheme="fixed")
    assert drawn["single-layer (predicted)"] == column(result.means, "predicted_sum_rate", scheme="single-layer")
    assert [text.get_text() for text in rates.texts] == ["simulated"]
    page = (ROOT / "docs" / "compare.md").read_text(encoding="utf-8")
    assert [name for name in (*table[0], *arrays) if f"`{name}`" not in page] == ["measured_rate_user_2"]


def test_other_snrs_are_one_call_and_results_print_briefly(whole, folder):
    result = whole[0]
    at_5_db = column(result.at_snr(5).means, "measured_sum_rate", scheme="two-layer")
    assert at_5_db == pytest.approx([true_rate(result.antennas_mm["two-layer"], 5)], rel=0.01)
    config = load_config(write_config(folder, RANDOM + HASTY, array=SMALL))
    louder, heard = config.channel.at_snr(20), config.channel.gains(config.start.antennas_mm)
    assert tlma_ctrl.sum_rate(louder, config.start) == pytest.approx(rate(heard, 100)) and config.channel.snr_db == 9.78
    for source in (result, config.channel):
        for wrong in (300, "loud", np.nan):
            with pytest.raises(InputError, match=r"SNR|snr_db"):
                source.at_snr(wrong)
    with open_rig(config, dry_run=True) as rig:
        adapted = tlma_ctrl.adapt(rig, rounds=1, concurrent=True)
    assert all(len(repr(each)) < 100 for each in (adapted, adapted.survey, adapted.target, adapted.rounds, louder))
    assert f"{adapted.measured_sum_rate:.3f}" in repr(adapted) and len(repr(result).splitlines()) == 5


def test_the_fixed_and_the_packed_layouts(folder):
    config = load_config(write_config(folder, array=SMALL))
    nearest = nearest_layout(problem_of(config), config.rig.geometry.fixed_array_mm())
    assert nearest.antennas_mm == pytest.approx((np.arange(6) - 2.5) * WAVELENGTH_MM / 2, abs=0.02)
    config = load_config(ROOT / "configs" / "radio.yaml")
    nearest = nearest_layout(problem_of(config), config.rig.geometry.fixed_array_mm())
    # The carriages touch at the centre, and every antenna is as far in as it can be.
    assert nearest.antennas_mm[6:] == pytest.approx([7.5, 22.5, 37.5, 75, 90, 105], abs=0.02)
    packed = cli_json("move", "--layout", "packed", "--dry-run", "--concurrent", "--config", config.path)["layout"]
    assert with_elements_packed(config, config.start).to_json() == packed | {"q_mm": list(config.start.q_mm)}


def test_the_experiments_limits_hold_for_every_scheme(folder, no_files):
    limits = "optimizer: {effort: 0.03, window: [-100 mm, 90 mm], spacing: 20 mm}\n"
    result = run(folder, Receiver(), limits, repeats=1, snr_db=10)
    for x in result.antennas_mm.values():
        assert x[0] >= -100 - 1e-6 and x[-1] <= 90 + 1e-6 and np.diff(x).min() >= 20 - 1e-6
    assert np.ravel(result.layouts["array-wise"].d_mm) == pytest.approx([15, 35, 55] * 2, abs=0.01)
    assert "spacing" in result.notes["array-wise"]
    rates = result.figure().subfigs[0].axes[0]
    rates.figure.figure.draw_without_rendering()
    assert rates.get_legend().get_window_extent().x1 < rates.transData.transform((10, 0))[0]  # with one SNR too


def test_a_single_layer_rig_measures_that_scheme_with_the_antennas_that_are_wired(folder, no_files):
    array = "array: {frequency: 10 GHz, length: 120 mm, subarrays: 1, elements_per_subarray: 4, alpha: 1}\n"
    receiver = Receiver()
    result = run(
        folder, lambda x: [row if m != 1 else None for m, row in enumerate(receiver(x))], array=array, repeats=1
    )
    assert set(column(result.rows, "source")) == {"measured"} and result.notes == {}
    heard = np.delete(receivers(4)[:, None] * field(result.antennas_mm["single-layer"]), 1, axis=0)
    for name in ("predicted_sum_rate", "measured_sum_rate"):
        assert column(result.rows, name, scheme="single-layer", snr_db=10) == pytest.approx([rate(heard)], rel=0.02)


@pytest.mark.parametrize("lasts", [True, False])
def test_a_room_that_changes_is_named(folder, no_files, lasts):
    def spoil(h, number, x):
        changed = 4 <= number - surveyed[0] <= (99 if lasts else 5)
        return h + changed * 0.4 * field(np.negative(x))

    surveyed, radio = [99], Receiver(spoil)
    result = run(
        folder, radio, repeats=2, progress=lambda done: done == 0.3 and surveyed.insert(0, len(radio.asked)), **TWO
    )
    assert "the room changed" in result.warnings[0] and ("for a while" in result.warnings[0]) != lasts
    assert sorted(row["order"] for row in result.rows if row["room_change"]) == ([2, 3, 4] if lasts else [])


def test_a_stop_ends_it_all_and_a_restarted_radio_goes_on(folder, no_files):
    first, config = Receiver(), write_config(folder, NO_SOURCE + HASTY, array=SMALL)

    def stopped_after(share, **options):
        with open_rig(config, dry_run=True) as rig, pytest.raises(Interrupted, match="--resume"):
            compare(
                rig, first, out="out", concurrent=True, progress=lambda done: done > share and rig.stop(), **options
            )
        return json.loads(Path("out/compare.json").read_text())["visits"]

    assert stopped_after(0.1, repeats=2, **TWO) == []
    kept = stopped_after(0.6, resume=True)
    with pytest.raises(RadioError, match="cannot be resumed") as refusal:
        run(folder, Receiver(lambda h, _, x: field(np.negative(x))), resume=True)
    turned = Receiver(lambda h, *_: h * np.exp(2j * np.arange(6))[:, None])
    result = run(folder, turned, resume=True)
    assert len(kept) == 2 and len(turned.asked) == 1 + 2 * 3 and "--resume" not in str(refusal.value)
    assert json.loads(Path("out/compare.json").read_text())["visits"][:2] == kept and result.warnings == ()
    assert sorted(column(result.rows, "order")) == [1, 2, 3, 4]


def test_a_rehearsal_has_fresh_noise_and_loses_no_older_results(whole, folder, no_files):
    shutil.copytree(whole[2], "compare")
    write_config(folder, RANDOM + HASTY, array=SMALL)
    rehearse = ("compare", "--dry-run", "--concurrent", "--schemes", "Fixed")
    assert "the spread layout" in cli(*rehearse, "--repeats", 2, "--snr", "-5,0 dB").stdout
    for repeats in (3, 4):
        rows = cli_json(*rehearse, "--resume", "--repeats", repeats)["rows"]
    assert len(set(column(rows, "measured_sum_rate", snr_db=-5))) == 4
    assert "log" not in (again := cli_json(*rehearse, "--resume", "--snr", 7)) and len(again["rows"]) == 4
    assert all(path.read_bytes() == Path("compare/old-1", path.name).read_bytes() for path in whole[2].iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--schemes two-layers", "did you mean 'two-layer'"),
        ("--snr 0;5", "commas"),
        ("--snr nan", "must be a number"),
        ("--out lab.yaml", "no folder"),
        ("--resume", "no comparison to resume"),
        ("--resume --out done", "a dry run with your radio"),
        ("--resume --out done --real-radio --schemes fixed", "other schemes"),
        ("--resume --out done --real-radio --repeats 2", "at least 3"),
        ("--resume --out edited --real-radio", "do not fit together"),
    ],
)
def test_bad_input_moves_nothing(whole, folder, arguments, words):
    write_config(folder, NO_SOURCE + "radio: {command: [never-started]}\n", array=THREE)
    record = json.loads((shutil.copytree(whole[2], folder / "done") / "compare.json").read_text())
    record["room"]["schemes"][0]["layout"]["q_mm"] = [0, 1, 2]
    (shutil.copytree(whole[2], folder / "edited") / "compare.json").write_text(json.dumps(record))
    assert words in cli("compare", "--dry-run", *arguments.split(), code=2).stderr
    assert not Path("runs").exists() and not Path("compare").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs pseudo-terminals")
def test_over_a_terminal_with_a_program_that_dies(folder, no_files):
    config = load_config(write_program(folder, "sys.exit('overflow')", at=16, more="  settle: 0\n" + HASTY))
    arguments = ("compare", "--port", "rig", "--concurrent", "--schemes", "fixed,two-layer", "--repeats", 1)
    with simulator("--link", "rig", "--speed", "50"):
        assert "--resume" in cli_json(*arguments, "--home", code=3)["error"]
        result, trace = cli_json(*arguments, "--resume"), records("trace.jsonl")
    for each in trace:
        assert_valid(config.rig.geometry, each["q_mm"], each["d_mm"])
    places = np.array([np.concatenate([each["q_mm"], *each["d_mm"]]) for each in trace])
    for layout in (each["layout"] for each in result["schemes"].values()):
        assert np.abs(places - np.concatenate([layout["q_mm"], *layout["d_mm"]])).max(axis=1).min() < 1e-6
    assert trace[-1]["q_mm"] == pytest.approx(result["start"]["q_mm"], abs=1e-6) and result["warnings"] == []
    assert column(result["rows"], "measured_sum_rate") == pytest.approx(
        column(result["rows"], "predicted_sum_rate"), 0.01
    )
    assert set(column(result["rows"], "simulated")) == {0}


def test_annealing_finds_the_cluster_that_coupled_antennas_gain_from():
    channel = PathChannel(THETA, BETA, wavelength_mm=WAVELENGTH_MM, snr_db=10)
    channel.receivers = Receivers(coupling=dipole_coupling)
    geometry = Geometry(WAVELENGTH_MM, 120, 3, 1, 15, 15)
    problem = Problem(geometry, channel, geometry.spread())
    grid_mm = np.array([x for x in itertools.combinations(np.arange(-52.5, 53, 1.5), 3) if min(np.diff(x)) >= 15])
    found = annealed_layouts(problem, 0.5, 0, lambda: None)[-1]
    assert geometry.violations(problem.layout(found)) == []
    assert problem.rate(found) > 0.999 * user_rates(channel, grid_mm).sum(axis=1).max()
