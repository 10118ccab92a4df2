"""Which analyser to use, and how the antennas and the users are cabled to it."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import Geometry, axis_name
from tlma_ctrl.radio.contract import RadioSettings, carrier_hz

DialectName = Literal["pna", "ena", "cmt", "rs", "nanovna", "litevna", "librevna"]
Direction = Literal["uplink", "downlink"]  # in the uplink, the users' ports send and the antennas' receive
SERIAL_DIALECTS = ("nanovna", "litevna")
_LIBREVNA_PORT = 19542
# One instrument, named in full. A serial port is refused, as it may well be a motor controller's.
_VISA_ADDRESS = re.compile(r"(TCPIP|USB|GPIB)\d*(::[-\w.,:%\[\]]+)", re.ASCII | re.IGNORECASE)
_SOCKET_ADDRESS = re.compile(
    r"TCPIP\d*::([-\w.]+)::(\d{1,5})::SOCKET|([-\w.]+)(?::(\d{1,5}))?", re.ASCII | re.IGNORECASE
)
Member = TypeVar("Member", bound=Hashable)


@dataclass(frozen=True, kw_only=True)
class AnalyserSettings(RadioSettings):
    address: str
    frequency_hz: float
    antenna_ports: Mapping[int, int]  # by antenna, from 1 in rail order; the others are not wired
    user_ports: Mapping[str, int]
    channel: int = 1
    dialect: DialectName | None = None  # None: as its identity says
    direction: Direction | None = None  # None: whichever the analyser shows
    switch: Path | None = None

    @property
    def users(self) -> tuple[str, ...]:
        return tuple(self.user_ports)

    @property
    def wired_antennas(self) -> tuple[int, ...]:
        return tuple(self.antenna_ports)


def host_and_port(address: str) -> tuple[str, int]:
    """Return where a socket's address points: HOST, HOST:PORT or TCPIP::HOST::PORT::SOCKET. Raises ValueError."""
    match = _SOCKET_ADDRESS.fullmatch(address)
    port = int(match[2] or match[4] or _LIBREVNA_PORT) if match else 0
    if not match or not 0 < port < 2**16:
        raise ValueError(f"{quoted(address)} is no host and port; write it like localhost:{_LIBREVNA_PORT}")
    return match[1] or match[3], port


def require_address(address: str, dialect: DialectName | None) -> None:
    """Raise ValueError unless the address has the form that the dialect needs."""
    if dialect == "librevna":
        host_and_port(address)
    elif dialect in SERIAL_DIALECTS:
        if "::" in address:
            raise ValueError(f"a {dialect} needs a serial port such as /dev/ttyACM0 or COM5, not {quoted(address)}")
    elif not _VISA_ADDRESS.fullmatch(address):
        raise ValueError(
            f"{quoted(address)} is not the VISA address of one analyser; "
            "write it like TCPIP::HOST::5025::SOCKET, TCPIP::HOST::INSTR or GPIB::16::INSTR. "
            "For a NanoVNA, a LiteVNA or a LibreVNA, give `dialect` too"
        )


def turns(ports: Mapping[Member, int]) -> list[list[Member]]:
    """Group the members by sweep: all in one, if each has a port of its own, and otherwise one at a time."""
    if len(set(ports.values())) == len(ports):
        return [list(ports)]
    return [[member] for member in ports]


def _antenna_ports(given: int | dict[str, int], geometry: Geometry) -> dict[int, int]:
    slots = range(geometry.elements_per_subarray)
    names = [axis_name(row, slot) for row in range(1, geometry.subarrays + 1) for slot in slots]
    ports = given if isinstance(given, dict) else dict.fromkeys(names, given)
    if unknown := [name for name in ports if name not in names]:
        raise InputError(f"the array has no antenna {quoted(unknown[0])}{suggest(unknown[0], names)}")
    return {number: ports[name] for number, name in enumerate(names, 1) if name in ports}


def analyser_settings(keys: Any, geometry: Geometry, folder: Path) -> AnalyserSettings:
    """Fit the keys under `radio.vna` to the array."""
    antenna_ports = _antenna_ports(keys.antennas, geometry)
    for side, count in (("antennas", len(turns(antenna_ports))), ("users", len(turns(keys.users)))):
        if count > 1 and not keys.switch:
            raise InputError(
                f"several {side} share a port; name the file that sets your RF switch in `switch`, "
                "or give each a port of its own"
            )
    return AnalyserSettings(
        address=keys.address,
        frequency_hz=carrier_hz(geometry),
        antenna_ports=antenna_ports,
        user_ports=keys.users,
        channel=keys.channel,
        dialect=keys.dialect,
        direction=keys.direction,
        switch=folder / keys.switch if keys.switch else None,
    )
