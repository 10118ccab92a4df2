"""From lab.yaml to a measured rate, through a switch and a simulated analyser that hears the true layout."""

import numpy as np
import pytest

from simulators.analyser.models import MODELS
from simulators.analyser.server import AnalyserServer
from tests.support import MOTORS, WAVELENGTH_MM, write_config
from tlma_ctrl import InputError, Layout, load_config, open_rig, write_report
from tlma_ctrl.api.connect import Connection
from tlma_ctrl.api.measuring import adapt
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.channel.rate import sum_rate

ARRAY = "array: {frequency: 10 GHz, length: 8 lambda, subarrays: 2, elements_per_subarray: 2, alpha: 3/8}\n"
ROOM = random_channel(2, 3, 5, wavelength_mm=WAVELENGTH_MM, snr_db=10)
SWITCH = "import pathlib\ndef select(antenna, user):\n    pathlib.Path('route').write_text(str(antenna))\n"
KEYS = {"address": "TCPIP::127.0.0.1::9::SOCKET", "antennas": "1", "users": "{ann: 2, bo: 3}", "switch": "switch.py"}


def write_lab(folder, **changes):
    keys = "".join(f"    {key}: {value}\n" for key, value in (KEYS | changes).items() if value)
    return write_config(folder, "channel: {snr_db: 70}\n", f"{MOTORS}radio:\n  vna:\n{keys}", ARRAY)


def test_adapt(folder):
    (folder / "switch.py").write_text(SWITCH)
    (folder / "route").write_text("1")
    rng = np.random.default_rng(0)
    cables = 1e-3 * np.exp(2j * np.pi * rng.random(4))

    def true_antennas_mm():
        return Layout.from_rows(Connection.of(rig).machine.truth.rows_mm).antennas_mm

    def network(receiver, source, frequencies_hz):
        antenna = int((folder / "route").read_text()) - 1
        noise = rng.normal(0, 0.01, (len(frequencies_hz), 2)) @ [1, 1j]
        return cables[antenna] * (ROOM.gains(true_antennas_mm()[antenna])[receiver - 2] + noise)

    analyser = MODELS["pna"](network, [(2, 1), (3, 1)])
    analyser.settings |= {"averaging": "1", "averages": "2"}
    before = dict(analyser.settings)
    with AnalyserServer(analyser) as server:
        with open_rig(write_lab(folder, address=server.address), dry_run=True, log="run.jsonl") as rig:
            start_rate = sum_rate(ROOM, true_antennas_mm())
            result = adapt(rig, real_radio=True, concurrent=True)
            true_rate = sum_rate(ROOM, true_antennas_mm())
        assert analyser.settings == before
    rates = result.to_json()
    assert true_rate > start_rate + 0.5 and rates["users"] == ("ann", "bo") and result.warnings == ()
    assert [rates["sum_rate"], rates["measured_sum_rate"]] == pytest.approx([true_rate] * 2, rel=0.01)
    page = write_report("run.jsonl").path.read_text()
    assert f"<strong>{rates['measured_sum_rate']:.2f}</strong>measured" in page and "simulated radio" not in page


def test_antennas_are_numbered_in_rail_order(folder):
    config = load_config(write_lab(folder, antennas="{s2.e1: 4, s1.e2: 1}", switch=None, dialect="CMT"))
    settings = config.radio.settings(config.rig.geometry, folder)
    assert (settings.antenna_ports, settings.dialect) == ({2: 1, 3: 4}, "cmt")
    assert settings.frequency_hz == pytest.approx(1e10)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"address": "'?*::INSTR'"}, "not the VISA address of one analyser"),
        ({"address": "ASRL/dev/ttyUSB0::INSTR"}, "not the VISA address of one analyser"),
        ({"address": "127.0.0.1:5025"}, "write it like TCPIP::HOST"),
        ({"switch": None}, "several antennas share a port"),
        ({"switch": None, "antennas": "{s1.e1: 1}", "users": "{a: 2, b: 2}"}, "several users share a port"),
        ({"antennas": "{s1.e3: 1}"}, "no antenna 's1.e3'; did you mean"),
        ({"antennas": "[1, 2]"}, "give one port for all"),
        ({"antennas": "2"}, "port 2 is given to an antenna and to a user"),
        ({"users": "{a: S21}"}, "users.a"),
        ({"users": "{a: 0}"}, "from 1 to 99"),
        ({"dialect": "nanovna"}, "needs a serial port"),
        ({"dialect": "litevna", "address": "COM5"}, "only ports 1 and 2"),
        ({"dialect": "librevna", "address": "localhost:70000"}, "no host and port"),
        ({"direction": "S21"}, "'uplink' or 'downlink'"),
        ({"dialect": "anritsu"}, "'pna', 'ena', 'cmt', 'rs', 'nanovna', 'litevna' or 'librevna'"),
    ],
)
def test_a_wrong_key_is_refused_with_its_line(folder, changes, words):
    with pytest.raises(InputError, match=rf"lab.yaml:\d+: radio.vna.*{words}"):
        load_config(write_lab(folder, **changes))
