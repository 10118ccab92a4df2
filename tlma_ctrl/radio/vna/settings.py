"""Which analyser to use, and how the antennas and the users are cabled to it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.files.text import quoted
from tlma_ctrl.geometry import Geometry, axis_name
from tlma_ctrl.radio.contract import RadioSettings, carrier_hz

DialectName = Literal["pna", "ena", "cmt", "rs"]
Member = TypeVar("Member", bound=Hashable)


@dataclass(frozen=True, kw_only=True)
class AnalyserSettings(RadioSettings):
    address: str
    frequency_hz: float
    antenna_ports: Mapping[int, int]  # by antenna, from 1 in rail order; the others are not wired
    user_ports: Mapping[str, int]
    channel: int = 1
    dialect: DialectName | None = None  # None: as its identity says
    switch: Path | None = None

    @property
    def users(self) -> tuple[str, ...]:
        return tuple(self.user_ports)

    @property
    def wired_antennas(self) -> tuple[int, ...]:
        return tuple(self.antenna_ports)


def turns(ports: Mapping[Member, int]) -> list[list[Member]]:
    """Who can be measured in one sweep: all, if each has a port of its own, and otherwise one at a time."""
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
        switch=folder / keys.switch if keys.switch else None,
    )
