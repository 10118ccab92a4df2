"""How long moves take, with trapezoidal speed profiles."""

import math
from collections.abc import Iterable

from tlma_ctrl.planner.moves import Move
from tlma_ctrl.spec.rig import Axis, RigSpec


def travel_time_s(axis: Axis, distance_mm: float) -> float:
    distance_mm = abs(distance_mm)
    ramps_mm = axis.speed_mm_s**2 / axis.acceleration_mm_s2
    if distance_mm <= ramps_mm:
        return 2 * math.sqrt(distance_mm / axis.acceleration_mm_s2)
    return distance_mm / axis.speed_mm_s + axis.speed_mm_s / axis.acceleration_mm_s2


def move_times_s(spec: RigSpec, moves: Iterable[Move]) -> list[float]:
    return [travel_time_s(spec.by_name[move.axis], move.to_mm - move.from_mm) for move in moves]
