"""Once homing is safe: where each home lies, and the scale over as long a move as is proven safe."""

import math

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.setup.dialogue import NeedsHands, read_mm
from tlma_ctrl.setup.fitting import home_error_mm, scale_of
from tlma_ctrl.setup.progress import HomeFinding
from tlma_ctrl.setup.scale import UNSTATED_PLAY_MM, WORTHWHILE_GAIN
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec

_ROUNDING_MM = 0.01


def measure_homes(state: SetupState) -> None:
    """The rig stands at home."""
    dialogue, rig = state.dialogue, state.spec
    zero_mm = {"subarray": -rig.geometry.length_mm / 2, "element": 0.0}
    shown = {axis.name: f"{axis.home_mm - zero_mm[axis.layer]:.2f}" for axis in rig.axes}
    dialogue.heading("The home positions")
    dialogue.say(
        "Measure from the rail's low end to each carriage's low edge, and from that edge to each antenna's centre.\n"
        "The config expects, in mm:"
    )
    for row in dict.fromkeys(axis.row for axis in rig.axes):
        dialogue.say("  " + "  ".join(f"{axis.name} {shown[axis.name]}" for axis in rig.axes if axis.row == row))
    as_expected = dialogue.confirm(f"Is every axis within {state.findings.ruler_mm:g} mm of that?")
    homes = {}
    for axis in rig.axes:
        expected = shown[axis.name]
        read = float(expected) if as_expected else dialogue.ask(f"Where is {axis.name}, in mm?", read_mm, expected)
        position_mm = axis.home_mm if read == float(expected) else round(read + zero_mm[axis.layer], 4)
        homes[axis.name] = HomeFinding(position_mm, axis.steps_per_mm)
    state.findings.homes = homes


class _ScaleRun:
    """Takes axes away from home, the outermost first. Each goes only as far as is safe at its longest step."""

    def __init__(self, state: SetupState, rig: Rig, spec: RigSpec) -> None:
        self._state, self._rig, self._spec = state, rig, spec
        self._steps: dict[str, int] = {}  # of the axes that are out

    def _least_gone_mm(self, axis: Axis) -> float:
        steps = self._steps.get(axis.name)
        if not steps:
            return 0.0
        turned_mm = (steps + axis.backlash_steps) * scale_of(self._state, axis).shortest_step_mm
        return max(0.0, turned_mm - axis.backlash_mm - UNSTATED_PLAY_MM)

    def _safe_steps(self, axis: Axis) -> int:
        """Safe for the metal, whatever its true scale, and also by the config, which the driver goes by."""
        state, rig, side = self._state, self._spec, axis.direction
        row, home_mm = rig.bare_rows[axis.row], state.findings.homes[axis.name].position_mm
        end_mm = row.high_mm[axis.slot] if side > 0 else row.low_mm[axis.slot]
        true_mm, counted = (end_mm - home_mm) * side, rig.max_steps(axis)
        if ahead := rig.neighbour(axis, side):
            true_mm = (state.findings.homes[ahead.name].position_mm - home_mm) * side - row.pitch_mm
            true_mm += self._least_gone_mm(ahead) - home_error_mm(state, ahead)
            counted_mm = (ahead.home_mm - axis.home_mm) * side + self._steps.get(ahead.name, 0) / ahead.steps_per_mm
            counted_mm -= rig.geometry.rows()[axis.row].pitch_mm + _ROUNDING_MM
            counted_mm -= sum(rig.blur_mm(each) + each.backlash_mm + 2 * each.tolerance_mm for each in (axis, ahead))
            counted = min(counted, math.floor(counted_mm * axis.steps_per_mm))
        true_mm = min(true_mm - home_error_mm(state, axis), axis.travel_mm or math.inf)
        return min(counted, scale_of(state, axis).steps_within(true_mm) - axis.backlash_steps)

    def take_out(self, axis: Axis) -> None:
        while (steps := self._safe_steps(axis)) > WORTHWHILE_GAIN * self._steps.get(axis.name, 0):
            self._rig.move_axis(axis.name, axis.position_mm(steps))
            self._steps[axis.name] = steps
            if steps + axis.backlash_steps > WORTHWHILE_GAIN * scale_of(self._state, axis).steps:
                self._measure(axis, steps + axis.backlash_steps)

    def _measure(self, axis: Axis, steps: int) -> None:
        state, doubt_mm = self._state, self._state.findings.ruler_mm + 2 * axis.tolerance_mm
        for _ in range(2):
            turned_mm = state.dialogue.ask(f"How far is {axis.name} from its mark, in mm?", read_mm) + axis.backlash_mm
            least_mm, most_mm = turned_mm - doubt_mm - axis.backlash_mm, turned_mm + doubt_mm + UNSTATED_PLAY_MM
            if scale := scale_of(state, axis).narrowed(steps, least_mm, most_mm):
                state.findings.scales[axis.name] = scale
                state.save()
                return
            state.dialogue.say("  That does not fit the shorter move. Look again.")
        state.findings.forget_motor(axis.name)
        raise NeedsHands([f"{axis.name} loses steps or slips. Tighten its drive, or answer `edit` and lower its speed"])


def measure_long_moves(state: SetupState, rig: Rig, spec: RigSpec) -> None:
    """`rig` was opened as `spec`. It stands at home, and is left away from it."""
    state.dialogue.heading("The scales")
    state.dialogue.say("Each axis now goes out as far as is safe, because a long move gives a better scale.")
    state.dialogue.wait("Mark where each axis stands now")
    for number, direction in enumerate(dict.fromkeys(axis.direction for axis in spec.axes)):
        if number:
            rig.home()  # two ends of one row need the same stretch
        outing = _ScaleRun(state, rig, spec)
        axes = [axis for axis in spec.axes if axis.direction == direction]
        for axis in sorted(axes, key=lambda each: (each.row, -each.slot * direction)):
            outing.take_out(axis)
