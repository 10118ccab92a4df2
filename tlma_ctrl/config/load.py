"""Reads lab.yaml and its channel into a `Config`."""

import math
import os
from pathlib import Path

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.unmeasured import UnmeasuredChannel
from tlma_ctrl.config.channels import build_channel, channel_file
from tlma_ctrl.config.digests import section_digests
from tlma_ctrl.config.experiment import frozen_axes, spaced_steps
from tlma_ctrl.config.hardware import build_geometry, build_hardware, sound_sections
from tlma_ctrl.config.model import Config, RandomModel
from tlma_ctrl.config.schema.lab import LabFile
from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.optimizer.settings import OptimizerSettings
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.spec.rig import Hardware


def _channel(
    tree: YamlTree,
    lab: LabFile,
    geometry: Geometry,
    hardware: Hardware | None,
    settings: OptimizerSettings,
    with_source: bool,
) -> Channel | None:
    if not with_source or ("radio" in tree.root and not lab.channel.has_source):
        return UnmeasuredChannel(geometry.wavelength_mm, lab.channel.transmit_snr_db)
    reach_mm = StepGrid(hardware.rig, clearance=False).antenna_reach_mm if hardware else None
    try:
        return build_channel(lab.channel, tree, geometry, reach_mm, settings.window_mm)
    except InputError as error:
        advice = "" if lab.channel.has_source else "; or add a `radio` section, to measure the channel"
        for line in f"{error}{advice}".split("\n"):
            tree.report(("channel",), line)
    return None


def _settings(tree: YamlTree, lab: LabFile, geometry: Geometry, hardware: Hardware | None) -> OptimizerSettings:
    """Return the optimizer's settings, and report those that can never hold on this rig."""
    settings = OptimizerSettings()
    try:
        settings = lab.optimizer.settings(geometry.wavelength_mm)
        if hardware:
            frozen_axes(hardware.rig, settings)
            spaced_steps(hardware.rig, settings)
    except InputError as error:
        key, _, text = str(error).removeprefix("optimizer.").partition(": ")
        tree.report(("optimizer", key.removesuffix("_mm")), text)
    if conflict := settings.conflict():
        tree.report(("optimizer",), conflict)
    if (settings.spacing_mm or math.inf) < 0.999 * geometry.min_spacing_mm:
        tree.warnings.append(
            f"{tree.path}: optimizer.spacing has no effect, since the rig itself keeps its antennas "
            f"{geometry.min_spacing_mm:g} mm apart"
        )
    return settings


def _check_radio(tree: YamlTree, lab: LabFile, geometry: Geometry) -> None:
    if lab.radio and lab.radio.kind:
        try:
            lab.radio.settings(geometry, tree.path.parent)
        except InputError as error:
            tree.report(("radio", lab.radio.kind), str(error))


def load_config(path: str | os.PathLike[str], *, with_source: bool = True) -> Config:
    """Read lab.yaml and its channel. Raises InputError with every problem found.

    Without `with_source` the channel's source is not read, as suits a radio that is about to measure it.
    """
    tree = YamlTree(Path(path))
    lab, faulty = sound_sections(tree, tree.root)
    geometry = lab and build_geometry(tree, lab.array)
    hardware = channel = None
    if lab and geometry:
        if not faulty & {"motors", "controllers"}:
            hardware = build_hardware(tree, lab, geometry)
        settings = _settings(tree, lab, geometry, hardware)
        channel = _channel(tree, lab, geometry, hardware, settings, with_source)
        _check_radio(tree, lab, geometry)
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
        bandwidth_hz=lab.channel.bandwidth or None,
        phases=lab.channel.phases,
        digests=section_digests(tree) if with_source else {},
    )
