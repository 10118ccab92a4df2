import re
from pathlib import Path

import numpy as np
import pytest

from tests.channel.formats.known import BEST_RATES, SWEEP_HZ, TURNS, WAVELENGTH_MM, H, X, load, write_table
from tests.channel.formats.matlab_files import save_v73
from tests.support import ROOT, cli, cli_json


def write_samples(gains, x=X):
    rows = [(k + 1, at, h.real, h.imag) for at, each in zip(x, gains, strict=True) for k, h in enumerate(each)]
    write_table("user,position_mm,h_re,h_im", rows)


def test_plan_prints_the_summary_that_the_manual_shows():
    arrays = {"h": H[:, :2, None] * TURNS, "freq_hz": SWEEP_HZ, "user": np.array(["ann", "bob"]), "temperature": 21}
    save_v73("rail.mat", {"position_mm": X} | arrays)
    load("samples: rail.mat")
    manual = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    lines = [line[4:] for line in re.search(r"    Channel from .*?\n\n", manual, re.DOTALL)[0].strip("\n").split("\n")]
    assert cli("plan").stdout.startswith("\n".join(lines))
    assert cli_json("plan")["channel"] == lines


@pytest.mark.parametrize("users", BEST_RATES)
def test_the_known_channel_gives_its_known_rate(users):
    write_samples(H[:, :users])
    load("samples: rail.csv")
    assert cli_json("plan")["sum_rate"] == pytest.approx(BEST_RATES[users], abs=0.015)


@pytest.mark.parametrize(("side", "end", "theta"), [(1, "positive", "-0.50"), (-1, "negative", "+0.50")])
def test_the_check_of_the_sign(side, end, theta):
    """The samples come from distances alone: a user 50 m away, 30 degrees off broadside."""
    distances_mm = np.hypot(X - side * 25_000, 43_301)
    write_samples(np.exp(-2j * np.pi * distances_mm / WAVELENGTH_MM)[:, None])
    Path("paths.csv").write_text(f"theta,gain_re,gain_im\n0.1,0.2,0\n{theta},0,1\n")
    for source in ("samples: rail.csv", "paths: paths.csv"):
        line = f"  User 1: strongest from 30 degrees off broadside, towards the {end} end (theta {theta})."
        assert line in load(source).channel.summary


def test_the_fit_is_measured():
    noise = np.random.default_rng(0).normal(0, 0.2, (361, 2)) @ [1, 1j]
    x = np.linspace(-90, 90, 361)
    write_samples(np.column_stack([np.exp(0.1j * x), np.exp(-0.1j * x) + noise]), x)
    explained = re.search(
        r"explain ([\d.]+)% .* at worst \(user 2\)", " ".join(load("samples: rail.csv").channel.summary)
    )
    assert float(explained[1]) == pytest.approx(100 / 1.08, abs=1)


@pytest.mark.parametrize(
    ("source", "first_line"),
    [
        ("random: {users: 2, seed: 4}", "Channel from the random model with seed 4: 2 users, 3 paths each."),
        ("paths: [{theta: 0, gain_re: 1, gain_im: 0}]", "Channel from the config: 1 user, 1 path."),
    ],
)
def test_sources_without_a_file(source, first_line):
    assert load(source).channel.summary[0] == first_line


def test_names_cannot_steer_the_terminal():
    Path("paths.csv").write_text("user,theta,gain_re,gain_im,\x1b[2Jnote\n\x1b[2Jann,0,1,0,x\n")
    assert "".join(load("paths: paths.csv").channel.summary).isprintable()
