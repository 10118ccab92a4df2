"""A config once read: plain values in millimetres and seconds."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.config.schema.radio import RadioSection
from tlma_ctrl.geometry import Layout
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.spec.rig import RigSpec


class RandomModel(NamedTuple):
    users: int
    paths: int
    seed: int


@dataclass(frozen=True)
class Config:
    rig: RigSpec
    start: Layout  # on whole motor steps
    channel: Channel
    optimizer: OptimizerSettings = field(default_factory=OptimizerSettings)
    random_model: RandomModel | None = None  # what `channel` was drawn from, if it was
    path: Path | None = None  # the file it was read from
    warnings: tuple[str, ...] = ()
    radio: RadioSection | None = None
    bandwidth_hz: float | None = None  # plan for the mean over this band, centred on the carrier
    phases: Literal["known", "unknown"] = "known"  # if unknown, plan for the mean over the paths' phases
    digests: dict[str, str] = field(default_factory=dict, compare=False, repr=False)  # of the file's sections


def radio_section(config: Config) -> RadioSection:
    """Return the config's `radio` section, or the defaults if it has none."""
    return config.radio or RadioSection()


def config_folder(config: Config) -> Path:
    """Return the folder that the config's relative paths start from."""
    return config.path.parent if config.path else Path()
