"""Which analyser to use, and how the antennas and the users are cabled to it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeVar

DialectName = Literal["pna", "ena", "cmt", "rs"]
Member = TypeVar("Member", bound=Hashable)


@dataclass(frozen=True, kw_only=True)
class AnalyserSettings:
    address: str
    frequency_hz: float
    antenna_ports: Mapping[int, int]  # by antenna, from 1 in rail order; the others are not wired
    user_ports: Mapping[str, int]
    channel: int = 1
    dialect: DialectName | None = None  # None: as its identity says
    switch: Path | None = None


def turns(ports: Mapping[Member, int]) -> list[list[Member]]:
    """Who can be measured in one sweep: all, if each has a port of its own, and otherwise one at a time."""
    if len(set(ports.values())) == len(ports):
        return [list(ports)]
    return [[member] for member in ports]
