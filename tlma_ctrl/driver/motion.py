"""Carries out checked moves, watching every axis until each is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.context import SAMPLE_INTERVAL_S, MotionContext, allowed_time_s
from tlma_ctrl.errors import AxisFault
from tlma_ctrl.planner.checker import Occupancy
from tlma_ctrl.planner.moves import Move
from tlma_ctrl.planner.timing import travel_time_s
from tlma_ctrl.spec.rig import Axis

_PATROL_INTERVAL_S = 0.1
_SHORTEST_POLL_S = 0.001
_MOST_JITTER_MM = 0.1


def _jitter_hint(axis: Axis, off_steps: int) -> str:
    small = abs(off_steps) / axis.steps_per_mm < _MOST_JITTER_MM
    return "; if its encoder strays that much, set `tolerance`" if small else ""


@dataclass
class _Flight:
    move: Move
    axis: Axis
    from_steps: int
    to_steps: int
    due_s: float
    deadline_s: float
    travel_before_mm: float
    sampled_s: float

    def within_sweep(self, steps: int) -> bool:
        return abs(steps - self.clamped(steps)) <= 2 * self.axis.tolerance_steps

    def clamped(self, steps: int) -> int:
        low, high = sorted((self.from_steps, self.to_steps))
        return min(max(steps, low), high)


class MoveRunner:
    def __init__(self, context: MotionContext, moves: Sequence[Move], concurrent: bool) -> None:
        self._context, self._moves, self._concurrent = context, moves, concurrent
        self._occupancy = Occupancy(context.spec, context.positions.spans())
        self._flights: dict[str, _Flight] = {}
        self._patrolled, self._patrolled_s = 0, context.clock.now()

    @property
    def moving_axes(self) -> list[str]:
        return list(self._flights)

    def run(self) -> None:
        pending = list(self._moves)
        while pending or self._flights:
            pending = self._launch_what_may(pending)
            if not self._flights:
                raise AxisFault(pending[0].axis, f"was not moved: {self._occupancy.refusal(pending[0])}")
            moving_axes = len(self._flights)
            while len(self._flights) == moving_axes:
                self._wait()
                self._look([flight.axis for flight in self._flights.values()])
        self._look(self._context.spec.axes)

    def _launch_what_may(self, pending: list[Move]) -> list[Move]:
        held: list[Move] = []
        held_axes: set[str] = set()
        for i, move in enumerate(pending):
            if not self._concurrent and (self._flights or held):
                return held + pending[i:]
            axis = self._context.spec.by_name[move.axis]
            beside = [flight.axis for flight in self._flights.values() if flight.axis.controller == axis.controller]
            if (
                move.axis in self._flights
                or move.axis in held_axes
                or self._occupancy.refusal(move)
                or not self._context.controllers.of(axis).can_start(axis, beside)
            ):
                held.append(move)
                held_axes.add(move.axis)
            else:
                self._launch(move, axis)
        return held

    def _launch(self, move: Move, axis: Axis) -> None:
        context, positions = self._context, self._context.positions
        # The neighbour in the way may have been reset or pushed since it was last read.
        ahead = context.spec.neighbour(axis, 1 if move.to_mm > move.from_mm else -1)
        adapter = context.controllers.of(axis)
        if ahead and ahead.name not in self._flights and not adapter.guards(ahead):
            self._look([ahead], landing=False)
        from_steps, to_steps = positions.motor_steps(axis) or 0, positions.target_steps(move)
        context.announce("move", axis=axis.name, from_mm=positions.position_mm(axis), to_mm=move.to_mm, steps=to_steps)
        self._occupancy.begin(move)
        now_s = context.clock.now()
        flight = _Flight(move, axis, from_steps, to_steps, now_s, now_s, positions.travel_mm[axis.name], now_s)
        self._flights[axis.name] = flight
        context.controllers.jitter.aim(axis, to_steps)
        adapter.start_move(axis, to_steps)
        duration_s = travel_time_s(adapter.axes[axis.name], (to_steps - from_steps) / axis.steps_per_mm)
        flight.due_s = (now_s + context.clock.now()) / 2 + duration_s  # it started between request and reply
        flight.deadline_s = context.clock.now() + allowed_time_s(duration_s)

    def _wait(self) -> None:
        context, now_s = self._context, self._context.clock.now()
        poll_s = min(context.controllers.of(flight.axis).poll_interval_s for flight in self._flights.values())
        soonest_s = min(abs(flight.due_s - now_s) for flight in self._flights.values())
        if soonest_s > poll_s and now_s > self._patrolled_s + _PATROL_INTERVAL_S:
            self._patrol()
        else:
            context.pause(max(min(poll_s, soonest_s), _SHORTEST_POLL_S))

    def _patrol(self) -> None:
        """Look at the controllers in turn, so that a fault on an idle one stops the others too."""
        adapters = list(self._context.controllers.adapters.values())
        lap, turn = divmod(self._patrolled, len(adapters))
        axes = list(adapters[turn].axes)
        self._look([self._context.spec.by_name[axes[lap % len(axes)]]], landing=False)
        self._patrolled, self._patrolled_s = self._patrolled + 1, self._context.clock.now()

    def _as_expected(self, axis: Axis, reading: Reading) -> bool:
        flight = self._flights.get(axis.name)
        if reading.fault or not reading.homed:
            return False
        if flight:
            return reading.moving and flight.within_sweep(reading.steps)
        return reading.steps == self._context.positions.motor_steps(axis)

    def _look(self, axes: Sequence[Axis], landing: bool = True) -> None:
        context = self._context
        asked_s = context.clock.now()
        readings = context.controllers.read_once(axes)
        odd = [name for name, reading in readings.items() if not self._as_expected(context.spec.by_name[name], reading)]
        if doubtful := [
            axis for name in odd if not context.controllers.of(axis := context.spec.by_name[name]).has_strong_checksum
        ]:
            again = context.controllers.read(doubtful)
            readings |= {axis.name: again[axis.name] for axis in doubtful}
        # A board-wide fault is reported on the axis that was moving.
        for name in sorted(readings, key=lambda name: (not readings[name].fault, name not in self._flights)):
            self._judge(context.spec.by_name[name], readings[name], asked_s, landing)

    def _judge(self, axis: Axis, reading: Reading, asked_s: float, landing: bool) -> None:
        positions, flight = self._context.positions, self._flights.get(axis.name)
        if reading.fault or not reading.homed:
            raise AxisFault(axis.name, reading.fault or "lost its position: its controller was reset or is in alarm")
        at_mm = axis.position_mm(reading.steps)
        if not flight:
            if off := reading.steps - (positions.motor_steps(axis) or 0):
                raise AxisFault(axis.name, f"moved to {at_mm:.4f} mm without being told to{_jitter_hint(axis, off)}")
        elif not flight.within_sweep(reading.steps):
            hint = _jitter_hint(axis, reading.steps - flight.clamped(reading.steps))
            raise AxisFault(
                axis.name,
                f"left its checked interval, at {at_mm:.4f} mm on its way to {flight.move.to_mm:.4f} mm{hint}",
            )
        elif reading.moving:
            if asked_s > flight.deadline_s:
                overdue = f"is overdue: at {at_mm:.4f} mm, still short of {flight.move.to_mm:.4f} mm"
                raise AxisFault(axis.name, f"{overdue}; if it is really that slow, lower its `speed`")
            self._sample(flight, reading)
        elif reading.steps != flight.to_steps:
            self._context.stops.check()  # `tlma-ctrl stop` may have got there first
            hint = _jitter_hint(axis, reading.steps - flight.to_steps)
            raise AxisFault(axis.name, f"stopped at {at_mm:.4f} mm, short of {flight.move.to_mm:.4f} mm{hint}")
        elif landing:
            positions.observe(axis, reading.steps)
            self._occupancy.finish(flight.move)
            self._log_result(self._flights.pop(axis.name), done=True)

    def _sample(self, flight: _Flight, reading: Reading) -> None:
        context, axis = self._context, flight.axis
        steps, seen = flight.clamped(reading.steps), context.positions.motor_steps(axis) or 0
        # Only progress counts: jitter would pile up as travel.
        if context.controllers.of(axis).has_strong_checksum and abs(flight.to_steps - steps) < abs(
            flight.to_steps - seen
        ):
            context.positions.observe(axis, steps)
        if context.clock.now() >= flight.sampled_s + SAMPLE_INTERVAL_S:
            flight.sampled_s = context.clock.now()
            context.run_log.write("sample", axis=axis.name, position_mm=context.positions.preview_mm(axis, steps))

    def _log_result(self, flight: _Flight, done: bool) -> None:
        positions, axis = self._context.positions, flight.axis
        travel_mm = positions.travel_mm[axis.name] - flight.travel_before_mm
        self._context.run_log.write(
            "moved", axis=axis.name, position_mm=positions.position_mm(axis), travel_mm=travel_mm, done=done
        )

    def log_unfinished(self, readings: Mapping[str, Reading]) -> None:
        while self._flights:
            self._log_result(self._flights.popitem()[1], done=False)
