"""Proves moves safe over every interval they sweep. It knows nothing of how they were ordered."""

from collections.abc import Iterable, Mapping

from tlma_ctrl.errors import InputError
from tlma_ctrl.geometry import TOLERANCE_MM, Layout
from tlma_ctrl.planner.moves import Move, Span, spans_at
from tlma_ctrl.spec.rig import Axis, RigSpec

# Lets a plan's positions be retyped to six decimals.
SAME_PLACE_MM = 1e-6
_READBACK_RESOLUTION_MM = 0.0011


class Occupancy:
    """The stretch of its row that each axis may occupy.

    A move in flight occupies its whole sweep, so what is allowed beside it is safe at any speed
    and wherever either motor stops.
    """

    def __init__(self, spec: RigSpec, spans: Mapping[str, Span]) -> None:
        self._spec = spec
        self._rows = spec.geometry.rows()
        self.spans = dict(spans)

    def _limit(self, axis: Axis, side: int) -> tuple[float, str]:
        """Return how far `axis` may go towards `side`, and what stops it there."""
        end_mm = axis.position_mm(self._spec.max_steps(axis) if side == axis.direction else 0)
        if neighbour := self._spec.neighbour(axis, side):
            near_mm = self.spans[neighbour.name][0 if side > 0 else 1]
            blur_mm = self._spec.blur_mm(axis) + self._spec.blur_mm(neighbour)
            clear_mm = near_mm - side * (self._rows[axis.row].pitch_mm + blur_mm)
            if side * clear_mm < side * end_mm:
                return clear_mm, f"it would collide with {neighbour.name}"
        return end_mm, "that is beyond its travel"

    def refusal(self, move: Move) -> str | None:
        """Return why `move` is unsafe now, or None. Only the side it heads for counts, so it may leave a tight spot."""
        axis = self._spec.by_name.get(move.axis)
        if axis is None:
            return f"{move.axis!r} is not a motor of this rig"
        side = 1 if move.to_mm > move.from_mm else -1
        limit_mm, obstacle = self._limit(axis, side)
        if side * (limit_mm - move.to_mm) >= -TOLERANCE_MM:
            return None
        return (
            f"{move.axis} cannot move to {move.to_mm:.4f} mm: {obstacle}. It may go from "
            f"{self._limit(axis, -1)[0]:.4f} to {self._limit(axis, 1)[0]:.4f} mm"
        )

    def begin(self, move: Move) -> None:
        low_mm, high_mm = self.spans[move.axis]
        self.spans[move.axis] = Span(min(low_mm, move.to_mm), max(high_mm, move.to_mm))

    def finish(self, move: Move) -> None:
        low_mm, high_mm = self.spans[move.axis]
        rising = move.to_mm > move.from_mm
        self.spans[move.axis] = Span(move.to_mm, high_mm) if rising else Span(low_mm, move.to_mm)


def impossibilities(spec: RigSpec, spans: Mapping[str, Span]) -> list[str]:
    """Return what no real layout can have, wherever in their spans the axes are."""
    found = []
    for axis in spec.axes:
        row, span, below = spec.bare_rows[axis.row], spans[axis.name], spec.neighbour(axis, -1)
        allowed_mm = _READBACK_RESOLUTION_MM + axis.tolerance_steps / axis.steps_per_mm
        if (out_mm := max(row.low_mm[0] - span.high_mm, span.low_mm - row.high_mm[-1])) > allowed_mm:
            found.append(f"{axis.name} would be {out_mm:.3f} mm past the end of its row")
        if below:
            depth_mm = spans[below.name].low_mm + row.pitch_mm - span.high_mm
            if depth_mm > allowed_mm + below.tolerance_steps / below.steps_per_mm:
                found.append(f"{below.name} and {axis.name} would overlap by {depth_mm:.3f} mm")
    return found


def check_moves(spec: RigSpec, spans: Mapping[str, Span], moves: Iterable[Move]) -> dict[str, Span]:
    """Replay `moves` one after another and return where they leave the axes, or raise InputError."""
    occupancy = Occupancy(spec, spans)
    for number, move in enumerate(moves, start=1):
        if move.axis in spans:
            low_mm, high_mm = occupancy.spans[move.axis]
            # The true direction decides which neighbour is at risk, so `from_mm` is not taken on trust.
            actual_mm = low_mm if move.to_mm > move.from_mm else high_mm
            if not abs(move.from_mm - actual_mm) <= SAME_PLACE_MM:
                raise InputError(
                    f"move {number} takes {move.axis} from {move.from_mm:.4f} mm, but it would be at {actual_mm:.4f} mm"
                )
        if reason := occupancy.refusal(move):
            raise InputError(reason)
        occupancy.begin(move)
        occupancy.finish(move)
    return occupancy.spans


def check_plan(spec: RigSpec, start: Layout, moves: Iterable[Move], target: Layout) -> None:
    """Raise InputError unless `moves` lead safely from a valid `start` to a valid `target`."""
    for label, layout, clearance in (("start", start, False), ("target", target, True)):
        if problems := spec.geometry.violations(layout, clearance):
            raise InputError(f"{label}: " + "; ".join(problems[:5]))
    reached = check_moves(spec, spans_at(start), moves)
    for name, target_mm in target.by_axis().items():
        if not all(abs(x - target_mm) <= SAME_PLACE_MM for x in reached[name]):
            raise InputError(
                f"the moves leave {name} at {reached[name].low_mm:.4f} mm, but its target is {target_mm:.4f} mm"
            )
