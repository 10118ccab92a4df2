"""The paper's Table I (Yao et al., arXiv:2511.15108), as a config."""

from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.config.model import Config, RandomModel
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry
from tlma_ctrl.hardware.assembly import build_rig
from tlma_ctrl.planner.steps import StepGrid

WAVELENGTH_MM = SPEED_OF_LIGHT_MM_S / 10e9
SNR_DB = 9.78


def paper_config(seed: int, users: int = 3, paths: int = 3, scale: int = 1) -> Config:
    """Return one random draw on the paper's rig, with `scale` times its rail and carriages."""
    geometry = Geometry(
        WAVELENGTH_MM, 24 * scale * WAVELENGTH_MM, 4 * scale, 3, 2.25 * WAVELENGTH_MM, WAVELENGTH_MM / 2
    )
    rig = build_rig(geometry)
    channel = random_channel(users, paths, seed, wavelength_mm=WAVELENGTH_MM, snr_db=SNR_DB)
    return Config(rig, StepGrid(rig).snap(geometry.spread()), channel, random_model=RandomModel(users, paths, seed))
