"""The keys under `radio.vna`."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, ValidationInfo, field_validator, model_validator

from tlma_ctrl.config.quantities import whole_number
from tlma_ctrl.config.schema.fields import Lowered, Section, Text, Whole
from tlma_ctrl.limits import MAX_USERS
from tlma_ctrl.radio.vna.settings import (
    SERIAL_DIALECTS,
    DialectName,
    Direction,
    require_address,
)

_MOST_PORTS = 99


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
    dialect: Annotated[DialectName | None, Lowered] = None  # before `address`, whose form it decides
    address: Text
    antennas: Annotated[Any, PlainValidator(_port_or_ports)]
    users: Annotated[dict[Text, Annotated[int, PlainValidator(_port)]], Field(min_length=1, max_length=MAX_USERS)]
    switch: Text | None = None
    channel: Annotated[Whole, Field(ge=1, le=999)] = 1
    direction: Annotated[Direction | None, Lowered] = None

    @field_validator("address")
    @classmethod
    def _address_suits_dialect(cls, address: str, info: ValidationInfo) -> str:
        if "dialect" in info.data:
            require_address(address, info.data["dialect"])
        return address

    @model_validator(mode="after")
    def _ports_can_work(self) -> "VnaSection":
        antenna_ports = self.antennas.values() if isinstance(self.antennas, dict) else [self.antennas]
        if shared := sorted(set(antenna_ports) & set(self.users.values())):
            raise ValueError(f"port {shared[0]} is given to an antenna and to a user; a channel lies between two ports")
        if self.dialect in SERIAL_DIALECTS and max(*antenna_ports, *self.users.values()) > 2:
            raise ValueError(f"a {self.dialect} has only ports 1 and 2; give one to the antennas, one to the users")
        return self
