"""Room made by hand: all that keeps the axes apart while nothing is known of the wiring."""

import math
from dataclasses import dataclass

from tlma_ctrl.driver.controllers import Controllers
from tlma_ctrl.errors import listed
from tlma_ctrl.setup.dialogue import NeedsHands, positive, read_mm
from tlma_ctrl.setup.dimensions import END_WORDS, LAYER_WORDS
from tlma_ctrl.setup.scale import UNSTATED_PLAY_MM
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec

_AMPLE_GAP_MM = 25.0
# A pull-off is counted in steps, so it is as far off as the scale that a short move gave.
HOME_GAP_MM = 0.5


def play_mm(axis: Axis) -> float:
    return axis.backlash_mm + UNSTATED_PLAY_MM


def most_overrun(axis: Axis) -> float:
    """Return the share by which the axis may go further than it is told, and still home safely."""
    return HOME_GAP_MM / axis.pull_off_mm if axis.pull_off_mm else math.inf


@dataclass(frozen=True)
class Room:
    free_mm: dict[str, float]  # by axis: how far it may go either way from its mark
    ruler_mm: float
    play_mm: float  # the most of any axis, and so how far one may come back short of its mark

    @property
    def noticed_mm(self) -> float:
        """The shortest move that is not overlooked, and that play cannot explain."""
        return self.ruler_mm + max(self.ruler_mm, self.play_mm)

    @property
    def unnoticed_mm(self) -> float:
        """How far a drive may turn without a move that is noticed."""
        return self.noticed_mm + self.play_mm


def _even_gap_mm(spec: RigSpec, axis: Axis) -> float:
    """Return the gap that the axis's row has room for on both sides of every axis."""
    row = [each for each in spec.axes if each.row == axis.row]
    range_mm = min(spec.max_steps(each) / each.steps_per_mm for each in row)
    return min(_AMPLE_GAP_MM, math.floor(range_mm / (len(row) + 1) * 10) / 10)


def confirm_switches_are_mounted(state: SetupState) -> None:
    dialogue = state.dialogue
    dialogue.heading("Before anything moves")
    dialogue.say("Homing drives each axis to its switch, where it stops behind the one before.")
    for direction, end in END_WORDS.items():
        if names := [axis.name for axis in state.spec.axes if axis.direction == direction]:
            dialogue.say(f"  Towards the {end} end: {listed(names, 40)}")
    dialogue.say("Each must press its own switch before it touches anything else.")
    if any(axis.pull_off_mm for axis in state.spec.axes):
        dialogue.say(f"Once it has backed off its switch, it must still be {HOME_GAP_MM:g} mm clear of the next axis.")
    if not dialogue.confirm("Is that so, with a hard stop right behind every switch"):
        raise NeedsHands(
            "the switches are not mounted as homing needs. Move them, or answer `edit` and correct the rig"
        )


def _forget_homing(state: SetupState) -> bool:
    """Make every controller forget that it is homed. Returns whether any of them can read its switches."""
    with state.adapters() as adapters:
        for adapter in adapters.values():
            adapter.forget_homing(list(adapter.axes.values()))
        return any(closed is not None for closed in Controllers(adapters).switches(state.spec.axes).values())


def make_room(state: SetupState) -> Room:
    """Have the user slide the axes apart, and return how far those that will be jogged may then go."""
    dialogue, spec, progress = state.dialogue, state.spec, state.progress
    has_switches = _forget_homing(state)  # first, because no controller counts what a hand moves
    jogged = [axis for axis in spec.axes if axis.name not in progress.vouched_for]
    room, progress.group_jogs = Room({}, progress.ruler_mm, max(map(play_mm, jogged), default=0.0)), {}
    if not jogged:
        if has_switches:
            dialogue.wait("Move every axis clear of its switch by hand")
        return room
    dialogue.heading("Making room")
    dialogue.say(
        "With the motors' power off, slide or wind the axes apart by hand. Each needs a gap to its neighbours,\n"
        "to the ends and to its switch. Mark where each then stands, and switch the power on again."
    )
    # An axis and its neighbour may each come back short of their marks by their play.
    lost_mm = room.ruler_mm + 2 * room.play_mm
    needed_mm = lost_mm + 2 * room.unnoticed_mm
    for layer, words in LAYER_WORDS.items():
        if axes := [axis for axis in jogged if axis.layer == layer]:
            aim_mm = min(_even_gap_mm(spec, axis) for axis in axes)
            gap_mm = dialogue.ask(f"Smallest gap among the {words}, in mm (aim for {aim_mm:g})", positive(read_mm))
            gap_mm = min(gap_mm, aim_mm)  # the row has no more room, so a larger one was misread
            if gap_mm < needed_mm:
                raise NeedsHands(
                    f"the {words} need gaps of {needed_mm:.1f} mm for a move that you can see to be safe. "
                    "Make more room, or answer `edit` and measure more finely"
                )
            room.free_mm.update((axis.name, gap_mm - lost_mm) for axis in axes)
    return room
