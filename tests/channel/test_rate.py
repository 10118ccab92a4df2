import numpy as np
import pytest

from tests.support import EXPECTED, WAVELENGTH_MM, city, write_config
from tlma_ctrl import InputError, PathChannel, load_config
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.channel.rate import combiners, sum_rate, user_rates
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.optimizer.problem import Problem

CHANNEL = random_channel(3, 4, 7, wavelength_mm=WAVELENGTH_MM, snr_db=6)
ANTENNAS_MM = np.array([-80.0, -31, 4, 50, 77])


@pytest.mark.parametrize("name", EXPECTED)
def test_reference_rates(name, tmp_path):
    config = load_config(write_config(tmp_path, city(name)))
    geometry = config.rig.geometry
    for column, antennas_mm in (("fixed", geometry.fixed_array_mm()), ("spread", geometry.spread().antennas_mm)):
        assert sum_rate(config.channel, antennas_mm) == pytest.approx(float(EXPECTED[name][column]), abs=1e-6)


def test_sign_convention():
    channel = PathChannel([[0.25]], [[2j]], wavelength_mm=8, snr_db=0)
    assert channel.gains([4.0])[0, 0] == pytest.approx(-2j * np.exp(-1j * np.pi / 4))


def test_rates_and_combiners_follow_the_papers_per_user_formula():
    h, snr = CHANNEL.gains(ANTENNAS_MM), CHANNEL.snr
    for k in range(3):
        others = np.delete(h, k, axis=1)
        v = np.linalg.solve(snr * others @ others.conj().T + np.eye(5), h[:, k])
        v /= np.linalg.norm(v)
        sinr = snr * abs(h[:, k].conj() @ v) ** 2 / (snr * np.sum(np.abs(others.conj().T @ v) ** 2) + 1)
        assert user_rates(CHANNEL, ANTENNAS_MM)[k] == pytest.approx(np.log2(1 + sinr))
        assert np.allclose(combiners(CHANNEL, ANTENNAS_MM)[k], v)


def test_rates_match_a_symbol_level_simulation():
    rng = np.random.default_rng(0)
    symbols = np.exp(2j * np.pi * rng.random((3, 200_000)))
    noise = (rng.standard_normal((5, 200_000)) + 1j * rng.standard_normal((5, 200_000))) / np.sqrt(2)
    heard = combiners(CHANNEL, ANTENNAS_MM).conj() @ (
        np.sqrt(CHANNEL.snr) * CHANNEL.gains(ANTENNAS_MM) @ symbols + noise
    )
    wanted = np.mean(heard * symbols.conj(), axis=1, keepdims=True) * symbols
    sinr = np.mean(np.abs(wanted) ** 2, axis=1) / np.mean(np.abs(heard - wanted) ** 2, axis=1)
    assert np.allclose(np.log2(1 + sinr), user_rates(CHANNEL, ANTENNAS_MM), atol=0.02)


def test_gradient_matches_finite_differences():
    slopes = [
        (sum_rate(CHANNEL, ANTENNAS_MM + e) - sum_rate(CHANNEL, ANTENNAS_MM - e)) / 2e-5 for e in 1e-5 * np.eye(5)
    ]
    geometry = Geometry(30, 900, 1, 5, 900, 1)
    gradients = Problem(geometry, CHANNEL, geometry.spread()).terms_and_gradients(np.append(0, ANTENNAS_MM))[1]
    assert np.allclose(gradients[0], [sum(slopes), *slopes], atol=1e-7)


@pytest.mark.parametrize(
    ("theta", "gain"), [([[30]], [[1]]), ([[0.1]], [[np.nan]]), ([[0.1, 0.2]], [[1]]), ([[0.1]], [[1e9]])]
)
def test_bad_arrays_are_refused(theta, gain):
    with pytest.raises(InputError):
        PathChannel(theta, gain, wavelength_mm=30, snr_db=0)
