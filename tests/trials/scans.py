"""Made-up noisy scans, planned for and then judged on the true channel."""

from typing import NamedTuple

import numpy as np

from tlma_ctrl import Config, PathChannel, SampledChannel, sum_rate
from tlma_ctrl.api.plans import search_plan
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.planner.steps import StepGrid


class Scan(NamedTuple):
    wavelengths: int  # the rail's length
    samples_per_wavelength: float
    snr_db: float  # of one sample
    paths: int
    widest_theta: float


class Outcome(NamedTuple):
    is_inside: bool  # whether the plan's interval holds the true rate
    overstated: float  # as a share of the true rate


def planned_on_noise(scan: Scan, seed: int, effort: float = 0.02) -> Outcome:
    """Plan on a scan of two users on a 2 x 2 rig, or of three on the paper's rig if the rail is that long."""
    rng, length_mm = np.random.default_rng([seed, scan.wavelengths, scan.paths]), 30.0 * scan.wavelengths
    users, shape = (3, (4, 3, 67.5)) if scan.wavelengths >= 12 else (2, (2, 2, length_mm / 2.5))
    theta = rng.uniform(-scan.widest_theta, scan.widest_theta, (users, scan.paths))
    gain = rng.standard_normal((users, scan.paths, 2)) @ [1, 1j] / np.sqrt(2 * scan.paths)
    true = PathChannel(theta, gain, wavelength_mm=30, snr_db=9.78)
    along_mm = np.linspace(-length_mm / 2, length_mm / 2, round(scan.wavelengths * scan.samples_per_wavelength) + 1)
    noise = rng.standard_normal((len(along_mm), users, 2)) @ [1, 1j] * 10 ** (-scan.snr_db / 20) / np.sqrt(2)
    fitted = SampledChannel(along_mm, true.gains(along_mm) + noise, wavelength_mm=30, snr_db=9.78)
    rig = build_rig(Geometry(30, length_mm, *shape, 15))
    config = Config(rig, StepGrid(rig).snap(rig.geometry.spread()), fitted, OptimizerSettings(gap=0.003, effort=effort))
    plan = search_plan(config).plan
    (low, high), rate = plan.rate_interval or (plan.sum_rate, plan.sum_rate), sum_rate(true, plan.target)
    return Outcome(low <= rate <= high, plan.sum_rate / rate - 1)
