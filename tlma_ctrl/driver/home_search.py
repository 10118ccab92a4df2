"""One homing cycle, from its first command until its home is confirmed.

A controller takes any closing of a switch for home, also a glitch or a hand. So the axis backs off until the switch
opens, and must touch it again at the same place. A neighbour may stand right behind it, so it backs off only over
ground that it has just covered. Where that is too little, the switch must instead stay closed for `HOLD_S`.
"""

from collections.abc import Callable, Generator, Iterator

from tlma_ctrl.controllers.adapter import Reading
from tlma_ctrl.driver.context import SAMPLE_INTERVAL_S, MotionContext, allowed_time_s
from tlma_ctrl.errors import AxisFault
from tlma_ctrl.planner.timing import travel_time_s
from tlma_ctrl.spec.homes import HomingCycle
from tlma_ctrl.spec.rig import Axis

HOLD_S = 1.5  # longer than a glitch, or a hand that brushes past
_USUAL_RELEASE_MM = 1.5  # opens a switch whose `release` is not stated
_SAME_PLACE_MM = 0.2
_MOST_TOUCHES = 4
_IF_SLOW = "if it is really that slow, lower its `homing_speed`"
CHECK_SWITCH = "Keep hands off the switch, and check its cable for a loose contact or for noise from the motor wires"


def counts_as_home(axis: Axis, reading: Reading) -> bool:
    return reading.homed and abs(reading.steps) <= axis.tolerance_steps


class HomeSearch:
    """Iterate over `run()`, which yields whenever it waits for the hardware."""

    def __init__(self, context: MotionContext, cycle: HomingCycle, closed_since_s: float | None) -> None:
        """`closed_since_s` is when the switch was first seen closed, if the search begins on it."""
        self._context, self.cycle, self._closed_since_s = context, cycle, closed_since_s
        self._axis = cycle.axes[0]  # only a controller that confirms its homes by itself has cycles of several
        self.adapter = context.controllers.of(self._axis)
        self.before = self.latest = context.controllers.read(cycle.axes)
        self.touches = 0
        self.count: int | None = None  # at the switch, as counted before the homing, if the controller tells
        self.gone_steps = 0  # the axis has come at least this far towards home
        self.backed_off_steps = 0  # out and back
        self.seeking = False  # the last reading showed it well on its way
        self.only_held = False  # the switch was never seen to open
        self._sampled_s = context.clock.now()

    @property
    def gone_mm(self) -> float:
        return self.gone_steps / self._axis.steps_per_mm

    def run(self, must_wait: Callable[[], bool]) -> Iterator[None]:
        """Home, and confirm the home.

        `must_wait` tells whether the controller would refuse a further touch just now.
        """
        axis, before = self._axis, self.before[self._axis.name]
        self.adapter.start_homing(self.cycle)
        yield from self._touch(before.steps)
        if self.adapter.confirms_home:
            return
        if before.homed and (self.count == 0 or (counts_as_home(axis, before) and not self.gone_steps)):
            return  # the switch is where the last homing confirmed it
        while self.touches < _MOST_TOUCHES:
            while must_wait():
                yield
            if (yield from self._confirm()):
                return
        raise AxisFault(axis.name, f"met its home switch at another place each time. {CHECK_SWITCH}")

    def _switch(self) -> bool | None:
        return self._context.controllers.switches([self._axis])[self._axis.name]

    def _room_to_back_off(self) -> int:
        """Return the steps that the axis may back off, or 0 if they might not open its switch."""
        axis = self._axis
        needed = ((axis.release_mm or _USUAL_RELEASE_MM) + axis.backlash_mm) * axis.steps_per_mm
        room = min(self.gone_steps, axis.switch_zone_steps, self._context.spec.max_motor_steps(axis))
        return room if room > needed else 0

    def _confirm(self) -> Generator[None, None, bool]:
        """Test the last touch. Returns whether it was true; if not, the axis has gone on to another."""
        room = self._room_to_back_off()
        if room and self.adapter.backs_off_to_home:
            return (yield from self._touch_again(room))
        if room and self._switch():
            yield from self._move(room)
            if self._switch():
                raise AxisFault(self._axis.name, f"could not leave its home switch. {CHECK_SWITCH}")
            yield from self._move(0)
            self.backed_off_steps += 2 * (room - self._axis.backlash_steps)
            if self._switch():
                return True
        elif (yield from self._stays_closed()):
            self.only_held = True
            return True
        return (yield from self._touch_again(0))

    def _stays_closed(self) -> Generator[None, None, bool]:
        """Wait until the switch opens, or for `HOLD_S`. Returns whether it was seen closed all that time."""
        clock = self._context.clock
        since_s, self._closed_since_s = self._closed_since_s, None
        until_s = (clock.now() if since_s is None else since_s) + HOLD_S
        while (closed := self._switch()) is not False and clock.now() < until_s:
            yield
        return bool(closed)

    def _touch_again(self, back_off_steps: int) -> Generator[None, None, bool]:
        """Home once more. Returns whether the switch was at the same place."""
        axis, gone_before = self._axis, self.gone_steps
        self._context.stops.check()
        self.adapter.start_homing_again(axis, back_off_steps)
        yield from self._touch(0)
        is_same = abs(self.gone_steps - gone_before) <= _SAME_PLACE_MM * axis.steps_per_mm + 2
        if is_same and back_off_steps:  # the board does not say how far it backed off, but it was a step at least
            self.backed_off_steps += 2
        return is_same

    def _touch(self, from_steps: int) -> Iterator[None]:
        """Follow a homing command to its end."""
        axis, gone_before = self._axis, self.gone_steps
        allowed_s = allowed_time_s(sum(map(self.adapter.homing_time_s, self.cycle.axes)))
        # A count this near 0 may already have been restarted by the switch.
        restarted_steps = axis.switch_zone_steps + axis.overshoot_mm * axis.steps_per_mm
        count_runs_on = self.adapter.counts_while_homing or self.touches or self.before[axis.name].homed
        late = f"did not find its home switch within {allowed_s:.0f} s; {_IF_SLOW}"
        for readings in self._until_rest(0, allowed_s, late):
            steps = readings[axis.name].steps
            self.seeking = abs(steps) > restarted_steps
            if self.seeking:
                self.gone_steps = gone_before + from_steps - steps
            if count_runs_on and self.seeking and steps > from_steps + restarted_steps:
                raise AxisFault(axis.name, f"backs further off its home switch than `release` allows. {CHECK_SWITCH}")
            if self.adapter.counts_while_homing and not self.touches:
                self.latest = readings
                self._sample()
            yield
        self.touches, self.seeking = self.touches + 1, False
        count, *_ = [self.adapter.finish_homing(each) for each in self.cycle.axes]
        if count is not None:
            self.count, self.gone_steps = (self.count or 0) + count, gone_before + from_steps - count

    def _move(self, steps: int) -> Iterator[None]:
        axis = self.adapter.axes[self._axis.name]
        self._context.stops.check()
        self.adapter.start_move(axis, steps)
        allowed_s = allowed_time_s(travel_time_s(axis, axis.switch_zone_steps / axis.steps_per_mm))
        for _ in self._until_rest(steps, allowed_s, "is overdue in backing off its home switch"):
            yield

    def _until_rest(self, target_steps: int, allowed_s: float, late: str) -> Iterator[dict[str, Reading]]:
        """Yield readings for as long as the cycle's axes move. They must end homed, at `target_steps`."""
        context, axes = self._context, self.cycle.axes
        deadline_s = context.clock.now() + allowed_s
        for axis in axes:
            context.controllers.jitter.aim(axis, target_steps)
        while True:
            asked_s, readings = context.clock.now(), context.controllers.read(axes)
            for axis in axes:
                if fault := readings[axis.name].fault:
                    raise AxisFault(axis.name, fault)
            if not any(readings[axis.name].moving for axis in axes):
                break
            if asked_s > deadline_s:
                raise AxisFault(axes[0].name, late)
            yield readings
        for axis in axes:
            if not readings[axis.name].homed or readings[axis.name].steps != target_steps:
                raise AxisFault(axis.name, "did not end its homing at home")

    def _sample(self) -> None:
        context, axis = self._context, self._axis
        if self.before[axis.name].homed and context.clock.now() >= self._sampled_s + SAMPLE_INTERVAL_S:
            self._sampled_s = context.clock.now()
            position_mm = axis.position_mm(max(self.latest[axis.name].steps, 0))
            context.run_log.write("sample", axis=axis.name, position_mm=position_mm)
