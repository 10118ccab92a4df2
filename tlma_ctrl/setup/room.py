"""Room made by hand: all that keeps the axes apart while nothing is known of the wiring."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from tlma_ctrl.errors import listed
from tlma_ctrl.setup.dialogue import NeedsHands, positive, read_mm
from tlma_ctrl.setup.dimensions import END_WORDS, LAYER_WORDS
from tlma_ctrl.setup.scale import UNSTATED_PLAY_MM, WORST_SCALE_ERROR
from tlma_ctrl.setup.state import SetupState
from tlma_ctrl.spec.rig import Axis, RigSpec

_AMPLE_GAP_MM = 25.0
_LEAST_GROWTH, _MOST_GROWTH = 2.0, 4.0
# A pull-off is counted in steps, so it is as far off as the scale that a short move gave.
HOME_GAP_MM = 0.5


def play_mm(axis: Axis) -> float:
    return axis.backlash_mm + UNSTATED_PLAY_MM


@dataclass(frozen=True)
class Room:
    """The methods take the axes of which any might be the one that moves."""

    free_mm: dict[str, float]  # by axis: how far it may go either way
    noticed_mm: float  # a move of this length is not overlooked

    def first_steps(self, suspects: Sequence[Axis]) -> int:
        steps = min(self.free_mm[axis.name] * axis.steps_per_mm / WORST_SCALE_ERROR for axis in suspects)
        return max(1, math.floor(steps))

    def growth(self, suspects: Sequence[Axis]) -> float:
        """How many times longer the next move may be, after one that was not noticed."""
        return min(_MOST_GROWTH, *(self.free_mm[axis.name] / (self.noticed_mm + play_mm(axis)) for axis in suspects))

    def sure_steps(self, suspects: Sequence[Axis]) -> int:
        """Enough for any of them to be noticed, if it turns at all."""
        return math.ceil(max((self.noticed_mm + play_mm(a)) * a.steps_per_mm * WORST_SCALE_ERROR for a in suspects))


def _even_gap_mm(spec: RigSpec, axis: Axis) -> float:
    """What its row allows on both sides of every axis."""
    row = [each for each in spec.axes if each.row == axis.row]
    range_mm = min(spec.max_steps(each) / each.steps_per_mm for each in row)
    return min(_AMPLE_GAP_MM, math.floor(range_mm / (len(row) + 1) * 10) / 10)


def confirm_switches_are_mounted(state: SetupState) -> None:
    dialogue = state.dialogue
    dialogue.say("Homing drives each axis to its switch, where it stops behind the one before.")
    for direction, end in END_WORDS.items():
        if names := [axis.name for axis in state.spec.axes if axis.direction == direction]:
            dialogue.say(f"  Towards the {end} end: {listed(names, 40)}")
    dialogue.say("Each must press its own switch before it touches anything else.")
    if any(axis.pull_off_mm for axis in state.spec.axes):
        dialogue.say(f"After its pull-off, it must leave {HOME_GAP_MM:g} mm to the next axis on its switch.")
    if not dialogue.confirm("Is that so, with a hard stop right behind every switch"):
        raise NeedsHands(
            ["the switches are not mounted as homing needs. Move them, or correct `direction` in the config"]
        )


def make_room(state: SetupState, jogged: Collection[str]) -> Room:
    dialogue, rig, ruler_mm = state.dialogue, state.spec, state.findings.ruler_mm
    dialogue.heading("Making room")
    dialogue.say(
        "With the motors' power off, slide or wind the axes apart by hand. Each needs a gap to its neighbours,\n"
        "to the ends and to its switch. Mark where each then stands, and switch the power on again."
    )
    free_mm: dict[str, float] = {}
    for layer, words in LAYER_WORDS.items():
        if axes := [axis for axis in rig.axes if axis.layer == layer and axis.name in jogged]:
            aim_mm = min(_even_gap_mm(rig, axis) for axis in axes)
            question = f"Smallest gap among the {words}, in mm (aim for {aim_mm:g})"
            gap_mm = min(dialogue.ask(question, positive(read_mm)), _AMPLE_GAP_MM)
            # An axis and its neighbour may each come back short of their marks by their play.
            spare_mm = gap_mm - ruler_mm - 2 * max(map(play_mm, axes))
            free_mm |= dict.fromkeys((axis.name for axis in axes), spare_mm)
            needed_mm = gap_mm - spare_mm + _LEAST_GROWTH * (2 * ruler_mm + max(map(play_mm, axes)))
            if gap_mm < needed_mm:
                raise NeedsHands(
                    [
                        f"the {words} need gaps of {needed_mm:.1f} mm for a move that you can see to be safe. "
                        "Make more room, or answer `edit` and measure more finely"
                    ]
                )
    return Room(free_mm, 2 * ruler_mm)
