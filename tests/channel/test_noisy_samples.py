"""What is said of noisy samples must be true."""

import re

import numpy as np
import pytest

from tests.support import WAVELENGTH_MM, cli, write_config
from tests.trials.scans import Scan, planned_on_noise
from tlma_ctrl import SampledChannel, load_config, load_plan

SHORT = "array: {frequency: 10 GHz, length: 3 lambda, subarrays: 1, elements_per_subarray: 2, alpha: 1/2}\n"
X = np.linspace(-6, 6, 97) * WAVELENGTH_MM


def noise(count, power, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 2)) @ [1, 1j] * np.sqrt(power / 2)


def wave(x_mm, theta=0.3):
    return np.exp(-2j * np.pi * theta * x_mm / WAVELENGTH_MM)


def fitted(x_mm, gains):
    return SampledChannel(x_mm, gains, wavelength_mm=WAVELENGTH_MM, snr_db=10)


def write_scan(folder, x_mm, gains):
    rows = [f"{x},{h.real},{h.imag}" for x, h in zip(x_mm, gains, strict=True)]
    (folder / "rail.csv").write_text("\n".join(["position_mm,h_re,h_im", *rows]))
    return write_config(folder, "channel: {snr_db: 10, samples: rail.csv}\n", array=SHORT)


def test_pure_noise_explains_next_to_nothing(tmp_path):
    shares = []
    for seed in range(20):
        config = load_config(write_scan(tmp_path, X[36:61:2], noise(13, 1, seed)))
        shares.append(float(re.search(r"explain ([\d.]+)%", " ".join(config.channel.summary))[1]))
        assert config.warnings
    assert np.mean(shares) < 10


@pytest.mark.parametrize("count", [7, 9, 11])
def test_too_few_samples_are_named_with_enough_to_add(count):
    def warnings(count):
        x_mm = np.linspace(-1.5, 1.5, count) * WAVELENGTH_MM
        return " ".join(fitted(x_mm, wave(x_mm) + noise(count, 0.01)).warnings)

    more = int(re.search(r"too few samples to tell noise .* add at least (\d+) more", warnings(count))[1])
    assert count + more < 25 and not warnings(count + more)


def test_the_warning_and_the_summary_give_one_figure_and_blame_no_unit(tmp_path):
    config = load_config(write_scan(tmp_path, X, wave(X) + noise(97, 0.25)))
    (warning,), share = config.warnings, re.search(r"Noise is about (\d+)%", " ".join(config.channel.summary))[1]
    assert f"about {share}%" in warning and 14 <= int(share) <= 27 and "unit" not in warning


def test_waves_too_short_for_the_carrier_do_blame_it():
    assert "check the frequency" in fitted(X, wave(X) + wave(X, 1.6)).warnings[0]


def test_repeats_at_one_place_add_no_noise():
    gains = wave(X) + noise(97, 0.05)
    once, often = fitted(X, gains), fitted(np.append(X, [X[40]] * 500), np.append(gains, [gains[40]] * 500))
    assert not often.warnings and often.fit.fits[0].noise_share == pytest.approx(once.fit.fits[0].noise_share)


def test_plan_gives_an_interval_and_says_what_the_bound_is_for(folder):
    write_scan(folder, X, wave(X) + 0.5 * wave(X, -0.4) + noise(97, 0.05))
    shown, plan = cli("plan").stdout, load_plan("plan.json")
    assert (
        "is {:.4f} to {:.4f} (90 % interval)".format(*plan.rate_interval) in shown and "for the fitted channel" in shown
    )


def test_the_interval_holds_the_truth_nine_times_in_ten_and_the_rate_is_not_overstated():
    scans = [Scan(3, 4, 10, 3, 0.5), Scan(6, 4, 10, 8, 1), Scan(4, 6, 25, 3, 1)]
    inside, overstated = np.mean([planned_on_noise(scan, seed) for scan in scans for seed in range(30)], axis=0)
    assert 0.83 <= inside <= 0.97 and abs(overstated) < 0.02
