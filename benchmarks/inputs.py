"""What planning from samples loses, how fast large files load, and how fast oversized ones are refused."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.io import savemat

from benchmarks.measure import TLMA_CTRL, ray_traced_configs, run_process
from tlma_ctrl.api.plans import make_plan
from tlma_ctrl.channel.paths import PathChannel
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.channel.sampled import SampledChannel
from tlma_ctrl.study.paper import SNR_DB, WAVELENGTH_MM

_ARRAY = "array: {frequency: 10 GHz, length: 24 lambda, subarrays: 4, elements_per_subarray: 3, alpha: 3/8}\n"
_SAMPLES_HEADER = "position_mm,user,h_re,h_im\n"
# A child's ru_maxrss starts at its parent's, which is larger than a small load's.
_LOAD = """
import pathlib, re, time, tlma_ctrl
tlma_ctrl.load_config("lab.yaml")
kilobytes = int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
print(f"{time.process_time():.2f} s of CPU, {kilobytes / 1024:.0f} MB")
"""


def cost_of_loading(folder: Path) -> str:
    process = run_process([sys.executable, "-c", _LOAD], folder)
    assert process.exit_code == 0, process.output
    return process.output.strip()


def sampling_loss() -> None:
    rng, configs = np.random.default_rng(0), ray_traced_configs()
    best = [make_plan(config).sum_rate for config in configs]
    for per_wavelength in (8, 4):
        along_mm = np.linspace(-12, 12, 24 * per_wavelength + 1) * WAVELENGTH_MM
        for label, noise_share, repeats in (("noise-free", 0.0, 1), ("20 dB SNR", 0.01, 10)):
            losses = []
            for config, rate in list(zip(configs, best, strict=True)) * repeats:
                h = config.channel.gains(along_mm)
                noise = rng.standard_normal(h.shape) + 1j * rng.standard_normal(h.shape)
                h = h + noise * np.sqrt(noise_share * np.mean(np.abs(h) ** 2, axis=0) / 2)
                sampled = SampledChannel(along_mm, h, wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB)
                target = make_plan(replace(config, channel=sampled)).target
                losses.append(1 - sum_rate(config.channel, target.antennas_mm) / rate)
            print(
                f"every 1/{per_wavelength} wavelength, {label}: mean loss {np.mean(losses):.3%}, most {max(losses):.3%}"
            )


def large_files(folder: Path) -> None:
    channel = ray_traced_configs()[0].channel
    (folder / "lab.yaml").write_text(_ARRAY + "channel: {snr_db: 9.78, samples: rail.csv}")
    for rows in (250_000, 500_000, 1_000_000, 1_998_000):
        along_mm = np.linspace(-360, 360, rows // 3 + 1)
        with (folder / "rail.csv").open("w") as file:
            file.write(_SAMPLES_HEADER)
            for k, gains in enumerate(channel.gains(along_mm).T, start=1):
                file.writelines(
                    f"{x:.6f},{k},{h.real:.9e},{h.imag:.9e}\n" for x, h in zip(along_mm, gains, strict=True)
                )
        print(f"{rows} rows: {cost_of_loading(folder)}")


def write_format(folder: Path, kind: str, scale: int) -> None:
    """At scale 1: 3 users with 25 paths each, or at 193 positions. Touchstone files hold sweeps of 201 points."""
    rng = np.random.default_rng(0)
    real, imaginary = rng.normal(0, 0.1, (2, 3, 25 * scale))
    theta, gain = rng.uniform(-1, 1, real.shape), real + 1j * imaginary
    along_mm = np.linspace(-360, 360, 193 * scale)
    h = PathChannel(theta, gain, wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB).gains(along_mm)
    source = f"samples: rail.{kind}"
    if kind == "paths":
        source = "paths: paths.csv"
        rows = [f"{k + 1},{theta[k, n]},{beta.real},{beta.imag}\n" for (k, n), beta in np.ndenumerate(gain)]
        (folder / "paths.csv").write_text("user,theta,gain_re,gain_im\n" + "".join(rows))
    elif kind == "csv":
        rows = [f"{along_mm[n]},{k + 1},{each.real},{each.imag}\n" for (n, k), each in np.ndenumerate(h)]
        (folder / "rail.csv").write_text(_SAMPLES_HEADER + "".join(rows))
    elif kind == "npz":
        np.savez(folder / "rail.npz", position_mm=along_mm, h=h)
    elif kind == "mat":
        savemat(str(folder / "rail.mat"), {"position_mm": along_mm, "h": h}, do_compression=True)
    else:
        source = "samples: {touchstone: 'x_{position_mm}.s2p', users: {1: S21}}"
        for x_mm, each in zip(along_mm, h[:, 0], strict=True):
            pairs = f" {each.real:.6e} {each.imag:.6e}" * 4
            sweep = "".join(f"{9000 + 10 * n}{pairs}\n" for n in range(201))
            (folder / f"x_{x_mm:.4f}.s2p").write_text(f"# MHz S RI R 50\n{sweep}")
    (folder / "lab.yaml").write_text(f"{_ARRAY}channel: {{snr_db: 9.78, {source}}}")


def formats() -> None:
    for kind in ("paths", "csv", "npz", "mat", "touchstone"):
        for scale in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                write_format(Path(folder), kind, scale)
                print(f"{kind}, {scale} times the usual size: {cost_of_loading(Path(folder))}")


def refusals(folder: Path) -> None:
    bomb = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 30))
    samples, paths = (f"{_ARRAY}channel: {{snr_db: 1, {key}: big.csv}}" for key in ("samples", "paths"))
    cases = {
        "alias bomb": (bomb, "", "", 0),
        "nesting": ("a: " + "[" * 500_000, "", "", 0),
        "values": ("a: [" + "1," * 500_000 + "]", "", "", 0),
        "antennas": (_ARRAY.replace("s: 4", "s: 1000") + "channel: {snr_db: 1, random: {}}", "", "", 0),
        "file size": (samples, _SAMPLES_HEADER, "0" * 99 + "\n", 1_400_000),
        "samples": (samples, _SAMPLES_HEADER, "1.0000000000,1,0.500000000,0.5000000000\n", 3_000_000),
        "paths": (paths, "user,theta,gain_re,gain_im\n", "1,0,1,0\n", 1_000_000),
        "one long line": (samples, "", "€" * 100, 400_000),
    }
    for name, (config, header, row, count) in cases.items():
        (folder / "lab.yaml").write_text(config)
        with (folder / "big.csv").open("w", encoding="utf-8") as file:
            file.write(header)
            file.writelines(row for _ in range(count))
        process = run_process([*TLMA_CTRL, "plan"], folder)
        assert process.exit_code == 2, process.output
        print(f"refusing {name}: {process.seconds:.2f} s, {process.megabytes:.0f} MB")


def main() -> None:
    formats()
    with tempfile.TemporaryDirectory() as folder:
        refusals(Path(folder))
        large_files(Path(folder))
    sampling_loss()


if __name__ == "__main__":
    main()
