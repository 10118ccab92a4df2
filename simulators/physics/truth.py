"""The ground truth: where every load is, the trace of it, and a collision detector that trusts no driver."""

import json
from collections.abc import Callable
from typing import TextIO

from ..spec import MachineSpec
from .motor import Motor

_TOUCHING_MM = 1e-7


class GroundTruth:
    def __init__(self, spec: MachineSpec, trace: TextIO | None = None) -> None:
        self._spec, self._trace = spec, trace
        self.rows_mm = [list(row) for row in spec.start_mm]
        self._bounds_mm = [self.bounds_mm(row) for row in range(len(self.rows_mm))]
        self.travel_mm = {"subarray": 0.0, "element": 0.0}
        # What collided, and the deepest overlap in millimetres.
        self.collisions: dict[str, float] = {}
        self.on_collision: Callable[[str], None] = lambda what: None

    def update(self, motor: Motor) -> None:
        axis, position_mm = motor.drives.spec, motor.drives.position_mm
        row = self.rows_mm[axis.row]
        self.travel_mm["element" if axis.row else "subarray"] += abs(position_mm - row[axis.slot])
        row[axis.slot] = position_mm

    def bounds_mm(self, row: int) -> tuple[float, float, float]:
        """The lowest and highest position in a row, and the least distance between neighbours."""
        spec = self._spec
        if row == 0:
            return -spec.length_mm / 2, spec.length_mm / 2 - spec.subarray_length_mm, spec.subarray_length_mm
        return spec.min_spacing_mm / 2, spec.subarray_length_mm - spec.min_spacing_mm / 2, spec.min_spacing_mm

    def inspect(self, motor: Motor) -> None:
        """Look for overlap on both sides of what `motor` drives."""
        axis = motor.drives.spec
        row, slot = self.rows_mm[axis.row], axis.slot
        lowest_mm, highest_mm, pitch_mm = self._bounds_mm[axis.row]
        floor_mm = row[slot - 1] + pitch_mm if slot else lowest_mm
        ceiling_mm = row[slot + 1] - pitch_mm if slot + 1 < len(row) else highest_mm
        if floor_mm <= row[slot] <= ceiling_mm:
            return
        for side, overlap_mm in (("below", floor_mm - row[slot]), ("above", row[slot] - ceiling_mm)):
            if overlap_mm > _TOUCHING_MM:
                what = f"{axis.name} hit what is {side} it"
                if what not in self.collisions:
                    self.on_collision(what)
                self.collisions[what] = max(overlap_mm, self.collisions.get(what, 0.0))

    def record(self, now_s: float) -> None:
        if self._trace:
            self._trace.write(json.dumps({"t": now_s, "q_mm": self.rows_mm[0], "d_mm": self.rows_mm[1:]}) + "\n")
            self._trace.flush()
