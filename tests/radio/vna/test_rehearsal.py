"""`simulate --analyser`, as a user runs it."""

import socket
from pathlib import Path

import pytest

from tests.support import cli, cli_json, simulator
from tlma_ctrl import load_config, measure, open_rig
from tlma_ctrl.api.connect import Connection
from tlma_ctrl.simulation.analyser import served_analyser


def write_lab(**replacements):
    cli("init", "--example", "litevna")
    text = Path("lab.yaml").read_text().replace("5.8 GHz", "2.6 GHz")
    for key, (old, new) in replacements.items():
        assert f"{key}: {old}" in text
        text = text.replace(f"{key}: {old}", f"{key}: {new}")
    Path("lab.yaml").write_text(text)


def test_adapt_ends_where_it_does_with_the_simulated_radio(folder):
    cli("init", "--example", "litevna")
    direct = cli_json("adapt", "--dry-run", "--concurrent", "--out", "direct.csv")
    with simulator("--link", "rig", "--analyser", "--speed", 100):
        served = cli_json("adapt", "--port", "rig", "--concurrent")
    assert served["measured_sum_rate"] == pytest.approx(direct["measured_sum_rate"], rel=0.02)
    assert served["measured_sum_rate"] > served["start_measured_sum_rate"] + 0.5 and served["warnings"] == []
    assert served["radio"]["frequency_hz"] == 5.8e9 and not Path("analyser").is_symlink()


@pytest.mark.parametrize("dialect", ["nanovna", "librevna", "rs"])
def test_each_kind_hears_the_simulated_radios_room(folder, dialect):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = "analyser" if dialect == "nanovna" else f"TCPIP::127.0.0.1::{free.getsockname()[1]}::SOCKET"
    write_lab(dialect=("litevna", dialect), address=("analyser", address))
    config = load_config("lab.yaml")
    with open_rig(config, dry_run=True) as rig, served_analyser(config, Connection.of(rig).machine, pytest.fail):
        served, direct = measure(rig, real_radio=True), measure(rig)
    assert abs(served.gains) == pytest.approx(abs(direct.gains), abs=0.15 * abs(direct.gains).max())


@pytest.mark.parametrize(
    ("replacements", "words"),
    [
        ({"address": ("analyser", "/dev/ttyACM0")}, "a path outside /dev"),
        ({"address": ("analyser", "lab.yaml")}, "exists already"),
        ({"address": ("analyser", "192.0.2.1"), "dialect": ("litevna", "librevna")}, "a socket on this computer"),
        ({"snr_db": ("60", "60\n  random: {users: 3}")}, "the channel has 3 users"),
    ],
)
def test_what_cannot_be_served(folder, replacements, words):
    write_lab(**replacements)
    assert words in cli("simulate", "--link", "rig", "--analyser", code=2).stderr
    assert not Path("rig").is_symlink() and Path("lab.yaml").is_file()
