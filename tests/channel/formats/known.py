"""A made-up channel of three users at 10 GHz, and ways to write it as labs do."""

from pathlib import Path

import numpy as np
import pytest

from tlma_ctrl import InputError, load_config

F = 10e9
WAVELENGTH_MM = 299792458e3 / F
PATHS = {
    "ann": [(-0.42, 0.61 + 0.20j), (0.07, -0.33 + 0.48j), (0.81, 0.12 - 0.44j)],
    "bob": [(-0.78, 0.52 - 0.39j), (0.11, 0.41 + 0.35j), (0.46, -0.47 + 0.10j)],
    "cy": [(-0.36, -0.25 - 0.50j), (-0.05, 0.58 + 0.14j), (0.64, 0.21 + 0.51j)],
}
BEST_RATES = {1: 6.20, 2: 12.45, 3: 16.57}  # of the first users
ARRAY = "{frequency: 10 GHz, length: 6 lambda, subarrays: 2, elements_per_subarray: 2, subarray_length: 1.5 lambda}"
X = np.arange(-90, 90.1, 5.0)
SWEEP_HZ = F + np.array([-20e6, -10e6, 0, 10e6, 20e6])
TURNS = np.exp(-2j * np.pi * (SWEEP_HZ - F) * 20e-9)  # of a cable, across the sweep


def true_gains(x):
    waves = [[np.conj(b) * np.exp(-2j * np.pi * x * t / WAVELENGTH_MM) for t, b in paths] for paths in PATHS.values()]
    return np.sum(waves, axis=1).T


H = true_gains(X)


def load(source):
    """From the working directory."""
    Path("lab.yaml").write_text(f"array: {ARRAY}\nchannel: {{snr_db: 10, {source}}}\n", encoding="utf-8")
    return load_config("lab.yaml")


def assert_known(source, users=3, warning=None):
    """The first `users` come out as they are, with just that warning or none. Returns the summary."""
    config, between_mm = load(source), np.linspace(-82, 82, 45)
    assert config.channel.gains(between_mm) == pytest.approx(true_gains(between_mm)[:, :users], abs=5e-3)
    assert [warning in each for each in config.warnings if warning] == [True] if warning else not config.warnings
    return "\n".join(config.channel.summary)


def warnings_of(source):
    return "\n".join(load(source).warnings)


def refusal_of(source):
    with pytest.raises(InputError) as caught:
        load(source)
    return str(caught.value)


def write_table(header, rows, name="rail.csv"):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n", encoding="utf-8")


def ri(*values):
    return " ".join(f"{complex(z).real:.7f} {complex(z).imag:.7f}" for z in values)


def s2p(h):
    return f"# Hz S RI R 50\n10000000000 {ri(0.1, h[0], h[0], 0.2)}\n"


def write_scan(name=lambda i, x: f"x_{x:g}.s2p", body=s2p):
    for i, (x, h) in enumerate(zip(X, H, strict=True)):
        path = Path("scan", name(i, float(x)))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(body(h), encoding="utf-8")


def scan(pattern="x_{position_mm}.s2p", users="ann: S21", more=""):
    return f"samples: {{touchstone: 'scan/{pattern}', users: {{{users}}}, {more}}}"
