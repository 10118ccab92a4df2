"""A connected rig. Every way out of an operation, exceptions included, stops all motors first."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.fleet import stop_all
from tlma_ctrl.driver.homing import run_homing
from tlma_ctrl.driver.motion import Bench, MoveRunner
from tlma_ctrl.driver.states import DriverState
from tlma_ctrl.errors import HardwareError, InputError, TlmaError, listed
from tlma_ctrl.geometry import Layout
from tlma_ctrl.planner.checker import check_moves, check_plan, overlaps
from tlma_ctrl.planner.homing import order_homing
from tlma_ctrl.planner.moves import Move
from tlma_ctrl.planner.order import order_moves
from tlma_ctrl.planner.plan import Plan
from tlma_ctrl.planner.steps import StepGrid

HOW_TO_HOME = "run `tlma-ctrl home`, or add --home to `execute`"


class Rig:
    """Get one from `open_rig`."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._spec, self._positions = bench, bench.rig, bench.positions
        self._adapters = bench.fleet.adapters
        self._state = DriverState()
        self._runner: MoveRunner | None = None
        self._first_fault: str | None = None

    @property
    def state(self) -> str:
        """One of unhomed, ready, fault and closed, between calls."""
        return self._state.name

    @property
    def displacement_mm(self) -> dict[str, float]:
        """Subarray, element and total travel since the rig was opened, from readback. Homing is not counted."""
        return self._spec.by_layer(self._positions.travel_mm)

    def layout(self) -> Layout:
        """Where the axes are now. Raises HardwareError unless all are homed."""
        with self._guarded():
            self._survey()
        self._require_homed()
        layout = self._positions.layout()
        assert layout is not None
        return layout

    def home(self) -> dict[str, float | None]:
        """Home every axis; safe from any unknown layout, and the only way out of a fault.

        Returns each axis's drift in mm (true position less believed), or None where that cannot be told.
        """
        cycles = order_homing(self._spec, [cycle for each in self._adapters.values() for cycle in each.homing_cycles()])
        with self._guarded():
            self._state.fire("begin_homing")
            self._prepare()
            drifts_mm = run_homing(self._bench, cycles)
            self._state.fire("arrive")
            self._first_fault = None
            self._survey()
        self._require_homed()
        return drifts_mm

    def move_to(self, layout: Layout, *, concurrent: bool = False) -> dict[str, float]:
        """Go to the whole motor steps nearest to `layout`. Returns the displacement of this call."""
        return self._go(self._on_steps(layout), concurrent)

    def execute(self, plan: Plan, *, concurrent: bool = False) -> dict[str, float]:
        """Go to the plan's target from wherever the axes really are. Returns the displacement of this call."""
        if plan.rig.geometry != self._spec.geometry:
            raise InputError("the plan was made for another array than this rig's; plan again from this config")
        check_plan(self._spec, plan.start, plan.moves, plan.target)
        return self._go(self._on_steps(plan.target), concurrent, expected=(plan.target, plan.start))

    def move_axis(self, name: str, position_mm: float) -> dict[str, float]:
        """Move one axis, checked against its neighbours like any plan."""
        axis = self._spec.axis_named(name)
        if not abs(position_mm) <= 10 * self._spec.geometry.length_mm:
            raise InputError(f"{name} cannot move to {position_mm} mm: that is far beyond the rail")
        self._get_ready()
        to_mm, spans = axis.position_mm(axis.steps(position_mm)), self._positions.spans()
        low_mm, high_mm = spans[name]
        legs = [Move(name, high_mm, to_mm)] if high_mm > to_mm else []
        if low_mm < to_mm:
            legs.append(Move(name, low_mm, to_mm))
        return self._run(legs, concurrent=False)

    def _on_steps(self, layout: Layout) -> Layout:
        grid = StepGrid(self._spec)
        problems = self._spec.geometry.violations(layout) or grid.out_of_reach(layout)
        if problems:
            raise InputError("the target layout is not valid: " + "; ".join(problems[:5]))
        return grid.snap(layout)

    def _go(self, target: Layout, concurrent: bool, expected: tuple[Layout, ...] = ()) -> dict[str, float]:
        self._get_ready()
        for layout in expected:
            self._positions.expect(layout)
        return self._run(order_moves(self._positions.spans(), target), concurrent)

    def _get_ready(self) -> None:
        if self._first_fault:
            raise HardwareError(
                f"the rig is in a fault; home it, or open it again. The first cause: {self._first_fault}"
            )
        with self._guarded():
            self._prepare()
            self._survey()
        self._require_homed()
        if problems := overlaps(self._spec, self._positions.spans()):
            raise HardwareError(
                f"the positions read back cannot be right: {problems[0]}. Check steps_per_mm and `home` "
                f"in the config, then {HOW_TO_HOME}"
            )

    def _run(self, moves: list[Move], concurrent: bool) -> dict[str, float]:
        check_moves(self._spec, self._positions.spans(), moves)
        before = self.displacement_mm
        with self._guarded():
            self._state.fire("begin_moves")
            self._log_layout(moves=len(moves))
            self._runner = MoveRunner(self._bench, concurrent)
            self._runner.run(moves)
            self._state.fire("arrive")
            self._bench.journal.require_written()
        return {layer: total - before[layer] for layer, total in self.displacement_mm.items()}

    def _require_homed(self) -> None:
        if unknown := self._positions.unknown:
            raise HardwareError(f"the rig is not homed ({listed(unknown)}), so it was not moved; {HOW_TO_HOME}")

    def _prepare(self) -> None:
        for adapter in self._adapters.values():
            adapter.prepare()

    def _log_layout(self, **fields: Any) -> None:
        self._bench.journal.write("positions", positions_mm=self._positions.by_axis_mm(), **fields)

    def _absorb(self, readings: dict[str, Reading]) -> None:
        for name, reading in readings.items():
            if reading.homed and not reading.moving:
                self._positions.observe(self._spec.by_name[name], reading.steps)
            else:
                self._positions.forget(self._spec.by_name[name])

    def _survey(self) -> dict[str, Reading]:
        readings = self._bench.fleet.read(self._spec.axes)
        if any(reading.moving for reading in readings.values()):  # left running by a program that died
            if unconfirmed := self._stop():
                raise HardwareError("; ".join(unconfirmed.values()))
            readings = self._bench.fleet.read(self._spec.axes)
        self._absorb(readings)
        if self._state.name != "fault":
            self._state.fire("found_unhomed" if self._positions.unknown else "found_homed")
        return readings

    def _stop(self) -> dict[str, str]:
        axes = [axis for adapter in self._adapters.values() for axis in adapter.axes.values()]
        braking_s = max((axis.speed_mm_s / axis.acceleration_mm_s2 for axis in axes), default=0.0)
        return stop_all(self._adapters.values(), self._bench.clock, braking_s)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self._state.name == "closed":
            raise InputError("the rig is closed; use it inside `with open_rig(...)`")
        with self._bench.stops.catching_signals():
            try:
                yield
                self._bench.stops.check()
            except BaseException as error:
                with self._bench.stops.deferred():
                    failure = self._abort(error)
                if isinstance(error, KeyboardInterrupt):
                    self._bench.stops.satisfied()
                if failure:
                    raise failure from error
                raise
            finally:
                self._runner = None

    def _abort(self, error: BaseException) -> HardwareError | None:
        """Stop, read back and log. Returns a fuller error to raise in place of `error`, if there is one."""
        flying = self._runner.flying if self._runner else []
        unconfirmed = self._stop()
        cause, axis = str(error) or type(error).__name__, getattr(error, "axis", None)
        for name, adapter in self._adapters.items():
            readings = dict.fromkeys(adapter.axes, Reading(0, False, False))
            if name not in unconfirmed:
                with suppress(TlmaError):
                    readings = self._bench.fleet.read(list(adapter.axes.values()))
            self._absorb(readings)
            # A fault on one axis stops its fellows, and one of those may have been noticed first.
            faults = {name: reading.fault for name, reading in readings.items() if reading.fault}
            if faults and isinstance(error, HardwareError) and axis not in faults:
                axis = next((name for name in flying if name in faults), next(iter(faults)))
                cause = f"{axis} {faults[axis]}"
        if self._runner:
            self._runner.log_unfinished()
        if self._state.name == "fault":
            return None
        self._state.fire("abort")
        if isinstance(error, KeyboardInterrupt) and not unconfirmed and not self._first_fault:
            self._state.fire("found_unhomed" if self._positions.unknown else "found_homed")
            return None
        self._state.fire("latch")
        if axis is None and flying:
            axis, cause = flying[0], f"while {', '.join(flying)} moved, {cause}"
        message = f"{cause.rstrip('.')}. {self._aftermath(unconfirmed)}"
        self._first_fault = self._first_fault or message
        self._bench.journal.write("fault", axis=axis, message=message)
        return HardwareError(message) if isinstance(error, HardwareError) or unconfirmed else None

    def _aftermath(self, unconfirmed: dict[str, str]) -> str:
        if unconfirmed:
            fate = {True: "its watchdog stops it", False: "it finishes its checked move"}
            fates = [f"{name!r} ({fate[self._adapters[name].has_watchdog]})" for name in unconfirmed]
            return (
                f"A stop was sent everywhere, but not confirmed by {', '.join(fates)}. "
                "Reconnect and run the command again."
            )
        if self._positions.unknown:
            return f"All motors are stopped. Remove the cause, then {HOW_TO_HOME}."
        return "All motors are stopped and their positions are known. Remove the cause and run the command again."

    def _start(self) -> dict[str, Reading]:
        with self._guarded():
            readings = self._survey()
            self._log_layout()
        return readings

    def _close(self) -> None:
        self._state.fire("close")
