"""Homes axes, one cycle at a time or side by side, and reports the drift it finds."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from tlma_ctrl.controllers.adapter import Adapter, Reading
from tlma_ctrl.driver.context import SAMPLE_INTERVAL_S, MotionContext, allowed_time_s
from tlma_ctrl.errors import AxisFault, TlmaError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis

_POLL_S = 0.02
_IF_SLOW = "if it is really that slow, lower its `homing_speed`"
# The head start of an axis over the one that follows it home. The share covers speeds that round differently.
_LEAD_MM, _LEAD_SHARE_OF_RANGE = 2.0, 0.01


@dataclass
class _Search:
    """A cycle under way."""

    cycle: HomingCycle
    adapter: Adapter
    before: dict[str, Reading]
    latest: dict[str, Reading]
    allowed_s: float
    started_s: float
    sampled_s: float

    def gone_mm(self, axis: Axis) -> float:
        """Towards home, where the controller counts while it homes."""
        return (self.before[axis.name].steps - self.latest[axis.name].steps) / axis.steps_per_mm


class HomingRunner:
    """`drifts_mm` holds how far each axis truly was from where it was believed to be; None if that cannot be told."""

    def __init__(
        self,
        context: MotionContext,
        cycles: Sequence[HomingCycle],
        concurrent: bool,
        proven: Callable[[Axis, Reading], bool],
    ) -> None:
        """`cycles` are in an order that is safe one after another.

        `proven` tells, from a reading before the homing, whether an axis has been seen to move as the config says.
        """
        self._proven = proven
        self._context, self._pending, self._concurrent = context, list(cycles), concurrent
        self._searches: dict[str, _Search] = {}  # by axis
        self._waiting = {axis.name for cycle in cycles for axis in cycle.axes}
        self.drifts_mm: dict[str, float | None] = {}

    @property
    def moving_axes(self) -> list[str]:
        return list(self._searches)

    def _under_way(self) -> list[_Search]:
        return list({id(search): search for search in self._searches.values()}.values())

    def run(self) -> None:
        while self._pending or self._searches:
            for cycle in list(self._pending if self._concurrent else self._pending[:1]):
                if self._may_start(cycle):
                    self._start(cycle)
            searching = len(self._searches)
            for search in self._under_way():
                self._look(search)
            if len(self._searches) == searching:
                self._context.pause(_POLL_S)

    def _leaders(self, cycle: HomingCycle) -> list[tuple[Axis, Axis]]:
        """Each axis of `cycle` that runs at a neighbour outside it, with that neighbour."""
        own = {axis.name for axis in cycle.axes}
        pairs = [(axis, self._context.spec.homes_before(axis)) for axis in cycle.axes]
        return [(axis, ahead) for axis, ahead in pairs if ahead and ahead.name not in own]

    def _may_start(self, cycle: HomingCycle) -> bool:
        if not self._searches:
            return cycle is self._pending[0]
        if not self._concurrent:
            return False
        for axis, ahead in self._leaders(cycle):
            if ahead.name in self._waiting or (ahead.name in self._searches and not self._may_follow(axis, ahead)):
                return False
        adapter = self._context.controllers.of(cycle.axes[0])
        return adapter.can_home(cycle, [search.cycle for search in self._under_way() if search.adapter is adapter])

    def _may_follow(self, axis: Axis, ahead: Axis) -> bool:
        """The gap behind a leader that is no slower cannot shrink. A dead switch leaves it at its hard stop."""
        search = self._searches[ahead.name]
        adapter = search.adapter
        if axis.controller != ahead.controller or not (adapter.halts_together and adapter.counts_while_homing):
            return False
        if not self._proven(ahead, search.before[ahead.name]):
            return False  # only its count says that the leader moves, and its motor has never been seen to turn
        if adapter.axes[axis.name].homing_speed_mm_s > adapter.axes[ahead.name].homing_speed_mm_s:
            return False
        range_mm = self._context.spec.bare_rows[ahead.row].slack_mm
        return search.gone_mm(ahead) >= _LEAD_MM + _LEAD_SHARE_OF_RANGE * range_mm + ahead.backlash_mm

    def _require_way_clear(self, cycle: HomingCycle) -> None:
        """The neighbours homed earlier must still be at home; a reset since then would undo that."""
        for _, ahead in self._leaders(cycle):
            if ahead.name not in self._searches:
                reading = self._context.controllers.read([ahead])[ahead.name]
                if reading.fault or not reading.homed or abs(reading.steps) > ahead.tolerance_steps:
                    raise AxisFault(ahead.name, reading.fault or "is no longer at home")

    def _start(self, cycle: HomingCycle) -> None:
        context, axes = self._context, cycle.axes
        adapter = context.controllers.of(axes[0])
        self._require_way_clear(cycle)
        before = context.controllers.read(axes)
        context.announce("home", axes=[axis.name for axis in axes])
        allowed_s, now_s = allowed_time_s(sum(map(adapter.homing_time_s, axes))), context.clock.now()
        search = _Search(cycle, adapter, before, before, allowed_s, now_s, now_s)
        self._pending.remove(cycle)
        for axis in axes:
            self._waiting.remove(axis.name)
            self._searches[axis.name] = search
            context.positions.forget(axis)
            context.controllers.jitter.aim(axis, 0)
        adapter.start_homing(cycle)
        search.started_s = context.clock.now()

    def _look(self, search: _Search) -> None:
        axes, asked_s = search.cycle.axes, self._context.clock.now()
        readings = self._context.controllers.read(axes)
        for axis in axes:
            if fault := readings[axis.name].fault:
                raise AxisFault(axis.name, fault)
        if not any(readings[axis.name].moving for axis in axes):
            self._finish(search, readings)
        elif asked_s > search.started_s + search.allowed_s:
            raise AxisFault(axes[0].name, f"did not find its home switch within {search.allowed_s:.0f} s; {_IF_SLOW}")
        elif search.adapter.counts_while_homing:
            search.latest = readings
            self._sample(search)

    def _sample(self, search: _Search) -> None:
        context = self._context
        if context.clock.now() >= search.sampled_s + SAMPLE_INTERVAL_S:
            search.sampled_s = context.clock.now()
            for axis in search.cycle.axes:
                if search.before[axis.name].homed:
                    position_mm = axis.position_mm(max(search.latest[axis.name].steps, 0))
                    context.run_log.write("sample", axis=axis.name, position_mm=position_mm)

    def _finish(self, search: _Search, readings: Mapping[str, Reading]) -> None:
        for axis in search.cycle.axes:
            if not readings[axis.name].homed or readings[axis.name].steps != 0:
                raise AxisFault(axis.name, "did not end its homing at home")
        for axis in search.cycle.axes:
            was, count = search.before[axis.name], search.adapter.finish_homing(axis)
            drift_mm = -count * axis.direction / axis.steps_per_mm if was.homed and count is not None else None
            self.drifts_mm[axis.name] = drift_mm
            self._context.positions.homed(axis)
            steps = abs(was.steps - (count or 0)) if was.homed or count is not None else None
            self._log_result(axis, steps, drift_mm=drift_mm, done=True)

    def _log_result(self, axis: Axis, steps: int | None, **fields: Any) -> None:
        positions, travel_mm = self._context.positions, None if steps is None else steps / axis.steps_per_mm
        del self._searches[axis.name]
        positions.homing_mm[axis.name] += travel_mm or 0.0
        position_mm = positions.position_mm(axis)
        self._context.run_log.write("homed", axis=axis.name, position_mm=position_mm, travel_mm=travel_mm, **fields)

    def log_unfinished(self, readings: Mapping[str, Reading]) -> None:
        for name, search in list(self._searches.items()):
            axis = self._context.spec.by_name[name]
            self._log_result(axis, self._steps_gone(search, axis, readings.get(name)), drift_mm=None, done=False)

    def _steps_gone(self, search: _Search, axis: Axis, now: Reading | None) -> int | None:
        before = search.before[axis.name]
        steps = None
        with suppress(TlmaError):
            steps = search.adapter.interrupted_homing_steps(axis, before, now) if now else None
        if now and now.homed and now.steps == 0 and before.homed:  # it got there as the stop came
            steps = before.steps
        if steps is None and search.adapter.counts_while_homing:
            steps = abs(before.steps - search.latest[axis.name].steps)
        # Pulses against the hard stop behind a dead switch are no travel.
        return min(steps, abs(before.steps)) if steps and before.homed else steps
