"""Where the loads are and how far they have gone, from readback alone."""

from dataclasses import dataclass

from tlma_ctrl.geometry import Layout, axis_name
from tlma_ctrl.planner.moves import Move, Span
from tlma_ctrl.spec.rig import Axis, RigSpec


@dataclass
class _Load:
    """In steps from home. The load trails its motor by anything from nothing to the backlash."""

    motor: int
    nearest: float
    furthest: float
    estimate: float


class Positions:
    def __init__(self, spec: RigSpec) -> None:
        self._spec = spec
        self._loads: dict[str, _Load] = {}
        self.travel_mm = dict.fromkeys(spec.by_name, 0.0)
        self.homing_mm = dict.fromkeys(spec.by_name, 0.0)

    @property
    def unknown(self) -> list[str]:
        return [name for name in self._spec.by_name if name not in self._loads]

    def forget(self, axis: Axis) -> None:
        self._loads.pop(axis.name, None)

    def motor_steps(self, axis: Axis) -> int | None:
        load = self._loads.get(axis.name)
        return load.motor if load else None

    def observe(self, axis: Axis, steps: int) -> None:
        """Note that the motor has gone straight from where it was last seen to `steps`."""
        # A load cannot trail past the switch that it was homed on.
        trailing = min(steps, max(steps - axis.backlash_steps, -axis.pull_off_mm * axis.steps_per_mm))
        load = self._loads.setdefault(axis.name, _Load(steps, trailing, steps, steps))
        before = load.estimate
        load.motor = steps
        load.nearest, load.furthest, load.estimate = (
            min(max(value, trailing), steps) for value in (load.nearest, load.furthest, load.estimate)
        )
        self.travel_mm[axis.name] += abs(load.estimate - before) / axis.steps_per_mm

    def homed(self, axis: Axis) -> None:
        self.forget(axis)
        self.observe(axis, 0)
        load = self._loads[axis.name]
        load.estimate = load.nearest  # a pull-off leaves the load trailing

    def relabel(self, axis: Axis, steps: int) -> None:
        """Take `steps` as a better name for where the motor is. It has not moved."""
        self.forget(axis)
        self.observe(axis, steps)

    def expect(self, layout: Layout) -> None:
        """Count travel from `layout` where backlash leaves a choice. Safety uses the whole span regardless."""
        for name, position_mm in layout.by_axis().items():
            if load := self._loads.get(name):
                steps = self._spec.by_name[name].steps(position_mm)
                if load.nearest <= steps <= load.furthest:
                    load.estimate = steps

    def target_steps(self, move: Move) -> int:
        axis = self._spec.by_name[move.axis]
        outwards = (move.to_mm - move.from_mm) * axis.direction > 0
        return axis.steps(move.to_mm) + (axis.backlash_steps if outwards else 0)

    def position_mm(self, axis: Axis) -> float | None:
        load = self._loads.get(axis.name)
        return axis.position_mm(load.estimate) if load else None

    def by_axis_mm(self) -> dict[str, float | None]:
        return {axis.name: self.position_mm(axis) for axis in self._spec.axes}

    def preview_mm(self, axis: Axis, steps: int) -> float:
        """Return where the load would be with its motor at `steps`."""
        return axis.position_mm(min(max(self._loads[axis.name].estimate, steps - axis.backlash_steps), steps))

    def spans(self) -> dict[str, Span]:
        """Return where each axis may be, with or without a motor. One that is not homed may be anywhere."""
        spans = {}
        for r, row in enumerate(self._spec.bare_rows):
            for slot, first_mm in enumerate(row.low_mm):
                name = axis_name(r, slot)
                spans[name] = Span(first_mm, row.high_mm[slot] if name in self._spec.by_name else first_mm)
                if load := self._loads.get(name):
                    axis = self._spec.by_name[name]
                    spans[name] = Span(*sorted((axis.position_mm(load.nearest), axis.position_mm(load.furthest))))
        return spans

    def layout(self) -> Layout | None:
        if self.unknown:
            return None
        rows = [list(row.low_mm) for row in self._spec.bare_rows]
        for axis in self._spec.axes:
            rows[axis.row][axis.slot] = axis.position_mm(self._loads[axis.name].estimate)
        return Layout.from_rows(rows)
