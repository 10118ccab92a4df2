"""What a rig can be asked to do. Each is checked against readback before anything moves."""

from collections.abc import Callable, Collection, Iterable, Sequence

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.homing import HomingRunner
from tlma_ctrl.driver.jogging import JogRunner
from tlma_ctrl.driver.known.guard import Guard
from tlma_ctrl.driver.motion import MoveRunner
from tlma_ctrl.driver.supervisor import HOW_TO_HOME, Supervisor
from tlma_ctrl.errors import HardwareError, InputError, listed
from tlma_ctrl.geometry import Layout, displacement_mm
from tlma_ctrl.planner.checker import check_moves, impossibilities
from tlma_ctrl.planner.homing import cycles_for, order_homing
from tlma_ctrl.planner.moves import Move, Span
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.plan import Plan, plan_summary
from tlma_ctrl.planner.steps import StepGrid
from tlma_ctrl.spec.rig import Axis

PARKED_WITHIN_MM = 2.0
_STEADY_READINGS = 8
_PARKING_PLACE_MM = 1.75  # from home: the next homing needs this much room to back off and confirm its switch


def not_a_real_layout(problems: Sequence[str]) -> str:
    return (
        f"the positions read back cannot be right: {'; '.join(problems[:3])}. "
        f"Check the ports, and steps_per_mm and `home` in the config, then {HOW_TO_HOME}"
    )


class Operations:
    def __init__(self, supervisor: Supervisor, guard: Guard, warn: Callable[[str], None]) -> None:
        self._supervisor, self._guard, self._warn = supervisor, guard, warn
        self._context = context = supervisor.context
        self._spec, self._positions = context.spec, context.positions
        self._just_homed = False

    def layout(self) -> Layout:
        with self._supervisor.guarded():
            self._supervisor.read_back()
        return self._known_layout()

    def switches(self) -> dict[str, bool | None]:
        with self._supervisor.guarded():
            return self._context.controllers.switches(self._spec.axes)

    def home(self, names: Collection[str], concurrent: bool) -> dict[str, float | None]:
        cycles = cycles_for(
            [each for a in self._context.controllers.adapters.values() for each in a.homing_cycles()], names
        )
        ordered = order_homing(self._spec, cycles, self._way_makers(names))
        runner = HomingRunner(self._context, ordered, concurrent, self._is_proven)
        self._supervisor.run("home", runner, homing=len(names))
        if lost := [name for name in self._positions.unknown if name in names]:
            raise HardwareError(f"{listed(lost)} lost the position again after homing; {HOW_TO_HOME}")
        self._just_homed = True
        self._guard.homed(names, whole_rig_known=not self._positions.unknown)
        return {axis.name: runner.drifts_mm[axis.name] for axis in self._spec.axes if axis.name in names}

    def _is_proven(self, axis: Axis, reading: Reading) -> bool:
        return self._guard.knows_rig or (reading.homed and self._guard.trusts(axis.name))

    def _way_makers(self, names: Collection[str]) -> list[str]:
        """Return the neighbours that the named axes would run at, which must be home already."""
        pairs = [(name, self._spec.homes_before(self._spec.by_name[name])) for name in names]
        leaders = [(name, ahead) for name, ahead in pairs if ahead and ahead.name not in names]
        if leaders:
            with self._supervisor.guarded():
                self._supervisor.read_back()
        for name, ahead in leaders:
            steps = self._positions.motor_steps(ahead) if self._guard.trusts(ahead.name) else None
            if steps is None or abs(steps) > ahead.tolerance_steps:
                raise InputError(
                    f"{name} would run towards {ahead.name}, which is not known to be home; "
                    f"home {ahead.name} first, or name it too"
                )
        return [ahead.name for _, ahead in leaders]

    def move_to(self, layout: Layout, concurrent: bool) -> dict[str, float]:
        target = self._on_steps(layout)
        self._get_ready()
        self._steady_at(target)
        return self._run(order_moves(self._positions.spans(), target), concurrent)

    def execute(self, plan: Plan, concurrent: bool) -> dict[str, float]:
        plan.require_fit(self._spec)
        target = self._on_steps(plan.target)
        self._get_ready()
        for layout in (plan.target, plan.start):
            self._steady_at(layout)
            self._positions.expect(layout)
        self._hold_to_travel_limit(plan)
        self._context.run_log.write("plan", plan=plan_summary(plan))
        return self._run(order_moves(self._positions.spans(), target), concurrent)

    def _hold_to_travel_limit(self, plan: Plan) -> None:
        needed_mm = displacement_mm(self._known_layout(), plan.target)["total"]
        blur_mm = sum(axis.backlash_mm + 2 * axis.tolerance_mm + self._spec.blur_mm(axis) for axis in self._spec.axes)
        if plan.max_travel_mm is None or needed_mm <= plan.max_travel_mm + blur_mm + 1e-6:
            return
        text = (
            f"the plan is limited to {plan.max_travel_mm:g} mm by max_travel, but the rig is not at its start, "
            f"and the target is {needed_mm:.1f} mm away. `plan --port` plans from where the rig stands"
        )
        if not self._just_homed:
            raise InputError(text)
        self._warn(text)

    def park(self, concurrent: bool) -> dict[str, float]:
        rows = [list(row.low_mm) for row in self._spec.bare_rows]
        for axis in self._spec.axes:
            rows[axis.row][axis.slot] = axis.home_mm + axis.direction * _PARKING_PLACE_MM
        target = StepGrid(self._spec).snap(Layout.from_rows(rows))
        self._get_ready()
        if all(map(self._is_parked, self._spec.axes)):
            return self._run([], concurrent)
        travel_mm = self._run(order_moves(self._positions.spans(), target), concurrent)
        if not all(map(self._is_parked, self._spec.axes)):  # clearance keeps them off, which only homing may ignore
            self.home(self._spec.by_name, concurrent)
        return travel_mm

    def _is_parked(self, axis: Axis) -> bool:
        steps = self._positions.motor_steps(axis) or 0
        return steps / axis.steps_per_mm + axis.tolerance_mm <= PARKED_WITHIN_MM

    def move_axis(self, axis: Axis, position_mm: float) -> dict[str, float]:
        self._get_ready()
        return self._run(self._checked_legs(axis, position_mm), concurrent=False)

    def jog(self, axis: Axis, distance_mm: float) -> float | None:
        self._refresh()
        from_mm = self._positions.position_mm(axis) if self._guard.trusts(axis.name) else None
        if from_mm is not None and not self._positions.unknown and not self._guard.needs_homing:
            self.move_axis(axis, from_mm + distance_mm)
            return self._known_layout().by_axis()[axis.name] - from_mm
        if from_mm is not None:
            self._checked_legs(axis, from_mm + distance_mm, passing=self._positions.unknown)
        runner = JogRunner(self._context, axis, distance_mm)
        self._supervisor.run("jog", runner)
        return runner.gone_mm

    def _checked_legs(self, axis: Axis, position_mm: float, passing: Iterable[str] = ()) -> list[Move]:
        """Return the checked moves that take one axis to a place.

        `passing` names the axes whose places are not known, and not held against the move.
        """
        to_mm, spans = axis.position_mm(axis.steps(position_mm)), self._positions.spans()
        for name in self._context.controllers.jitter.loose - {axis.name}:
            stray_mm = self._spec.by_name[name].tolerance_mm
            spans[name] = Span(spans[name].low_mm - stray_mm, spans[name].high_mm + stray_mm)
        spans |= dict.fromkeys(passing, Span(float("inf"), float("-inf")))
        low_mm, high_mm = spans[axis.name]
        legs = [Move(axis.name, high_mm, to_mm)] if high_mm > to_mm else []
        if low_mm < to_mm:
            legs.append(Move(axis.name, low_mm, to_mm))
        check_moves(self._spec, spans, legs)
        return legs

    def _on_steps(self, layout: Layout) -> Layout:
        grid = StepGrid(self._spec)
        if problems := self._spec.geometry.violations(layout) or grid.out_of_reach(layout):
            raise InputError("the target layout is not valid: " + "; ".join(problems[:5]))
        return grid.snap(layout)

    def _steady_at(self, layout: Layout) -> None:
        """Take an axis that reads within its tolerance of `layout` to be there, so that its jitter is not chased."""
        controllers, wanted = self._context.controllers, layout.by_axis()
        steps = {name: self._spec.by_name[name].steps(wanted[name]) for name in controllers.jitter.loose}
        axes = [
            axis
            for axis in self._spec.axes
            if axis.name in steps and steps[axis.name] != self._positions.motor_steps(axis)
        ]
        with self._supervisor.guarded():
            for _ in range(_STEADY_READINGS):  # one lucky reading proves little
                axes = [
                    a
                    for a in axes
                    if abs(controllers.of(a).read([a])[a.name].steps - steps[a.name]) <= a.tolerance_steps
                ]
        for axis in axes:
            self._positions.relabel(axis, steps[axis.name])
            controllers.jitter.found_at(axis, steps[axis.name])

    def _refresh(self) -> None:
        self._supervisor.machine.fire("prepare")
        with self._supervisor.guarded():
            self._supervisor.prepare()
            self._supervisor.read_back()

    def _known_layout(self) -> Layout:
        layout = self._positions.layout()
        if layout is None:
            unknown = "; ".join([listed(self._positions.unknown), *self._supervisor.axis_faults[:1]])
            raise HardwareError(f"the rig is not homed ({unknown}), so it was not moved; {HOW_TO_HOME}")
        if self._guard.needs_homing:
            raise HardwareError(
                "the rig is not homed as the new rig that it now is, so it was not moved; home all of it"
            )
        return layout

    def _get_ready(self) -> None:
        self._refresh()
        self._known_layout()
        if problems := impossibilities(self._spec, self._positions.spans()):
            raise HardwareError(not_a_real_layout(problems))

    def _run(self, moves: list[Move], concurrent: bool) -> dict[str, float]:
        check_moves(self._spec, self._positions.spans(), moves)
        self._guard.remember()
        self._just_homed, before = False, self._spec.by_layer(self._positions.travel_mm)
        self._supervisor.run("move", MoveRunner(self._context, moves, concurrent), moves=len(moves))
        return {layer: mm - before[layer] for layer, mm in self._spec.by_layer(self._positions.travel_mm).items()}
