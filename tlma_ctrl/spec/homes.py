"""Where homing leaves each axis, and which axes one homing command moves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tlma_ctrl.geometry import Row
from tlma_ctrl.spec.rig import Axis


class HomingCycle(NamedTuple):
    """What one homing command moves: passes one after another, the axes of a pass together."""

    passes: tuple[tuple[Axis, ...], ...]
    advice: str = ""  # what to change if this grouping is unsafe

    @property
    def axes(self) -> list[Axis]:
        return [axis for together in self.passes for axis in together]


def place_homes(row: Row, axes: Sequence[Axis], measured: set[str]) -> list[Axis]:
    """Pack the unmeasured homes against the end their switches face, leaving the room homing needs."""
    placed = list(axes)
    for direction, end_mm in ((1, row.low_mm[0]), (-1, row.high_mm[-1])):
        free_from_mm = end_mm
        for axis in axes[::direction]:
            home_mm = free_from_mm
            if axis.direction == direction:
                home_mm += direction * axis.homing_room_mm
                if axis.name in measured:
                    home_mm = axis.home_mm
                placed[axis.slot] = replace(axis, home_mm=home_mm)
                home_mm = placed[axis.slot].position_mm(axis.release_steps)
            free_from_mm = home_mm + direction * row.pitch_mm
    return placed
