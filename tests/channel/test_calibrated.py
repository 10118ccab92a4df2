import numpy as np
import pytest

from tests.radio.rooms import field, receivers
from tests.support import WAVELENGTH_MM
from tlma_ctrl import InputError
from tlma_ctrl.channel.calibrated import Calibration, fit_with_receiver_gains


def tracks(antennas):
    """[captures, antennas]: 1.7 wavelengths apart, and each sweeps 4."""
    return WAVELENGTH_MM * (np.linspace(0, 4, 12)[:, None] + 1.7 * (np.arange(antennas) - antennas / 2))


def fit(x_mm, h, captures=True):
    rng = np.random.default_rng(0)
    h = h + 0.01 * np.abs(h).mean() * (rng.normal(size=h.shape) + 1j * rng.normal(size=h.shape)) * (h != 0)
    taken, antennas = (each.ravel() + 1 for each in np.indices(x_mm.shape))
    columns = list(h.reshape(-1, 2).T)
    return Calibration([x_mm.ravel()] * 2, columns, [antennas] * 2, [taken] * 2 if captures else None, WAVELENGTH_MM)


def error(channel, x_mm, scale=1.0):
    """In what rates depend on: h h^H at each place."""
    along = np.linspace(x_mm.min(), x_mm.max(), 300)
    true, fitted = (h[:, :, None] * h[:, None].conj() for h in (field(along), channel.gains(along) / scale))
    return np.linalg.norm(true - fitted) / np.linalg.norm(true)


@pytest.mark.parametrize(("antennas", "scale"), [(8, 1.0), (8, 1e-7), (24, 1.0)])
def test_the_gains_and_the_field_come_out_of_the_overlaps(antennas, scale):
    x_mm, gains = tracks(antennas), receivers(antennas, spread_db=4)
    calibration = fit(x_mm, scale * gains[:, None] * field(x_mm), captures=antennas < 20)
    found, channel = np.array(list(calibration.receiver_gains.values())), calibration.channel(None, 10)
    assert np.abs(found) == pytest.approx(np.abs(gains), rel=0.03)
    assert np.abs(np.diff(np.unwrap(np.angle(found / gains)))).max() < 0.05
    assert error(channel, x_mm, scale) < 0.03 and channel.warnings == ()
    assert calibration.noise_powers == pytest.approx(
        2e-4 * np.abs(scale * gains[:, None] * field(x_mm)).mean() ** 2, rel=0.7
    )


@pytest.mark.parametrize(("noise", "warning"), [(0, "antenna 4 is silent"), (0.01, "antenna 4 do not fit")])
def test_a_dead_antenna_is_named_and_spoils_nothing(noise, warning):
    x_mm = tracks(8)
    h = receivers(8, spread_db=0)[:, None] * field(x_mm)
    h[:, 3] = noise * np.exp(2j * np.pi * np.random.default_rng(0).random((12, 2)))
    calibration = fit(x_mm, h, captures=False)
    channel = calibration.channel(None, 10)
    assert warning in channel.warnings[0] and len(channel.warnings) == 1
    assert error(channel, x_mm, abs(1 / calibration.receiver_gains[1])) < 0.04


@pytest.mark.parametrize(
    ("turns", "warning"),
    [
        (np.random.default_rng(0).uniform(0, 6.3, (12, 1, 2)), "not coherent between captures"),
        (np.arange(12)[:, None, None] * [0.1, -0.05], "the phase drifted"),
    ],
)
def test_phases_that_differ_by_capture_are_named(turns, warning):
    x_mm = tracks(8)
    channel = fit(x_mm, receivers(8)[:, None] * field(x_mm) * np.exp(1j * turns)).channel(None, 10)
    assert warning in channel.warnings[0] and len(channel.warnings) == 1
    assert np.abs(channel.gains(x_mm)) == pytest.approx(np.abs(field(x_mm)), abs=0.08)


def test_users_may_differ_in_their_samples_and_one_may_be_silent():
    x_mm, antennas = tracks(8).ravel(), np.tile(np.arange(8), 12)
    h, some = receivers(8)[antennas, None] * field(x_mm), np.arange(96) % 11 != 5
    channel = fit_with_receiver_gains(
        [x_mm, x_mm[some], x_mm],
        [h[:, 0], h[some, 1], 0 * x_mm],
        [antennas, antennas[some], antennas],
        None,
        users=["a", "b", "c"],
        wavelength_mm=WAVELENGTH_MM,
        snr_db=10,
    )
    assert np.abs(channel.gains(x_mm)) == pytest.approx(np.abs(np.c_[field(x_mm), 0 * x_mm]), abs=0.02)
    assert "every gain of user c is zero" in channel.warnings[0]


@pytest.mark.parametrize(
    ("x_mm", "h", "message"),
    [
        ([1], [1j], "two or more positions"),
        ([1, 2], [0, 0], "every gain is zero"),
        ([1, 1e9], [1, 1j], "check the positions"),
        ([1, 2], [1, np.nan], "finite"),
        (range(2000), [1j] * 2000, "names 2000 antennas"),
    ],
)
def test_samples_that_cannot_be_fitted(x_mm, h, message):
    with pytest.raises(InputError, match=message):
        Calibration([x_mm], [h], [range(len(h))], None, WAVELENGTH_MM)
