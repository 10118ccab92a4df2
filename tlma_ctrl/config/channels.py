"""Builds the channel that a config's `channel` section names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.formats.columns import path_columns
from tlma_ctrl.channel.formats.csv_file import read_table
from tlma_ctrl.channel.formats.path_files import Paths, paths_of, read_sionna
from tlma_ctrl.channel.formats.sample_files import read_samples
from tlma_ctrl.channel.formats.table import table_of_rows
from tlma_ctrl.channel.formats.touchstone import read_touchstone
from tlma_ctrl.channel.paths import PathChannel, random_channel
from tlma_ctrl.config.quantities import Length
from tlma_ctrl.config.schema.channel import SOURCES, ChannelSection
from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry
from tlma_ctrl.limits import MAX_PATHS


def channel_file(section: ChannelSection, folder: Path) -> Path | None:
    samples = section.samples
    name = (samples.file or samples.touchstone) if samples else section.sionna or section.paths
    if not isinstance(name, str):
        return None
    # A config written on Windows should work elsewhere too.
    return folder / (Path.home() / name[2:] if name.startswith("~/") else name.replace("\\", "/"))


@contextmanager
def _about(source: Path | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}" if source else str(error)) from error


def _read_paths(section: ChannelSection, tree: YamlTree, source: Path | None, frequency_hz: float) -> Paths:
    if source is None:
        rows = [
            (tree.line_of(("channel", "paths", i)), {key: str(cell or "") for key, cell in row.items()})
            for i, row in enumerate(section.paths)
        ]
        return paths_of(table_of_rows(tree.path, rows, path_columns), frequency_hz)
    if section.sionna:
        return read_sionna(source, frequency_hz)
    return paths_of(read_table(source, path_columns, MAX_PATHS), frequency_hz)


def _sampled(section: ChannelSection, source: Path, geometry: Geometry, snr_db: float) -> Channel:
    from tlma_ctrl.channel.sampled import SampledChannel  # pulls in scipy

    wavelength_mm, origin = geometry.wavelength_mm, section.origin
    if section.samples and section.samples.users:
        samples = read_touchstone(source, section.samples.users, SPEED_OF_LIGHT_MM_S / wavelength_mm, wavelength_mm)
    else:
        samples = read_samples(source, wavelength_mm)
    if isinstance(origin, Length):
        origin_mm = origin.mm(wavelength_mm)
    else:
        origin_mm = -geometry.length_mm / 2 if origin == "start" else 0.0
    with _about(source):
        positions_mm = [each + origin_mm for each in samples.positions_mm]
        channel = SampledChannel(
            positions_mm, samples.gain, users=samples.users, wavelength_mm=wavelength_mm, snr_db=snr_db
        )
        channel.require_cover(geometry)
    channel.warnings += samples.warnings
    return channel


def build_channel(section: ChannelSection, tree: YamlTree, geometry: Geometry) -> Channel:
    if not section.has_source:
        raise InputError(f"give exactly one of {', '.join(SOURCES)}")
    wavelength_mm, source = geometry.wavelength_mm, channel_file(section, tree.path.parent)
    snr_db = section.transmit_snr_db
    if model := section.random:
        return random_channel(model.users, model.paths, model.seed, wavelength_mm=wavelength_mm, snr_db=snr_db)
    if section.samples and source:
        return _sampled(section, source, geometry, snr_db)
    paths = _read_paths(section, tree, source, SPEED_OF_LIGHT_MM_S / wavelength_mm)
    with _about(source):
        channel = PathChannel(paths.theta, paths.gain, users=paths.users, wavelength_mm=wavelength_mm, snr_db=snr_db)
    channel.warnings += paths.warnings
    return channel
