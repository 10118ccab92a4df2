"""The ground truth: where every load is, the trace of it, and a collision detector that trusts no driver."""

import json
from collections.abc import Callable
from typing import TextIO

from .motor import Motor
from .spec import MachineSpec

_TOUCHING_MM = 1e-7


class GroundTruth:
    def __init__(self, spec: MachineSpec, trace: TextIO | None = None) -> None:
        self._spec, self._trace = spec, trace
        self.rows_mm = [list(row) for row in spec.start_mm]
        self.travel_mm = {"subarray": 0.0, "element": 0.0}
        # What collided, and the deepest overlap in millimetres.
        self.collisions: dict[str, float] = {}
        self.on_collision: Callable[[str], None] = lambda what: None

    def update(self, motor: Motor) -> None:
        row, slot, position_mm = motor.drives.spec.row, motor.drives.spec.slot, motor.position_mm
        self.travel_mm["element" if row else "subarray"] += abs(position_mm - self.rows_mm[row][slot])
        self.rows_mm[row][slot] = position_mm

    def inspect(self, motor: Motor) -> None:
        """Look for overlap on both sides of what `motor` drives."""
        spec, axis = self._spec, motor.drives.spec
        row, slot = self.rows_mm[axis.row], axis.slot
        # Each load is a block of some width, between two walls.
        if axis.row == 0:
            width, shift, first, last = spec.subarray_length_mm, 0.0, -spec.length_mm / 2, spec.length_mm / 2
        else:
            width, shift, first, last = (spec.min_spacing_mm, -spec.min_spacing_mm / 2, 0.0, spec.subarray_length_mm)
        edge = row[slot] + shift
        below = row[slot - 1] + shift + width if slot else first
        above = row[slot + 1] + shift if slot + 1 < len(row) else last
        for side, overlap_mm in (("below", below - edge), ("above", edge + width - above)):
            if overlap_mm > _TOUCHING_MM:
                what = f"{axis.name} hit what is {side} it"
                if what not in self.collisions:
                    self.on_collision(what)
                self.collisions[what] = max(overlap_mm, self.collisions.get(what, 0.0))

    def record(self, now_s: float) -> None:
        if self._trace:
            self._trace.write(json.dumps({"t": now_s, "q_mm": self.rows_mm[0], "d_mm": self.rows_mm[1:]}) + "\n")
            self._trace.flush()
