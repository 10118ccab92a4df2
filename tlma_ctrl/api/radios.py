"""Opens the radio that a run measures with: the caller's, the config's or a simulated one."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from tlma_ctrl.api.connect import Connection
from tlma_ctrl.api.plans import validate_config
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config, config_folder, radio_section
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import InputError
from tlma_ctrl.radio.contract import Radio
from tlma_ctrl.radio.function import FunctionRadio, RadioFunction
from tlma_ctrl.radio.registry import KINDS, RADIO_KEYS
from tlma_ctrl.simulation.radio import SimulatedRadio

ConfigSource = Config | str | os.PathLike[str]


def is_simulated(config: Config, dry_run: bool, real_radio: bool) -> bool:
    """Tell whether a run that brings no radio of its own gets the simulated one."""
    section = radio_section(config)
    if real_radio:
        return False
    return dry_run or bool(section.simulated.trace and not section.kind)


def load_for_radio(path: str | os.PathLike[str], dry_run: bool, real_radio: bool) -> Config:
    """Load a config. Only the simulated radio needs its channel's source, which may be a survey yet to be made."""
    config = load_config(path, with_source=False)
    return load_config(path) if is_simulated(config, dry_run, real_radio) else config


def config_of(connection: Connection, given: ConfigSource | None, real_radio: bool) -> Config:
    """Return the config that a measurement on this rig goes by: the one given, or else the rig's own."""
    config = connection.config if given is None else given
    if isinstance(config, str | os.PathLike) and Path(config).suffix.lower() != ".json":
        config = load_for_radio(config, connection.machine is not None, real_radio)
    if not isinstance(config, Config):
        raise InputError("the rig was opened from a plan, which has no SNR and no radio; pass `config` too")
    validate_config(config)
    if config.rig.geometry != connection.spec.geometry:
        raise InputError("the config describes another array than the open rig's; close the rig and open it again")
    return replace(config, rig=connection.spec)


def require_radio(config: Config, dry_run: bool, real_radio: bool) -> None:
    section = radio_section(config)
    if not (section.kind or is_simulated(config, dry_run, real_radio)):
        raise InputError(
            f"{config.path or 'the config'}: there is no radio; give {RADIO_KEYS}, "
            "or in Python a function as `radio`. --dry-run tries a simulated one"
        )


def _opened(config: Config, connection: Connection | None, radio: RadioFunction | None, real_radio: bool) -> Radio:
    section, machine = radio_section(config), connection.machine if connection else None
    if radio is not None:
        if not callable(radio):
            raise InputError("radio must be a function, radio(antennas_mm) -> complex gains shaped [antennas, users]")
        return FunctionRadio(radio, section.timeout)
    require_radio(config, machine is not None, real_radio)
    if is_simulated(config, machine is not None, real_radio):
        return SimulatedRadio(config, machine)
    settings = section.settings(config.rig.geometry, config_folder(config))
    check = connection.stops.check if connection else lambda: None
    return KINDS[section.kind or ""].open(settings, section.timeout, check)


def open_radio(
    rig: Rig | ConfigSource,
    radio: RadioFunction | None = None,
    *,
    config: ConfigSource | None = None,
    real_radio: bool = False,
) -> Radio:
    """Open a radio once, to pass as `radio` to many calls of `measure`, `survey` or `adapt`. Use it with `with`.

    It is the radio that `measure` would open with the same arguments, so a rig in a dry run gets the simulated one.
    In place of the rig, a config or its path opens that config's radio, and no motors are needed.
    """
    real_radio = real_radio or radio is not None
    if isinstance(rig, Config | str | os.PathLike):
        if config is not None:
            raise InputError("open_radio got two configs; give a rig first, or leave `config` out")
        loaded = rig if isinstance(rig, Config) else load_for_radio(rig, False, real_radio)
        return _opened(loaded, None, radio, real_radio)
    connection = Connection.of(rig)
    with connection.stoppable():
        return _opened(config_of(connection, config, real_radio), connection, radio, real_radio)


@contextlib.contextmanager
def radio_of_run(
    connection: Connection, config: Config, radio: RadioFunction | Radio | None, real_radio: bool
) -> Iterator[Radio]:
    """Open the radio for one run. A radio that is open already is left open."""
    if not isinstance(radio, Radio):
        with _opened(config, connection, radio, real_radio) as opened:
            yield opened
    elif radio.closed:
        raise InputError("this radio has been closed; get another from open_radio")
    else:
        yield radio
