"""The sounder programs that `init` writes, through the real SoapySDR and pyadi-iio. The devices are fakes."""

import contextlib
import ctypes.util
import runpy
import shutil

import numpy as np
import pytest

from tests.conftest import skip_outside_ci
from tests.trials.fake_sdrs import DEBIAN_PYTHON, Pluto, SoapyDevice, served, soapy_environment, write_sounder
from tlma_ctrl import RadioError
from tlma_ctrl.api.radios import open_radio
from tlma_ctrl.setup.examples import EXAMPLES

SWITCHED = {"WIRING": {1: 0, 2: 0, 3: 0, 4: 0}, "REFERENCE": 1}
TWO_WIRED = {"WIRING": {1: 0, 4: 1}, "REFERENCE": None}


@pytest.fixture(scope="module")
def soapy_variables(tmp_path_factory):
    if not (shutil.which("g++") and (DEBIAN_PYTHON / "SoapySDR.py").exists()):
        skip_outside_ci("g++, python3-soapysdr or libsoapysdr-dev is not installed")
    return soapy_environment(tmp_path_factory.mktemp("soapy"))


class Bench:
    def __init__(self, stack, folder, example, constants, without):
        self.folder, self.switched, self.loudness = folder, constants["REFERENCE"] is not None, 1
        self.rng = np.random.default_rng(0)
        self.device = {"soapy": SoapyDevice, "pluto": Pluto}[example](self.heard, locked=not self.switched)
        config = write_sounder(folder, example, stack.enter_context(served(self.device)), **constants)
        if without:
            program = folder / f"{example}_sounder.py"
            program.write_text(program.read_text().replace(without, "pass"))
        self.radio = stack.enter_context(open_radio(config))

    def heard(self):
        if not self.switched:
            return self.loudness * self.field[[0, 3]]
        return self.loudness * np.array([self.field[int((self.folder / "route").read_text()) - 1], [0.1, 0.2j]])

    def errors_of_captures(self):
        """Return the spread of measured / true over three positions. Each receiver may have any constant gain."""
        ratios = []
        for _ in range(3):
            self.field = self.rng.uniform(0.1, 0.2, (4, 2)) * np.exp(2j * np.pi * self.rng.random((4, 2)))
            rows = self.radio.capture([0.0] * 4, lambda: None)
            ratios.append([row / true for row, true in zip(rows, self.field, strict=True) if row])
        self.sizes = np.abs(ratios)
        return np.abs(np.array(ratios) / ratios[0] - 1).max()


@pytest.fixture
def bench(request, folder, monkeypatch):
    def start(example, constants, without=None):
        if example == "soapy":
            for name, value in request.getfixturevalue("soapy_variables").items():
                monkeypatch.setenv(name, value)
        elif not ctypes.util.find_library("iio"):
            skip_outside_ci("libiio0 is not installed")
        return Bench(stack, folder, example, constants, without)

    with contextlib.ExitStack() as stack:
        yield start


@pytest.mark.parametrize("constants", [TWO_WIRED, SWITCHED], ids=["two wired", "switched"])
@pytest.mark.parametrize("example", ["soapy", "pluto"])
def test_captures_are_fresh_and_coherent_and_bad_samples_are_refused(bench, example, constants):
    lab = bench(example, constants)
    if constants is SWITCHED:
        lab.device.has_clock = False
    assert lab.errors_of_captures() < 0.02
    assert np.allclose(lab.sizes, 1, atol=0.2), "gains are in units of full scale"
    assert lab.device.tunings == 2, "once for each receiver"
    for lab.loudness, words in ((8, "samples are clipped"), (0, "user 1 is not heard")):
        with pytest.raises(RadioError, match=words):
            lab.errors_of_captures()
    if lab.device.pilot:
        lab.device.pilot = 0
        with pytest.raises(RadioError, match="pilot tone is not heard"):
            lab.errors_of_captures()


def test_a_stream_that_overflows_and_users_who_are_not_locked(bench):
    lab = bench("soapy", TWO_WIRED)
    lab.device.failure = -4
    with pytest.raises(RadioError, match="OVERFLOW"):
        lab.errors_of_captures()
    lab.device.failure, lab.device.tones_hz = 0, lab.device.tones_hz + 5e3
    with pytest.raises(RadioError, match="lock its clock to ours or set REFERENCE"):
        lab.errors_of_captures()


def test_a_pluto_whose_buffer_is_kept_gives_old_samples(bench):
    assert bench("pluto", SWITCHED, without="sdr.rx_destroy_buffer()").errors_of_captures() > 0.5


@pytest.mark.parametrize(
    ("wiring", "words"),
    [({0: 0}, "antennas count from 1"), ({1: 1}, "receiver of the REFERENCE"), ({1: 0, 2: 0}, "write a switch.py")],
)
def test_wiring_that_cannot_work(folder, wiring, words):
    serve = runpy.run_path(EXAMPLES / "tones.py")["serve"]
    with pytest.raises(SystemExit, match=words):
        serve(pytest.fail, [150e3], wiring, 1)
