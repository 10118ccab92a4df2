"""Rounds layouts to whole motor steps without breaking a constraint."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import TOLERANCE_MM, Layout, Row
from tlma_ctrl.spec.rig import Axis, RigSpec


class StepGrid:
    """The layouts that a rig's motors can stand at.

    `reach` gives each axis's limits, in the order of `Layout.rows`.
    """

    def __init__(self, spec: RigSpec, clearance: bool = True) -> None:
        rows = spec.geometry.rows(clearance)
        self.tolerances_mm = {axis.name: axis.tolerance_mm for axis in spec.axes}
        self._axes: list[list[Axis]] = [[] for _ in rows]
        for axis in spec.axes:
            self._axes[axis.row].append(axis)
        self.reach = tuple(
            _reachable(spec, row, axes) if axes else Row(row.pitch_mm, row.low_mm, row.low_mm)
            for row, axes in zip(rows, self._axes, strict=True)
        )

    @property
    def antenna_reach_mm(self) -> tuple[float, float]:
        """The lowest and the highest place of any antenna."""
        carriages, first, last = self.reach[0], self.reach[1], self.reach[-1]
        return carriages.low_mm[0] + first.low_mm[0], carriages.high_mm[-1] + last.high_mm[-1]

    def spaced(self, spacing_mm: float) -> Self | None:
        """Return the layouts whose antennas are at least that far apart on each carriage, or None if none are."""
        widened = copy.copy(self)
        carriages, *elements = self.reach
        are_fixed = not self._axes[1] and len(elements[0].low_mm) > 1
        if are_fixed and elements[0].pitch_mm < spacing_mm - TOLERANCE_MM:
            return None
        widened.reach = (carriages, *(replace(row, pitch_mm=max(row.pitch_mm, spacing_mm)) for row in elements))
        return widened.holding({})

    def holding(self, held_mm: Mapping[str, float]) -> Self | None:
        """Return the layouts that have the named axes at those whole steps, or None if there are none."""
        narrowed = copy.copy(self)
        narrowed.reach = tuple(
            Row(row.pitch_mm, _beside_held(row, axes, held_mm, 1), _beside_held(row, axes, held_mm, -1))
            if axes
            else row
            for row, axes in zip(self.reach, self._axes, strict=True)
        )
        ranges = (pair for row in narrowed.reach for pair in zip(row.low_mm, row.high_mm, strict=True))
        return narrowed if all(low_mm <= high_mm for low_mm, high_mm in ranges) else None

    def out_of_reach(self, layout: Layout) -> list[str]:
        """Return, in words, the axes that `snap` would have to move by more than rounding."""
        return [
            f"{axis.name} cannot reach {x:.4f} mm; it reaches from {low_mm:.4f} to {high_mm:.4f} mm"
            for row, axes, wanted in zip(self.reach, self._axes, layout.rows, strict=True)
            for axis, x, low_mm, high_mm in zip(axes, wanted, row.low_mm, row.high_mm, strict=False)
            if max(low_mm - x, x - high_mm) > sum(1 / each.steps_per_mm for each in axes)
        ]

    def snap(self, layout: Layout) -> Layout:
        """Return a valid layout on whole steps near `layout`. One that is so already comes back unchanged."""
        return Layout.from_rows(
            [
                _snap_row(row, axes, wanted) if axes else row.low_mm
                for row, axes, wanted in zip(self.reach, self._axes, layout.rows, strict=True)
            ]
        )


def _next_step_mm(axis: Axis, position_mm: float, side: int) -> float:
    """Return the first whole step at or beyond `position_mm` towards `side`."""
    steps = (position_mm - side * TOLERANCE_MM / 4 - axis.home_mm) * axis.direction * axis.steps_per_mm
    return axis.position_mm(math.ceil(steps) if side == axis.direction else math.floor(steps))


def _packed_mm(spec: RigSpec, row: Row, axes: Sequence[Axis], inward: int) -> tuple[float, ...]:
    """Return the row on whole steps, pushed as far as it goes against the end that `inward` points away from."""
    innermost = max if inward > 0 else min
    limit_mm = row.low_mm[0] if inward > 0 else row.high_mm[-1]
    packed: list[float] = []
    for axis in axes[::inward]:
        own_end_mm = axis.position_mm(0 if axis.direction == inward else spec.max_steps(axis))
        packed.append(_next_step_mm(axis, innermost(limit_mm, own_end_mm), inward))
        limit_mm = packed[-1] + inward * row.pitch_mm
    return tuple(packed[::inward])


def _beside_held(row: Row, axes: Sequence[Axis], held_mm: Mapping[str, float], inward: int) -> tuple[float, ...]:
    """Return what `_packed_mm` does, but within a reachable `row`, with no held axis pushed past its place."""
    innermost = max if inward > 0 else min
    ends_mm = row.low_mm if inward > 0 else row.high_mm
    limit_mm = -inward * math.inf
    packed: list[float] = []
    for axis, end_mm in zip(axes[::inward], ends_mm[::inward], strict=True):
        packed.append(_next_step_mm(axis, innermost(limit_mm, end_mm, held_mm.get(axis.name, end_mm)), inward))
        limit_mm = packed[-1] + inward * row.pitch_mm
    return tuple(packed[::inward])


def _reachable(spec: RigSpec, row: Row, axes: Sequence[Axis]) -> Row:
    row = replace(row, pitch_mm=row.pitch_mm + 2 * max(map(spec.blur_mm, axes)))
    reach = Row(row.pitch_mm, _packed_mm(spec, row, axes, 1), _packed_mm(spec, row, axes, -1))
    for axis, low_mm, high_mm in zip(axes, reach.low_mm, reach.high_mm, strict=True):
        if low_mm > high_mm:
            raise InputError(
                f"{axis.name} has no whole step at which it keeps its clearance from its neighbours; "
                "reduce clearance, or check its home, travel and steps_per_mm"
            )
    return reach


def _snap_row(row: Row, axes: Sequence[Axis], wanted_mm: Sequence[float]) -> list[float]:
    placed: list[float] = []
    for axis, x, floor_mm, high_mm in zip(axes, wanted_mm, row.low_mm, row.high_mm, strict=True):
        if placed:
            floor_mm = max(floor_mm, _next_step_mm(axis, placed[-1] + row.pitch_mm, 1))
        placed.append(min(max(axis.position_mm(axis.steps(x)), floor_mm), high_mm))
    return placed
