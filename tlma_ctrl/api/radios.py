"""Opens the radio that a run measures with: the caller's, the config's or a simulated one."""

import contextlib
import os
from collections.abc import Iterator

from tlma_ctrl.api.connect import Connection
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config, config_folder, radio_section
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S
from tlma_ctrl.radio.contract import Radio
from tlma_ctrl.radio.function import FunctionRadio, RadioFunction
from tlma_ctrl.radio.program import ProgramRadio
from tlma_ctrl.simulation.radio import SimulatedRadio


def is_simulated(config: Config, dry_run: bool, real_radio: bool) -> bool:
    """Whether a run that brings no radio of its own gets the simulated one."""
    section = radio_section(config)
    if real_radio:
        return False
    return dry_run or bool(section.simulated.trace and not (section.command or section.vna))


def load_for_radio(path: str | os.PathLike[str], dry_run: bool, real_radio: bool) -> Config:
    """Only the simulated radio needs the channel's source, which may be a survey that is yet to be made."""
    config = load_config(path, with_source=False)
    return load_config(path) if is_simulated(config, dry_run, real_radio) else config


def require_radio(config: Config, dry_run: bool, real_radio: bool) -> None:
    section = radio_section(config)
    if not (section.command or section.vna or is_simulated(config, dry_run, real_radio)):
        raise InputError(
            f"{config.path or 'the config'}: there is no radio; give radio.command or radio.vna, "
            "or in Python a function as `radio`. --dry-run tries a simulated one"
        )


def _configured(connection: Connection, config: Config, real_radio: bool) -> Radio:
    section, geometry, machine = radio_section(config), config.rig.geometry, connection.machine
    require_radio(config, machine is not None, real_radio)
    if is_simulated(config, machine is not None, real_radio):
        return SimulatedRadio(config, machine)
    if section.vna:
        from tlma_ctrl.radio.vna.analyser import AnalyserRadio

        return AnalyserRadio(
            section.vna.settings(geometry, config_folder(config)), connection.stops.check, section.timeout
        )
    assert section.command
    frequency_hz = float(f"{SPEED_OF_LIGHT_MM_S / geometry.wavelength_mm:.14g}")  # as it was typed
    return ProgramRadio(section.command, config_folder(config), frequency_hz, section.timeout)


@contextlib.contextmanager
def open_radio(
    connection: Connection, config: Config, radio: RadioFunction | Radio | None, real_radio: bool
) -> Iterator[Radio]:
    """A radio that is open already is left open."""
    if isinstance(radio, Radio):
        yield radio
        return
    if radio is not None and not callable(radio):
        raise InputError("radio must be a function, radio(antennas_mm) -> complex gains shaped [antennas, users]")
    opened = (
        _configured(connection, config, real_radio)
        if radio is None
        else FunctionRadio(radio, radio_section(config).timeout)
    )
    with contextlib.closing(opened):
        yield opened
