"""Measures each scale over as long a move as is proven safe, once the rig can be homed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.setup.dialogue import NeedsHands, lengths_of
from tlma_ctrl.setup.fitting import home_error_mm
from tlma_ctrl.setup.scale import UNSTATED_PLAY_MM, Measurement, Scale
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis

_ROUNDING_MM = 0.01
_MOST_MOVES = 20  # of one axis
# A second reading is taken this much nearer to home: whoever reads the same mark again misreads it again.
_SECOND_SHARE = 0.75
# A scale is good enough if it was measured over this share of the longest safe move.
_ENOUGH_SHARE, _ENOUGH_SHARE_IF_CONFIRMED = 0.6, 0.4


class _LongMoves:
    """Takes axes away from home, the outermost first. Each goes only as far as is safe at its longest step."""

    def __init__(self, state: SetupState, rig: Rig) -> None:
        self._state, self._rig, self._spec, self._progress = state, rig, state.spec, state.progress
        self._steps: dict[str, int] = {}  # of the axes that are out
        self._turned: dict[str, int] = {}  # by their motors: only a move outwards adds the backlash
        self._done: list[Axis] = []

    def _least_gone_mm(self, axis: Axis) -> float:
        turned_mm = self._turned.get(axis.name, 0) * self._progress.scale_of(axis).shortest_step_mm
        return max(0.0, turned_mm - axis.backlash_mm - UNSTATED_PLAY_MM)

    def _safe_steps(self, axis: Axis) -> int:
        """Return the furthest step that is safe at any true scale, and that the driver allows by the config."""
        state, spec, side, homes = self._state, self._spec, axis.direction, self._progress.homes
        row, home_mm = spec.bare_rows[axis.row], homes[axis.name].position_mm
        end_mm = row.high_mm[axis.slot] if side > 0 else row.low_mm[axis.slot]
        true_mm, counted = (end_mm - home_mm) * side, spec.max_steps(axis)
        if ahead := spec.neighbour(axis, side):
            true_mm = (homes[ahead.name].position_mm - home_mm) * side - row.pitch_mm
            true_mm += self._least_gone_mm(ahead) - home_error_mm(state, ahead)
            counted_mm = (ahead.home_mm - axis.home_mm) * side + self._steps.get(ahead.name, 0) / ahead.steps_per_mm
            counted_mm -= spec.geometry.rows()[axis.row].pitch_mm + _ROUNDING_MM
            counted_mm -= sum(spec.blur_mm(each) + each.backlash_mm + 2 * each.tolerance_mm for each in (axis, ahead))
            counted = min(counted, math.floor(counted_mm * axis.steps_per_mm))
        true_mm = min(true_mm - home_error_mm(state, axis), axis.travel_mm or math.inf)
        return min(counted, self._progress.scale_of(axis).steps_within(true_mm) - axis.backlash_steps)

    def _go(self, axis: Axis, steps: int) -> None:
        self._rig.move_axis(axis.name, axis.position_mm(steps))
        self._turned[axis.name] = steps + axis.backlash_steps * (steps > self._steps.get(axis.name, 0))
        self._steps[axis.name] = steps

    def _next_steps(self, axis: Axis) -> int:
        """Return the step at which to measure the axis next, or 0 if its scale is known well enough."""
        scale, safe = self._progress.scale_of(axis), self._safe_steps(axis)
        enough = safe * (_ENOUGH_SHARE_IF_CONFIRMED if scale.confirmed else _ENOUGH_SHARE)
        if safe <= 0 or (scale.measured_steps >= enough and scale.last_is_believed):
            return 0
        now = self._steps.get(axis.name, 0)
        return math.ceil(safe * _SECOND_SHARE) if abs(safe - now) < safe * (1 - _SECOND_SHARE) / 2 else safe

    def _objection(self, axis: Axis, scale: Scale) -> str | None:
        """Say what the scale's last measurement contradicts, if anything."""
        last, stated = scale.measurements[-1], scale.stated_steps_per_mm
        if not scale.last_is_believed:
            return "does not fit its earlier moves"
        if not last.allows(1 / stated):
            return f"is not the {last.steps / stated - axis.backlash_mm:.1f} mm that `steps_per_mm: {stated:g}` gives"
        for other in self._done:
            like = self._progress.scale_of(other)
            if (other.layer, like.stated_steps_per_mm) == (axis.layer, stated) and not like.allows(stated):
                return f"fits the config, which was wrong for {other.name}"
        return None

    def _measure(self, axes: Sequence[Axis]) -> None:
        dialogue, scales, objections = self._state.dialogue, {}, {}
        names = [axis.name for axis in axes]
        lengths_mm = dialogue.ask_after_move(f"Distance from the mark, in mm ({' '.join(names)})", lengths_of(names))
        for axis, gone_mm in zip(axes, lengths_mm, strict=True):
            doubt_mm = self._progress.ruler_mm + 2 * axis.tolerance_mm
            steps, most_mm = self._turned[axis.name], gone_mm + axis.backlash_mm + UNSTATED_PLAY_MM
            measurement = Measurement(steps, max(0.0, gone_mm - doubt_mm), most_mm + doubt_mm)
            scales[axis.name] = self._progress.scale_of(axis).after(measurement)
            if objection := self._objection(axis, scales[axis.name]):
                objections[axis] = f"  {gone_mm:g} mm for {axis.name} {objection}."
        for name, scale in scales.items():
            # One surprise casts doubt on the whole line, because two axes may have been mixed up.
            sure = replace(scale, confirmed=not objections and scale.measurements[-1].is_precise)
            # An earlier misreading may still rule the stated scale out, and must then not decide alone.
            self._progress.scales[name] = sure if sure.allows(scale.stated_steps_per_mm) else scale
        for axis, objection in objections.items():
            dialogue.say(
                objection + (" It will be measured again." if self._next_steps(axis) else " That is now settled.")
            )
        self._state.save()

    def take_out(self, axes: Sequence[Axis]) -> None:
        """Measure axes that are in different rows, and leave them as far out as is safe."""
        for count in range(_MOST_MOVES + 1):
            if not (due := {axis: steps for axis in axes if (steps := self._next_steps(axis))}):
                break
            if count == _MOST_MOVES:
                name = next(iter(due)).name
                self._progress.forget_motor(name)
                raise NeedsHands(
                    f"{name} loses steps or slips. Tighten its drive, or answer `edit` and lower its speed"
                )
            self._state.dialogue.say(f"Moving {', '.join(axis.name for axis in due)}{' again' if count else ''}.")
            for axis, steps in due.items():
                self._go(axis, steps)
            self._measure(list(due))
        self._done += axes
        outer = filter(self._spec.homes_before, axes)
        if blocking := [axis for axis in outer if self._safe_steps(axis) > self._steps.get(axis.name, 0)]:
            self._state.dialogue.say(f"Moving {', '.join(axis.name for axis in blocking)} out of the way.")
            for axis in blocking:
                self._go(axis, self._safe_steps(axis))


def measure_scales(state: SetupState, rig: Rig) -> None:
    """Measure every axis's scale. The rig stands at home, and is left away from it."""
    state.dialogue.heading("The scales")
    state.dialogue.say("Each axis now goes out as far as is safe, because a long move gives a better scale.")
    state.dialogue.wait("Mark where each axis stands now, and stand clear")
    for number, direction in enumerate(dict.fromkeys(axis.direction for axis in state.spec.axes)):
        if number:
            state.dialogue.say("Homing again, because the other axes need the same stretch of rail.")
            rig.home()
        moves = _LongMoves(state, rig)
        axes = [axis for axis in state.spec.axes if axis.direction == direction]
        axes.sort(key=lambda axis: (axis.row > 0, -axis.slot * axis.direction))
        for _, alike in groupby(axes, key=lambda axis: (axis.layer, axis.slot)):
            moves.take_out(list(alike))
