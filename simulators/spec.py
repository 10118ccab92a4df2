"""What the simulator is told about the machine it stands in for."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class MotorSpec:
    row: int  # 0 holds the carriages, and s the elements of carriage s
    slot: int
    name: str
    channel: str
    steps_per_mm: float
    home_mm: float
    direction: int  # 1: the home switch is at the negative end
    range_steps: int  # from home to the furthest step the controller is set up to allow
    speed_mm_s: float
    acceleration_mm_s2: float
    homing_speed_mm_s: float
    backlash_mm: float = 0.0
    pull_off_mm: float = 0.0  # the switch is this far behind home
    overshoot_mm: float = 0.0  # a hard stop is this far behind the switch
    invert: bool = False  # the motor is wired the other way round
    tolerance_mm: float = 0.0  # how far the readings of a closed-loop stage may stray


@dataclass(frozen=True)
class ControllerSpec:
    name: str
    protocol: str
    motors: tuple[MotorSpec, ...]
    baud: int = 115200
    grbl_build: str = "single-axis"
    grbl_feed: float = 0.0  # the modal feed rate that the last host left behind
    identity: int = 0  # 63 random bits, from which a board takes its serial numbers
    zaber_serials: dict[str, int] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # further quirks, which each kind of board documents


@dataclass(frozen=True)
class MachineSpec:
    length_mm: float
    subarray_length_mm: float
    min_spacing_mm: float
    start_mm: tuple[tuple[float, ...], ...]  # q, then each carriage's d; rows without motors stay there
    controllers: tuple[ControllerSpec, ...]
