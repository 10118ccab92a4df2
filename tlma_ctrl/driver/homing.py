"""Homes axes, one cycle at a time or side by side, and reports the drift it finds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver import home_search
from tlma_ctrl.driver.context import MotionContext
from tlma_ctrl.driver.home_search import CHECK_SWITCH, HomeSearch, counts_as_home
from tlma_ctrl.errors import AxisFault, TlmaError
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis

_POLL_S = 0.02
# The head start of an axis over the one that follows it home. If a glitch stops the leader, it must last until we have
# noticed or the board's watchdog has, and while the leader backs off. The share covers speeds that round differently.
_LEAD_S, _LEAD_SWITCH_ZONES, _LEAD_SHARE_OF_RANGE = 0.5, 4, 0.01
_LEAST_LEAD_SWITCH_ZONES = 2


def _zone_mm(axis: Axis) -> float:
    return axis.switch_zone_steps / axis.steps_per_mm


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
        self._axes = [context.spec.by_name[axis.name] for cycle in cycles for axis in cycle.axes]
        self._searches: dict[str, HomeSearch] = {}  # by axis
        self._under_way: dict[HomeSearch, Iterator[None]] = {}
        self._closed_since_s: dict[str, float] = {}  # by axis, while its switch is closed before its search
        self._only_held: list[Axis] = []  # their switches must stay closed to the end
        self._doubted: list[Axis] = []  # to be un-homed once all stands still
        self.drifts_mm: dict[str, float | None] = {}

    @property
    def moving_axes(self) -> list[str]:
        return list(self._searches)

    def run(self) -> None:
        self._note_closed_switches(self._axes)
        while self._pending or self._searches:
            for cycle in list(self._pending if self._concurrent else self._pending[:1]):
                if self._may_start(cycle) and self._switches_have_settled(cycle):
                    self._start(cycle)
            searching = len(self._searches)
            for search in list(self._under_way):
                self._advance(search)
            if len(self._searches) == searching:
                self._context.pause(_POLL_S)
        self._require_still_closed(self._only_held)

    def _leaders(self, cycle: HomingCycle) -> list[tuple[Axis, Axis]]:
        """Return each axis of `cycle` that runs at a neighbour outside it, with that neighbour."""
        own = {axis.name for axis in cycle.axes}
        pairs = [(axis, self._context.spec.homes_before(axis)) for axis in cycle.axes]
        return [(axis, ahead) for axis, ahead in pairs if ahead and ahead.name not in own]

    def _may_start(self, cycle: HomingCycle) -> bool:
        if self._searches and not self._concurrent:
            return False
        for axis, ahead in self._leaders(cycle):
            if ahead.name in self._searches:
                if not self._may_follow(axis, ahead):
                    return False
            elif ahead.name not in self.drifts_mm and ahead in self._axes:
                return False
        adapter = self._context.controllers.of(cycle.axes[0])
        return adapter.can_home(cycle, [search.cycle for search in self._under_way if search.adapter is adapter])

    def _may_follow(self, axis: Axis, ahead: Axis) -> bool:
        """Tell whether `axis` may set out behind its neighbour, which is still on its way home.

        The gap behind a leader that is no slower cannot shrink. A dead switch leaves the leader at its hard stop.
        """
        search = self._searches[ahead.name]
        adapter = search.adapter
        if axis.controller != ahead.controller or not (adapter.halts_together and adapter.counts_while_homing):
            return False
        if search.touches or not self._proven(ahead, search.before[ahead.name]):
            return False  # only its count says that the leader moves, and its motor has never been seen to turn
        speed_mm_s = adapter.axes[axis.name].homing_speed_mm_s
        if speed_mm_s > adapter.axes[ahead.name].homing_speed_mm_s:
            return False
        range_mm = self._context.spec.bare_rows[ahead.row].slack_mm
        lead_mm = _LEAD_S * speed_mm_s + _LEAD_SWITCH_ZONES * _zone_mm(ahead) + _LEAD_SHARE_OF_RANGE * range_mm
        return search.gone_mm >= lead_mm

    def _note_closed_switches(self, axes: Sequence[Axis]) -> None:
        now_s = self._context.clock.now()
        for name, closed in self._context.controllers.switches(axes).items():
            if closed:
                self._closed_since_s.setdefault(name, now_s)
            else:
                self._closed_since_s.pop(name, None)

    def _switches_have_settled(self, cycle: HomingCycle) -> bool:
        """Tell whether each switch is open, or closed for a good reason.

        A search that begins on a closed switch may back off, towards a neighbour that could be touching.
        """
        context = self._context
        self._note_closed_switches(cycle.axes)
        for axis in (axis for axis in cycle.axes if axis.name in self._closed_since_s):
            reading = context.controllers.read([axis])[axis.name]
            if counts_as_home(axis, reading):
                continue
            if context.clock.now() < self._closed_since_s[axis.name] + home_search.HOLD_S:
                return False
            if reading.homed and reading.steps > axis.switch_zone_steps:
                self._doubted = self._axes  # whoever pushed this one may have pushed them all
                raise AxisFault(
                    axis.name,
                    f"should be {reading.steps / axis.steps_per_mm:.1f} mm from home, but its home switch is closed. "
                    "Unless the axis was pushed there, the switch is stuck and must be mended before the next homing",
                )
        return True

    def _require_way_clear(self, cycle: HomingCycle) -> None:
        """Make sure that the neighbours homed earlier are still at home; a reset since then would undo that."""
        for _, ahead in self._leaders(cycle):
            if ahead.name not in self._searches:
                reading = self._context.controllers.read([ahead])[ahead.name]
                if reading.fault or not counts_as_home(ahead, reading):
                    raise AxisFault(ahead.name, reading.fault or "is no longer at home")

    def _require_still_closed(self, axes: Sequence[Axis]) -> None:
        for name, closed in self._context.controllers.switches(axes).items():
            if closed is False:
                self._doubted = [self._context.spec.by_name[name]]
                raise AxisFault(name, f"is not at home after all: its home switch has opened again. {CHECK_SWITCH}")

    def _require_lead(self, search: HomeSearch) -> None:
        """Make sure that no follower has caught up with an axis that glitches have held back."""
        axis = search.cycle.axes[0]
        behind = self._context.spec.neighbour(axis, axis.direction)
        follower = self._searches.get(behind.name) if behind and behind.direction == axis.direction else None
        if not follower or follower is search or not search.seeking:
            return
        if search.gone_mm - follower.gone_mm < _LEAST_LEAD_SWITCH_ZONES * _zone_mm(axis):
            raise AxisFault(axis.name, f"was held up by a home switch that closes on its way. {CHECK_SWITCH}")

    def _start(self, cycle: HomingCycle) -> None:
        context, axes = self._context, cycle.axes
        self._require_way_clear(cycle)
        search = HomeSearch(context, cycle, self._closed_since_s.get(axes[0].name))
        context.announce("home", axes=[axis.name for axis in axes])
        self._pending.remove(cycle)
        for axis in axes:
            self._searches[axis.name] = search
            context.positions.forget(axis)

        def leader_is_confirming() -> bool:
            leaders = (self._searches.get(ahead.name) for _, ahead in self._leaders(cycle))
            return any(leader and leader.touches for leader in leaders)

        self._under_way[search] = search.run(must_wait=leader_is_confirming)
        self._advance(search)

    def _advance(self, search: HomeSearch) -> None:
        if self._only_held:
            self._require_still_closed([ahead for _, ahead in self._leaders(search.cycle) if ahead in self._only_held])
        try:
            next(self._under_way[search])
        except StopIteration:
            self._finish(search)
        else:
            self._require_lead(search)

    def _finish(self, search: HomeSearch) -> None:
        del self._under_way[search]
        if search.only_held:
            self._only_held.append(self._context.spec.by_name[search.cycle.axes[0].name])
        for axis in search.cycle.axes:
            was, count = search.before[axis.name], search.count
            drift_mm = -count * axis.direction / axis.steps_per_mm if was.homed and count is not None else None
            self.drifts_mm[axis.name] = drift_mm
            self._context.positions.homed(axis)
            self._log_result(axis, _steps_to_switch(search, axis), drift_mm=drift_mm, done=True)

    def _log_result(self, axis: Axis, steps: int | None, **fields: Any) -> None:
        positions, travel_mm = self._context.positions, None if steps is None else steps / axis.steps_per_mm
        del self._searches[axis.name]
        positions.homing_mm[axis.name] += travel_mm or 0.0
        position_mm = positions.position_mm(axis)
        self._context.run_log.write("homed", axis=axis.name, position_mm=position_mm, travel_mm=travel_mm, **fields)

    def log_unfinished(self, readings: Mapping[str, Reading]) -> None:
        """Log the searches that were cut short, and un-home each axis whose home was not confirmed."""
        context = self._context
        axes = [context.spec.by_name[name] for name in self._searches]
        gone = [_steps_gone(self._searches[axis.name], axis, readings.get(axis.name)) for axis in axes]
        doubted = self._doubted + [axis for axis in axes if self._is_unconfirmed(axis, readings.get(axis.name))]
        for axis in doubted:
            context.positions.forget(axis)
        for name, adapter in context.controllers.adapters.items():
            if own := [axis for axis in doubted if axis.controller == name and axis.name in readings]:
                with suppress(TlmaError):
                    adapter.forget_homing(own)
        for axis, steps in zip(axes, gone, strict=True):
            self._log_result(axis, steps, drift_mm=None, done=False)

    def _is_unconfirmed(self, axis: Axis, now: Reading | None) -> bool:
        search = self._searches[axis.name]
        if now is None or not now.homed or search.adapter.confirms_home:
            return False
        return bool(search.touches) or (
            counts_as_home(axis, now) and not counts_as_home(axis, search.before[axis.name])
        )


def _steps_to_switch(search: HomeSearch, axis: Axis) -> int | None:
    """Return the travel of a search that has touched its switch, or None if it is unknown."""
    was = search.before[axis.name]
    if search.count is not None:
        return abs(was.steps - search.count) + search.backed_off_steps
    return abs(was.steps) + search.backed_off_steps if was.homed else None


def _steps_gone(search: HomeSearch, axis: Axis, now: Reading | None) -> int | None:
    """Return the travel of a search that was cut short, or None if it is unknown."""
    if search.touches:
        return _steps_to_switch(search, axis)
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
