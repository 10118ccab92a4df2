"""The keys under `radio.vna`."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, model_validator

from tlma_ctrl.config.quantities import whole_number
from tlma_ctrl.config.schema.fields import Lowered, Section, Text, Whole
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import Geometry
from tlma_ctrl.limits import MAX_USERS
from tlma_ctrl.radio.vna.settings import AnalyserSettings, DialectName, analyser_settings

_MOST_PORTS = 99
# One instrument, named in full. A serial port is refused, as it may well be a motor controller's.
_ADDRESS = re.compile(r"(TCPIP|USB|GPIB)\d*(::[-\w.,:%\[\]]+)", re.ASCII | re.IGNORECASE)


def _one_instrument(address: str) -> str:
    if not _ADDRESS.fullmatch(address):
        raise ValueError(
            f"{quoted(address)} is not the VISA address of one analyser; "
            "write it like TCPIP::HOST::5025::SOCKET, TCPIP::HOST::INSTR or GPIB::16::INSTR"
        )
    return address


def _port(raw: Any) -> int:
    port = whole_number(raw)
    if not 1 <= port <= _MOST_PORTS:
        raise ValueError(f"a port's number must be from 1 to {_MOST_PORTS}, not {port}")
    return port


def _port_or_ports(raw: Any) -> int | dict[str, int]:
    if isinstance(raw, list) or not raw:
        raise ValueError("give one port for all, or a port for each wired antenna, as in {s1.e1: 1, s2.e1: 2}")
    return {name: _port(port) for name, port in raw.items()} if isinstance(raw, dict) else _port(raw)


class VnaSection(Section):
    address: Annotated[Text, AfterValidator(_one_instrument)]
    antennas: Annotated[Any, PlainValidator(_port_or_ports)]
    users: Annotated[dict[Text, Annotated[int, PlainValidator(_port)]], Field(min_length=1, max_length=MAX_USERS)]
    switch: Text | None = None
    channel: Annotated[Whole, Field(ge=1, le=999)] = 1
    dialect: Annotated[DialectName | None, Lowered] = None

    @model_validator(mode="after")
    def _sides_are_apart(self) -> "VnaSection":
        antenna_ports = self.antennas.values() if isinstance(self.antennas, dict) else [self.antennas]
        if shared := sorted(set(antenna_ports) & set(self.users.values())):
            raise ValueError(f"port {shared[0]} is given to an antenna and to a user; a channel lies between two ports")
        return self

    def settings(self, geometry: Geometry, folder: Path) -> AnalyserSettings:
        return analyser_settings(self, geometry, folder)
