"""Opens the radio that a run measures with: the caller's, the config's or a simulated one."""

import contextlib
import math
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tlma_ctrl.api.bundled import simulator_module
from tlma_ctrl.api.connect import Run
from tlma_ctrl.channel.base import Channel
from tlma_ctrl.channel.paths import random_channel
from tlma_ctrl.channel.unmeasured import UnmeasuredChannel
from tlma_ctrl.config.load import load_config
from tlma_ctrl.config.model import Config
from tlma_ctrl.config.schema.radio import RadioSection
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import SPEED_OF_LIGHT_MM_S, Layout
from tlma_ctrl.radio.contract import Radio, RadioError, StopCheck
from tlma_ctrl.radio.function import FunctionRadio, RadioFunction
from tlma_ctrl.radio.program import ProgramRadio

if TYPE_CHECKING:
    from simulators import radio as radios
    from simulators.machine import Machine
else:
    radios = simulator_module("radio")

_STALE_TRACE_MM = 20.0  # far more than any simulated fault displaces
_MADE_UP_USERS, _MADE_UP_PATHS, _MADE_UP_RECEIVED_SNR_DB = 3, 3, 10.0


def radio_section(config: Config) -> RadioSection:
    return config.radio or RadioSection()


def _folder(config: Config) -> Path:
    return config.path.parent if config.path else Path()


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


class SimulatedRadio(Radio):
    """It hears the config's channel, or a made-up room if that has no source."""

    def __init__(self, config: Config, machine: "Machine | None") -> None:
        """Without a `machine`, it follows the trace of one in another process."""
        section, geometry = radio_section(config), config.rig.geometry
        self._machine, self._trace = machine, _folder(config) / (section.simulated.trace or "")
        self._wired: Collection[int] = range(1, geometry.antennas + 1)
        self.users = section.users
        if section.vna:
            analyser = section.vna.settings(geometry, _folder(config))
            self._wired, self.users = analyser.antenna_ports, tuple(analyser.user_ports)
        room: Channel = config.channel
        scale, self.description = 1.0, "the radio is simulated, and hears the config's channel"
        if isinstance(room, UnmeasuredChannel):
            # Whatever the link budget, the made-up users are received well.
            scale = 10 ** ((_MADE_UP_RECEIVED_SNR_DB - room.snr_db) / 20)
            count, seed = len(self.users) if self.users else _MADE_UP_USERS, section.simulated.seed
            room = random_channel(count, _MADE_UP_PATHS, seed, wavelength_mm=geometry.wavelength_mm, snr_db=0)
            self.description = "the radio is simulated, and hears a made-up room, as the channel has no source"
        if section.command or section.vna:
            self.description += "; --real-radio would use the config's"
        if len(self.users or ()) != len(room.users):
            self.users = room.users
        spec = radios.RadioSpec(**section.simulated.model_dump(exclude={"trace"}))
        self._radio = radios.SimulatedRadio(
            lambda x: scale * room.gains(x), geometry.length_mm, geometry.antennas, spec
        )

    def _now(self, antennas_mm: Sequence[float]) -> radios.Moment:
        if self._machine:
            return radios.Moment(self._machine.bank.now_s, self._machine.truth.rows_mm)
        moment = radios.last_moment(self._trace)
        traced_mm = Layout.from_rows(moment.rows_mm).antennas_mm
        if len(traced_mm) != len(antennas_mm) or math.dist(traced_mm, antennas_mm) > _STALE_TRACE_MM:
            raise ValueError("its antennas are not where this rig's are")
        return moment

    def capture(self, antennas_mm: Sequence[float], check: StopCheck) -> object:
        try:
            rows = self._radio.capture(self._now(antennas_mm))
        except (OSError, ValueError) as error:
            raise RadioError(
                f"the simulated radio cannot follow {self._trace}: {getattr(error, 'strerror', error)}. "
                "Run `tlma-ctrl simulate` with that file as its --trace; a real rig needs radio.command or radio.vna"
            ) from error
        return [row if number in self._wired else None for number, row in enumerate(rows, start=1)]

    def close(self) -> None:
        """It holds nothing."""


def _configured(run: Run, config: Config, real_radio: bool) -> Radio:
    section, geometry, machine = radio_section(config), config.rig.geometry, run.machine
    require_radio(config, machine is not None, real_radio)
    if is_simulated(config, machine is not None, real_radio):
        return SimulatedRadio(config, machine)
    if section.vna:
        from tlma_ctrl.radio.vna.analyser import AnalyserRadio

        return AnalyserRadio(section.vna.settings(geometry, _folder(config)), run.session.stops.check, section.timeout)
    assert section.command
    frequency_hz = float(f"{SPEED_OF_LIGHT_MM_S / geometry.wavelength_mm:.14g}")  # as it was typed
    return ProgramRadio(section.command, _folder(config), frequency_hz, section.timeout)


@contextlib.contextmanager
def open_radio(run: Run, config: Config, radio: RadioFunction | Radio | None, real_radio: bool) -> Iterator[Radio]:
    """A radio that is open already is left open."""
    if isinstance(radio, Radio):
        yield radio
        return
    if radio is not None and not callable(radio):
        raise InputError("radio must be a function, radio(antennas_mm) -> complex gains shaped [antennas, users]")
    opened = (
        _configured(run, config, real_radio) if radio is None else FunctionRadio(radio, radio_section(config).timeout)
    )
    with contextlib.closing(opened):
        yield opened
