"""Finds what each output moves, which way and roughly how far, by jogs that start too small to do harm.

Like outputs are first jogged together, until a jog that can be seen is known to be safe. Then each is jogged alone.
"""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import listed
from tlma_ctrl.setup.dialogue import NeedsHands, one_of, read_mm, split_words
from tlma_ctrl.setup.dimensions import END_WORDS
from tlma_ctrl.setup.jogs import CannotJog, jogged
from tlma_ctrl.setup.progress import MotorFinding, Output
from tlma_ctrl.setup.room import Room, most_overrun
from tlma_ctrl.setup.scale import WORST_SCALE_ERROR, WORTHWHILE_GAIN, Measurement, Scale
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis

_NONE, _AGAIN = "none", "again"
_SHARE_OF_GAP = 0.5  # for axes that are jogged together, because two neighbours may run at each other
_MOST_GROWTH = 2  # from one jog to the next, so that there are several chances to see a motor that goes too far
_MOST_JOGS = 30  # of one output
_MOST_OVERRUN = 1.5  # a scale that may be further off than this would make its long move too short


class _OutputFault(Exception):
    """One output is at fault. The axes are back on their marks, so the others can still be tried."""


class _Sighting(NamedTuple):
    name: str
    end: str  # of the rail, towards which it went
    gone_mm: float


class _MotorTest:
    """Tests outputs that may drive any of the motors that have not been found yet."""

    def __init__(self, state: SetupState, rig: Rig, room: Room) -> None:
        self._state, self._dialogue, self._progress = state, state.dialogue, state.progress
        self._rig, self._room = rig, room
        self._suspects = [state.spec.by_name[name] for name in room.free_mm if name not in state.progress.motors]
        self._free_mm = min(room.free_mm[axis.name] for axis in self._suspects)

    def _scale(self, axis: Axis) -> Scale:
        """Return what is known of the motor on the output of `axis`. It may be the coarsest of the suspects."""
        stated = min(self._room.free_mm[each.name] * each.steps_per_mm for each in self._suspects) / self._free_mm
        return Scale(stated, tuple(self._progress.group_jogs.get(str(Output.of(axis)), ())))

    def _measurement(self, steps: int, gone_mm: float, is_own: bool) -> Measurement:
        """Turn a reading into bounds. Unless it is known to be this motor's own, it gives only an upper one."""
        room = self._room
        least_mm = max(0.0, gone_mm - room.ruler_mm - room.play_mm) if is_own else 0.0
        return Measurement(steps, least_mm, max(gone_mm + room.ruler_mm, room.noticed_mm) + room.play_mm)

    def _safe_steps(self, scale: Scale) -> int:
        """Return the length of the next jog: safe by the readings, and not much longer than the last."""
        grown = _MOST_GROWTH * max((each.steps for each in scale.measurements), default=0)
        return min(scale.steps_within(self._free_mm), grown or scale.steps_within(self._free_mm * _SHARE_OF_GAP))

    def jog_together(self, axes: Sequence[Axis]) -> None:
        """Jog like outputs further and further, until each may safely be jogged far enough to be seen."""
        question = "How many mm is the axis that moved most from its mark? (0 if none moved)"
        clear_steps = (self._room.unnoticed_mm + self._room.ruler_mm) * axes[0].steps_per_mm
        while self._safe_steps(scale := self._scale(axes[0])) < clear_steps:
            steps = min(scale.hoped_steps_within(self._free_mm * _SHARE_OF_GAP), self._safe_steps(scale))
            if steps < 1 or sum(WORTHWHILE_GAIN * each.steps > steps for each in scale.measurements) > 1:
                return  # two jogs were about as long already, so one of these motors needs all the room
            self._dialogue.say(f"Jogging the outputs of {listed([axis.name for axis in axes], 4)} by {steps} steps.")
            with jogged(self._state, self._rig, dict.fromkeys(axes, steps)) as gone:
                gone_mm = self._dialogue.ask_after_move(question, read_mm)
            for axis in axes:
                measurement = self._measurement(gone[axis], gone_mm, is_own=False)
                self._progress.group_jogs.setdefault(str(Output.of(axis)), []).append(measurement)
            self._state.save()

    def _read_sighting(self, text: str) -> _Sighting | str:
        if len(words := split_words(text)) == 1 and text.isalpha():
            return one_of([_NONE, _AGAIN])(text)
        if len(words) != 3:
            raise ValueError("give the axis, the distance and low or high, with spaces between them")
        name, end = one_of(list(self._state.spec.by_name))(words[0]), one_of(list(END_WORDS.values()))(words[2])
        return _Sighting(name, end, read_mm(words[1]))

    def _watch(self, axis: Axis, steps: int) -> tuple[Measurement, _Sighting | None]:
        """Jog one output, and return what the user saw."""
        question = f"Which axis moved, how many mm, and towards which end? (AXIS MM low/high, or {_NONE}/{_AGAIN})"
        seen: _Sighting | str = _AGAIN
        while seen == _AGAIN:
            self._dialogue.say(f"Jogging {Output.of(axis)} by {steps} steps.")
            with jogged(self._state, self._rig, {axis: steps}) as gone:
                seen = self._dialogue.ask_after_move(question, self._read_sighting)
        if isinstance(seen, str):
            return self._measurement(gone[axis], 0.0, is_own=False), None
        is_clear = seen.gone_mm >= self._room.noticed_mm
        return self._measurement(gone[axis], seen.gone_mm, is_clear), seen if is_clear else None

    def _is_enough(self, scale: Scale, mover: Axis) -> bool:
        """Tell whether the scale is known well enough for homing, or as well as the room allows."""
        if not scale.last_is_believed:
            return False
        overrun = scale.longest_step_mm * mover.steps_per_mm - 1
        if scale.measurements[-1].allows(1 / mover.steps_per_mm) and overrun <= min(most_overrun(mover), _MOST_OVERRUN):
            return True
        is_narrow = scale.longest_step_mm < WORTHWHILE_GAIN * scale.shortest_step_mm
        return is_narrow or WORTHWHILE_GAIN * scale.measured_steps > scale.hoped_steps_within(self._free_mm)

    def identify(self, axis: Axis) -> None:
        """Find the motor on the output of `axis`. What the config does not lead one to expect must be seen twice."""
        output, scale, by_name = Output.of(axis), self._scale(axis), self._state.spec.by_name
        expected, source = (axis.name, END_WORDS[axis.direction]), "The config expects"
        sure_steps = self._room.unnoticed_mm * axis.steps_per_mm * WORST_SCALE_ERROR
        went_far = any(
            each.most_mm > max(self._free_mm / 4, 2 * each.steps / axis.steps_per_mm + self._room.unnoticed_mm)
            for each in scale.measurements
        )
        for _ in range(_MOST_JOGS):
            measurement, seen = self._watch(axis, max(1, self._safe_steps(scale)))
            if went_far and not seen:  # this may be the motor that did, so it takes one more look to rule that out
                self._dialogue.say("  One of these motors went far just now. Please look at every mark once more.")
                went_far = False
                continue
            scale = scale.after(measurement)
            if not seen:
                if measurement.steps > sure_steps and not any(each.least_mm for each in scale.believed):
                    raise _OutputFault(f"{output} moves nothing. Check its motor's plug, its driver and the power")
            elif (seen.name, seen.end) != expected:
                self._dialogue.say(f"  {source} {expected[0]} to go towards the {expected[1]} end. Please look again.")
                expected, source = (seen.name, seen.end), "Your last answer leads one to expect"
            elif self._is_enough(scale, by_name[seen.name]):
                return self._record(axis, by_name[seen.name], seen.end, scale)
            elif not measurement.allows(1 / (stated := by_name[seen.name].steps_per_mm)):
                self._dialogue.say(f"  The config expects {measurement.steps / stated:.1f} mm. Please measure again.")
        raise _OutputFault(f"the answers about {output} contradict each other. Check that its drive does not slip")

    def _record(self, axis: Axis, mover: Axis, end: str, scale: Scale) -> None:
        progress, output = self._progress, Output.of(axis)
        if mover.name not in self._room.free_mm:
            raise _OutputFault(f"the motor of {mover.name} is on {output}. Plug it into {Output.of(mover)}")
        if earlier := progress.motors.get(mover.name):
            progress.forget_motor(mover.name)
            self._dialogue.say(f"  {earlier.output} was said to move {mover.name} too, so both will be tried again.")
            return
        progress.scales[mover.name] = Scale(mover.steps_per_mm, scale.measurements)
        progress.motors[mover.name] = MotorFinding(output, axis.invert == (end == END_WORDS[mover.direction]))


def ask_to_vouch(state: SetupState, refusals: Mapping[str, str]) -> None:
    """Have the user vouch for the axes that cannot be jogged. `refusals` has the reason for each."""
    if not (axes := [state.spec.by_name[name] for name in refusals if name not in state.progress.vouched_for]):
        return
    dialogue, names = state.dialogue, [axis.name for axis in axes]
    dialogue.heading("What cannot be jogged")
    reasons = list({axis.controller: f"{axis.controller}: {refusals[axis.name]}" for axis in axes}.values())
    dialogue.say("\n".join(reasons))
    dialogue.say(
        "If you can remove that cause, answer no. Otherwise only you can know that homing is safe:\n"
        "move each axis a little with its maker's software or its knob, and see that it is as listed."
    )
    for axis in axes:
        place = axis.controller if axis.channel == axis.name else Output.of(axis)
        dialogue.say(f"  {axis.name}: on {place}, and homes towards the {END_WORDS[axis.direction]} end")
    # Not "yes", which is typed out of habit.
    if dialogue.choose("Have you seen that for each of them?", ["seen", "no"]) == "no":
        raise NeedsHands(*reasons, f"{listed(names)} must not be homed before they have been seen to move rightly")
    state.progress.vouched_for += names
    state.save()


def try_motors(state: SetupState, room: Room) -> list[str]:
    """Test each output whose motor is not known yet, and return the faults found."""
    progress, faults = state.progress, []
    known = {each.output for each in progress.motors.values()}
    axes = [a for a in state.spec.axes if a.name not in progress.vouched_for and Output.of(a) not in known]
    if not axes:
        return []
    state.dialogue.heading("The motors")
    state.dialogue.say(
        "The first jogs are too short to see, and each is longer than the last. "
        f"Ignore less than {room.noticed_mm:g} mm.\n"
        "Each time you answer, the axes go back to their marks and the next jog begins, so keep your hands clear."
    )
    # Coarse drives first: once they are known, the first jogs of the fine ones can be longer.
    axes.sort(key=lambda axis: axis.steps_per_mm)
    with state.open_rig() as rig:
        try:
            for _, group in groupby(axes, key=lambda axis: axis.steps_per_mm):
                if len(alike := list(group)) > 1:
                    _MotorTest(state, rig, room).jog_together(alike)
                for axis in alike:
                    try:
                        _MotorTest(state, rig, room).identify(axis)
                    except _OutputFault as fault:
                        faults.append(str(fault))
                    state.save()
        except CannotJog as refusal:
            ask_to_vouch(state, dict([refusal.args]))
    return faults
