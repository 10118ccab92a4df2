"""Serves the simulated analyser of a config. It hears the simulated radio's room from where the antennas truly are."""

import contextlib
import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tlma_ctrl.config.model import Config, config_folder, radio_section
from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import Layout
from tlma_ctrl.radio.vna.settings import SERIAL_DIALECTS, AnalyserSettings, host_and_port
from tlma_ctrl.simulation.bundled import simulator_module
from tlma_ctrl.simulation.machine import Machine
from tlma_ctrl.simulation.radio import SimulatedRadio

if TYPE_CHECKING:
    from simulators.analyser import librevna, litevna, models, nanovna, serial_server, server
    from simulators.transport import terminal
else:
    librevna, litevna, models, nanovna, serial_server, server = (
        simulator_module(f"analyser.{name}")
        for name in ("librevna", "litevna", "models", "nanovna", "serial_server", "server")
    )
    terminal = simulator_module("transport.terminal")

SWITCH_FILE = "switch-position.json"  # which configs/simulated_switch.py writes


def _connected(ports: Mapping[Any, int], at: tuple[int, int], selected: object) -> Any:
    """Return the antenna or the user that one of these ports reaches now, if any."""
    cabled = [member for member, port in ports.items() if port in at]
    return next((member for member in cabled if member == selected or len(cabled) == 1), None)


class _Cabling:
    """The network between the analyser's ports: the cables, the RF switch and the room."""

    def __init__(self, config: Config, settings: AnalyserSettings, machine: Machine) -> None:
        self._settings, self._machine = settings, machine
        self._room, self._switch_file = SimulatedRadio(config, machine), config_folder(config) / SWITCH_FILE
        if len(self._room.users or ()) != len(settings.users):
            raise InputError(
                f"{config.path}: the channel has {len(self._room.users or ())} users, and radio.vna.users has "
                f"{len(settings.users)}. Make them agree, or leave out the channel's source for a made-up room"
            )

    def __call__(self, receiver: int, source: int, frequencies_hz: Sequence[float]) -> list[complex]:
        try:
            selected_antenna, selected_user = json.loads(self._switch_file.read_bytes())
        except (OSError, ValueError, TypeError):
            selected_antenna = selected_user = None
        antenna = _connected(self._settings.antenna_ports, (receiver, source), selected_antenna)
        user = _connected(self._settings.user_ports, (receiver, source), selected_user)
        if antenna is None or user is None:
            return [0j] * len(frequencies_hz)
        rows: Any = self._room.capture(Layout.from_rows(self._machine.truth.rows_mm).antennas_mm, lambda: None)
        return [complex(rows[antenna - 1][self._settings.users.index(user)])] * len(frequencies_hz)


def _on_terminal(settings: AnalyserSettings, cabling: _Cabling) -> serial_server.SerialServer:
    if re.match(r"/dev/|COM\d|\w+:", settings.address):
        raise ValueError("a path outside /dev, such as `analyser`")
    terminal.require_free(Path(settings.address))
    device = (nanovna.NanoVna if settings.dialect == "nanovna" else litevna.LiteVna)(cabling)
    return serial_server.SerialServer(device.answer, Path(settings.address))


def _on_socket(settings: AnalyserSettings, cabling: _Cabling) -> server.AnalyserServer:
    host, port = "", 0
    with contextlib.suppress(ValueError):
        host, port = host_and_port(settings.address)
    if host.lower() not in ("127.0.0.1", "localhost"):
        raise ValueError("a socket on this computer, such as TCPIP::127.0.0.1::5025::SOCKET")
    if settings.dialect == "librevna":
        return server.AnalyserServer(librevna.LibreVna(cabling, settings.frequency_hz), port)
    pairs = sorted({(own, user) for own in settings.antenna_ports.values() for user in settings.user_ports.values()})
    traces = [pair[::-1] for pair in pairs] if settings.direction == "downlink" else pairs
    return server.AnalyserServer(models.MODELS[settings.dialect or "pna"](cabling, traces, settings.frequency_hz), port)


@contextlib.contextmanager
def served_analyser(config: Config, machine: Machine, warn: Callable[[str], None]) -> Iterator[str]:
    """Serve the analyser at the config's own address, and yield that."""
    settings = radio_section(config).settings(config.rig.geometry, config_folder(config))
    if not isinstance(settings, AnalyserSettings):
        raise InputError(f"--analyser: {config.path} has no radio.vna; `tlma-ctrl init --example litevna` writes one")
    if settings.switch and settings.switch.name != "simulated_switch.py":
        warn(
            f"the simulated analyser follows a switch only through {SWITCH_FILE}. Unless {settings.switch.name} writes "
            "that file, rehearse with the simulated_switch.py of `tlma-ctrl init --example litevna` in its place"
        )
    cabling, refusal = _Cabling(config, settings, machine), f"--analyser: cannot serve {settings.address}"
    try:
        served = (_on_terminal if settings.dialect in SERIAL_DIALECTS else _on_socket)(settings, cabling)
    except ValueError as needed:
        raise InputError(f"{refusal}. To rehearse, set radio.vna.address in {config.path} to {needed}") from None
    except (OSError, terminal.LinkTaken) as error:
        raise InputError(f"{refusal}: {getattr(error, 'strerror', error)}. Choose another radio.vna.address") from error
    with served:
        yield settings.address
