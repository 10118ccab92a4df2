"""What measuring the channel with the array loses in rate, and what it costs. Every trial is a whole dry run."""

import os
import sys
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import ray_traced_configs, run_process
from tlma_ctrl.api.connect import Connection, open_rig
from tlma_ctrl.api.measuring import adapt, calibration_of, survey
from tlma_ctrl.api.plans import make_plan
from tlma_ctrl.channel.rate import sum_rate
from tlma_ctrl.channel.sampled import SampledChannel
from tlma_ctrl.config.model import Config
from tlma_ctrl.config.schema.radio import RadioSection
from tlma_ctrl.geometry import Layout
from tlma_ctrl.sounding.survey_file import SurveyFile
from tlma_ctrl.study.paper import SNR_DB, WAVELENGTH_MM, paper_config

_ROOMS, _SOURCES_PER_USER = 24, 5


def near_field_config(seed: int, nearest: float, furthest: float) -> Config:
    """Spherical waves from sources that many wavelengths from the rail's centre, on the paper's rig."""
    rng, shape = np.random.default_rng(seed), (3, _SOURCES_PER_USER)
    distances, angles = rng.uniform(nearest, furthest, shape), rng.uniform(-1.2, 1.2, shape)
    real, imaginary = rng.standard_normal((2, *shape)) / np.sqrt(2 * _SOURCES_PER_USER)
    x = np.linspace(-14, 14, 449)
    ways = np.hypot(x[:, None, None] - distances * np.sin(angles), distances * np.cos(angles))
    field = ((real + 1j * imaginary) * distances / ways * np.exp(-2j * np.pi * ways)).sum(axis=-1)
    channel = SampledChannel(x * WAVELENGTH_MM, field, wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB)
    return replace(paper_config(0), channel=channel, random_model=None)


def _losses(label: str, configs: Sequence[Config], best_rates: Sequence[float], **radio: str) -> None:
    losses, warned = [], Counter[str]()
    for seed, (config, best_rate) in enumerate(zip(configs, best_rates, strict=True)):
        section = RadioSection.model_validate({"simulated": {"seed": str(seed), **radio}})
        with open_rig(replace(config, radio=section), dry_run=True) as rig:
            result, machine = adapt(rig, out=os.devnull, concurrent=True), Connection.of(rig).machine
        assert machine and not machine.truth.collisions
        losses.append(1 - sum_rate(config.channel, Layout.from_rows(machine.truth.rows_mm).antennas_mm) / best_rate)
        warned.update(" ".join(word for word in text.split()[:6] if word.isalpha()) for text in result.warnings)
    print(f"{label}, {radio}: mean {np.mean(losses):.3%}, most {max(losses):.3%}; warnings {dict(warned)}", flush=True)


def losses() -> None:
    ray_traced = ray_traced_configs()
    groups = {
        "the paper's draws": [paper_config(seed) for seed in range(_ROOMS)],
        "ray-traced": ray_traced * (_ROOMS // len(ray_traced)),
        "sources 60 to 400 wavelengths away": [near_field_config(seed, 60, 400) for seed in range(_ROOMS)],
        "sources 15 to 60 wavelengths away": [near_field_config(seed, 15, 60) for seed in range(_ROOMS)],
    }
    for label, configs in groups.items():
        best_rates = [make_plan(config).sum_rate for config in configs]
        _losses(label, configs, best_rates, snr_db="30")
        _losses(label, configs, best_rates, snr_db="20")
        _losses(label, configs, best_rates, snr_db="30", phase_jumps="true")


def costs(scale: int) -> None:
    config = paper_config(1, scale=scale)
    with TemporaryDirectory() as folder:
        for concurrent in (False, True) if scale == 1 else ():
            with open_rig(config, dry_run=True) as rig:
                found = survey(rig, out=os.devnull, concurrent=concurrent)
                seconds = Connection.of(rig).run_log.elapsed_s
            print(f"survey, {concurrent=}: {found.stops} stops, {seconds:.1f} s, {rig.displacement_mm}")
        with open_rig(config, dry_run=True) as rig:
            result = adapt(rig, out=Path(folder, "survey.csv"), concurrent=True)
            seconds = Connection.of(rig).run_log.elapsed_s
        file = SurveyFile(result.survey.path)
        file.read(config.rig.geometry.antennas)
    started_s = time.process_time()
    calibration_of(file.earlier, WAVELENGTH_MM).channel(None, SNR_DB)
    fit_s = time.process_time() - started_s
    loss = 1 - sum_rate(config.channel, result.plan.target.antennas_mm) / make_plan(config).sum_rate
    print(
        f"adapt, {config.rig.geometry.antennas} antennas: {result.survey.stops} stops, {seconds:.1f} s on the rig, "
        f"{fit_s:.2f} s of fitting, loss {loss:.3%}, warnings {result.warnings}; CPU in all {time.process_time():.1f} s"
    )


def main() -> None:
    for scale in (1, 10):
        process = run_process([sys.executable, "-c", f"from benchmarks.radio import costs; costs({scale})"])
        print(f"{process.output}  as a whole process: {process.seconds:.1f} s, {process.megabytes:.0f} MB", flush=True)
    losses()


if __name__ == "__main__":
    main()
