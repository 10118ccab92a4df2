"""`load_config`."""

import os
from pathlib import Path

from tlma_ctrl.config.channels import build_channel, channel_file
from tlma_ctrl.config.hardware import build_geometry, build_hardware, sound_sections
from tlma_ctrl.config.model import Config, RandomModel
from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.errors import InputError


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read lab.yaml and its channel. Raises InputError with every problem found."""
    tree = YamlTree(Path(path))
    lab, faulty = sound_sections(tree, tree.root)
    geometry = lab and build_geometry(tree, lab.array)
    hardware = channel = None
    if lab and geometry:
        settings = lab.optimizer.settings(geometry.wavelength_mm)
        if conflict := settings.conflict():
            tree.report(("optimizer",), conflict)
        if not faulty & {"motors", "controllers"}:
            hardware = build_hardware(tree, lab, geometry)
        try:
            channel = build_channel(lab.channel, tree, geometry)
        except InputError as error:
            for line in str(error).split("\n"):
                tree.report(("channel",), line)
    tree.raise_problems()
    assert lab and hardware and channel
    source, model = channel_file(lab.channel, tree.path.parent), lab.channel.random
    return Config(
        hardware.rig,
        hardware.start,
        channel,
        settings,
        random_model=RandomModel(model.users, model.paths, model.seed) if model else None,
        path=tree.path.absolute(),
        warnings=(*tree.warnings, *(f"{source or tree.path}: {warning}" for warning in channel.warnings)),
    )
