"""`load_config`."""

import os
from pathlib import Path

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.unmeasured import UnmeasuredChannel
from tlma_ctrl.config.channels import build_channel, channel_file
from tlma_ctrl.config.hardware import build_geometry, build_hardware, sound_sections
from tlma_ctrl.config.model import Config, RandomModel
from tlma_ctrl.config.schema.lab import LabFile
from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.spec.rig import Hardware


def _channel(
    tree: YamlTree, lab: LabFile, geometry: Geometry, hardware: Hardware | None, with_source: bool
) -> Channel | None:
    if not with_source or ("radio" in tree.root and not lab.channel.has_source):
        return UnmeasuredChannel(geometry.wavelength_mm, lab.channel.transmit_snr_db)
    reach_mm = StepGrid(hardware.rig, clearance=False).antenna_reach_mm if hardware else None
    try:
        return build_channel(lab.channel, tree, geometry, reach_mm)
    except InputError as error:
        advice = "" if lab.channel.has_source else "; or add a `radio` section, to measure the channel"
        for line in f"{error}{advice}".split("\n"):
            tree.report(("channel",), line)
    return None


def _check_analyser(tree: YamlTree, lab: LabFile, geometry: Geometry) -> None:
    if lab.radio and lab.radio.vna:
        try:
            lab.radio.vna.settings(geometry, tree.path.parent)
        except InputError as error:
            tree.report(("radio", "vna"), str(error))


def load_config(path: str | os.PathLike[str], *, with_source: bool = True) -> Config:
    """Read lab.yaml and its channel. Raises InputError with every problem found.

    Without `with_source` the channel's source is not read, as suits a radio that is about to measure it.
    """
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
        channel = _channel(tree, lab, geometry, hardware, with_source)
        _check_analyser(tree, lab, geometry)
    tree.raise_problems()
    assert lab and hardware and channel
    source, model = channel_file(lab.channel, tree.path.parent), lab.channel.random
    return Config(
        hardware.rig,
        hardware.start,
        channel,
        settings,
        random_model=RandomModel(model.users, model.paths, model.seed) if model and with_source else None,
        path=tree.path.absolute(),
        warnings=(*tree.warnings, *(f"{source or tree.path}: {warning}" for warning in channel.warnings)),
        radio=lab.radio,
    )
