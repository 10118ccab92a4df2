"""Builds the channel that a config's `channel` section names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.coupling import dipole_coupling, half_wavelength_db
from tlma_ctrl.channel.formats.cells import table_of_rows
from tlma_ctrl.channel.formats.columns import column_name, path_columns
from tlma_ctrl.channel.formats.notes import Notes, shown
from tlma_ctrl.channel.formats.path_files import Paths, paths_of, read_path_table
from tlma_ctrl.channel.formats.sample_files import read_samples
from tlma_ctrl.channel.formats.samples import Samples
from tlma_ctrl.channel.paths import PathChannel, random_channel
from tlma_ctrl.channel.plausible import check_distinct, check_heard, check_samples, shortest_scan
from tlma_ctrl.channel.receivers import Receivers
from tlma_ctrl.channel.summary import summarise_paths, summarise_samples
from tlma_ctrl.config.digests import located
from tlma_ctrl.config.quantities import Length
from tlma_ctrl.config.schema.channel import SOURCES, ChannelSection, SamplesSection
from tlma_ctrl.config.yaml_tree import YamlTree
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Geometry
from tlma_ctrl.sounding.survey_file import OWN_COLUMNS, is_whole_survey, surveyed_channel

Stretch = tuple[float, float] | None


def _file_name(section: ChannelSection) -> str | None:
    samples = section.samples
    name = (samples.file or samples.touchstone) if samples else section.sionna or section.paths
    return name if isinstance(name, str) else None


def channel_file(section: ChannelSection, folder: Path) -> Path | None:
    name = _file_name(section)
    return Path(*located(name, folder)) if name else None


@contextmanager
def _about(source: Path | None, notes: Notes) -> Iterator[None]:
    """Name the file in an error, and add the reader's warnings, which often explain it."""
    try:
        yield
    except ValueError as error:
        lines = [str(error), *notes.warnings]
        raise InputError("\n".join(f"{source}: {line}" if source else line for line in lines)) from error


def _read_paths(section: ChannelSection, tree: YamlTree, source: Path | None, frequency_hz: float) -> Paths:
    ignore, apply = ([column_name(name) for name in names] for names in (section.ignore, section.apply))
    if source is None:
        rows = [
            (tree.line_of(("channel", "paths", i)), {key: str(cell or "") for key, cell in row.items()})
            for i, row in enumerate(section.paths)
        ]
        return paths_of(
            table_of_rows(tree.path, rows, path_columns, ignore), frequency_hz, apply, bool(section.bandwidth)
        )
    if section.sionna:
        from tlma_ctrl.channel.formats.sionna import read_sionna

        return read_sionna(source, frequency_hz, ignore)
    return paths_of(read_path_table(source, ignore), frequency_hz, apply, bool(section.bandwidth))


def _from_paths(section: ChannelSection, tree: YamlTree, geometry: Geometry) -> Channel:
    wavelength_mm, source = geometry.wavelength_mm, channel_file(section, tree.path.parent)
    theta, gain, users, notes, delay_s = _read_paths(section, tree, source, SPEED_OF_LIGHT_MM_S / wavelength_mm)
    with _about(source, notes):
        channel = PathChannel(
            theta, gain, users=users, wavelength_mm=wavelength_mm, snr_db=section.transmit_snr_db, delay_s=delay_s
        )
        check_heard(users, gain, notes)
        check_distinct(channel, (-geometry.length_mm / 2, geometry.length_mm / 2), notes, is_measured=False)
    channel.warnings += tuple(notes.warnings)
    channel.summary = summarise_paths(channel, shown(source.name) if source else "the config", notes)
    return channel


def _read_scan(given: SamplesSection, ignore: list[str], folder: Path, wavelength_mm: float) -> Samples:
    from tlma_ctrl.channel.formats.scan import Numbering, read_scan
    from tlma_ctrl.channel.formats.touchstone_header import read_options

    numbering = None
    if given.positions:
        numbering = Numbering(positions_mm=[position.mm(wavelength_mm) for position in given.positions])
    elif given.position_step:
        first = given.first_position or Length(0.0)
        numbering = Numbering(given.position_step.mm(wavelength_mm), first.mm(wavelength_mm))
    try:
        options = read_options(given.option_line) if given.option_line else None
    except ValueError as error:
        raise InputError(f"option_line: {error}") from error
    base, pattern = located(given.touchstone or "", folder)
    return read_scan(
        base, pattern, given.users or {}, wavelength_mm, numbering=numbering, options=options, ignore=ignore
    )


def _fitted(samples: Samples, wavelength_mm: float, snr_db: float) -> Channel:
    positions_mm, gain, users = samples.positions_mm, samples.gain, samples.users
    # Both pull in scipy.
    if samples.antennas:
        from tlma_ctrl.channel.calibrated import fit_with_receiver_gains

        return fit_with_receiver_gains(
            positions_mm,
            gain,
            samples.antennas,
            samples.captures,
            users=users,
            wavelength_mm=wavelength_mm,
            snr_db=snr_db,
        )
    from tlma_ctrl.channel.sampled import SampledChannel

    channel = SampledChannel(positions_mm, gain, users=users, wavelength_mm=wavelength_mm, snr_db=snr_db)
    channel.sweep = samples.sweep
    return channel


def _from_samples(
    section: ChannelSection,
    given: SamplesSection,
    folder: Path,
    geometry: Geometry,
    stretches_mm: Sequence[Stretch],
) -> Channel:
    wavelength_mm, origin = geometry.wavelength_mm, section.origin
    source = Path(*located(given.file or given.touchstone or "", folder))
    if given.touchstone:
        samples = _read_scan(given, section.ignore, folder, wavelength_mm)
    else:
        samples = read_samples(source, wavelength_mm, given.dimensions, [column_name(name) for name in section.ignore])
    surveyed = None
    if not given.touchstone and is_whole_survey(source):
        if origin not in (None, "centre"):
            raise InputError(f"{source}: a survey's positions count from the rail's centre; remove the key `origin`")
        samples.notes.left_out[:] = [name for name in samples.notes.left_out if name not in OWN_COLUMNS]
        surveyed = surveyed_channel(source, geometry, section.transmit_snr_db)
    if isinstance(origin, Length):
        origin_mm = origin.mm(wavelength_mm)
    else:
        origin_mm = -geometry.length_mm / 2 if origin == "start" else 0.0
    if origin_mm:
        sweep = samples.sweep and samples.sweep.shifted(origin_mm)
        samples = samples._replace(positions_mm=[each + origin_mm for each in samples.positions_mm], sweep=sweep)
    with _about(source, samples.notes):
        if samples.antennas and section.coupling != "none":
            raise ValueError("a survey measures its own coupling; remove the key `coupling`")
        check_samples(samples)
        try:
            channel = surveyed or _fitted(samples, wavelength_mm, section.transmit_snr_db)
            channel.require_cover(geometry, *stretches_mm)
        except InputError:
            samples.notes.warnings += filter(None, [shortest_scan(samples)])
            raise
        check_distinct(channel, channel.extent_mm, samples.notes, is_measured=True)
    channel.warnings += tuple(samples.notes.warnings)
    channel.summary = summarise_samples(channel, shown(source.name), samples)
    return channel


def _from_source(
    section: ChannelSection, tree: YamlTree, geometry: Geometry, stretches_mm: Sequence[Stretch]
) -> Channel:
    if section.samples:
        return _from_samples(section, section.samples, tree.path.parent, geometry, stretches_mm)
    if not (model := section.random):
        return _from_paths(section, tree, geometry)
    channel = random_channel(
        model.users, model.paths, model.seed, wavelength_mm=geometry.wavelength_mm, snr_db=section.transmit_snr_db
    )
    channel.summary = summarise_paths(channel, f"the random model with seed {model.seed}", Notes())
    return channel


def build_channel(section: ChannelSection, tree: YamlTree, geometry: Geometry, *stretches_mm: Stretch) -> Channel:
    """Read or draw the channel. Samples need only cover the part of the rail that lies in all of `stretches_mm`."""
    if not section.has_source:
        raise InputError(f"give exactly one of {', '.join(SOURCES)}")
    channel = _from_source(section, tree, geometry, stretches_mm)
    if section.coupling == "dipoles":
        channel.receivers = Receivers(coupling=dipole_coupling)
        strength = f"{half_wavelength_db(dipole_coupling):.0f} dB at half a wavelength"
        channel.summary += (f"  The antennas couple as half-wave dipoles do: {strength}.",)
    return channel
