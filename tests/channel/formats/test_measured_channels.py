import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from tests.support import CHANNELS, EXPECTED, WAVELENGTH_MM, city, write_config
from tlma_ctrl import InputError, SampledChannel, load_config, make_plan
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.optimizer.settings import OptimizerSettings, SwarmSettings
from tlma_ctrl.study.paper import paper_config

TRUE = paper_config(4).channel
X_MM = np.linspace(-12, 12, 97) * WAVELENGTH_MM
H = TRUE.gains(X_MM)
BETWEEN_MM = np.linspace(-352, 352, 211)


def load(tmp_path, source):
    return load_config(write_config(tmp_path, f"channel: {{snr_db: 9.78, {source}}}\n"))


def assert_true_channel(config):
    assert np.abs(config.channel.gains(BETWEEN_MM) - TRUE.gains(BETWEEN_MM)).max() < 2e-3
    assert not config.warnings


def write_rail(tmp_path, x_mm, shift_mm=0.0, polar=False):
    rows = [
        f"{x + shift_mm},{k + 1},"
        + (f"{20 * np.log10(abs(h))},{np.angle(h, deg=True)}" if polar else f"{h.real},{h.imag}")
        for x, gains in zip(x_mm, TRUE.gains(x_mm), strict=True)
        for k, h in enumerate(gains)
    ]
    np.random.default_rng(0).shuffle(rows)
    (tmp_path / "rail.csv").write_text(
        "\n".join(["position_mm,user," + ("h_db,phase_deg" if polar else "h_re,h_im"), *rows])
    )


@pytest.mark.parametrize(("shift_mm", "origin"), [(0, "centre"), (12 * WAVELENGTH_MM, "start"), (100, "-10 cm")])
@pytest.mark.parametrize("polar", [False, True])
def test_uneven_unsorted_shifted_samples(tmp_path, shift_mm, origin, polar):
    write_rail(tmp_path, X_MM + np.random.default_rng(1).uniform(-1.5, 1.5, 97), shift_mm, polar)
    assert_true_channel(load(tmp_path, f"samples: rail.csv, origin: {origin}"))


def test_no_extrapolation_and_a_warning_when_sparse(tmp_path):
    write_rail(tmp_path, X_MM, shift_mm=360)
    with pytest.raises(InputError, match=r"never extrapolated. Set `origin: start`"):
        load(tmp_path, "samples: rail.csv")
    write_rail(tmp_path, X_MM[::3])
    assert "too sparse: up to 0.75 wavelengths" in load(tmp_path, "samples: rail.csv").warnings[0]


ARRAYS = [
    {"position_mm": X_MM, "h": H},
    {"position_m": X_MM / 1000, "H": H.T, "user": np.array(["a", "b", "c"])},
    {"position_mm": X_MM, "h_re": H.real, "h_im": H.imag},
    {"position_mm": np.repeat(X_MM, 3), "user": np.tile([1.0, 2, 3], 97), "h": H.ravel()},
]


@pytest.mark.parametrize("arrays", ARRAYS)
def test_npz_and_mat(tmp_path, arrays):
    np.savez(tmp_path / "rail.npz", **arrays)
    savemat(tmp_path / "rail.mat", arrays, do_compression=True)
    for name in ("rail.npz", "rail.mat"):
        assert_true_channel(load(tmp_path, f"samples: {name}"))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": np.abs(H)}, "its phase is missing"),
        ({"h": H[:50]}, "exactly one side"),
        ({"h": np.where(np.arange(3) == 1, np.nan, H)}, r"h\[0, 1\].*not a finite number"),
        ({"h": np.zeros(3_000_000, np.int8)}, "more than the limit"),
        ({"user": np.array(["a", "b"])}, "2 names were given for 3 users"),
    ],
)
def test_bad_arrays(tmp_path, change, message):
    np.savez_compressed(tmp_path / "rail.npz", **ARRAYS[0] | change)
    with pytest.raises(InputError, match=message):
        load(tmp_path, "samples: rail.npz")


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.savez(tmp_path / "objects.npz", position_mm=X_MM, h=np.array([trap]))
    for name in ("pickle.npz", "pickle.mat", "x1.s2p", "x2.s2p"):
        (tmp_path / name).write_bytes(pickle.dumps(trap, protocol=0))
    for source in ("objects.npz", "pickle.npz", "pickle.mat", "{touchstone: 'x{position_mm}.s2p', users: {a: S21}}"):
        with pytest.raises(InputError):
            load(tmp_path, f"samples: {source}")
    assert not trap.path.exists()


def test_touchstone(tmp_path):
    for x, gains in zip(X_MM, H, strict=True):
        matrix = np.full((4, 4), 0.01 + 0j)
        matrix[0, 1:] = gains
        sweeps = [
            f"{ghz} " + "\n".join(" ".join(f"{s.real} {s.imag}" for s in row) for row in matrix * (ghz == 10))
            for ghz in (9, 10, 11)
        ]
        (tmp_path / f"x_{x:.4f}.s4p").write_text(
            "\n".join(["! 23 °C", "# GHz S RI R 50", *sweeps, ""]), encoding="cp1252"
        )
    source = "samples: {touchstone: 'x_{position_mm}.s4p', users: {ann: S12, bo: s13, cy: S1_4}}"
    config = load(tmp_path, source)
    assert_true_channel(config)
    assert config.channel.users == ("ann", "bo", "cy")
    with pytest.raises(InputError, match="4 ports and no finite S15"):
        load(tmp_path, source.replace("S12", "S15"))
    (tmp_path / "x_0.5.s4p").write_text("# GHz S RI R 50\n2.4" + " 0" * 32 + "\n")
    with pytest.raises(InputError, match=r"nearest frequency is 2\.4 GHz"):
        load(tmp_path, source)


def test_sionna_sample_is_munich_mixed_up_to_scale_and_cut(tmp_path):
    traced = load(tmp_path, f"sionna: '{CHANNELS}/munich_mixed_sionna.npz'")
    table = load_config(write_config(tmp_path, city("munich_mixed"))).channel
    assert "add 94.9906 dB" in traced.warnings[0]
    for k in range(3):
        strongest = np.argsort(-np.abs(traced.channel.gain[k]), kind="stable")[:25]
        assert np.allclose(traced.channel.theta[k][strongest], table.theta[k], atol=1e-5)
        assert np.allclose(traced.channel.gain[k][strongest] * 5.617353e4, table.gain[k], atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": 28e9}, "traced at 28 GHz"),
        ({"a_real": np.ones((3, 5))}, "must be shaped"),
        ({"tau": 1.0}, "tau must be shaped"),
    ],
)
def test_bad_sionna_files(tmp_path, change, message):
    np.savez(tmp_path / "paths.npz", **dict(np.load(CHANNELS / "munich_mixed_sionna.npz")) | change)
    with pytest.raises(InputError, match=message):
        load(tmp_path, "sionna: paths.npz")


def test_separately_traced_samples_share_the_sign_convention_of_paths(tmp_path):
    sampled = load(tmp_path, f"samples: '{CHANNELS}/munich_mixed_rail.csv'").channel.gains(BETWEEN_MM)
    modelled = load_config(write_config(tmp_path, city("munich_mixed"))).channel.gains(BETWEEN_MM)
    assert np.linalg.norm(sampled - modelled) < 0.07 * np.linalg.norm(modelled)


def resampled(config, per_wavelength):
    x_mm = np.linspace(-12, 12, 24 * per_wavelength + 1) * WAVELENGTH_MM
    return replace(
        config, channel=SampledChannel(x_mm, config.channel.gains(x_mm), wavelength_mm=WAVELENGTH_MM, snr_db=9.78)
    )


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("per_wavelength", [8, 4])
def test_planning_from_samples_loses_next_to_nothing(tmp_path, name, per_wavelength):
    config = load_config(write_config(tmp_path, city(name)))
    target = make_plan(resampled(config, per_wavelength)).target
    assert sum_rate(config.channel, target.antennas_mm) >= 0.998 * make_plan(config).sum_rate


@pytest.mark.parametrize(
    "settings", [OptimizerSettings(max_travel_mm=50), OptimizerSettings("ao-pso", swarm=SwarmSettings(20, 10))]
)
def test_other_searches_work_on_samples(settings):
    plan = make_plan(replace(resampled(paper_config(4), 4), optimizer=settings))
    assert plan.sum_rate > plan.start_sum_rate
    assert plan.sum_rate == pytest.approx(sum_rate(TRUE, plan.target.antennas_mm), abs=1e-3)


def test_a_sweep_is_read_at_the_carrier_only(tmp_path):
    rows = [
        f"{ghz},{x},{k + 1},{(h * (ghz - 9.5) * 2).real},{(h * (ghz - 9.5) * 2).imag}"
        for ghz in (9, 10)
        for x, gains in zip(X_MM, H, strict=True)
        for k, h in enumerate(gains)
    ]

    def load_with(first_column):
        (tmp_path / "rail.csv").write_text("\n".join([f"{first_column},position_mm,user,h_re,h_im", *rows]))
        return load(tmp_path, "samples: rail.csv")

    assert_true_channel(load_with("Freq (GHz)"))
    assert "disagree where their positions repeat" in " ".join(load_with("sweep").warnings)
    for name, message in (("freq", "no unit"), ("freq_mhz", "must agree to")):
        with pytest.raises(InputError, match=message):
            load_with(name)
    np.savez(tmp_path / "rail.npz", **ARRAYS[0], frequency=28e9)
    with pytest.raises(InputError, match="must agree to"):
        load(tmp_path, "samples: rail.npz")


def test_radians_under_the_name_of_degrees_earn_a_warning(tmp_path):
    np.savez(tmp_path / "rail.npz", position_mm=X_MM, h_db=20 * np.log10(np.abs(H)), phase_deg=np.angle(H))
    assert "if these are radians" in " ".join(load(tmp_path, "samples: rail.npz").warnings)


@pytest.mark.parametrize(
    ("positions_mm", "gain", "message"),
    [
        ("far", H, "positions_mm"),
        (X_MM * 1j, H, "positions_mm"),
        (X_MM, [[1, 2], [3]], "gain"),
        ([X_MM, X_MM], list(H.T), "gain must hold as many"),
        ([X_MM], 3, "gain must hold as many"),
    ],
)
def test_arguments_that_are_no_samples(positions_mm, gain, message):
    with pytest.raises(InputError, match=message):
        SampledChannel(positions_mm, gain, wavelength_mm=30, snr_db=0)


def test_a_channel_for_another_wavelength_is_refused():
    channel = SampledChannel(X_MM, H, wavelength_mm=28, snr_db=0)
    with pytest.raises(InputError, match="make them agree"):
        make_plan(replace(paper_config(0), channel=channel))
