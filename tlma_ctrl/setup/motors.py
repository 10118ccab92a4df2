"""Finds what each channel moves, which way and roughly how far, by jogs that start too small to do harm."""

import math
from collections.abc import Mapping

from tlma_ctrl.driver.jogging import LONGEST_BLIND_JOG_MM
from tlma_ctrl.driver.rig import Rig
from tlma_ctrl.errors import InputError, listed
from tlma_ctrl.setup.dialogue import NeedsHands, one_of, read_mm
from tlma_ctrl.setup.dimensions import END_WORDS
from tlma_ctrl.setup.progress import MotorFinding, Socket
from tlma_ctrl.setup.room import Room, play_mm
from tlma_ctrl.setup.scale import WORTHWHILE_GAIN, Scale
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis

_NONE, _AGAIN = "none", "again"


class _ChannelFault(Exception):
    """The axes are back on their marks, so the other channels can still be tried."""


class _Channel:
    """`steps` counts from the mark towards where the switch should be, the one way that every family may go first."""

    def __init__(self, rig: Rig, axis: Axis) -> None:
        self._rig, self.axis = rig, axis
        self.steps = 0
        self.has_moved = False

    def go(self, steps: int) -> bool:
        """False if the controller stopped short."""
        axis = self.axis
        most = math.floor(LONGEST_BLIND_JOG_MM * axis.steps_per_mm * (1 - 1e-9))
        while leg := max(-most, min(steps - self.steps, most)):
            gone_mm = self._rig.jog(axis.name, -axis.direction * leg / axis.steps_per_mm)
            gone = leg if gone_mm is None else round(-axis.direction * gone_mm * axis.steps_per_mm)
            self.steps, self.has_moved = self.steps + gone, True
            if any(self._rig.switches().values()):
                raise NeedsHands([f"a switch closed while {Socket.of(axis)} was jogged. Make more room"])
            if abs(gone - leg) > 2 + abs(leg) / 100 + axis.tolerance_mm * axis.steps_per_mm:
                return False
            self.steps += leg - gone
        return True


class _Probe:
    def __init__(self, state: SetupState, room: Room, channel: _Channel) -> None:
        self._state, self._dialogue, self._room, self._channel = state, state.dialogue, room, channel
        self._socket = Socket.of(channel.axis)
        unknown = [state.spec.by_name[name] for name in room.free_mm if name not in state.findings.motors]
        self._suspects = unknown or [channel.axis]
        alike = [axis for axis in self._suspects if self._protocol(axis) == self._protocol(channel.axis)]
        self._sure_steps = room.sure_steps([channel.axis, *alike])

    def _protocol(self, axis: Axis) -> str:
        return self._state.spec.controller_named[axis.controller].protocol

    def run(self) -> None:
        findings, mover = self._state.findings, self._identify()
        if earlier := findings.motors.get(mover.name):
            findings.forget_motor(mover.name)
            raise _ChannelFault(f"both {earlier.socket} and {self._socket} were said to move {mover.name}. Look again")
        if mover.name not in self._room.free_mm:
            raise _ChannelFault(f"the motor of {mover.name} is on {self._socket}. Plug it into {Socket.of(mover)}")
        scale, towards = self._measure(mover), self._went_towards_switch(mover)
        findings.scales[mover.name] = scale
        findings.motors[mover.name] = MotorFinding(self._socket, self._channel.axis.invert == towards)

    def _identify(self) -> Axis:
        channel, steps = self._channel, self._room.first_steps(self._suspects)
        self._dialogue.say(f"Jogging {self._socket}, which should move {channel.axis.name}.")
        while True:
            in_full = channel.go(steps)
            answers = one_of([_NONE, _AGAIN, *self._state.spec.by_name])
            answer = self._dialogue.ask(f"Which axis is off its mark? (its name/{_NONE}/{_AGAIN})", answers)
            if answer in self._state.spec.by_name:
                return self._state.spec.by_name[answer]
            channel.go(0)
            if answer == _AGAIN:
                continue
            if not in_full:
                raise _ChannelFault(f"{self._socket} cuts its jogs short. Switch its controller off and on")
            if steps >= self._sure_steps:
                raise _ChannelFault(f"{self._socket} moves nothing. Check its motor's plug, its driver and the power")
            steps = min(math.floor(steps * self._room.growth(self._suspects)), self._sure_steps)

    def _measure(self, mover: Axis) -> Scale:
        """Each move is as long as the last measurement proves safe."""
        channel, scale = self._channel, Scale.unmeasured(mover)
        doubt_mm, in_full = self._state.findings.ruler_mm + play_mm(mover), True
        while True:
            gone_mm = self._dialogue.ask(f"How far is {mover.name} from its mark, in mm?", read_mm)
            if not (narrowed := scale.narrowed(max(1, channel.steps), gone_mm - doubt_mm, gone_mm + doubt_mm)):
                raise _ChannelFault(
                    f"the distances for {mover.name} contradict each other. Check that it does not slip"
                )
            scale = narrowed
            steps = min(scale.steps_within(self._room.free_mm[mover.name]), 4 * self._sure_steps)
            is_enough = scale.longest_step_mm < WORTHWHILE_GAIN * scale.shortest_step_mm
            if is_enough or steps < WORTHWHILE_GAIN * channel.steps or not in_full:
                break
            in_full = channel.go(steps)
        if gone_mm < self._room.noticed_mm:
            raise _ChannelFault(f"{mover.name} hardly moves. Check its coupling, its driver and its steps_per_mm")
        return scale

    def _went_towards_switch(self, mover: Axis) -> bool:
        """Asked in two ways: one wrong answer, or a wrong `direction`, would send it homing into its neighbour."""
        name, switch_end = mover.name, END_WORDS[mover.direction]
        towards = self._dialogue.choose(f"Did {name} go towards its switch, or away?", ["towards", "away"]) == "towards"
        end = self._dialogue.choose(f"Towards which end of the rail did {name} go?", list(END_WORDS.values()))
        if towards != (end == switch_end):
            raise _ChannelFault(
                f"by your answers the switch of {name} is not towards the {switch_end} end, as the config has it. "
                "Look again, or correct its `direction`"
            )
        return towards


def ask_to_vouch(state: SetupState, refusals: Mapping[str, str]) -> None:
    """For the axes that cannot be jogged, and why."""
    if not (axes := [state.spec.by_name[name] for name in refusals if name not in state.findings.vouched_for]):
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
        place = axis.controller if axis.channel == axis.name else Socket.of(axis)
        dialogue.say(f"  {axis.name}: on {place}, and homes towards the {END_WORDS[axis.direction]} end")
    if not dialogue.confirm("Have you seen that for each of them?"):
        raise NeedsHands([*reasons, f"{listed(names)} must not be homed before they have been seen to move rightly"])
    state.findings.vouched_for += names
    state.save()


def try_motors(state: SetupState, room: Room) -> list[str]:
    """Tries each channel of which nothing is known yet. Returns the faults found."""
    findings, faults = state.findings, []
    known = {each.socket for each in findings.motors.values()}
    axes = [a for a in state.spec.axes if a.name not in findings.vouched_for and Socket.of(a) not in known]
    state.dialogue.heading("The motors")
    state.dialogue.say(
        f"Each jog is longer than the last until you see it. Answer {_NONE} only if no axis went "
        f"{room.noticed_mm:g} mm;\nif you were not looking, answer {_AGAIN}."
    )
    with state.open_rig() as rig:
        # Coarse drives first: once they are known, the first jogs of the fine ones can be longer.
        for axis in sorted(axes, key=lambda each: each.steps_per_mm):
            channel = _Channel(rig, axis)
            try:
                _Probe(state, room, channel).run()
            except _ChannelFault as fault:
                faults.append(str(fault))
            except InputError as refusal:
                if channel.has_moved:
                    raise
                ask_to_vouch(state, {axis.name: str(refusal)})
            state.save()
            if not channel.go(0):
                raise NeedsHands([*faults, f"{Socket.of(axis)} did not go all the way back. Make room again"])
    return faults
