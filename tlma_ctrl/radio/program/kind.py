"""The radio that `radio.command` describes."""

from dataclasses import dataclass
from pathlib import Path

from tlma_ctrl.radio.contract import Radio, RadioKind, RadioSettings, StopCheck, carrier_hz


@dataclass(frozen=True)
class ProgramSettings(RadioSettings):
    command: tuple[str, ...]
    folder: Path
    frequency_hz: float


def _open(settings: ProgramSettings, timeout_s: float, check: StopCheck) -> Radio:
    from tlma_ctrl.radio.program.process import ProgramRadio  # late, as every command reads the config

    return ProgramRadio(settings.command, settings.folder, settings.frequency_hz, timeout_s)


PROGRAM = RadioKind(
    key="command",
    settings=lambda command, geometry, folder: ProgramSettings(command, folder, carrier_hz(geometry)),
    open=_open,
)
