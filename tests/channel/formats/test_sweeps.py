"""A sweep in any sample format gives the band that its paths give."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.support import WAVELENGTH_MM, cli, write_config
from tlma_ctrl import InputError, PathChannel, load_config
from tlma_ctrl.api.plans import problem_of

ARRAY = "array: {frequency: 10 GHz, length: 4 lambda, subarrays: 2, elements_per_subarray: 2, alpha: 3/4}\n"
THETA, GAIN = np.array([[0.3, -0.6], [0.8, -0.1]]), np.array([[1, 0.7j], [0.5, -1]])
DELAY_S = np.array([[10e-9, 47e-9], [300e-9, 322e-9]])
X = np.linspace(0, 4, 21) * WAVELENGTH_MM


def swept(hz):
    """h, shaped [positions, users, frequencies], at positions from the rail's start."""
    centred = (X / WAVELENGTH_MM - 2)[:, None, None, None]
    cycles = centred * THETA[..., None] * hz / 10e9 + DELAY_S[..., None] * (hz - 10e9)
    return (GAIN.conj()[..., None] * np.exp(-2j * np.pi * cycles)).sum(axis=2)


def as_table(hz, h):
    rows = [f"{X[i]},{'ab'[k]},{hz[f]},{h[i, k, f].real},{h[i, k, f].imag}" for i, k, f in np.ndindex(h.shape)]
    rows[1:] = np.random.default_rng(0).permutation(rows[1:])
    Path("rail.csv").write_text("\n".join(["position_mm,user,freq_hz,h_re,h_im", *rows]))
    return "rail.csv"


def as_npz(hz, h):
    np.savez("rail.npz", position_mm=X, h=h[..., ::-1].transpose(2, 0, 1), freq_ghz=hz[::-1] / 1e9, user=["a", "b"])
    return "rail.npz"


def as_mat(hz, h):
    data = {"position_mm": X, "h_db": 20 * np.log10(abs(h)), "phase_deg": np.angle(h, deg=True), "f": hz}
    scipy.io.savemat("rail.mat", data | {"meta": {"run": {"User": "whoever measured"}}})
    return "rail.mat"


def as_touchstone(hz, h):
    for x, (a, b) in zip(X, h, strict=True):
        rows = [f"{f} 0 0 {p.real} {p.imag} {q.real} {q.imag} 0 0" for f, p, q in zip(hz, a, b, strict=True)]
        Path(f"x_{x:.6f}.s2p").write_text("\n".join(["# Hz S RI R 50", *rows]))
    return "{touchstone: 'x_{position_mm}.s2p', users: {a: S21, b: S12}}"


def load(source, keys=""):
    return load_config(
        write_config(".", f"channel: {{snr_db: 10, origin: start, samples: {source}, {keys}}}\n", "", ARRAY)
    )


@pytest.mark.parametrize(("write", "count"), [(as_table, 61), (as_npz, 601), (as_mat, 61), (as_touchstone, 241)])
def test_a_sweep_gives_the_rate_of_its_paths_over_the_band(write, count, folder):
    hz = 10e9 + np.linspace(-60e6, 60e6, count)
    config = load(write(hz, swept(hz)), "bandwidth: 102 MHz")
    paths = PathChannel(THETA, GAIN, wavelength_mm=WAVELENGTH_MM, snr_db=10, delay_s=DELAY_S)
    measured, true = problem_of(config), problem_of(replace(config, channel=paths))
    layouts = true.from_unit_cube(np.random.default_rng(0).random((5, 6)))
    assert measured.user_rates(layouts) == pytest.approx(true.user_rates(layouts), rel=0.004)
    assert not config.warnings and 50 <= measured.objective.case_count < 128


HZ = 10e9 + np.linspace(-60e6, 60e6, 25)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("bandwidth: 200 MHz", "runs from 9.94 to 10.06 GHz, which does not cover 200 MHz"),
        ("bandwidth: 4 MHz", "only 1 of the sweep's frequencies"),
        ("bandwidth: 100 MHz", "at 9.955 GHz, user b lacks some of the samples"),
        ("phases: unknown", "needs a channel given as paths"),
    ],
)
@pytest.mark.parametrize("write", [as_npz, as_touchstone])
def test_what_a_sweep_cannot_give_is_refused(write, keys, said, folder):
    h = swept(HZ)
    h[4, 1, 3] = np.nan
    with pytest.raises(InputError, match=said):
        problem_of(load(write(HZ, h), keys))


def test_plan_says_how_wide_a_band_the_gain_lasts_and_plans_a_noisy_one_with_an_interval(folder):
    noise = np.random.default_rng(0).normal(0, 0.05, (21, 2, 25, 2)) @ [1, 1j]
    load(as_npz(HZ, swept(HZ) + noise))
    assert "MHz, half of its gain is left" in cli("plan").stdout
    load("rail.npz", "bandwidth: 30 MHz")
    shown = cli("plan").stdout
    assert "averaged over 30 MHz (7 frequencies)" in shown and "90 % interval" in shown and "is left" not in shown
