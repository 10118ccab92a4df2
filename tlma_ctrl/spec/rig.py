"""What plans and run logs carry about the hardware. Field names are part of both file formats."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from tlma_ctrl.errors import InputError, suggest
from tlma_ctrl.geometry import TOLERANCE_MM, Geometry, Layout, Row, axis_name

_LEAST_SWITCH_ZONE_MM = 2.0  # covers a usual switch whose `release` is not stated
_RELEASE_MARGIN = 1.25


@dataclass(frozen=True)
class Axis:
    """One motor. Its steps count from home, away from the switch."""

    row: int
    slot: int
    controller: str
    channel: str
    steps_per_mm: float
    speed_mm_s: float
    acceleration_mm_s2: float
    homing_speed_mm_s: float
    home_mm: float
    direction: Literal[1, -1] = 1  # 1: the switch is at the negative end
    invert: bool = False  # flips the direction pin, where the controller has one
    backlash_mm: float = 0.0
    pull_off_mm: float = 0.0  # from the switch to home
    overshoot_mm: float = 0.0  # past the switch while homing
    release_mm: float = 0.0  # from home to where the switch opens again
    travel_mm: float | None = None  # from home, if the stage is shorter than its row allows
    tolerance_mm: float = 0.0  # how far a reading may lie from its target

    @cached_property
    def name(self) -> str:
        return axis_name(self.row, self.slot)

    @property
    def layer(self) -> str:
        return "subarray" if self.row == 0 else "element"

    @property
    def backlash_steps(self) -> int:
        # Rounded down, so that taking up the slack never pushes the load past its target.
        return math.floor((self.backlash_mm + TOLERANCE_MM) * self.steps_per_mm)

    @property
    def tolerance_steps(self) -> int:
        return self._whole_steps(self.tolerance_mm)

    @property
    def homing_room_mm(self) -> float:
        """How far behind home the axis goes while homing."""
        return self._whole_steps(self.pull_off_mm) / self.steps_per_mm + self.overshoot_mm

    @property
    def release_steps(self) -> int:
        """How far past home the load goes if homing starts on the switch.

        With backlash a closed switch says little about the motor, so the axis must leave it and come back.
        """
        backs_off = not self.pull_off_mm and (self.backlash_mm or self.release_mm)
        return self._whole_steps(self.release_mm) + 1 if backs_off else 0

    @property
    def switch_zone_steps(self) -> int:
        """The furthest motor step from home at which a sound switch may still be closed."""
        return self._whole_steps(max(_LEAST_SWITCH_ZONE_MM, _RELEASE_MARGIN * self.release_mm) + self.backlash_mm)

    def _whole_steps(self, length_mm: float) -> int:
        return math.ceil((length_mm - TOLERANCE_MM) * self.steps_per_mm)

    def position_mm(self, steps: float) -> float:
        return self.home_mm + self.direction * steps / self.steps_per_mm

    def steps(self, position_mm: float) -> int:
        return round((position_mm - self.home_mm) * self.direction * self.steps_per_mm)


@dataclass(frozen=True)
class Controller:
    """What drives some of the axes: usually one serial port and what answers on it."""

    name: str
    protocol: str
    port: str | None = None
    baud: int = 115200
    serials: dict[str, int] = field(default_factory=dict)  # by device number, on a chain
    simulate_as: str = "single-axis"
    report_resolution_mm: float = 0.0  # a fact of its family, so never stored


@dataclass(frozen=True)
class RigSpec:
    """The geometry and every motor. A row with no room has no motors."""

    geometry: Geometry
    axes: tuple[Axis, ...]
    controllers: tuple[Controller, ...]
    motors_stated: bool  # False: some scale is a default, which is fit for simulation only

    @cached_property
    def by_name(self) -> dict[str, Axis]:
        return {axis.name: axis for axis in self.axes}

    @cached_property
    def bare_rows(self) -> tuple[Row, ...]:
        """The constraints without clearance."""
        return self.geometry.rows(clearance=False)

    @cached_property
    def controller_named(self) -> dict[str, Controller]:
        return {controller.name: controller for controller in self.controllers}

    def axis_named(self, name: str) -> Axis:
        if name not in self.by_name:
            raise InputError(f"this rig has no motor {name!r}{suggest(str(name), list(self.by_name))}")
        return self.by_name[name]

    def axes_of(self, controller: str) -> tuple[Axis, ...]:
        return tuple(axis for axis in self.axes if axis.controller == controller)

    def neighbour(self, axis: Axis, side: int) -> Axis | None:
        """Return the next axis in the row towards the negative (-1) or positive (1) end."""
        return self.by_name.get(axis_name(axis.row, axis.slot + side))

    def homes_before(self, axis: Axis) -> Axis | None:
        """Return the neighbour that `axis` would run at while homing. Two that home towards each other cannot meet."""
        ahead = self.neighbour(axis, -axis.direction)
        return ahead if ahead and ahead.direction == axis.direction else None

    def by_layer(self, per_axis_mm: dict[str, float]) -> dict[str, float]:
        sums = {"subarray": 0.0, "element": 0.0}
        for axis in self.axes:
            sums[axis.layer] += per_axis_mm[axis.name]
        return {**sums, "total": sums["subarray"] + sums["element"]}

    def report_blur_mm(self, axis: Axis) -> float:
        """Return how coarse an axis's reports are, if their few decimals cannot tell its steps apart, or else 0."""
        resolution_mm = self.controller_named[axis.controller].report_resolution_mm
        return resolution_mm if axis.steps_per_mm * resolution_mm > 0.9 else 0.0

    def blur_mm(self, axis: Axis) -> float:
        """Return how far a load at rest may be from its step. Backlash is taken up in whole steps only."""
        leftover_mm = axis.backlash_mm - axis.backlash_steps / axis.steps_per_mm
        return self.report_blur_mm(axis) + (leftover_mm if leftover_mm > TOLERANCE_MM else 0.0)

    def max_steps(self, axis: Axis) -> int:
        """Return the furthest step from home at which the load may stand."""
        row = self.bare_rows[axis.row]
        far_mm = row.high_mm[axis.slot] if axis.direction > 0 else row.low_mm[axis.slot]
        range_mm = (far_mm - axis.home_mm) * axis.direction - self.report_blur_mm(axis) - axis.tolerance_mm
        if axis.travel_mm is not None:
            range_mm = min(range_mm, axis.travel_mm - axis.backlash_mm)
        return math.floor((range_mm + TOLERANCE_MM / 2) * axis.steps_per_mm)

    def max_motor_steps(self, axis: Axis) -> int:
        """Return the furthest step that is ever commanded."""
        return self.max_steps(axis) + axis.backlash_steps


@dataclass(frozen=True)
class Hardware:
    """A rig, the layout at which a plan or a simulation of it starts, and the config that says so."""

    rig: RigSpec
    start: Layout
    config_path: Path | None = None

    def __iter__(self) -> Iterator[Any]:
        """Unpacks as `rig, start`."""
        return iter((self.rig, self.start))
